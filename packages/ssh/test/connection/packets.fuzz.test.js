import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import * as authMessages from '../../src/auth/messages.ts';
import * as channelMessages from '../../src/channel/messages.ts';
import { AlgorithmRegistry, payloads } from '../../src/index.ts';
import * as kexMessages from '../../src/kex/messages.ts';
import { GreetingReader } from '../../src/transport/greeting.ts';
import { Input } from '../../src/transport/input.ts';
import * as transportMessages from '../../src/transport/messages.ts';
import { PacketReader } from '../../src/transport/packet-reader.ts';
import { PacketWriter } from '../../src/transport/packet-writer.ts';
import { fuzz, mutationsOf } from '../keys/fuzzing.js';

const offer = new AlgorithmRegistry({ minSafety: 0 }).addDefaults().offer();
const SENT = [Buffer.of(21), Buffer.from('\x5e a payload of some blocks, and some blocks again'), Buffer.alloc(300, 2)];
const chunkSize = fc.integer({ min: 1, max: 80 });
const filler = (length) => Buffer.alloc(length, 7);

/** Feeds `data` in pieces through a buffer that is wiped after each, and gives all that `read` found. */
function feed(data, size, read) {
  const [input, found] = [new Input(), []];
  for (let at = 0; at < data.length; at += size) {
    const chunk = Buffer.from(data.subarray(at, at + size));
    input.borrow(chunk);
    for (let value; (value = read(input));) found.push(value);
    input.release();
    chunk.fill(0);
  }
  return found;
}

function keyed(side, kind, { cipher, mac, compression = 'none' }) {
  if (!cipher) return side;
  const [record, algorithm] = [offer.cipher.get(cipher), offer.mac.get(mac)];
  const keys = {
    key: filler(record.keyLength),
    iv: filler(record.ivLength),
    mac: algorithm && { algorithm, key: filler(algorithm.keyLength) },
  };
  side.useKeys(record[kind](keys), offer.compression.get(compression), true);
  side.startCompression(true);
  return side;
}

function sealed(suite, sent = SENT) {
  const writer = keyed(new PacketWriter('minimal', filler), 'sealer', suite);
  const output = [];
  for (const payload of sent) writer.write(payload, undefined, output);
  writer.close();
  return Buffer.concat(output);
}

function opened(suite, data, size) {
  const reader = keyed(new PacketReader(), 'opener', suite);
  try {
    return feed(data, size, (input) => reader.read(input));
  } finally {
    reader.close();
  }
}

const GCM = { cipher: 'aes128-gcm@openssh.com' };
const SUITES = [
  GCM,
  { cipher: 'chacha20-poly1305@openssh.com' },
  { cipher: 'aes128-ctr', mac: 'hmac-sha2-256-etm@openssh.com' },
  { cipher: 'aes128-cbc', mac: 'hmac-sha1-96' },
];
const DEFLATED = { ...GCM, compression: 'zlib' };

t.setTimeout(3_600_000);

t.test('packets survive every chunk size', async (t) => {
  for (const suite of [{}, ...SUITES, DEFLATED]) {
    const data = sealed(suite);
    const sizes = Array.from({ length: data.length }, (_, index) => index + 1);
    t.ok(
      sizes.every((size) => Buffer.concat(opened(suite, data, size)).equals(Buffer.concat(SENT))),
      JSON.stringify(suite),
    );
  }
});

fuzz(
  t,
  'clear packets split alike however they arrive',
  fc.tuple(mutationsOf([sealed({})]), chunkSize),
  ([data, size]) => opened({}, data, size),
  (found, [data]) => {
    assert.deepEqual(found, opened({}, data, data.length || 1));
    assert.ok(found.every(({ length }) => length > 0));
  },
);

for (const suite of SUITES) {
  fuzz(
    t,
    `${suite.cipher} gives only what was sent`,
    fc.tuple(mutationsOf([sealed(suite)]), chunkSize),
    ([data, size]) => opened(suite, data, size),
    (found) => {
      assert.deepEqual(found, SENT.slice(0, found.length));
    },
  );
}

const deflated = opened(GCM, sealed(DEFLATED), 1)[0];
fuzz(t, 'bad deflate data under a good tag', mutationsOf([deflated]), (data) =>
  opened(DEFLATED, sealed(GCM, [data]), 100),
);

const greetings = mutationsOf(['SSH-2.0-OpenSSH_9.2 Debian\r\n', 'Hello\r\n\nSSH-1.99-x\n']);
fuzz(
  t,
  'version lines',
  fc.tuple(greetings, chunkSize, fc.boolean()),
  ([data, size, isServer]) => {
    const reader = new GreetingReader(isServer);
    return feed(data, size, (input) => reader.read(input));
  },
  (lines) => {
    for (const line of lines) assert.match(line, /^SSH-(2\.0|1\.99)-[^\n\0]{0,247}$/);
  },
);

// Zeros read as empty strings and lists, so each decoder gets through some run of them.
const decoders = [authMessages, channelMessages, kexMessages, transportMessages, payloads]
  .flatMap(Object.values)
  .filter((each) => each.decode);
const fields = fc.array(
  fc.oneof(fc.constant([0, 0, 0, 0]), fc.constant([0, 0, 0, 1]), fc.array(fc.nat(255), { maxLength: 4 })),
  { maxLength: 20 },
);
fuzz(
  t,
  'every message and payload',
  fc.tuple(fc.constantFrom(...decoders), fields),
  ([codec, parts]) => {
    return codec.decode(Buffer.from([codec.number ?? [], ...parts].flat()));
  },
  (value, [codec]) => {
    assert.deepEqual(codec.decode(codec.encode(value)), value);
  },
);
