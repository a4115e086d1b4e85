import { randomBytes } from 'node:crypto';
import { zstdCompressSync } from 'node:zlib';
import { sha256 } from '@noble/hashes/sha2.js';
import t from 'tap';
import { MAX_CHUNK_BYTES, decodeChunk, digestRecording, encodeChunk } from '../../src/recording/index.ts';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');
const chunkOf = (data) => encodeChunk([{ kind: 'output', atMs: 0, data }]);

t.test('version 1 is as documented', async (t) => {
  const body = hex(
    '00 000000000001 00000001 61  01 000000000002 00000001 62  02 000000000003 00000001 63' +
      '03 000000000004 00000008 00000050 00000018  04 010000000000 00000001 6d',
  );
  const frames = [
    ...['output', 'stderr', 'input'].map((kind, index) => ({ kind, atMs: index + 1, data: Buffer.from('abc'[index]) })),
    { kind: 'resize', atMs: 4, cols: 80, rows: 24 },
    { kind: 'marker', atMs: 2 ** 40, label: 'm' },
  ];
  t.same(encodeChunk(frames), Buffer.concat([hex('01 00 00000043'), body]));
  t.same(decodeChunk(Buffer.concat([hex('01 01 00000043'), zstdCompressSync(body)])), frames);
});

t.test('text shrinks, and noise does not grow', async (t) => {
  t.ok(chunkOf(Buffer.alloc(100_000, 'line\n')).length < 200);
  t.equal(chunkOf(randomBytes(100_000)).length, 100_017);
});

t.test('refusals', async (t) => {
  t.throws(() => decodeChunk(hex('02 00 00000000')), /version 2/);
  t.throws(
    () => decodeChunk(Buffer.concat([hex('01 01 00000010'), zstdCompressSync(Buffer.alloc(1e7))])),
    /decompress/,
  );
  t.throws(() => decodeChunk(hex('01 01 ffffffff')), /claims/);
  t.throws(() => chunkOf(Buffer.alloc(MAX_CHUNK_BYTES)), /over the limit/);
});

t.test('the digest is the documented chain', async (t) => {
  const chunks = ['a', 'b'].map((text) => chunkOf(Buffer.from(text)));
  const chained = chunks.reduce((digest, chunk) => sha256(Buffer.concat([digest, chunk])), Buffer.alloc(32));
  t.equal(await digestRecording(chunks), Buffer.from(chained).toString('hex'));
});
