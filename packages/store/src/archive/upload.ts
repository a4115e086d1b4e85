// Copies a recording to the bucket. Its chunks are checked before the first byte is sent, since a locked object cannot
// be taken back, and the object is compared with them as it is read back.
import { setImmediate as breathe } from 'node:timers/promises';
import { EMPTY_RECORDING_DIGEST, extendRecordingDigest, isEncrypted } from '@sallyport/audit';
import { readActivity } from '../activities/query.ts';
import type { Db } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import type { ChunkStore } from '../journal/chunk-store.ts';
import type { Journal } from '../journal/journal.ts';
import type { StoredChunk } from '../recording-records.ts';
import { parseConversion, plainDigestAt } from '../recordings/digest-check.ts';
import { selectRecording } from '../recordings/recording-query.ts';
import { creditArchived } from '../recordings/stored-size.ts';
import { daysOf, readSegments, segmentsOf, type DaySpan } from './archived-chunks.ts';
import { beginMove, finishMove, type Kept } from './cleanup.ts';
import { Overtaken, type Lease } from './lease.ts';
import { encodeGroups, grouped, hashObject, hashSegment, segmentBytesFor, type Segment } from './object-format.ts';
import type { Transact } from './pacing.ts';
import type { Place } from './place.ts';
import { proofOf, type Row } from './rows.ts';

/** S3 refuses parts under 5 MiB, and more than 10,000 of them. */
const PART_BYTES = 8 * 1024 * 1024;
const MAX_PARTS = 9000;
/** Keeps a part, and a segment, to 32 MiB. */
const MAX_RECORDING_BYTES = 256 * 1024 ** 3;
/** The chunks of a recording up to this size are read from the database once, and kept until they have left it. */
const MAX_KEPT_BYTES = 20 * 1024 * 1024;
const READ_BACK_BYTES = 32 * 1024 * 1024;
const DAY_MS = 24 * 60 * 60_000;

export interface Scope {
  journal: Journal;
  transact: Transact;
  /** The chunks in the database. */
  local: ChunkStore;
  place: Place;
}

interface Plan {
  row: Row;
  kept: Kept;
}

function unfit({ recording }: Row, why: string): StoreError {
  return new StoreError('STORE_DAMAGED', `The recording ${recording} stays in the database: ${why}.`);
}

/** The row settles which chunks the object holds, so that all attempts of all nodes write the same bytes. */
export async function firstRow(db: Db, place: Place, recording: string): Promise<Row | undefined> {
  const listed = await selectRecording(db, recording).where('endSeq', 'is not', null).executeTakeFirst();
  const keys = db.selectFrom('recordingKeys').select('conversion').where('recording', '=', recording);
  const encrypted = await keys.where('converting', 'is', null).executeTakeFirst();
  if (!listed || !encrypted) return undefined;
  const end = readActivity(listed).details as unknown as Pick<Row, 'chunks' | 'digest'>;
  if (!(end.chunks > 0)) return undefined;
  // The end of a recording that was encrypted later has the digest of its plain chunks.
  const conversion = parseConversion(encrypted.conversion);
  const { chunks, digest } = plainDigestAt(conversion, end.chunks) === end.digest ? conversion : end;
  return {
    recording,
    state: 'uploading',
    hash: null,
    url: place.settings.url,
    endpoint: place.endpoint,
    chunks,
    digest,
    bytes: 0,
    endMs: 0,
    segments: '[]',
    days: '[]',
    version: null,
    archivedAt: null,
    lockedUntil: null,
    proof: null,
    node: null,
    dueAt: null,
    attempts: 0,
    error: null,
  };
}

async function* localChunks({ journal, local }: Scope, lease: Lease): AsyncGenerator<StoredChunk, void> {
  const { row } = lease;
  for (let next = 0; next < row.chunks; await breathe()) {
    await lease.renew();
    const page = await local.read(journal.read, row.recording, next, row.chunks);
    if (page.length === 0) throw unfit(row, `its chunk ${next} is missing. Run "sallyport audit verify"`);
    for (const chunk of page) {
      if (chunk.index !== next) throw unfit(row, `its chunk ${next} is missing. Run "sallyport audit verify"`);
      if (!isEncrypted(chunk.data)) throw unfit(row, `its chunk ${next} is not encrypted`);
      yield chunk;
      next++;
    }
  }
}

/** Days begin at 00:00 UTC, as those of the quota do. */
async function plan(scope: Scope, lease: Lease, startedAt: number): Promise<Plan> {
  const { row } = lease;
  const size = (await scope.local.measure(scope.journal.read, row.recording, 0, Number.MAX_SAFE_INTEGER))?.bytes ?? 0;
  if (size > MAX_RECORDING_BYTES) throw unfit(row, 'it is larger than 256 GiB');
  const kept: Kept = size <= MAX_KEPT_BYTES ? [] : undefined;
  const days = new Map<number, DaySpan>();
  let [digest, endMs, bytes] = [EMPTY_RECORDING_DIGEST, 0, 0];
  async function* counted(): AsyncGenerator<StoredChunk, void> {
    for await (const chunk of localChunks(scope, lease)) {
      const { index, data } = chunk;
      [digest, endMs] = [extendRecordingDigest(digest, data), chunk.endMs];
      const fromMs = endMs - ((startedAt + endMs) % DAY_MS);
      const day = days.get(fromMs) ?? { fromMs, firstIndex: index, count: 0, bytes: 0 };
      days.set(fromMs, { ...day, lastIndex: index, count: day.count + 1, bytes: day.bytes + data.length });
      kept?.push(chunk);
      yield chunk;
    }
  }
  const segments: Segment[] = [];
  for await (const group of encodeGroups(counted(), segmentBytesFor(size))) {
    segments.push([group.firstIndex, bytes, group.bytes, hashSegment(group.parts)]);
    bytes += group.bytes;
  }
  if (digest !== row.digest) throw unfit(row, 'it does not match its digest. Run "sallyport audit verify"');
  const { place } = scope;
  const hash = hashObject(segments);
  const named = { hash, url: place.urlOf(place.keyOf({ ...row, hash })), endpoint: place.endpoint };
  const content = { bytes, endMs, segments: JSON.stringify(segments), days: JSON.stringify([...days.values()]) };
  return { row: { ...row, ...named, ...content }, kept };
}

