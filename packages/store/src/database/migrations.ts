import { sql } from 'kysely';
import { StoreError } from '../errors.ts';
import type { Database } from './database.ts';
import type { Db } from './schema.ts';

/** The column types that the engines name differently. In SQLite an `integer` key is the row's own id. */
export const TYPES = {
  sqlite: { int: 'integer', bytes: 'blob', key: 'text' },
  postgres: { int: 'bigint', bytes: 'bytea', key: 'text collate "C"' },
};

type Migration = (types: (typeof TYPES)['sqlite']) => string;

/** Format version n is what the first n of these make. Never change one that was released: add another. */
export const MIGRATIONS: Migration[] = [
  ({ int, bytes, key }) => `
    create table meta (name ${key} primary key, value text not null);
    create table chain (id ${int} primary key, seq ${int} not null, hash text not null, mac text not null);

    create table events (
      seq ${int} primary key, time ${int} not null, type ${key} not null, "user" ${key}, session ${key},
      target ${key}, host ${key}, dialled ${key}, port ${int}, body text not null);
    create index events_type on events (type, seq);
    create index events_user on events ("user", seq, type, target, host) where "user" is not null;
    create index events_session on events (session, seq) where session is not null;
    create index events_target on events (target, seq, type) where target is not null;
    create index events_host on events (host, seq, type, port) where host is not null;
    create index events_dialled on events (dialled, seq, type, port) where dialled is not null;
    create table blocks (last ${int} primary key, earliest ${int} not null, latest ${int} not null);

    create table activities (
      seq ${int} primary key, session ${key} not null, slot ${key} not null, kind ${key} not null,
      "user" ${key} not null, node ${key} not null, target ${key}, "startedAt" ${key} not null, "endSeq" ${int},
      "bytesIn" ${int} not null, "bytesOut" ${int} not null, cut ${int} not null, opening text not null, latest text);
    create unique index activities_slot on activities (session, slot);
    create index activities_kind on activities (kind, seq, "user", target, "startedAt");
    create index activities_open on activities (seq) where "endSeq" is null;
    create index activities_recording on activities (slot) where kind = 'recording';

    create table chunks (
      recording ${key} not null, "index" ${int} not null, "startMs" ${int} not null, "endMs" ${int} not null,
      data ${bytes} not null, primary key (recording, "index"));
    create table transcripts (
      recording ${key} not null, "index" ${int} not null, moments text not null, text text not null,
      primary key (recording, "index"));

    create table policies (
      revision ${int} primary key, digest text not null, actor text not null, comment text,
      "createdAt" ${key} not null, text text not null);
    create table secrets (name ${key} primary key, sealed text not null, "updatedAt" ${key} not null);
    create table tokens (
      id ${key} primary key, hash ${key} not null unique, name ${key} not null unique, role text not null,
      "createdBy" text not null, "createdAt" ${key} not null, "expiresAt" ${key});
    create table locks (
      id ${key} primary key, "user" text, key text, target text, network text, reason text,
      "createdBy" text not null, "createdAt" ${key} not null, "expiresAt" ${key});
    create table passwords ("user" ${key} primary key, sealed text not null);
    create table totp ("user" ${key} primary key, sealed text not null, step ${int} not null);
    create table "hostKeys" (target ${key} primary key, key text not null, "createdAt" ${key} not null);
    create table certificates (
      serial ${key} primary key, "user" ${key} not null, "keyId" text not null, fingerprint text not null,
      principals text not null, "expiresAt" ${key} not null, "createdBy" text not null, "createdAt" ${key} not null,
      "revokedAt" ${key});

    create table nodes (
      id ${key} primary key, host text not null, pid ${int} not null, version text, state text not null,
      "startedAt" ${key} not null, "seenAt" ${key} not null, beat ${int} not null, status text not null);
    create table cursors (name ${key} primary key, seq ${int} not null, node ${key});
    create table messages (id ${int} primary key, topic text not null, "from" text not null, "to" text, body text not null)`,
  ({ int, key }) => `
    create table usage (
      account ${key} not null, day ${key} not null, bytes ${int} not null, recorded ${int} not null,
      primary key (account, day));
    create table digests ("table" ${key} not null, part ${key} not null, sealed text not null, primary key ("table", part));
    create table removals (subject ${key} primary key, proof text not null);
    alter table nodes add column format ${int}`,
  ({ int, key }) => `
    create table departures (
      id ${int} primary key, "user" ${key} not null, revision ${int} not null, actor text not null,
      "leftAt" ${key} not null, state ${key} not null, "dormantUntil" ${key} not null, "reinstatedIn" ${int},
      held text not null, sealed text);
    create index departures_user on departures ("user");
    create table addresses (host ${key} primary key, addresses text not null);
    create table seats (session ${key} primary key, "user" ${key} not null, "takenAt" ${int} not null);
    alter table tokens add column owner ${key};
    alter table certificates add column authority text;
    alter table totp add column guesses ${int};
    alter table totp add column "waitUntil" ${int};
    alter table nodes add column endpoints text`,
  ({ int, key }) => `
    create table identities (
      id ${key} primary key, name ${key} not null, "holdsName" ${int} not null, state ${key} not null,
      issuer ${key}, subject ${key}, "objectId" ${key}, "linkedIn" ${int}, claimed text not null, withdrawn text not null,
      "scimName" ${key}, "externalId" ${key}, scim text, sealed text, "checkAt" ${int}, "checkUntil" ${int},
      "createdAt" ${key} not null, "updatedAt" ${key} not null, "namedAt" ${key}, "signedInAt" ${key},
      "signedOutAt" ${key}, "signedOutBecause" text);
    create index identities_name on identities (name);
    create unique index identities_subject on identities (subject, issuer);
    create index identities_object on identities ("objectId");
    create index identities_scim on identities ("scimName");
    create index identities_external on identities ("externalId");
    create index identities_check on identities ("checkAt");
    create table leases (
      fingerprint ${key} primary key, identity ${key} not null, key text not null, comment text not null,
      proven ${int} not null, "createdAt" ${key} not null, "leasedAt" ${key} not null, "expiresAt" ${key} not null);
    create index leases_identity on leases (identity);
    create table "scimGroups" (
      id ${key} primary key, "displayName" text not null, "scimName" ${key} not null unique, "externalId" ${key},
      "createdAt" ${key} not null, "updatedAt" ${key} not null);
    create table "scimMembers" ("group" ${key} not null, identity ${key} not null, primary key ("group", identity));
    create index scim_members_identity on "scimMembers" (identity);
    create table tickets (
      id ${key} primary key, kind ${key} not null, holder ${key} not null, slot ${key} not null,
      "expiresAt" ${key} not null, sealed text not null);
    create index tickets_holder on tickets (holder, kind);
    create index tickets_kind on tickets (kind, "expiresAt");
    create index tickets_expiry on tickets ("expiresAt")`,
  ({ int, key }) => `
    create table requests (
      seq ${int} primary key, id ${key} not null unique, state ${key} not null, "user" ${key} not null,
      holder ${key} not null, "endSeq" ${int}, body text not null);
    create index requests_state on requests (state, seq);
    create index requests_user on requests ("user", seq);
    create index requests_open on requests ("user", state);
    create index requests_holder on requests (holder, seq);
    create table "machineKeys" (
      id ${key} primary key, holder ${key} not null, token ${key} unique, "endsAt" ${key} not null,
      "keepUntil" ${key} not null, body text not null);
    create index machine_keys_holder on "machineKeys" (holder, "endsAt");
    create index machine_keys_keep on "machineKeys" ("keepUntil")`,
  ({ int, bytes, key }) => `
    create table inventories (
      name ${key} primary key, version ${int} not null, "syncedAt" ${key}, "changedAt" ${key}, error text, "heldBack" text);
    create table "hostLists" (name ${key} primary key, version ${int} not null, data ${bytes} not null);
    create table history (
      "stepMs" ${int} not null, step ${int} not null, since ${int} not null, until ${int} not null,
      "sessionMs" ${int} not null, "channelMs" ${int} not null, logins ${int} not null, refusals ${int} not null,
      "bytesIn" ${int} not null, "bytesOut" ${int} not null, primary key ("stepMs", step));
    alter table policies add column base ${int}`,
  ({ bytes, int, key }) => `
    create table "wrappingKeys" (id ${key} primary key, sealed text not null);
    create table "recordingKeys" (
      recording ${key} primary key, wrapper ${key} not null, "chunkKey" text, "textKey" text, offline ${bytes},
      conversion text, converting ${int});
    create table texts (
      recording ${key} not null, place ${int} not null, bytes ${int} not null, data ${bytes} not null,
      primary key (recording, place));
    create table "textFilters" (
      seq ${int} not null, id ${int} not null, recording ${key} not null, first ${int} not null, last ${int} not null,
      cost ${int} not null, state ${key} not null, bits ${bytes} not null, primary key (seq, id));
    create index text_filters_recording on "textFilters" (recording, state, id);
    create table archives (
      recording ${key} primary key, state ${key} not null, chunks ${int} not null, "endMs" ${int} not null,
      bytes ${int} not null, "dueAt" ${int}, node ${key}, attempts ${int} not null, error text, url text not null,
      endpoint text not null, version text, "archivedAt" ${key}, "lockedUntil" ${key}, digest text not null, proof text,
      hash text, days text not null, segments text not null);
    create index archives_due on archives ("dueAt") where "dueAt" is not null;
    create index archives_node on archives (node) where node is not null`,
];

