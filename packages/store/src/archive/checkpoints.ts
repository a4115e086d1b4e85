// Checkpoints in the bucket show a store that was rolled back or replaced. A checkpoint's key holds its `seq` and hash,
// so one listing checks them all, and neither a newer version nor a delete marker hides one.
import { VerifyingKey, type Checkpoint, type Problem } from '@sallyport/audit';
import type { Acknowledgement } from '../archive-records.ts';
import { inSlices, type Db } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import type { Journal } from '../journal/journal.ts';
import type { KeyRing } from '../sealing/key-ring.ts';
import type { ObjectVersion } from './bucket.ts';
import type { Place } from './place.ts';

const SEQ_DIGITS = 15;
const CHECKPOINT_NAME = /^(\d{15})-([0-9a-f]{64})\.json$/;
/** A store's id, and that of a sealing key which it has had. */
const STORE_NAME = /^([0-9a-f]{16})\.([0-9a-f]{16})$/;
const MAX_OTHER_STORES = 64;
/** In `cursors`, where retention does not reach: the bucket's time of the last lost checkpoint that was accepted. */
const LOSS_ACCEPTED = 'archive-loss';
const storeAccepted = (store: string): string => `archive-store:${store}`;
const ADVICE = 'If you did that yourself, run "sallyport archive acknowledge".';

interface Loss {
  count: number;
  first: number;
  last: number;
  /** By the bucket's clock. */
  since: number;
  until: number;
}

interface OtherStore {
  id: string;
  /** It had one of this store's sealing keys: the nodes were given a new database, and kept their key. */
  isReplaced: boolean;
}

async function cursorOf(db: Db, name: string): Promise<number> {
  return (await db.selectFrom('cursors').select('seq').where('name', '=', name).executeTakeFirst())?.seq ?? 0;
}

const padded = (seq: number): string => String(seq).padStart(SEQ_DIGITS, '0');

export class Checkpoints {
  readonly #journal: Journal;
  readonly #ring: KeyRing;
  readonly #place: Place;
  /** The last key of each kind that is known to be in the bucket. */
  readonly #written = { store: '', checkpoint: '' };

  constructor(journal: Journal, ring: KeyRing, place: Place) {
    this.#journal = journal;
    this.#ring = ring;
    this.#place = place;
  }

  async publish(): Promise<{ isSigned: boolean }> {
    await this.#copyLatest();
    const last = this.#journal.read.selectFrom('events').select('type').orderBy('seq', 'desc').limit(1);
    return { isSigned: (await last.executeTakeFirst())?.type === 'audit.checkpoint' };
  }

  async #copyLatest(): Promise<void> {
    const place = this.#place;
    const checkpoints = this.#journal.read.selectFrom('events').select('body').where('type', '=', 'audit.checkpoint');
    const latest = await checkpoints.orderBy('seq', 'desc').limit(1).executeTakeFirst();
    if (!latest) return;
    const { publicKey } = this.#journal.signingKey;
    await this.#write('store', `${place.stores}${place.store}.${this.#ring.current.id}`, publicKey);
    const checkpoint = JSON.parse(latest.body) as Checkpoint;
    const name = `${padded(checkpoint.seq)}-${checkpoint.hash}.json`;
    if (this.#written.checkpoint === place.checkpoints + name) return;
    // Whoever can write to the database must not choose what the bucket vouches for, or where that is written.
    if (!CHECKPOINT_NAME.test(name) || !new VerifyingKey(publicKey).signedCheckpoint(checkpoint)) {
      throw new StoreError('STORE_DAMAGED', 'The latest checkpoint is not genuine. Run "sallyport audit verify".');
    }
    await this.#write('checkpoint', place.checkpoints + name, latest.body);
  }

