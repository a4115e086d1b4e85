import { generateHybridIdentity, generateIdentity, identityToRecipient } from 'age-encryption';
import t from 'tap';
import {
  RecordingCipher,
  digestRecording,
  encodeChunk,
  exportHeader,
  exportLine,
  newRecordingKey,
  openExport,
  textKeyOf,
  wrapOffline,
} from '../../src/index.ts';

const CHUNKS = ['one', 'two', 'three'].map((text, atMs) =>
  encodeChunk([{ kind: 'output', atMs, data: Buffer.from(text) }]),
);

async function exportFor(identity, { id = 'r1', key = newRecordingKey() } = {}) {
  const offline = await wrapOffline(key, [await identityToRecipient(identity)]);
  const stored = CHUNKS.map((chunk, index) => new RecordingCipher(id, key).encrypt(index, chunk));
  const info = { id, chunks: CHUNKS.length, startedAt: 0, command: 'cat /etc/shadow' };
  const lines = [exportHeader(info, { offline, text: textKeyOf(key) }), ...stored.map(exportLine)];
  return { info, stored, lines: lines.map((line) => line.trimEnd()) };
}

async function read(lines, identity) {
  async function* source() {
    yield* lines;
  }
  const opened = await openExport(source(), identity);
  return { chunks: await Array.fromAsync(opened.chunks), info: opened.info, digest: opened.digest };
}

const identity = await generateIdentity();

t.test('an export opens with any key of an identity file, and shows nothing without', async (t) => {
  for (const own of [identity, await generateHybridIdentity()]) {
    const { lines, info, stored } = await exportFor(own);
    const file = `# created: today\r\n${await generateIdentity()}\r\n\r\n${own}\r\n`;
    t.same(await read(lines, file), { chunks: CHUNKS, info, digest: await digestRecording(stored) });
    t.notMatch(Buffer.from(JSON.parse(lines[0]).info, 'base64').toString(), 'shadow');
  }
});

t.test('a wrong identity file is named as the cause, and never repeated', async (t) => {
  const { lines } = await exportFor(identity);
  const cases = [
    [await generateIdentity(), /^No key in the identity file opens/],
    [identity.slice(0, -1), /^A key in the identity file is damaged$/],
    [await identityToRecipient(identity), /no line that starts with AGE-SECRET-KEY-/],
    ['age-encryption.org/v1\n-> scrypt', /is encrypted/],
  ];
  for (const [file, message] of cases) await t.rejects(read(lines, file), { code: 'OFFLINE_KEY', message });
});

t.test('every change to an export is noticed', async (t) => {
  const key = newRecordingKey();
  const { lines } = await exportFor(identity, { key });
  const other = (await exportFor(identity, { key, id: 'r2' })).lines;
  const [header, first, second, third] = lines;
  const cases = {
    empty: [[], /not an encrypted export/],
    asciicast: [['{"version":2}'], /not an encrypted export/],
    later: [[header.replace('"version":1', '"version":2')], /not of version 1/],
    'without chunks': [[header], /cut short: it has 0 of 3/],
    'without its end': [[header, first, second], /cut short: it has 2 of 3/],
    'cut in a line': [[header, first, second.slice(0, -6)], /line 3 is cut short/],
    reordered: [[header, second, first, third], /line 2 does not open/],
    'with a repeated line': [[...lines, third], /line 5 follows its end/],
    'with a chunk of another recording': [[header, first, other[2], third], /line 3 does not open/],
    'with a plain chunk': [[header, first, exportLine(CHUNKS[1]).trim(), third], /line 3 does not open/],
    renamed: [[header.replace('"r1"', '"r2"'), ...other.slice(1)], /first line does not open/],
  };
  for (const [name, [changed, message]] of Object.entries(cases)) {
    await t.rejects(read(changed, identity), { message }, name);
  }
  const text = lines.join('\n');
  const unnoticed = [];
  for (let at = 0; at < text.length; at++) {
    const changed = text.slice(0, at) + String.fromCharCode(text.charCodeAt(at) ^ 1) + text.slice(at + 1);
    await read(changed.split('\n'), identity).then(
      () => unnoticed.push(at),
      ({ code }) => ['RECORDING_FORMAT', 'OFFLINE_KEY'].includes(code) || unnoticed.push(at),
    );
  }
  t.same(unnoticed, [], 'a bit of each character');
});

t.test('an export of version 1 opens', async (t) => {
  const key = await wrapOffline(Buffer.alloc(32, 7), [await identityToRecipient(identity)]);
  // As that version wrote them. Never change them.
  const info = 'AuBigksZNMXywJuGYFYP03I4OOepjRpwKey5YyZF7tQE7tshKe1hqMpI+u3DU6CugBa2tw436MkdbkWliStyLJc=';
  const chunk = '"ApscmSiJtXz0ljv6cNonyCnS8sXOdA5wFqmuyejZp4Nfu88yQZpb0MrOhEYgcgqWkA=="';
  const header = {
    format: 'sallyport-recording',
    version: 1,
    recording: 'r1',
    key: Buffer.from(key).toString('base64'),
    info,
  };
  t.has(await read([JSON.stringify(header), chunk], identity), { chunks: [CHUNKS[0]], info: { id: 'r1', chunks: 1 } });
});
