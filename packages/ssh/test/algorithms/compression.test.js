import { setImmediate } from 'node:timers/promises';
import { constants, createDeflate, deflateSync, inflateSync } from 'node:zlib';
import t from 'tap';
import { hex, implementationsOf, seeded } from './records.js';

const LIMIT = 256 * 1024;
const TOO_LARGE = { code: 'INFLATED_TOO_LARGE', reason: 'compression-error', fault: 'peer' };
const CORRUPT = { code: 'BAD_COMPRESSION', reason: 'compression-error', fault: 'peer' };
const [zlib] = implementationsOf('zlib@openssh.com');
const random = seeded('zlib');
const repeated = random(3000);
// 36,864 bytes fill the output of one native call exactly.
const payloads = [
  hex('5e'),
  repeated,
  repeated,
  random(100_000),
  Buffer.alloc(36_864),
  Buffer.alloc(LIMIT, 7),
  hex('02'),
];

/** One chunk for each payload, by the public, asynchronous API. */
async function deflatePublicly(flush) {
  const stream = createDeflate();
  let pieces = [];
  stream.on('data', (piece) => pieces.push(piece));
  const chunks = [];
  for (const payload of payloads) {
    stream.write(payload);
    await new Promise((resolve) => stream.flush(flush, resolve));
    chunks.push(Buffer.concat(pieces));
    pieces = [];
  }
  stream.destroy();
  return chunks;
}

t.test('the private call of node:zlib that compression rests on has not changed', async (t) => {
  const stream = createDeflate();
  const [input, output] = [Buffer.from('..abcabcabc..'), Buffer.alloc(100)];
  stream._handle.writeSync(constants.Z_FINISH, input, 2, 9, output, 10, 90);
  const [room, unread] = stream._writeState;
  t.equal(unread, 0);
  t.equal(inflateSync(output.subarray(10, 100 - room)).toString(), 'abcabcabc');
  stream.destroy();
});

t.test('each deflated packet is complete, and later ones refer to earlier ones', async (t) => {
  const deflater = zlib.deflater();
  const chunks = payloads.map((payload) => deflater.process(payload));
  for (let count = 1; count <= chunks.length; count++) {
    const sofar = inflateSync(Buffer.concat(chunks.slice(0, count)), { finishFlush: constants.Z_SYNC_FLUSH });
    t.ok(sofar.equals(Buffer.concat(payloads.slice(0, count))));
  }
  t.ok(chunks[1].length >= 3000 && chunks[2].length < 100);
  deflater.close();
});

t.test('two streams inflate side by side, whichever flush their peers use', async (t) => {
  const sources = [await deflatePublicly(constants.Z_PARTIAL_FLUSH), await deflatePublicly(constants.Z_SYNC_FLUSH)];
  const inflaters = sources.map(() => zlib.inflater(LIMIT));
  const results = payloads.map((_, index) => inflaters.map((inflater, at) => inflater.process(sources[at][index])));
  for (const [index, pair] of results.entries()) t.ok(pair.every((result) => result.equals(payloads[index])));
  for (const inflater of inflaters) inflater.close();
});

t.test('inflation stops at the cap', async (t) => {
  const inflate = (size, limit) => zlib.inflater(limit).process(deflateSync(Buffer.alloc(size)));
  t.equal(inflate(1000, 1000).length, 1000);
  t.throws(() => inflate(1001, 1000), TOO_LARGE);
  // An inflater that measured only at the end would reach the bad checksum first.
  const bomb = deflateSync(Buffer.alloc(8 * LIMIT));
  bomb[bomb.length - 1] ^= 1;
  t.throws(() => zlib.inflater(Infinity).process(bomb), CORRUPT);
  t.throws(() => zlib.inflater(LIMIT).process(bomb), TOO_LARGE);
});

t.test('bad input is an error, and leaves the stream closed', async (t) => {
  const inputs = {
    'not zlib': Buffer.from('plain text'),
    'a bad block type': hex('789c ff'),
    'a preset dictionary': deflateSync(repeated, { dictionary: repeated }),
    'data after the end': Buffer.concat([deflateSync(repeated), hex('00')]),
  };
  for (const [what, input] of Object.entries(inputs)) {
    const inflater = zlib.inflater(LIMIT);
    t.throws(() => inflater.process(input), CORRUPT, what);
    t.throws(() => inflater.process(input), { code: 'COMPRESSOR_CLOSED' });
    inflater.close();
  }
  // An unhandled error event would surface here.
  await setImmediate();
});

t.test('each method starts when its name says', async (t) => {
  const [none] = implementationsOf('none');
  t.same([none.starts, zlib.starts, implementationsOf('zlib')[0].starts], ['never', 'after-auth', 'with-keys']);
  t.same(none.inflater(LIMIT).process(none.deflater().process(repeated)), repeated);
});
