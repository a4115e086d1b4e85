import { hostname } from 'node:os';
import type { Journal, Transaction } from '../journal/journal.ts';
import { MIGRATIONS } from '../database/migrations.ts';
import { mapPage, now, pageBy } from '../database/paging.ts';
import type { Db, Tables } from '../database/schema.ts';
import { continueUpgrade } from '../journal/upgrade.ts';
import type { NodeInfo } from '../records.ts';
import type { Store } from '../store.ts';
import { closeOut } from './close-out.ts';

const KEEP_ENDED_MS = 24 * 60 * 60_000;
/** How long each look for dead nodes also works on an upgrade that is under way. */
const UPGRADE_MS = 1000;

function rowOf(db: Db, id: string): Promise<Tables['nodes'] | undefined> {
  return db.selectFrom('nodes').selectAll().where('id', '=', id).executeTakeFirst();
}

export function nodes(journal: Journal): Store['nodes'] {
  const { database, node } = journal;
  const self = { id: node, host: hostname(), pid: process.pid, version: null as string | null, startedAt: now() };
  let status = '{}';
  let endpoints: string | null = null;
  /** When each node's beat last changed, by this process's own steady clock: wall clocks differ and jump. */
  const heard = new Map<string, { beat: number; at: number }>();
  let lastReap = -Infinity;

  /** Gives the state that the node was in. */
  async function beat({ db, rows }: Transaction): Promise<NodeInfo['state'] | undefined> {
    const alive = { state: 'running', seenAt: now(), pid: self.pid, status, format: MIGRATIONS.length } as const;
    const found = await rowOf(db, node);
    // A store thread that replaces another has yet to be told.
    endpoints ??= found?.endpoints ?? null;
    if (found) await rows.update('nodes', found, { ...alive, endpoints, beat: found.beat + 1 });
    else await rows.insert('nodes', { ...self, ...alive, endpoints, beat: 0 });
    return found?.state;
  }

  /** A node that is gone stays `running` until nothing of it is open, so that a crash midway leaves the work to do. */
  async function bury(id: string): Promise<boolean> {
    await closeOut(journal, 'node', [id]);
    return journal.transact(async ({ db, rows, append }) => {
      const found = await rowOf(db, id);
      if (found?.state !== 'running') return false;
      await rows.update('nodes', found, { state: 'dead' });
      await append(
        { type: 'node.stop', stopped: id, reason: 'interrupted' },
        {
          type: 'audit.gap',
          missing: 'events',
          stopped: id,
          since: found.seenAt,
          reason: `the node ${id} did not stop cleanly, so events since ${found.seenAt} may be lost`,
        },
      );
      return true;
    });
  }

  async function heartbeat(): Promise<void> {
    if ((await journal.transact(beat)) === 'dead') journal.signals.emit('expelled');
  }

  return {
    async list(query = {}) {
      const page = await pageBy(journal.read.selectFrom('nodes').selectAll(), 'id', 'name', query);
      return mapPage(page, ({ beat: _beat, format: _format, endpoints: _endpoints, ...row }) => ({
        ...row,
        status: JSON.parse(row.status),
      }));
    },
    async report(next) {
      status = JSON.stringify(next);
    },
    announce(next) {
      endpoints = JSON.stringify(next);
      return heartbeat();
    },
    async endpoints() {
      const others = journal.read.selectFrom('nodes').select(['host', 'endpoints']).where('id', '!=', node);
      const running = await others.where('state', '=', 'running').where('endpoints', 'is not', null).execute();
      return running.map((other) => ({ ...JSON.parse(other.endpoints!), host: other.host }));
    },
    async join(version) {
      self.version = version ?? null;
      database.announce(node);
      await journal.transact(async (transaction) => {
        const longAgo = new Date(Date.now() - KEEP_ENDED_MS).toISOString();
        await transaction.rows.remove('nodes', (where) => where('state', '!=', 'running').and('seenAt', '<', longAgo));
        await beat(transaction);
        await transaction.append({ type: 'node.start', host: self.host, pid: self.pid, version });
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
      await continueUpgrade(journal, UPGRADE_MS);
      return buried;
    },
    async leave() {
      await closeOut(journal, 'node', [node]);
      await journal.transact(async ({ db, rows, append, checkpoint }) => {
        const found = await rowOf(db, node);
        if (found) await rows.update('nodes', found, { state: 'stopped', seenAt: now() });
        await append({ type: 'node.stop', stopped: node, reason: 'shutdown' });
        await checkpoint('shutdown');
      });
    },
  };
}
