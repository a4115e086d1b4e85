import { setImmediate as turn } from 'node:timers/promises';
import { decodeChunk, RecordingCipher } from '@sallyport/audit';
import t from 'tap';
import { draw } from '../../../../test/support/secrets.js';
import { fakeTimers, feed, played, watched } from './watched.js';

const SHELL = { kind: 'shell', terminal: { term: 'xterm', cols: 80, rows: 24 } };
const EXEC = { kind: 'exec', command: Buffer.from('cat') };
const BODY = draw(36);
const linesOf = ({ chunks }) => chunks.flatMap(({ lines }) => lines.map(({ text }) => text));

t.test('only the start of a secret misses its chunk, and the user waits for nothing', async (t) => {
  const timers = fakeTimers(t);
  const seen = watched({ ...EXEC });
  const later = async () => (timers.tick(500), await turn(), String(seen.recorded('output')));
  feed(seen.watch, 'output', `$ echo ghp_${BODY.slice(0, 20)}`);
  t.equal(String(Buffer.concat(seen.toUser)), `$ echo ghp_${BODY.slice(0, 20)}`);
  t.same([await later(), await later()], ['$ echo ', '$ echo ']);
  feed(seen.watch, 'output', `${BODY.slice(20)}\n`);
  t.equal(await later(), '$ echo [redacted:github-token]\n');
  await seen.watch.end();
});

t.test('what is held at the end, or at the limit, is stored', async (t) => {
  t.equal(String((await played(SHELL, [['output', 'curl http://db:80']])).recorded('output')), 'curl http://db:80');
  const cut = await played({ ...EXEC, record: { maxBytes: 30 } }, [['output', `ghp_${BODY}`]]);
  t.equal(String(cut.recorded('output')), '[redacted:github-token]');
});

t.test('a line of the index is redacted again', async (t) => {
  const seen = await played(EXEC, [['output', `first\ngh\x1b]0;title\x07p_${BODY}\nlast\n`]]);
  t.same(linesOf(seen), ['first', '[redacted:github-token]', 'last']);
});

t.test('markers that are longer than their secrets do not overfill a chunk', async (t) => {
  const seen = await played(EXEC, [['output', 'SSHPASS=a '.repeat(60_000)]]);
  const cipher = new RecordingCipher('r1', seen.chunks[0].keys.chunks);
  const sizeOf = ({ index, data }) =>
    decodeChunk(cipher.decrypt(index, data)).reduce((sum, one) => sum + one.data.length, 0);
  t.ok(Math.max(...seen.chunks.map(sizeOf)) <= 512 * 1024);
  t.ok(String(seen.recorded('output')) === 'SSHPASS=[redacted:password] '.repeat(60_000));
});
