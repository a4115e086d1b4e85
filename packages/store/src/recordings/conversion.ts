// Encrypts the recordings of earlier releases. Each step replaces a few chunks, and notes in the recording's key row
// how far it came. So the recording plays and verifies between any two steps, and any node can take the next.
import { setImmediate as breathe } from 'node:timers/promises';
import { RecordingCipher, extendRecordingDigest, isEncrypted, newRecordingKey } from '@sallyport/audit';
import { withinBudget } from '../database/paging.ts';
import type { ActivityRow, Db } from '../database/schema.ts';
import type { EncryptionRun } from '../encryption-records.ts';
import { StoreError } from '../errors.ts';
import type { Journal, Transaction } from '../journal/journal.ts';
import { planRemoval } from '../journal/removal-plan.ts';
import { finishUpgrade } from '../journal/upgrade.ts';
import type { StoredChunk } from '../recording-records.ts';
import { storedPage } from './decryption.ts';
import {
  matchesEnd,
  parseConversion,
  plainDigestAt,
  readConversion,
  type Conversion,
  type RecordingEnd,
} from './digest-check.ts';
import type { KeyKeeper } from './keys.ts';
import { plainRecordings, planRemovalOfOrphanKeys, refuseEarlierNodes } from './plain-recordings.ts';
import { selectRecording } from './recording-query.ts';
import { finishRemovals } from './removal.ts';
import { BYTES_PER_REMOVAL } from './row-removal.ts';
import type { SearchIndex } from './search-index.ts';

const CHUNKS_PER_STEP = 32;
const MAX_LISTED_REFUSALS = 20;

export interface Converter {
  journal: Journal;
  keeper: KeyKeeper;
  index: SearchIndex;
}

/** A recording that has passed its checks. */
interface Checked {
  id: string;
  chunks: number;
  ends: RecordingEnd[];
}

function refusal(reason: string): StoreError {
  return new StoreError('STORE_DAMAGED', reason);
}

/** A node that was taken for dead ends its recordings a second time, so there may be two. */
async function endsOf(db: Db, id: string, { session, seq, endSeq }: ActivityRow): Promise<RecordingEnd[]> {
  // The expression keeps SQLite to the index of sessions.
  const rows = await db
    .selectFrom('events')
    .select('body')
    .where('session', '=', session)
    .where('seq', '>', seq)
    .where('seq', '<=', endSeq!)
    .where((where) => where(where('type', '||', ''), '=', 'recording.end'))
    .execute();
  try {
    return rows.map(({ body }) => JSON.parse(body) as RecordingEnd).filter(({ recording }) => recording === id);
  } catch {
    throw refusal('An event of its session is damaged');
  }
}

async function check(journal: Journal, id: string, row: ActivityRow): Promise<Checked> {
  const ends = await endsOf(journal.read, id, row);
  if (ends.length === 0) throw refusal('Its recording.end event is missing');
  for (const end of ends) {
    if (!(await matchesEnd(journal, end))) throw refusal('It does not match the digest in its recording.end event');
  }
  if (!(await journal.database.snapshot((db) => journal.chunks.isIntact(db, id)))) {
    throw refusal('Its chunks are not those that were written');
  }
  const last = (await journal.chunks.last(journal.read, [id])).get(id);
  return { id, ends, chunks: (last?.index ?? -1) + 1 };
}

/** The digests are of the very bytes that are encrypted, so a change since the check is still refused. */
function encryptChunks(
  { id, ends }: Checked,
  before: Conversion,
  key: Uint8Array,
  chunks: readonly StoredChunk[],
): { encrypted: StoredChunk[]; conversion: Conversion } {
  const cipher = new RecordingCipher(id, key);
  const conversion = { ...before, plain: { ...before.plain } };
  const encrypted = chunks.map((chunk) => {
    if (isEncrypted(chunk.data)) throw refusal('It is encrypted, and its key is missing');
    const plain = extendRecordingDigest(plainDigestAt(conversion, chunk.index) ?? '', chunk.data);
    const data = cipher.encrypt(chunk.index, chunk.data);
    if (!ends.some((end) => end.chunks === chunk.index)) delete conversion.plain[chunk.index];
    conversion.plain[++conversion.chunks] = plain;
    conversion.digest = extendRecordingDigest(conversion.digest, data);
    if (ends.some((end) => end.chunks === conversion.chunks && end.digest !== plain)) {
      throw refusal('It was changed while it was being encrypted');
    }
    return { ...chunk, data };
  });
  return { encrypted, conversion };
}

