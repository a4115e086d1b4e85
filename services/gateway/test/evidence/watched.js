import assert from 'node:assert/strict';
import { mock } from 'node:test';
import { EVENT_CATALOG, RecordingCipher, decodeChunk } from '@sallyport/audit';
import { watchProgram } from '../../src/evidence/index.ts';

/** Spoils what was given away, as freeing it would, so that a watch which still needs it is found out. */
function take(bytes, custody) {
  const copy = Buffer.from(bytes);
  if (custody === 'given') bytes.fill(0xee);
  return copy;
}

/** A watch whose callbacks and store collect all that they are given. */
export function watched(options) {
  const seen = { events: [], chunks: [], toTarget: [], toUser: [], failures: [], reliefs: 0, eofs: 0 };
  const store = { storeIsUp: true, storeWaiters: new Set() };
  const watch = watchProgram({
    recordingId: 'r1',
    sink: { write: async (chunk) => void seen.chunks.push(chunk) },
    emit: (event) => void seen.events.push(event),
    toTarget: (bytes, custody) => seen.toTarget.push(take(bytes, custody)),
    toUser: (bytes, _isStderr, custody) => seen.toUser.push(take(bytes, custody)),
    store,
    endInput: () => seen.eofs++,
    fail: (reason) => seen.failures.push(reason),
    onRelief: () => seen.reliefs++,
    ...options,
  });
  const frames = () =>
    seen.chunks.flatMap(({ recording, index, data }) =>
      decodeChunk(new RecordingCipher(recording, seen.chunks[0].keys.chunks).decrypt(index, data)),
    );
  return Object.assign(seen, {
    watch,
    frames,
    setStore(isUp) {
      store.storeIsUp = isUp;
      if (isUp) for (const wake of store.storeWaiters) wake();
    },
    ofType: (wanted) => seen.events.filter(({ type }) => type === wanted),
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

/** A store that answers only when told to. */
export function slowSink() {
  const waiting = [];
  return { waiting, write: (chunk) => new Promise((resolve, reject) => waiting.push({ chunk, resolve, reject })) };
}

export function fakeTimers(t) {
  mock.timers.enable({ apis: ['setTimeout'] });
  t.teardown(() => mock.timers.reset());
  return mock.timers;
}

/** Gives a copy of `data` to a watch's `input` or `output`, in pieces of `size`. */
export function feed(watch, stream, data, size = Infinity) {
  const bytes = Buffer.from(data);
  for (let start = 0; start < bytes.length; start += size) watch[stream](bytes.subarray(start, start + size), false);
}

/** Ends a watch, and checks that the catalog has every field of its events. */
export async function ended(seen) {
  await seen.watch.end();
  for (const { type, ...fields } of seen.events) {
    for (const name of Object.keys(fields)) assert.ok(name in EVENT_CATALOG[type].fields, `${type} has no ${name}`);
  }
  return seen;
}

/** Plays `['input' | 'output', bytes]` turns through a watch in pieces of `size`, and ends it. */
export function played(options, turns, size = Infinity) {
  const seen = watched(options);
  for (const [stream, data] of turns) feed(seen.watch, stream, data, size);
  return ended(seen);
}

export const sent = (turns, stream) =>
  Buffer.concat(turns.flatMap(([name, data]) => (name === stream ? Buffer.from(data) : [])));

export const SFTP = { kind: 'subsystem', command: 'sftp' };