  /** Those that no admin has acknowledged, any that this store replaced first. */
  async otherStores(): Promise<OtherStore[]> {
    const place = this.#place;
    const accepted = await this.#journal.read.selectFrom('cursors').select('name').execute();
    const known = new Set([storeAccepted(place.store), ...accepted.map(({ name }) => name)]);
    let ownKeys: string[] | undefined;
    const others = new Map<string, boolean>();
    for await (const page of (await place.bucket()).versions(place.stores)) {
      for (const { key } of page) {
        const [, id, sealingKey] = STORE_NAME.exec(key.slice(place.stores.length)) ?? [];
        if (id === undefined || known.has(storeAccepted(id))) continue;
        if ((ownKeys ??= this.#ring.knownKeyIds()).includes(sealingKey!)) others.set(id, true);
        else if (!others.has(id) && others.size < MAX_OTHER_STORES) others.set(id, false);
      }
    }
    const all = [...others].map(([id, isReplaced]) => ({ id, isReplaced }));
    return all.sort((one, other) => Number(other.isReplaced) - Number(one.isReplaced)).slice(0, MAX_OTHER_STORES);
  }

  async check(): Promise<{ checkpoints: number; otherStores: string[]; problem: Problem | undefined }> {
    const { checked, loss } = await this.#compare();
    const others = await this.otherStores();
    const found = { checkpoints: checked, otherStores: others.map(({ id }) => id) };
    if (loss) {
      const message =
        `The store was rolled back: the archive has checkpoints that the log lacks, at events ${loss.first} to ` +
        `${loss.last}, written from ${new Date(loss.since).toISOString()} on. ${ADVICE}`;
      return { ...found, problem: { kind: 'cut', seq: loss.first, message } };
    }
    if (!others[0]?.isReplaced) return { ...found, problem: undefined };
    const message =
      `The store was replaced by a new one: the archive has the checkpoints of the store ${others[0].id}, ` +
      `which had the same sealing key. ${ADVICE}`;
    return { ...found, problem: { kind: 'cut', seq: 1, message } };
  }

  async acknowledge(actor: string, reason: string): Promise<Acknowledgement> {
    const { loss } = await this.#compare();
    const others = await this.otherStores();
    const accepted = { checkpoints: loss?.count ?? 0, otherStores: others.map(({ id }) => id) };
    if (!loss && others.length === 0) return accepted;
    await this.#journal.transact(async ({ rows, append, checkpoint }) => {
      await append({ type: 'archive.acknowledge', actor, reason, ...accepted, first: loss?.first, last: loss?.last });
      if (loss || others[0]?.isReplaced) {
        const since = loss && new Date(loss.since).toISOString();
        const what = loss ? 'rolled back' : 'replaced';
        await append({ type: 'audit.gap', missing: 'events', reason: `The store was ${what}: ${reason}`, since });
      }
      if (loss) await rows.put('cursors', { name: LOSS_ACCEPTED, seq: loss.until, node: null });
      for (const { id } of others) await rows.put('cursors', { name: storeAccepted(id), seq: 1, node: null });
      await checkpoint('acknowledge');
    });
    return accepted;
  }

  /** Every node publishes, so that none depends on another. The first to come writes the object. */
  async #write(kind: 'store' | 'checkpoint', key: string, line: string): Promise<void> {
    if (this.#written[kind] === key) return;
    const bucket = await this.#place.bucket();
    if ((await bucket.versionsOf(key)).length === 0) await bucket.put(key, Buffer.from(`${line}\n`));
    this.#written[kind] = key;
  }

  /**
   * A log that has an acknowledgement has all that came before it. So whatever it loses later was published later, and
   * the time of the last accepted checkpoint tells the two apart.
   */
  async #compare(): Promise<{ checked: number; loss: Loss | undefined }> {
    const place = this.#place;
    const acceptedUntil = await cursorOf(this.#journal.read, LOSS_ACCEPTED);
    const start = place.checkpoints + padded((await this.#firstEvent()) - 1);
    let checked = 0;
    let loss: Loss | undefined;
    for await (const page of (await place.bucket()).versions(place.checkpoints, start)) {
      for (const slice of inSlices([...Map.groupBy(page, ({ key }) => key).values()])) {
        for (const { seq, isInLog, writtenAt } of await this.#lookUp(slice)) {
          if (isInLog) checked++;
          else if (writtenAt > acceptedUntil) {
            const { count = 0, first = seq, since = writtenAt, until = writtenAt, last = seq } = loss ?? {};
            const times = { since: Math.min(since, writtenAt), until: Math.max(until, writtenAt) };
            loss = { count: count + 1, first: Math.min(first, seq), last: Math.max(last, seq), ...times };
          }
        }
      }
    }
    return { checked, loss };
  }

  /** Leaves out what is no checkpoint, and what retention has removed from the log. */
  async #lookUp(keys: ObjectVersion[][]): Promise<{ seq: number; isInLog: boolean; writtenAt: number }[]> {
    const named = keys.flatMap((versions) => {
      const [, seq, hash] = CHECKPOINT_NAME.exec(versions[0]!.key.slice(this.#place.checkpoints.length)) ?? [];
      // A lifecycle rule may add a delete marker long after a loss was accepted.
      const times = versions.filter(({ isDeleteMarker }) => !isDeleteMarker).map(({ writtenAt }) => writtenAt);
      return hash && times.length > 0 ? [{ seq: Number(seq), hash, writtenAt: Math.min(...times) }] : [];
    });
    if (named.length === 0) return [];
    const seqs = named.map(({ seq }) => seq);
    const events = this.#journal.read.selectFrom('events').select(['seq', 'body']).where('seq', 'in', seqs);
    const rows = await events.where('type', '=', 'audit.checkpoint').execute();
    const bodies = new Map(rows.map(({ seq, body }) => [seq, body]));
    const firstEvent = await this.#firstEvent();
    return named
      .filter(({ seq }) => seq >= firstEvent)
      .map(({ seq, hash, writtenAt }) => ({
        seq,
        writtenAt,
        isInLog: bodies.get(seq)?.endsWith(`"hash":"${hash}"}`) ?? false,
      }));
  }

  async #firstEvent(): Promise<number> {
    return (await this.#journal.tableState(this.#journal.read))?.firstEvent ?? 1;
  }
}
