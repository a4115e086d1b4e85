import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../../../../test/support/peers.js';
import { run, tempDir } from '../../../../test/support/processes.js';
import { RecordingFormatError, encodeChunk, renderAsciicast, textToBytes } from '../../src/recording/index.ts';

const INFO = { startedAt: '2026-01-02T03:04:05.678Z', cols: 100, rows: 30, term: 'xterm', command: 'top' };
const TEXT = Buffer.from('né € 😀\r\n');
const BINARY = Buffer.from([0xff, 0xc0, 0x80, 0xed, 0xa0, 0x80, 0xf4, 0x8f, 0xba, 0x80, 0xe2, 0x82]);
const output = (atMs, data) => ({ kind: 'output', atMs, data });
const CHUNKS = [
  ...[...TEXT].map((byte, atMs) => [output(atMs, Buffer.of(byte))]),
  [
    { kind: 'resize', atMs: 20, cols: 2 ** 32 - 1, rows: 0 },
    { kind: 'input', atMs: 21, data: Buffer.from('q') },
    { kind: 'stderr', atMs: 22, data: Buffer.from('oops') },
    { kind: 'marker', atMs: 23, label: 'cut' },
    output(24, BINARY),
  ],
].map(encodeChunk);

const render = async (info, chunks) => (await Array.fromAsync(renderAsciicast(info, chunks))).join('');

t.test('events keep their moments, whole characters and every byte', async (t) => {
  const lines = (await render({ ...INFO, interrupted: true }, CHUNKS)).trimEnd().split('\n');
  const [header, ...events] = lines.map((line) => JSON.parse(line));
  t.same(header, {
    version: 2,
    width: 100,
    height: 30,
    timestamp: 1_767_323_045,
    command: 'top',
    env: { TERM: 'xterm' },
  });
  t.same(
    events.slice(0, 8).map(([, , text]) => text),
    [...String(TEXT)],
  );
  t.same(events.slice(8, 12), [
    [0.02, 'r', '1000x24'],
    [0.021, 'i', 'q'],
    [0.022, 'o', 'oops'],
    [0.023, 'm', 'cut'],
  ]);
  t.same(textToBytes(events[12][2] + events[13][2]), BINARY);
  t.match(events.at(-1), [0.024, 'm', /^interrupted/]);
});

t.test('asciinema plays it, whole and interrupted', async (t) => {
  if (!needs(t, 'asciinema')) return;
  const dir = tempDir(t);
  for (const [info, chunks, shown] of [
    [INFO, CHUNKS, Buffer.concat([TEXT, Buffer.from('oops'), BINARY])],
    [{ startedAt: 0, cols: null, command: null, interrupted: true }, CHUNKS.slice(0, 5), TEXT.subarray(0, 5)],
  ]) {
    writeFileSync(join(dir, 'cast'), await render(info, chunks));
    const env = { ASCIINEMA_CONFIG_HOME: dir, LC_ALL: 'C.UTF-8' };
    const { code, stdout } = await run('asciinema', ['play', join(dir, 'cast')], { env, detached: true });
    t.same([code, textToBytes(stdout)], [0, shown]);
  }
});

t.test('a damaged chunk ends the cast with an error, after what came before', async (t) => {
  const cast = renderAsciicast(INFO, [CHUNKS[0], CHUNKS[1].subarray(0, -1)]);
  await cast.next();
  t.equal((await cast.next()).value, '[0.000,"o","n"]\n');
  await t.rejects(cast.next(), RecordingFormatError);
});
