// The order of a rotation: the new key reaches the disk beside the old one, one transaction moves the store to it, and
// only then does the old key leave the file. Whenever a node dies, its file has the key that the store needs.
import { sql } from 'kysely';
import type { Journal, Transaction } from '../journal/journal.ts';
import { TABLE_KEYS, type Db } from '../database/schema.ts';
import { keyOf, scanTable } from '../database/table-scan.ts';
import { StoreError, asStoreError } from '../errors.ts';
import { planRemoval } from '../journal/removal-plan.ts';
import { refuseEarlierNodes } from '../recordings/plain-recordings.ts';
import type { KeyKeeper } from '../recordings/keys.ts';
import { finishRemovals } from '../recordings/removal.ts';
import { rewrapKeys } from '../recordings/rewrap.ts';
import { SealingKey } from '../sealing.ts';
import type { KeyRing } from '../sealing/key-ring.ts';
import { SEALED_COLUMNS, type SealedTable } from '../sealing/sealed-columns.ts';
import type { HeldKeys, SealingKeys, SealingRotation } from '../sealing/types.ts';

const SEALED_TABLES = Object.keys(SEALED_COLUMNS) as SealedTable[];

type Switch = Pick<SealingRotation, 'from' | 'to' | 'values'>;

function heldKeys(ring: KeyRing): HeldKeys {
  const { current, source } = ring;
  const keys = source.read();
  const next = ring.nextKeys(keys);
  return {
    current: current.id,
    file: source.file ?? null,
    makesKeys: source.isOwn,
    keys: keys.map((key) => ({
      id: key.id,
      state: key.id === current.id ? 'current' : next.includes(key) ? 'next' : 'old',
    })),
  };
}

function prepareKey(ring: KeyRing): SealingKey {
  // A key that an earlier attempt left in the file may have leaked with the current one.
  if (ring.source.isOwn) ring.source.replace([ring.current, new SealingKey()]);
  const key = ring.nextKeys().at(-1);
  if (key) return key;
  const advice = 'On every node, add the same new key after the current one. "openssl rand -hex 32" makes one.';
  throw new StoreError('CONFLICT', `${ring.source.name} has no new sealing key. ${advice}`);
}

function durableKey(ring: KeyRing, id: string): SealingKey | undefined {
  const key = ring.nextKeys().find((next) => next.id === id);
  if (key) ring.source.flush();
  return key;
}

async function requireConfirmed(db: Db, confirmed: readonly string[]): Promise<void> {
  const running = await db.selectFrom('nodes').select('id').where('state', '=', 'running').execute();
  const other = running.find(({ id }) => !confirmed.includes(id));
  if (other) throw new StoreError('CONFLICT', `The node ${other.id} has not confirmed the new sealing key. Try again.`);
}

/** Other nodes wait for the write lock meanwhile, so rows are replaced a page at a time. */
async function resealTable<Table extends SealedTable>(
  { db, rows }: Transaction,
  table: Table,
  [from, to]: readonly [SealingKey, SealingKey],
): Promise<number> {
  const columns = sql.join((TABLE_KEYS[table] as string[]).map((name) => sql.ref(name)));
  let count = 0;
  for await (const page of scanTable(db, table)) {
    const found = page.filter(({ sealed }) => sealed !== null);
    if (found.length === 0) continue;
    const resealed = found.map((row) => {
      const name = SEALED_COLUMNS[table](row);
      const value = from.open(name, row.sealed!);
      if (value !== undefined) return { ...row, sealed: to.seal(name, value) };
      const advice = 'Set it again or remove it, then rotate.';
      throw new StoreError('CONFLICT', `The stored value "${name}" was changed, and does not open. ${advice}`);
    });
    const keys = sql.join(found.map((row) => sql`(${sql.join(keyOf(table, row))})`));
    await rows.remove(table, () => sql`(${columns}) in (${keys})`);
    await rows.putAll(table, resealed);
    count += found.length;
  }
  return count;
}

async function switchKey(transaction: Transaction, ring: KeyRing, id: string, actor: string): Promise<Switch> {
  if (!(await transaction.head()).tables) {
    throw new StoreError('CONFLICT', 'A node of an earlier release may still run. Upgrade it, then rotate.');
  }
  const key = durableKey(ring, id);
  if (!key) throw new StoreError('CONFLICT', `${id} is not a new sealing key in ${ring.source.name}`);
  const done = { from: ring.current.id, to: id, values: 1 };
  await ring.handOver(transaction.db, key);
  for (const table of SEALED_TABLES) done.values += await resealTable(transaction, table, [ring.current, key]);
  await transaction.append({ type: 'sealingkey.rotate', actor, ...done });
  return done;
}

export function sealingKeys(journal: Journal, ring: KeyRing, keeper: KeyKeeper): SealingKeys {
  const { source } = ring;
  const canErase = journal.database.engine === 'sqlite';

  /** The rotation has committed, so what fails here is reported beside it. */
  async function cleanUp(from: string): Promise<Omit<SealingRotation, keyof Switch>> {
    const warnings: string[] = [];
    const warn = (what: string, error: unknown): null => {
      warnings.push(`${what} ${asStoreError(error).message}`);
      return null;
    };
    const oldKeyFile = await journal
      .transact(async () => {
        if (!source.isOwn) return null;
        source.replace([ring.current, ...ring.nextKeys()]);
        return source.oldKeyFile(from);
      })
      .catch((error: unknown) => warn(`The old key is still in ${source.name}.`, error));
    const unfinished = 'Some recordings still have the old wrapping key. The node tries again within an hour.';
    await rewrapKeys(journal, keeper).catch((error: unknown) => warn(unfinished, error));
    if (canErase) {
      const what = 'The old values are not erased from the database file yet. The node tries again within an hour.';
      await finishRemovals(journal).catch((error: unknown) => warn(what, error));
    } else {
      const tables = ['meta', ...SEALED_TABLES, 'recordingKeys'];
      const statement = `VACUUM FULL ${tables.map((name) => (/[A-Z]/.test(name) ? `"${name}"` : name)).join(', ')}`;
      warnings.push(`PostgreSQL's files and WAL keep the old values for a time. Run: ${statement}`);
    }
    return { oldKeyFile, warnings };
  }

  return {
    held: () => journal.transact(async () => heldKeys(ring)),
    prepare: () => journal.transact(async () => prepareKey(ring).id),
    async confirm(id) {
      // The node that asks may be of an earlier release, and would leave the wrapping key under the old sealing key.
      await refuseEarlierNodes(journal);
      return journal.transact(async () => durableKey(ring, id) !== undefined);
    },
    async rotate({ to, confirmed }, actor) {
      const done = await journal.transact(async (transaction) => {
        await requireConfirmed(transaction.db, [journal.node, ...confirmed]);
        // Under a name of its own, so that no erasure that is under way already takes it for done.
        if (canErase) await planRemoval(transaction, [`sealing-key:${to}`]);
        return switchKey(transaction, ring, to, actor);
      });
      return { ...done, ...(await cleanUp(done.from)) };
    },
  };
}
