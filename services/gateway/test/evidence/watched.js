import assert from 'node:assert/strict';
import { EVENT_CATALOG, decodeChunk } from '@sallyport/audit';
import { sftpCodec } from '@sallyport/ssh';
import { watchProgram } from '../../src/evidence/index.ts';

/** Spoils what was given away, as freeing it would, so that a watch which still needs it is found out. */
function take(bytes, custody) {
  const copy = Buffer.from(bytes);
  if (custody === 'given') bytes.fill(0xee);
  return copy;
}

/** A watch whose callbacks and store collect all that they are given. */
export function watched(options) {
  const seen = { events: [], chunks: [], toTarget: [], toUser: [], failures: [], reliefs: 0 };
  const watch = watchProgram({
    recordingId: 'r1',
    sink: { write: async (chunk) => void seen.chunks.push(chunk) },
    emit: (event) => void seen.events.push(event),
    toTarget: (bytes, custody) => seen.toTarget.push(take(bytes, custody)),
    toUser: (bytes, _isStderr, custody) => seen.toUser.push(take(bytes, custody)),
    fail: (reason) => seen.failures.push(reason),
    onRelief: () => seen.reliefs++,
    ...options,
  });
  const frames = () => seen.chunks.flatMap(({ data }) => decodeChunk(data));
  return Object.assign(seen, {
    watch,
    frames,
    recorded: (kind) => Buffer.concat(frames().flatMap((frame) => (frame.kind === kind ? frame.data : []))),
    markers: () => frames().flatMap((frame) => frame.label ?? []),
    /** File events that have a result, a short line each. */
    files: () =>
      seen.events
        .filter(({ type }) => type.startsWith('file.') && type !== 'file.open')
        .map(({ type, path, newPath, linkTarget, bytes, result }) =>
          [type.slice(5), path, newPath, linkTarget, bytes, result].filter((part) => part !== undefined).join(' '),
        ),
  });
}

/** Plays `['input' | 'output', bytes]` turns through a watch in pieces of `size`, and ends it. */
export async function played(options, turns, size = Infinity) {
  const seen = watched(options);
  for (const [stream, data] of turns) {
    const bytes = Buffer.from(data);
    for (let start = 0; start < bytes.length; start += size)
      seen.watch[stream](bytes.subarray(start, start + size), false);
  }
  await seen.watch.end();
  for (const { type, ...fields } of seen.events) {
    for (const name of Object.keys(fields)) assert.ok(name in EVENT_CATALOG[type].fields, `${type} has no ${name}`);
  }
  return seen;
}

export const sent = (turns, stream) =>
  Buffer.concat(turns.flatMap(([name, data]) => (name === stream ? Buffer.from(data) : [])));

export const SFTP = { kind: 'subsystem', command: 'sftp' };

function packet(encode, id, kind, { content = '', ...fields }) {
  for (const name of ['path', 'newPath', 'handle', 'toHandle']) fields[name] &&= Buffer.from(fields[name]);
  const body = { kind, extensions: [], attributes: {}, offset: 0, length: content.length, message: '', language: '' };
  return Buffer.concat([encode(id, { ...body, ...fields }), Buffer.from(content)]);
}

export const ask = (id, kind, fields = {}) => ['input', packet(sftpCodec.encodeRequest, id, kind, fields)];
export const answer = (id, kind, fields = {}) => ['output', packet(sftpCodec.encodeReply, id, kind, fields)];
export const status = (id, value = 'ok') => answer(id, 'status', { status: value });
export const GREETING = [ask(3, 'init'), answer(3, 'version')];
