// Gives a store of format 1 its digests. Nodes of that format do not keep digests, so this waits until none runs.
// It then goes through the rows in short transactions, beside other writes, and any node can carry it on.
import { setImmediate as breathe, setTimeout as pause } from 'node:timers/promises';
import type { Journal, Transaction } from './journal.ts';
import { keyOf, scanTable, sizeOf } from '../database/table-scan.ts';
import { StoreError } from '../errors.ts';
import { DIGESTED_TABLES, type TableState } from '../integrity/coverage.ts';
import { planRemoval } from './removal-plan.ts';

const BYTES_PER_STEP = 1024 * 1024;
const ROWS_PER_STEP = 1000;
/** As long as a node of format 1 waits before it takes another for dead. */
const SILENT_MS = 15_000;
const WATCH_MS = 250;

/** The running nodes that write an earlier format than this, with the time of their last heartbeat. */
export async function earlierNodes({ database }: Journal, format = 2): Promise<Map<string, string>> {
  const running = database.read.selectFrom('nodes').select(['id', 'seenAt']).where('state', '=', 'running');
  const rows = await running.where((where) => where('format', 'is', null).or('format', '<', format)).execute();
  const alive = rows.filter(
    ({ id, seenAt }) => database.isAlive(id) ?? Math.abs(Date.now() - Date.parse(seenAt)) < SILENT_MS,
  );
  return new Map(alive.map(({ id, seenAt }) => [id, seenAt]));
}

async function begin(journal: Journal): Promise<void> {
  await journal.database.leaveFormat1(['chain', 'events', 'blocks', ...DIGESTED_TABLES]);
  await journal.transact(async (transaction) => {
    const head = await transaction.head();
    if (head.tables) return;
    const oldest = await transaction.db.selectFrom('events').select('seq').orderBy('seq').limit(1).executeTakeFirst();
    const upgrading = { table: DIGESTED_TABLES[0]! };
    head.tables = { digest: 0n, writes: 0, firstEvent: Math.max(1, oldest?.seq ?? 1), inherited: true, upgrading };
    // Format 1 left what it removed in the database's unused space.
    await planRemoval(transaction);
  });
}

async function step({ db, rows, head }: Transaction): Promise<TableState | undefined> {
  const state = (await head()).tables;
  if (!state?.upgrading) return state;
  const { table, after } = state.upgrading;
  let [count, bytes] = [0, 0];
  for await (const page of scanTable(db, table, after)) {
    for (const row of page) {
      rows.added(table, row);
      bytes += sizeOf(row);
    }
    state.upgrading = { table, after: keyOf(table, page.at(-1)!) };
    if ((count += page.length) >= ROWS_PER_STEP || bytes >= BYTES_PER_STEP) return state;
  }
  const next = DIGESTED_TABLES.find((name) => name > table);
  state.upgrading = next && { table: next };
  return state;
}

/** Works for about this long at most, and gives whether the store has all its digests. Then it writes nothing. */
export async function continueUpgrade(journal: Journal, forMs: number): Promise<boolean> {
  const deadline = performance.now() + forMs;
  const state = await journal.tableState(journal.read);
  if (state && !state.upgrading) return true;
  if (!state) {
    if ((await earlierNodes(journal)).size > 0) return false;
    await begin(journal);
  }
  for (; (await journal.transact(step))?.upgrading; await breathe()) {
    if (performance.now() > deadline) return false;
  }
  return true;
}

/** Waits out nodes of format 1 that have only just died, and refuses if one still runs. */
export async function finishUpgrade(journal: Journal): Promise<void> {
  let before: Map<string, string> | undefined;
  while (!(await continueUpgrade(journal, Infinity))) {
    const nodes = await earlierNodes(journal);
    const first = (before ??= nodes);
    const [running] = [...nodes].find(([id, seenAt]) => journal.database.isAlive(id) ?? seenAt !== first.get(id)) ?? [];
    if (running !== undefined) {
      throw new StoreError('CONFLICT', `The node ${running} runs an earlier release. Upgrade it, then verify.`);
    }
    await pause(WATCH_MS);
  }
}
