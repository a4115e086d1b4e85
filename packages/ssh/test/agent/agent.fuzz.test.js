import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { AgentFrameSplitter, decodeAgentMessage, encodeAgentMessage } from '../../src/agent/index.ts';
import { strings } from '../keys/fixtures.js';
import { fuzz, mutationsOf } from '../keys/fuzzing.js';

const blob = Buffer.from('a blob');
const messages = [
  { type: 'failure' },
  { type: 'success' },
  { type: 'list' },
  { type: 'identities', identities: [{ key: blob, comment: 'é' }] },
  { type: 'sign', key: blob, data: blob, flags: 4 },
  { type: 'signature', signature: blob },
  { type: 'bind', hostKey: blob, sessionId: blob, signature: blob, forwarding: true },
  { type: 'other', number: 27, body: strings('query') },
];
const frames = messages.map(encodeAgentMessage);
const stream = Buffer.concat(frames);

function split(data, size) {
  const splitter = new AgentFrameSplitter();
  return Array.from({ length: Math.ceil(data.length / size) }, (_, index) =>
    splitter.push(data.subarray(index * size, (index + 1) * size)),
  ).flat();
}

t.test('messages survive every chunk size', async (t) => {
  for (let size = 1; size <= stream.length; size += 1 + (size >> 3))
    t.strictSame(split(stream, size).map(decodeAgentMessage), messages, `${size}`);
});

t.test('frames are bounded, and a bad length is final', async (t) => {
  t.equal(split(strings(Buffer.alloc(256 * 1024)), 32_768).length, 1);
  for (const header of [Buffer.of(0, 4, 0, 1), Buffer.alloc(4)]) {
    const splitter = new AgentFrameSplitter();
    t.throws(() => splitter.push(header), { code: 'MALFORMED' });
    t.throws(() => splitter.push(frames[0]), { code: 'MALFORMED' });
  }
});

const payloads = mutationsOf(frames.map((frame) => frame.subarray(4))).map((payload) => strings(payload));
fuzz(t, 'messages', fc.oneof(payloads, mutationsOf(frames)), decodeAgentMessage, (message) => {
  assert.deepEqual(decodeAgentMessage(encodeAgentMessage(message)), message);
});

fuzz(
  t,
  'streams split alike however they arrive',
  fc.tuple(mutationsOf([stream]), fc.integer({ min: 1, max: 40 })),
  ([data, size]) => split(data, size),
  (found, [data]) => {
    const joined = Buffer.concat(found);
    assert.deepEqual(joined, data.subarray(0, joined.length));
    assert.deepEqual(found, split(data, data.length || 1));
  },
);
