import { setImmediate as turn } from 'node:timers/promises';
import { digestRecording } from '@sallyport/audit';
import t from 'tap';
import { STORE_WAIT_MS } from '../../src/evidence/backlog.ts';
import { SFTP, fakeTimers, played, slowSink, watched } from './watched.js';

const SHELL = { kind: 'shell', terminal: { term: 'xterm', cols: 100, rows: 30 } };
const EXEC = { kind: 'exec', command: Buffer.from('cat') };
const MIB = Buffer.alloc(1024 * 1024);
const TYPED = [
  ['input', 'hunter2\r'],
  ['output', 'welcome'],
];

t.test('a shell is stored as it happens, and bound by its digest', async (t) => {
  const timers = fakeTimers(t);
  const seen = watched(SHELL);
  seen.watch.output(Buffer.from('$ \x1b[1mdrop ta'), false);
  seen.watch.resize(120, 40);
  t.equal(seen.toUser.length, 1, 'payload does not wait');
  timers.tick(999);
  t.match(seen.frames(), [{ kind: 'output' }, { kind: 'resize', cols: 120, rows: 40 }]);
  seen.watch.output(Buffer.from('ble\r\n$ '), false);
  await Promise.all([seen.watch.end(), seen.watch.end()]);
  t.same(
    seen.chunks.map(({ index, lines }) => [index, lines.map(({ text }) => text)]),
    [
      [0, []],
      [1, ['$ drop table', '$']],
    ],
  );
  const digest = await digestRecording(seen.chunks.map(({ data }) => data));
  t.match(seen.events, [
    { type: 'recording.start', recording: 'r1', terminal: true, term: 'xterm', cols: 100, rows: 30, input: false },
    { type: 'recording.end', recording: 'r1', digest, chunks: 2, bytes: 20 },
  ]);
  t.equal(seen.events.length, 2);
});

t.test('which input is kept', async (t) => {
  const input = async (options) => String((await played(options, TYPED)).recorded('input'));
  t.equal(await input(SHELL), '');
  t.equal(await input({ ...SHELL, record: { keystrokes: true } }), 'hunter2\r');
  t.equal(await input(EXEC), 'hunter2\r');
  t.equal(await input({ ...EXEC, record: { input: false } }), '');
  t.equal(await input({ kind: 'subsystem', command: 'netconf' }), 'hunter2\r');
});

t.test('each stream is cut at 16 MiB, unless there is a terminal or a rule lifts it', async (t) => {
  const flood = Array.from({ length: 18 }, () => ['output', MIB]);
  const seen = watched(EXEC);
  for (const [, bytes] of flood) seen.watch.output(bytes, false);
  seen.watch.output(Buffer.from('oops'), true);
  await seen.watch.end();
  t.same(
    [seen.recorded('output').length, String(seen.recorded('stderr')), seen.toUser.length],
    [16 * MIB.length, 'oops', 19],
  );
  t.same(seen.markers(), ['cut: output beyond 16777216 bytes is not recorded']);
  t.match(seen.events[1], { type: 'recording.cut', stream: 'output', bytes: 16 * MIB.length });
  for (const options of [SHELL, { ...EXEC, record: { unlimited: true } }]) {
    t.equal((await played(options, flood)).recorded('output').length, 18 * MIB.length);
  }
  const small = await played({ ...EXEC, record: { maxBytes: 7 } }, TYPED);
  t.same(
    [String(small.recorded('input')), small.markers().length],
    ['hunter2', 1],
    'a stream that just fits is not cut',
  );
});

t.test('the standard error of a transfer is recorded', async (t) => {
  const seen = watched(SFTP);
  seen.watch.output(Buffer.from('uid=0'), true);
  await seen.watch.end();
  t.equal(String(seen.recorded('stderr')), 'uid=0');
});

t.test('a slow store congests the channel, and relieves it', async (t) => {
  const sink = slowSink();
  const seen = watched({ ...EXEC, sink });
  for (let count = 0; count < 5; count++) seen.watch.input(MIB);
  t.same([seen.watch.congested, sink.waiting.length], [true, 1]);
  while (sink.waiting.length > 0) {
    sink.waiting.shift().resolve();
    await turn();
  }
  await seen.watch.end();
  t.same([seen.watch.congested, seen.reliefs, seen.failures], [false, 1, []]);
});

t.test('a store that is silent or fails closes the channel', async (t) => {
  const timers = fakeTimers(t);
  const sink = slowSink();
  const seen = watched({ ...EXEC, sink });
  seen.watch.input(MIB);
  sink.waiting.shift().resolve();
  await turn();
  timers.tick(STORE_WAIT_MS - 1);
  t.same(seen.failures, []);
  timers.tick(1);
  seen.watch.input(MIB);
  t.equal(seen.toTarget.length, 1, 'nothing passes unrecorded');
  sink.waiting.shift().reject(new Error('full'));
  await seen.watch.end();
  t.same(seen.failures, ['the audit store is unavailable']);
  t.match(seen.events.at(-1), { type: 'recording.end', chunks: 1, reason: 'interrupted' });
});

t.test('what ignores congestion meets a limit', async (t) => {
  const seen = watched({ ...SHELL, sink: slowSink() });
  for (let count = 0; count < 70; count++) seen.watch.output(MIB, false);
  t.same([seen.failures, seen.toUser.length], [['the audit store cannot keep up'], 64]);
});

t.test('a flood of text is read over several turns, and every line is found', async (t) => {
  const lines = Array.from({ length: 40_000 }, (_, number) => `line ${number}`);
  const text = Buffer.from(lines.join('\n'));
  const seen = watched(EXEC);
  for (let at = 0; at < text.length; at += 10_000) seen.watch.output(text.subarray(at, at + 10_000), false);
  await turn();
  t.equal(seen.chunks.length, 0, 'the first chunk has given way');
  await seen.watch.end();
  const found = seen.chunks.flatMap((chunk) => chunk.lines.map((line) => line.text));
  t.equal(found.join('\n'), String(text));
});