async function send(scope: Scope, lease: Lease, { row, kept }: Plan): Promise<string | null> {
  const bucket = await scope.place.bucket();
  const key = scope.place.keyOf(row);
  async function* parts(): AsyncGenerator<Buffer, void> {
    const size = Math.max(PART_BYTES, Math.ceil(row.bytes / MAX_PARTS));
    // Each part is sent before the next is made. New buffers of this size bring on full collections.
    let buffer = Buffer.alloc(0);
    for await (const group of encodeGroups(kept ?? localChunks(scope, lease), size)) {
      if (buffer.length < group.bytes) buffer = Buffer.allocUnsafe(group.bytes + (group.bytes >> 3));
      let at = 0;
      for (const part of group.parts) buffer.set(part, (at += part.length) - part.length);
      yield buffer.subarray(0, at);
    }
  }
  if (row.bytes > PART_BYTES) return bucket.putParts(key, parts());
  return bucket.put(key, (await parts().next()).value!);
}

/** Reads all of a version, and gives the end of its lock. Rejects unless each byte is as it was planned. */
export async function readBack(place: Place, row: Row, beforeRequest?: () => Promise<void>): Promise<number | null> {
  let lockedUntil: number | null = null;
  for await (const { pieces } of grouped(segmentsOf(row), READ_BACK_BYTES, ([, , length]) => length)) {
    await beforeRequest?.();
    ({ lockedUntil } = await readSegments(place, row, pieces));
  }
  return lockedUntil;
}

export function unlessDamaged(error: unknown): undefined {
  if (error instanceof StoreError && error.code === 'ARCHIVE_DAMAGED') return undefined;
  throw error;
}

/** Takes over what an earlier attempt left, if that is whole: another copy might be locked for years. */
async function findOrSend(scope: Scope, lease: Lease, planned: Plan): Promise<[string | null, number | null]> {
  const { place } = scope;
  const check = (version: string | null): Promise<number | null> =>
    readBack(place, { ...planned.row, version }, () => lease.renew());
  const versions = await (await place.bucket()).versionsOf(place.keyOf(planned.row));
  const left = versions.find(({ isLatest, isDeleteMarker }) => isLatest && !isDeleteMarker);
  const lockedUntil = left && (await check(left.version).catch(unlessDamaged));
  if (left && lockedUntil !== undefined) return [left.version, lockedUntil];
  const version = await send(scope, lease, planned);
  return [version, await check(version)];
}

/** A store that ignores the lock's headers must not pass for one that locks. */
async function ensureLock(place: Place, row: Row, lockedUntil: number | null): Promise<number | null> {
  if (!place.settings.lock || lockedUntil !== null) return lockedUntil;
  const bucket = await place.bucket();
  const object = { key: place.keyOf(row), version: row.version };
  await bucket.retain(object);
  const locked = (await bucket.read(object, 0, 1))?.lockedUntil;
  if (locked) return locked;
  const advice = 'Turn on Object Lock for the bucket, and allow s3:GetObjectRetention.';
  throw new StoreError('ARCHIVE_UNAVAILABLE', `The archive shows no lock on ${row.url}. ${advice}`);
}

export async function upload(scope: Scope, lease: Lease): Promise<void> {
  const { journal, place } = scope;
  const { recording, hash: tried } = lease.row;
  const listed = await selectRecording(journal.read, recording).executeTakeFirst();
  if (!listed) throw new Overtaken();
  const planned = await plan(scope, lease, Date.parse(listed.startedAt));
  const { hash, url, endpoint } = planned.row;
  if (url !== lease.row.url || endpoint !== lease.row.endpoint) await lease.update({ hash, url, endpoint });
  if (tried !== null) await (await place.bucket()).abortUploads(place.keyOf({ recording, hash: tried }));
  const [version, found] = await findOrSend(scope, lease, planned);
  const until = await ensureLock(place, { ...planned.row, version }, found);
  const lockedUntil = until === null ? null : new Date(until).toISOString();
  const stored: Row = { ...planned.row, state: 'stored', version, lockedUntil, archivedAt: new Date().toISOString() };
  await lease.update({ ...stored, dueAt: lease.row.dueAt, proof: proofOf(journal, stored) }, async (transaction) => {
    if (!(await selectRecording(transaction.db, recording).executeTakeFirst())) throw new Overtaken();
    const { session, user } = listed;
    const object = { url, bytes: stored.bytes, version: version ?? undefined, lockedUntil: lockedUntil ?? undefined };
    await transaction.append({ type: 'recording.archive', recording, session, user, ...object });
    await creditArchived(transaction, listed, daysOf(stored));
    return beginMove(scope, transaction, stored, planned.kept);
  });
  if (lease.row.node !== null) await finishMove(scope, lease, planned.kept);
}
