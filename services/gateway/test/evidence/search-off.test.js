import t from 'tap';
import { feed, watched } from './watched.js';

t.test('with search off, a recording is whole and brings no text', async (t) => {
  for (const [search, expected] of [
    [true, ['hello', 'unfinished']],
    [false, []],
  ]) {
    const { watch, chunks, recorded } = watched({ kind: 'exec', command: 'cat', search });
    feed(watch, 'output', 'hello\nunfinished');
    await watch.end();
    t.equal(String(recorded('output')), 'hello\nunfinished');
    t.same(
      chunks.flatMap(({ lines }) => lines.map(({ text }) => text)),
      expected,
    );
  }
});
