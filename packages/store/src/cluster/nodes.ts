import { hostname } from 'node:os';
import { sql } from 'kysely';
import type { Journal } from '../audit/journal.ts';
import { mapPage, now, pageBy } from '../database/paging.ts';
import type { Db } from '../database/schema.ts';
import type { NodeInfo } from '../records.ts';
import type { Store } from '../store.ts';
import { closeOut } from './close-out.ts';

const KEEP_ENDED_MS = 24 * 60 * 60_000;
const UNCLEAN_STOP = 'the node ended without closing the store, so what it had yet to write is lost';

async function stateOf(db: Db, id: string): Promise<NodeInfo['state'] | undefined> {
  return (await db.selectFrom('nodes').select('state').where('id', '=', id).executeTakeFirst())?.state;
}

export function nodes(journal: Journal): Store['nodes'] {
  const { database, node } = journal;
  const self = { id: node, host: hostname(), pid: process.pid, version: null as string | null, startedAt: now() };
  let status = '{}';
  /** When each node's beat last changed, by this process's own steady clock: wall clocks differ and jump. */
  const heard = new Map<string, { beat: number; at: number }>();
  let lastReap = -Infinity;

  async function beat(db: Db): Promise<void> {
    const alive = { state: 'running', seenAt: now(), pid: self.pid, status } as const;
    await db
      .insertInto('nodes')
      .values({ ...self, ...alive, beat: 0 })
      .onConflict((conflict) => conflict.column('id').doUpdateSet({ ...alive, beat: sql`nodes.beat + 1` }))
      .execute();
  }

  /** A node that is gone stays `running` until nothing of it is open, so that a crash midway leaves the work to do. */
  async function bury(id: string): Promise<boolean> {
    await closeOut(journal, 'node', [id]);
    return journal.transact(async ({ db, append }) => {
      if ((await stateOf(db, id)) !== 'running') return false;
      const dead = db.updateTable('nodes').set({ state: 'dead' }).where('id', '=', id);
      const { seenAt: since } = await dead.returning('seenAt').executeTakeFirstOrThrow();
      await append(
        { type: 'node.stop', stopped: id, reason: 'interrupted' },
        { type: 'audit.gap', missing: 'events', stopped: id, since, reason: UNCLEAN_STOP },
      );
      return true;
    });
  }

  async function heartbeat(): Promise<void> {
    const before = await database.write(async (db) => {
      const found = await stateOf(db, node);
      await beat(db);
      return found;
    });
    if (before === 'dead') journal.signals.emit('expelled');
  }

  return {
    async list(query = {}) {
      const page = await pageBy(journal.read.selectFrom('nodes').selectAll(), 'id', 'name', query);
      return mapPage(page, ({ beat: _beat, ...row }) => ({ ...row, status: JSON.parse(row.status) }));
    },
    async report(next) {
      status = JSON.stringify(next);
    },
    async join(version) {
      self.version = version ?? null;
      database.announce(node);
      await journal.transact(async ({ db, append }) => {
        const longAgo = new Date(Date.now() - KEEP_ENDED_MS).toISOString();
        await db.deleteFrom('nodes').where('state', '!=', 'running').where('seenAt', '<', longAgo).execute();
        await beat(db);
        await append({ type: 'node.start', host: self.host, pid: self.pid, version });
      });
    },
    async heartbeat() {
      database.announce(node);
      await heartbeat().catch((error: unknown) => {
        // The others cannot write either, so their silence means nothing.
        heard.clear();
        throw error;
      });
    },
    async reap(silentMs) {
      const others = journal.read.selectFrom('nodes').select(['id', 'beat']).where('id', '!=', node);
      const running = await others.where('state', '=', 'running').execute();
      const at = performance.now();
      if (at - lastReap > silentMs / 2) heard.clear();
      lastReap = at;
      for (const id of heard.keys()) if (!running.some((other) => other.id === id)) heard.delete(id);
      const buried: string[] = [];
      for (const other of running) {
        if (heard.get(other.id)?.beat !== other.beat) heard.set(other.id, { beat: other.beat, at });
        const alive = database.isAlive(other.id) ?? at - heard.get(other.id)!.at < silentMs;
        if (!alive && (await bury(other.id))) buried.push(other.id);
      }
      return buried;
    },
    async leave() {
      await closeOut(journal, 'node', [node]);
      await journal.transact(async ({ db, append, checkpoint }) => {
        await db.updateTable('nodes').set({ state: 'stopped', seenAt: now() }).where('id', '=', node).execute();
        await append({ type: 'node.stop', stopped: node, reason: 'shutdown' });
        await checkpoint('shutdown');
      });
    },
  };
}
