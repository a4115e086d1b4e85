import assert from 'node:assert/strict';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import t from 'tap';
import { SshError } from '../../src/errors.ts';
import { Sftp, sftpCodec } from '../../src/sftp/index.ts';
import { FUZZ, mutationsOf } from '../keys/fuzzing.js';
import { status } from './servers.js';

const { Framer, decodeReply, decodeRequest, encodeReply, encodeRequest } = sftpCodec;
const name = Buffer.from('name');
const attributes = { size: 4, uid: 1, gid: 2, mode: 0o100644, atime: 3, mtime: 4 };
const FIELDS = {
  path: name,
  newPath: name,
  handle: name,
  toHandle: name,
  flags: 1,
  offset: 2 ** 40,
  toOffset: 0,
  length: 4,
};
const REQUESTS = ['init', 'open', 'write', 'read', 'fsetstat', 'posixRename', 'copyData', 'limits'].map((kind) => [
  encodeRequest(1, { kind, ...FIELDS, attributes, extensions: [{ name: 'x', value: name }] }),
  ...(kind === 'write' ? [name] : []),
]);
/** What `readFile` and then `list` are answered, in order. */
const REPLIES = [
  [encodeReply(3, { kind: 'version', extensions: [{ name: 'limits@openssh.com', value: name }] })],
  ...[
    { kind: 'extended', data: Buffer.alloc(32) },
    { kind: 'handle', handle: name },
    { kind: 'attributes', attributes },
    { kind: 'data', length: 4 },
    status('eof'),
    status('ok'),
    { kind: 'handle', handle: name },
    { kind: 'names', names: [{ name, longName: name, attributes }] },
    status('eof'),
    status('ok'),
  ].map((body, index) => [encodeReply(index + 1, body), ...(body.kind === 'data' ? [name] : [])]),
].map((parts) => Buffer.concat(parts));

function parse(decode, data, size) {
  const packets = [];
  const framer = new Framer({
    head: (head) => packets.push({ ...decode(head), content: '' }),
    content: (piece) => (packets.at(-1).content += piece.toString('hex')),
  });
  try {
    for (let start = 0; start < data.length; start += size) framer.push(data.subarray(start, start + size));
  } catch (error) {
    assert.ok(error instanceof SshError, error);
    packets.push(error.code);
  }
  return packets;
}

for (const [decode, sample, count] of [
  [decodeRequest, Buffer.concat(REQUESTS.flat()), REQUESTS.length],
  [decodeReply, Buffer.concat(REPLIES), REPLIES.length],
]) {
  t.test(`${decode.name} gives packets or a typed error, the same for any cut`, async (t) => {
    t.equal(parse(decode, sample, 1).filter(({ trailing }) => trailing === 0).length, count);
    const property = fc.property(mutationsOf([sample]), fc.integer({ min: 1, max: 40 }), (data, size) =>
      assert.deepEqual(parse(decode, Buffer.from(data), size), parse(decode, Buffer.from(data), Infinity)),
    );
    fc.assert(property, FUZZ);
  });
}

/** Sends the next reply for each request, and hangs up when a turn passes without one. */
async function session(replies) {
  const left = [...replies];
  const stream = new Duplex({
    read() {},
    write(_data, _encoding, done) {
      const count = left.length;
      stream.push(left.shift() ?? null);
      setImmediate(() => setImmediate(() => left.length === count - 1 && stream.destroy()));
      done();
    },
  });
  const sftp = await Sftp.open(stream);
  return [String(await sftp.readFile('f')), (await sftp.list('d')).length];
}

t.test('the client meets damaged replies with a result or a typed error', async (t) => {
  t.same(await session(REPLIES), ['name', 1]);
  const damaged = fc
    .nat(REPLIES.length - 1)
    .chain((at) => mutationsOf([REPLIES[at]]).map((bad) => REPLIES.with(at, bad)));
  const isTyped = (replies) =>
    session(replies).then(
      () => true,
      (error) => error instanceof SshError,
    );
  await fc.assert(fc.asyncProperty(damaged, isTyped), FUZZ);
});
