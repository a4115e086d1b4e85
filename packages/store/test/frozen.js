// formats/N.json holds the rows of a store as format version N wrote them, less its keys. Never change one. What depends
// on keys is made afresh here, in each version's way and without the store's own code, so that is frozen too.
import { createHmac, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { SigningKey, chainEvent } from '@sallyport/audit';
import { sql } from 'kysely';
import { connect } from '../src/database/connect.ts';
import { MIGRATIONS, TYPES } from '../src/database/migrations.ts';
import { inSlices } from '../src/database/schema.ts';

const UPDATED_AT = '2026-01-01T00:00:00.000Z';

const BINARY = new Set(['data', 'bits', 'offline']);

const LATER = Date.parse('2099-01-01');

/** From version 7 on, filters and proofs depend on the audit seed. So those stores were written with this one. */
export const KNOWN_SEED = Buffer.alloc(32, 7);

const hmac = (key, text) => createHmac('sha256', key).update(text).digest();

export function readFormat(name) {
  const text = readFileSync(new URL(`formats/${name}.json`, import.meta.url), 'utf8');
  return JSON.parse(text, (field, value) => (BINARY.has(field) && value ? Buffer.from(value, 'base64') : value));
}

function seal(key, name, value) {
  const nonce = randomBytes(24);
  const cipher = xchacha20poly1305(key, nonce, Buffer.from(name));
  return `v1.${Buffer.concat([nonce, cipher.encrypt(Buffer.from(value))]).toString('base64')}`;
}

/** The same events, with each checkpoint signed by another key. */
function signedAgain(events, key) {
  let head;
  return events.map((row) => {
    const { seq, node, prev, v: _v, hash: _hash, ...draft } = JSON.parse(row.body);
    head = chainEvent(head ?? { seq: seq - 1, hash: prev }, node, draft, row.type === 'audit.checkpoint' && key);
    return { ...row, body: JSON.stringify(head) };
  });
}

function sumOf(seed, table, rows) {
  const field = ([name, value]) =>
    Buffer.isBuffer(value) ? [` ${name}#${value.length}:`, value] : [` ${name}=${`${value}`.length}:${value}`];
  const digests = rows.map((row) => {
    const fields = Object.keys(row)
      .sort()
      .filter((name) => row[name] !== null)
      .flatMap((name) => field([name, row[name]]));
    const message = Buffer.concat([table, ...fields].map((piece) => Buffer.from(piece)));
    return BigInt(`0x${hmac(hmac(seed, 'sallyport-row-v2'), message).toString('hex', 0, 16)}`);
  });
  return String(digests.reduce((sum, digest) => sum + digest) % 2n ** 128n);
}

/** For each version: the rows that guard the others, and the `mac` of the head with this name. */
const GUARDS = {
  1: (seed, name) => ({ mac: hmac(hmac(seed, 'sallyport-head-v1'), name).toString('hex') }),
  2(seed, name, { events, blocks: _blocks, ...tables }) {
    const key = hmac(seed, 'sallyport-digest-v2');
    const spanOf = ({ seq }, size) => `${seq - (seq % size)}`.padStart(16, '0');
    const partOf = (table, row) => {
      if (table === 'recordingKeys' || table === 'archives') return row.recording.slice(0, 2);
      if (table === 'textFilters') return spanOf(row, 1024);
      return row.recording ?? (row.slot || (row.seq && row.holder) ? spanOf(row, 4096) : '');
    };
    const digests = Object.entries(tables).flatMap(([table, all]) =>
      Object.entries(Object.groupBy(all, (row) => partOf(table, row))).map(([part, rows]) => ({
        table,
        part,
        sealed: seal(key, `${table}:${part}`, sumOf(seed, table, rows)),
      })),
    );
    const state = { digest: sumOf(seed, 'digests', digests), writes: 1, firstEvent: events[0].seq };
    return { digests, mac: seal(key, name, JSON.stringify(state)) };
  },
};

GUARDS[7] = GUARDS[6] = GUARDS[5] = GUARDS[4] = GUARDS[3] = GUARDS[2];

/** In a fixture, these tables have the plain text in place of each sealed value. */
const SEALED_BY_ID = {
  departures: 'departure',
  identities: 'identity',
  tickets: 'ticket',
  wrappingKeys: 'wrapping-key',
};

/** Makes a store of this version from its rows. It gets the secret `ca`, and a password and a code for alice. */
export async function layDown(options, version, frozen, seed = version >= 7 ? KNOWN_SEED : randomBytes(32)) {
  const key = Buffer.from(options.secretKey, 'hex');
  const secrets = [{ name: 'ca', updatedAt: UPDATED_AT }, ...(frozen.secrets ?? [])];
  const rows = {
    ...frozen,
    events: signedAgain(frozen.events, new SigningKey(seed)),
    secrets: secrets.map((row) => ({ ...row, sealed: seal(key, `secret:${row.name}`, 'private') })),
    passwords: [{ user: 'alice', sealed: seal(key, 'password:alice', 'hash') }],
    totp: [
      {
        user: 'alice',
        sealed: seal(key, 'totp:alice', 'JBSWY3DP'),
        step: 7,
        ...(version >= 3 && { guesses: 10, waitUntil: LATER }),
      },
    ],
  };
  for (const [table, kind] of Object.entries(SEALED_BY_ID).filter(([name]) => frozen[name])) {
    rows[table] = frozen[table].map((row) => ({ ...row, sealed: seal(key, `${kind}:${row.id}`, row.sealed) }));
  }
  const { seq, hash } = JSON.parse(rows.events.at(-1).body);
  const { mac, ...guards } = GUARDS[version](seed, `${seq}:${hash}`, rows);
  const meta = [
    { name: 'audit-seed', value: seal(key, 'audit-seed', seed.toString('hex')) },
    { name: 'version', value: `${version}` },
  ];
  const database = await connect(options);
  await database.write(async (db) => {
    const statements = MIGRATIONS.slice(0, version).flatMap((migration) =>
      migration(TYPES[database.engine]).split(';'),
    );
    for (const statement of statements) await sql.raw(statement).execute(db);
    for (const [table, values] of Object.entries({ ...rows, ...guards, meta, chain: [{ id: 1, seq, hash, mac }] })) {
      for (const slice of inSlices(values)) await db.insertInto(table).values(slice).execute();
    }
  });
  await database.close();
}