/** False if the recording was deleted, or another run has taken this step. */
async function step(
  transaction: Transaction,
  keeper: KeyKeeper,
  recording: Checked,
  chunks: readonly StoredChunk[],
): Promise<boolean> {
  const { db, rows } = transaction;
  const { id } = recording;
  const entry = await keeper.get(db, id);
  const before = parseConversion(entry?.conversion);
  if (before.chunks !== chunks[0]!.index || !(await selectRecording(db, id).executeTakeFirst())) return false;
  const key = entry ? entry.chunks : newRecordingKey();
  if (!key) throw refusal('Its key is missing');
  const { encrypted, conversion } = encryptChunks(recording, before, key, chunks);
  // Until the last chunk, the next step needs the key, even where only offline keys are to have it.
  const keys = conversion.chunks < recording.chunks ? { chunks: key } : await keeper.formsOf(key);
  await keeper.put(transaction, [{ recording: id, ...keys, conversion: JSON.stringify(conversion), converting: 1 }]);
  // The digests lose each row as it was read. So one that was forged for that moment still fails verification.
  for (const [at, chunk] of chunks.entries()) {
    await rows.update('chunks', { recording: id, ...chunk }, { data: encrypted[at]!.data });
  }
  return true;
}

async function convertChunks({ journal, keeper }: Converter, recording: Checked): Promise<void> {
  for (;;) {
    const from = (await readConversion(journal.read, recording.id)).chunks;
    const page = await storedPage(journal, recording.id, from, recording.chunks);
    if (page.length === 0) return;
    for (const left = page.map((chunk) => ({ chunk, size: chunk.data.length })); left.length > 0; await breathe()) {
      const count = withinBudget(left.slice(0, CHUNKS_PER_STEP), BYTES_PER_REMOVAL).length;
      const chunks = left.splice(0, count).map(({ chunk }) => chunk);
      if (await journal.transact((transaction) => step(transaction, keeper, recording, chunks))) continue;
      if (!(await selectRecording(journal.read, recording.id).executeTakeFirst())) return;
      break;
    }
  }
}

async function finish(
  transaction: Transaction,
  id: string,
  { session, user }: ActivityRow,
  actor: string,
): Promise<boolean> {
  const { db, rows, append } = transaction;
  const row = await db.selectFrom('recordingKeys').selectAll().where('recording', '=', id).executeTakeFirst();
  if (!row?.converting) return false;
  const { digest, chunks } = parseConversion(row.conversion);
  await rows.update('recordingKeys', row, { converting: null });
  await append({ type: 'recording.encrypt', actor, recording: id, session, user, digest, chunks });
  // Under a name of its own, so that no erasure that is under way already takes it for done.
  await planRemoval(transaction, [`plain:${id}`]);
  return true;
}

/** False if it was deleted meanwhile, or another run finished it. */
async function convert(converter: Converter, id: string, actor: string): Promise<boolean> {
  const { journal, index } = converter;
  const listed = selectRecording(journal.read, id);
  const row = await listed.executeTakeFirst();
  if (!row) return false;
  try {
    await convertChunks(converter, await check(journal, id, row));
    await index.encrypt(id);
  } catch (error) {
    if (await listed.executeTakeFirst()) throw error;
  }
  return journal.transact((transaction) => finish(transaction, id, row, actor));
}

export async function encryptPlainRecordings(converter: Converter, actor: string): Promise<EncryptionRun> {
  const { journal } = converter;
  await refuseEarlierNodes(journal);
  await finishUpgrade(journal);
  const run: EncryptionRun = { encrypted: 0, running: 0, refused: 0, firstRefused: [] };
  for await (const { id, hasEnded } of plainRecordings(journal)) {
    try {
      if (!hasEnded) run.running++;
      else if (await convert(converter, id, actor)) run.encrypted++;
    } catch (error) {
      if (!(error instanceof StoreError && error.code === 'STORE_DAMAGED')) throw error;
      if (++run.refused <= MAX_LISTED_REFUSALS) run.firstRefused.push({ id, reason: error.message });
    }
    await breathe();
  }
  await planRemovalOfOrphanKeys(journal);
  await finishRemovals(journal);
  return run;
}
