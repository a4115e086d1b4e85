import { createHash } from 'node:crypto';
import t from 'tap';
import { TextExtractor } from '../../src/recording/index.ts';

const frame = (data, atMs = 0, kind = 'output') => ({ kind, atMs, data: Buffer.from(data) });
const noise = (outputLength) => createHash('shake128', { outputLength }).update('seed').digest();

function extract(frames) {
  const extractor = new TextExtractor();
  return [...frames.flatMap((one) => extractor.write([one])), ...extractor.end()];
}

const texts = (frames) => extract(frames).map(({ text }) => text);

t.test('lines read as they were seen, whole and byte by byte', async (t) => {
  const cases = [
    ['\x1b]0;title\x07\x1b[?2004h\x1b[01;32mé€\x1b(B\x1b[m$ ls\r\n\x1b[?2004l\ra\tb\r\n', ['é€$ ls', 'a b']],
    ['\x1bPq data\x1b\\shown', ['shown']],
    ['$ rn\b\x1b[Km -rf x\r\n', ['$ rm -rf x']],
    ['$ cat fle\b\b\x1b[1@i\x1b[C\x1b[C!\b\x1b[P\r\n', ['$ cat file']],
    ['secret\rcovered\x1b[5;1Hone\x1b[2Ctwo', ['secret', 'covered', 'one  two']],
    ['\x1b]0;never ended\nstill found', ['still found']],
    [Buffer.from('un caf\xe9 noir', 'latin1'), ['un caf\ufffd noir']],
  ];
  for (const [data, expected] of cases) {
    t.same(texts([frame(data)]), expected);
    t.same(texts([...Buffer.from(data)].map((byte) => frame([byte]))), expected);
  }
});

t.test('a line has the moment of its last change, and streams do not mix', async (t) => {
  t.same(extract([frame('$ ', 5), frame('err\n', 7, 'stderr'), frame('id', 900), frame('\r\n', 950)]), [
    { atMs: 7, text: 'err' },
    { atMs: 900, text: '$ id' },
  ]);
});

t.test('a phrase is found anywhere in a long line', async (t) => {
  for (let before = 1900; before < 4200; before += 50) {
    const phrase = `<${'p'.repeat(200)}>`;
    const lines = texts([frame(`${'x'.repeat(before)}${phrase}${'y'.repeat(3000)}`)]);
    t.ok(lines.some((line) => line.includes(phrase)) && lines.every((line) => line.length <= 2048));
  }
});

t.test('binary output adds next to nothing, and hides no text', async (t) => {
  const lines = texts([
    frame(Buffer.concat([noise(4_000_500), Buffer.from('\nthe needle\n')])),
    frame(Buffer.alloc(1e6)),
  ]);
  t.ok(lines.includes('the needle'));
  t.ok(lines.join('').length < 1000);
});

t.test('a flood is indexed in part, says so, and does not hide what follows', async (t) => {
  const block = Buffer.alloc(1024 * 1024, `${'a'.repeat(511)}\n${'b'.repeat(511)}\n`);
  const lines = texts([...Array.from({ length: 24 }, () => frame(block)), frame('\nrm -rf /srv\n', 1000)]);
  t.ok(lines.join('').length < 17 * 1024 * 1024);
  t.match(lines.slice(-2), [/too fast to be indexed/, 'rm -rf /srv']);
});