/** The SQL that makes an empty store of the current format. */
export function schemaOf({ engine }: Database): string {
  return MIGRATIONS.map((migration) => migration(TYPES[engine])).join(';');
}

export async function readMeta(db: Db, name: string): Promise<string | undefined> {
  return (await db.selectFrom('meta').select('value').where('name', '=', name).executeTakeFirst())?.value;
}

/** 0 for an empty database. Throws for one that a later release wrote. */
export async function formatVersion(database: Database, db: Db = database.read): Promise<number> {
  const version = (await database.hasTable(db, 'meta')) ? Number(await readMeta(db, 'version')) : 0;
  if (Number.isNaN(version)) throw new StoreError('STORE_DAMAGED', 'This database is not a Sallyport store');
  if (version > MIGRATIONS.length) {
    throw new StoreError(
      'STORE_TOO_NEW',
      `The store has format version ${version}, and this release reads up to ${MIGRATIONS.length}. Upgrade Sallyport.`,
    );
  }
  return version;
}

/** Brings the store to the current format in one transaction. Of nodes that start together, one does it. */
export async function migrate(database: Database): Promise<void> {
  const found = await formatVersion(database);
  await database.adopt();
  if (found === MIGRATIONS.length) return;
  await database.write(async (db) => {
    for (const migration of MIGRATIONS.slice(await formatVersion(database, db))) {
      for (const statement of migration(TYPES[database.engine]).split(';')) await sql.raw(statement).execute(db);
    }
    const value = String(MIGRATIONS.length);
    await db
      .insertInto('meta')
      .values({ name: 'version', value })
      .onConflict((conflict) => conflict.column('name').doUpdateSet({ value }))
      .execute();
  });
}
