// An SFTP session through a watch, in which the test plays both the client and the target.
import { posix } from 'node:path';
import { sftpCodec } from '@sallyport/ssh';
import { SFTP, feed, watched } from './watched.js';

/** Any packet with sensible defaults. `content` follows the head, and `spare` bytes follow that. */
function packet(encode, id, kind, { content = '', spare = '', ...fields }) {
  for (const name of ['path', 'newPath', 'handle', 'toHandle'])
    if (name in fields) fields[name] = Buffer.from(fields[name]);
  const defaults = { extensions: [], attributes: {}, offset: 0, toOffset: 0, message: '', language: '' };
  const head = encode(id, { kind, ...defaults, length: content.length, ...fields });
  head.writeUInt32BE(head.readUInt32BE(0) + spare.length);
  return Buffer.concat([head, Buffer.from(content), Buffer.from(spare)]);
}

export const ask = (id, kind, fields = {}) => packet(sftpCodec.encodeRequest, id, kind, fields);
export const answer = (id, kind, fields = {}) => packet(sftpCodec.encodeReply, id, kind, fields);
export const named = (name) => ({ names: [{ name: Buffer.from(name), longName: Buffer.alloc(0), attributes: {} }] });

/** Decodes a stream into `list`, with `id`, `trailing` and `content` beside the fields of each packet. */
export function collector(decode, list) {
  return new sftpCodec.Framer({
    head(head) {
      const { id, body, trailing } = decode(head);
      list.push({ ...body, id, trailing, content: '' });
    },
    content: (piece) => void (list.at(-1).content += piece.toString('latin1')),
  });
}

/**
 * Gives what `watched` does, and: `send(...packets)` for the client; `requests`, which the target got; `reply(request,
 * kind, fields)` and `status(request, value)` for the target; `replies`, which the client got; and `serve()`, which
 * answers all that is unanswered with success. The target answers `realpath` by itself, from `resolve`.
 */
export function sftpSession(
  { resolve = (path) => posix.resolve('/', path), greet = true, ...options } = {},
  size = Infinity,
) {
  const seen = watched({ ...SFTP, ...options });
  const [arrived, requests, replies] = [[], [], []];
  const framers = {
    toTarget: collector(sftpCodec.decodeRequest, arrived),
    toUser: collector(sftpCodec.decodeReply, replies),
  };
  const taken = { toTarget: 0, toUser: 0, requests: 0 };

  /** Takes in what the watch has sent. Call it after anything that the watch did by itself. */
  function sync() {
    for (const [way, framer] of Object.entries(framers)) {
      while (taken[way] < seen[way].length) framer.push(seen[way][taken[way]++]);
    }
    if (arrived.length === 0) return;
    const answers = arrived.splice(0, arrived.length - Number(!framers.toTarget.betweenPackets)).flatMap((request) => {
      if (request.kind !== 'realpath') return requests.push(request) && [];
      const real = resolve(String(request.path));
      return real ? answer(request.id, 'names', named(real)) : answer(request.id, 'status', { status: 'failure' });
    });
    if (answers.length > 0) play('output', answers);
  }

  function play(stream, packets) {
    feed(seen.watch, stream, Buffer.concat(packets.map((data) => Buffer.from(data))), size);
    sync();
  }

  const reply = ({ id }, kind, fields) => play('output', [answer(id, kind, fields)]);
  const status = (request, value = 'ok') => reply(request, 'status', { status: value });
  function serve() {
    while (taken.requests < requests.length) {
      const request = requests[taken.requests++];
      if (request.kind === 'open') reply(request, 'handle', { handle: request.path.subarray(0, 256) });
      else if (request.kind === 'read') reply(request, 'data', { content: 'hello' });
      else status(request);
    }
  }

  const send = (...packets) => play('input', packets);
  if (greet) {
    send(ask(3, 'init'));
    reply({ id: 3 }, 'version');
    requests.length = replies.length = 0;
  }
  return Object.assign(seen, {
    requests,
    replies,
    send,
    emit: (...packets) => play('output', packets),
    reply,
    status,
    serve,
    sync,
    /** Opens a file, with its path as the handle. */
    open(path, flags) {
      send(ask(0, 'open', { path, flags }));
      serve();
      requests.length = replies.length = taken.requests = 0;
    },
  });
}
