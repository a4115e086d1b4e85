import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { hostname } from 'node:os';
import { EMPTY_CHAIN, loadRedactor } from '@sallyport/audit';
import { certificates } from './access/certificates.ts';
import { departures } from './access/departures.ts';
import { hostKeys } from './access/host-keys.ts';
import { inventories } from './access/inventories.ts';
import { locks } from './access/locks.ts';
import { policy } from './access/policy.ts';
import { secrets } from './access/secrets.ts';
import { tickets } from './access/tickets.ts';
import { tokens } from './access/tokens.ts';
import { credentials, passwords, totp } from './access/user-credentials.ts';
import { openArchive, type OpenArchive } from './archive/archive.ts';
import { shortIds } from './cluster/short-ids.ts';
import { machineKeys } from './approvals/machine-keys.ts';
import { requests } from './approvals/requests.ts';
import { HeadKeeper, emptyTables } from './journal/chain-head.ts';
import { Journal } from './journal/journal.ts';
import { auditLog } from './audit/log.ts';
import { addresses } from './cluster/addresses.ts';
import { type Watch, watchStore } from './journal/bus.ts';
import { cursors } from './cluster/cursors.ts';
import { history } from './cluster/history.ts';
import { nodes } from './cluster/nodes.ts';
import { room } from './cluster/room.ts';
import { seats } from './cluster/seats.ts';
import { registrations, sessions } from './cluster/sessions.ts';
import { connect } from './database/connect.ts';
import { migrate } from './database/migrations.ts';
import { rethrow } from './errors.ts';
import { continueUpgrade } from './journal/upgrade.ts';
import { directory } from './people/directory.ts';
import { identities } from './people/identities.ts';
import { databaseChunks } from './recordings/database-chunks.ts';
import { encryption } from './recordings/encryption.ts';
import { KeyKeeper } from './recordings/keys.ts';
import { recordings } from './recordings/recordings.ts';
import { SearchIndex } from './recordings/search-index.ts';
import { unlock, type KeyRing } from './sealing/key-ring.ts';
import { sealingKeys } from './access/sealing-rotation.ts';
import type { Store, StoreOptions } from './store.ts';

/** A small store is upgraded before it is used, and a large one while it is. */
const UPGRADE_AT_START_MS = 2000;

type Groups = Omit<Store, 'node' | 'engine' | 'on' | 'close'>;
type Method = (...values: unknown[]) => Promise<unknown>;

function groupsOf(
  journal: Journal,
  sealer: KeyRing,
  { delivered }: Watch,
  { archive, check }: OpenArchive,
  options: StoreOptions,
): Groups {
  const keeper = new KeyKeeper(sealer, options.offlineKeys);
  const index = new SearchIndex(journal, keeper, sealer.auditSeed, options.search !== false);
  const groups: Groups = {
    audit: auditLog(journal, check),
    policy: policy(journal, sealer),
    inventories: inventories(journal),
    departures: departures(journal, sealer),
    identities: identities(journal, sealer),
    directory: directory(journal),
    tickets: tickets(journal, sealer),
    requests: requests(journal, sealer.auditSeed),
    machineKeys: machineKeys(journal),
    credentials: credentials(journal, sealer),
    secrets: secrets(journal, sealer),
    sealing: sealingKeys(journal, sealer, keeper),
    tokens: tokens(journal, sealer),
    locks: locks(journal),
    passwords: passwords(journal, sealer),
    totp: totp(journal, sealer),
    addresses: addresses(journal),
    seats: seats(journal),
    hostKeys: hostKeys(journal),
    certificates: certificates(journal),
    nodes: nodes(journal),
    sessions: sessions(journal),
    ids: shortIds(journal.read),
    registrations: registrations(journal),
    recordings: recordings(journal, keeper, index),
    encryption: encryption(journal, keeper, index),
    archive,
    history: history(journal),
    room: room(journal),
    cursors: cursors(journal),
    bus: { publish: (topic, body, to) => journal.transact(({ publish }) => publish(topic, body, to)), delivered },
    connections: { weakest: async () => journal.database.transport?.() },
    backups: { create: (file) => journal.database.backup(file) },
  };
  for (const group of Object.values(groups) as unknown as Record<string, Method>[]) {
    for (const [name, method] of Object.entries(group)) {
      group[name] = async (...values) => {
        try {
          return await method(...values);
        } catch (error) {
          return rethrow(error);
        }
      };
    }
  }
  return groups;
}

function newNodeId(): string {
  return `${hostname().split('.')[0]!.slice(0, 40)}-${randomBytes(4).toString('hex')}`;
}

export async function assembleStore(
  options: StoreOptions,
  openChunks = databaseChunks,
  openDatabase = connect,
): Promise<Store> {
  const database = await openDatabase(options);
  try {
    await migrate(database);
    const keys = await unlock(database, options, (db, seed) =>
      new HeadKeeper(seed).write(db, { ...EMPTY_CHAIN, tables: emptyTables() }),
    );
    const signals = new EventEmitter().setMaxListeners(0);
    let archive!: OpenArchive;
    const redactor = await loadRedactor(options.redact);
    const node = options.node ?? newNodeId();
    const journal = new Journal(database, node, keys, redactor, signals as Journal['signals'], (made) => {
      archive = openArchive(made, keys, openChunks(made), options.archive);
      return archive.chunks;
    });
    await continueUpgrade(journal, UPGRADE_AT_START_MS);
    const watch = await watchStore(journal);
    let closed: Promise<void> | undefined;
    return {
      ...groupsOf(journal, keys, watch, archive, options),
      node: journal.node,
      engine: database.engine,
      on(name, listener) {
        const untyped = listener as (...values: unknown[]) => void;
        signals.on(name, untyped);
        return () => void signals.off(name, untyped);
      },
      close: () => (closed ??= Promise.all([watch.stop(), archive.close()]).then(() => database.close())),
    };
  } catch (error) {
    await database.close();
    throw error;
  }
}
