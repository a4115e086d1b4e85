// formats/N.json holds the rows of a store as format version N wrote them, less its keys. Never change one.
import { createHash, createHmac, randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { sql } from 'kysely';
import { connect } from '../src/database/connect.ts';
import { MIGRATIONS, TYPES } from '../src/database/migrations.ts';
import { onBothEngines } from './engines.js';

const hmac = (key, text) => createHmac('sha256', key).update(text).digest();

/** What depends on keys, made afresh in the way that version 1 does. */
function keyedRows(secretKey, { seq, body }) {
  const seal = (name, value) => {
    const nonce = randomBytes(24);
    const cipher = xchacha20poly1305(Buffer.from(secretKey, 'hex'), nonce, Buffer.from(name));
    return `v1.${Buffer.concat([nonce, cipher.encrypt(Buffer.from(value))]).toString('base64')}`;
  };
  const seed = randomBytes(32);
  const { hash } = JSON.parse(body);
  return {
    meta: [{ name: 'audit-seed', value: seal('audit-seed', seed.toString('hex')) }],
    chain: [{ id: 1, seq, hash, mac: hmac(hmac(seed, 'sallyport-head-v1'), `${seq}:${hash}`).toString('hex') }],
    secrets: [{ name: 'ca', sealed: seal('secret:ca', 'private'), updatedAt: '2026-01-01T00:00:00.000Z' }],
    passwords: [{ user: 'alice', sealed: seal('password:alice', 'hash') }],
    totp: [{ user: 'alice', sealed: seal('totp:alice', 'JBSWY3DP'), step: 7 }],
  };
}

async function layDown(options, version, rows) {
  const database = await connect(options);
  const tables = [
    rows,
    keyedRows(options.secretKey, rows.events.at(-1)),
    { meta: [{ name: 'version', value: `${version}` }] },
  ];
  await database.write(async (db) => {
    const statements = MIGRATIONS.slice(0, version).flatMap((migration) =>
      migration(TYPES[database.engine]).split(';'),
    );
    for (const statement of statements) await sql.raw(statement).execute(db);
    for (const [table, values] of tables.flatMap(Object.entries)) await db.insertInto(table).values(values).execute();
  });
  await database.close();
}

onBothEngines((test) => {
  for (const [index, migration] of MIGRATIONS.entries()) {
    test(`a store of format version ${index + 1} opens whole`, async (t, { open, options }) => {
      const text = readFileSync(new URL(`formats/${index + 1}.json`, import.meta.url), 'utf8');
      const frozen = JSON.parse(text, (name, value) => (name === 'data' ? Buffer.from(value, 'base64') : value));
      const digest = createHash('sha256').update(migration(TYPES.postgres).replace(/\s+/g, ' ')).digest('hex');
      t.equal(digest, frozen.migration, 'the migration is as it was released');
      await layDown(options, index + 1, frozen.rows);

      const store = await open();
      t.match(await store.audit.verify(), { ok: true, events: frozen.rows.events.length + 1, recordings: 1 });
      t.match(await store.policy.current(), { revision: 1, text: 'version: 1\n' });
      t.match(await store.sessions.get('s1'), { user: 'alice', channels: [{ details: { command: 'uptime' } }] });
      t.match((await store.recordings.list({ q: 'load' })).items, [{ id: 'r1', hits: [{ atMs: 1000 }] }]);
      t.match(await store.tokens.authenticate('example'), { name: 'ci', role: 'auditor' });
      t.match(await store.locks.active(), [{ user: 'bob' }]);
      t.match((await store.nodes.list()).items, [{ id: 'n1' }]);
      t.same(await store.certificates.revoked(), ['1']);
      t.equal(await store.hostKeys.get('web1'), 'ssh-ed25519 AAAA');
      t.equal(await store.cursors.get('syslog'), 3);
      t.equal(await store.secrets.get('ca'), 'private');
      t.equal(await store.passwords.get('alice'), 'hash');
      t.same([await store.totp.get('alice'), await store.totp.consume('alice', 7)], ['JBSWY3DP', false]);
    });
  }
});
