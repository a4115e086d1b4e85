import t from 'tap';
import { Early } from '../../src/worker/programs/early.ts';

function replayed(count) {
  const early = new Early();
  const events = [];
  for (let index = 0; index < count; index++) early.data(Buffer.from(`${index} `), index % 2 === 0);
  early.eof();
  early.replay({ data: (data, isStderr) => events.push([isStderr, String(data)]), eof: () => events.push('eof') });
  return events;
}

t.test('what comes before the program keeps its order', async (t) => {
  t.strictSame(replayed(3), [[true, '0 '], [false, '1 '], [true, '2 '], 'eof']);
});

t.test('very many pieces are joined, and none is lost', async (t) => {
  const events = replayed(5000);
  const stderr = events.flatMap(([isStderr, text]) => (isStderr === true ? text : [])).join('');
  t.ok(events.length <= 1025);
  t.equal(stderr, Array.from({ length: 2500 }, (_, index) => `${2 * index} `).join(''));
});
