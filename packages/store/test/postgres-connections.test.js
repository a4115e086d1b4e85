// TLS and several hosts, with real servers. What a connection is, the server says: see pg_stat_ssl.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { inspect } from 'node:util';
import { sql } from 'kysely';
import t from 'tap';
import { findProgram, needs } from '../../../test/support/peers.js';
import { makeCertificate, queryPostgres, startPostgres } from '../../../test/support/postgres.js';
import { freePort, runOk, tempDir, waitFor } from '../../../test/support/processes.js';
import { connect } from '../src/database/connect.ts';

const OWN_SSL = 'select ssl from pg_stat_ssl where pid = pg_backend_pid()';
const rowOf = async (db, text) => (await sql.raw(text).execute(db)).rows[0];
delete process.env.PGSSLMODE;

/** Gives how the store says that it is connected, once the server has agreed, or the error's message. */
async function outcomeOf(url, PGSSLMODE) {
  if (PGSSLMODE) process.env.PGSSLMODE = PGSSLMODE;
  const database = await connect({ database: url });
  try {
    const [{ ssl }, { tls }] = [await rowOf(database.read, OWN_SSL), await database.transport()];
    return ssl === (tls !== 'none') ? tls : `the store says ${tls}, and the server ${ssl}`;
  } catch (error) {
    return inspect(error).includes('hunter2') ? 'the password is shown' : error.message;
  } finally {
    delete process.env.PGSSLMODE;
    await database.close();
  }
}

if (needs(t, 'postgresql', 'openssl')) {
  const dir = tempDir(t);
  const [own, stranger] = await Promise.all(
    ['own', 'stranger'].map((name) => makeCertificate(dir, name, 'DNS:localhost')),
  );
  const hba = [
    'hostssl all plain all reject',
    'hostssl all guarded all scram-sha-256',
    'host all,replication all all trust',
    'local all all trust',
  ];
  const primary = await startPostgres(t, { tls: own, hba });
  await queryPostgres(primary.url, `create role plain login; create role guarded login password 'right'`);
  const standby = await startPostgres(t, { standbyOf: primary });
  const at = (hosts, query = '', user = 'sallyport') => `postgres://${user}@${hosts}/sallyport1?${query}`;
  const [withTls, withoutTls] = [primary, standby].map(({ port }) => `127.0.0.1:${port}`);
  const named = `localhost:${primary.port}`;

  t.test('a URL that says nothing of TLS gets it wherever psql does', async (t) => {
    for (const [what, url, expected] of [
      ['a server that offers it', primary.url, 'unverified'],
      ['one that does not', standby.url, 'none'],
      ['a user whom pg_hba.conf admits only without it', at(withTls, 'application_name=a', 'plain'), 'none'],
      ['a Unix socket', at('', `host=${primary.dir}&port=${primary.port}`), 'none'],
      ['one in place of the host', at(`${encodeURIComponent(primary.dir)}:${primary.port}`), 'none'],
      ['several hosts', at(`${withoutTls},${withTls}`, 'target_session_attrs=read-write'), 'unverified'],
    ]) {
      t.equal(await outcomeOf(url), expected, what);
      const control = await runOk(findProgram('psql'), ['-XAtc', OWN_SSL, url]);
      t.equal(control.trim(), expected === 'none' ? 'f' : 't', 'as psql');
    }
    t.equal(await outcomeOf(at(withTls, '', 'guarded:right')), 'unverified');
    t.match(
      await outcomeOf(at(withTls, '', 'guarded:hunter2')),
      /password authentication failed/,
      'is not sent again without TLS',
    );
  });

  t.test('what verified the server still does, and never goes without TLS', async (t) => {
    const modes = ['prefer', 'require', 'verify-ca', 'verify-full'];
    const inUrl = [...modes, 'allow', 'mistyped'].map((mode) => `sslmode=${mode}`);
    const compatible = ['require', 'verify-ca', 'verify-full'].map((mode) => `uselibpqcompat=true&sslmode=${mode}`);
    const refusing = [
      ...[...inUrl, 'ssl=true', 'ssl=1', `sslcert=${own.cert}&sslkey=${own.key}`].map((query) => [query]),
      ...['ssl=0', ...compatible].map((query) => [`${query}&sslrootcert=${stranger.cert}`]),
      ['sslmode=require', 'disable'],
      ...modes.map((mode) => ['', mode]),
    ];
    for (const [query, variable] of refusing) {
      const what = `${query} PGSSLMODE=${variable ?? ''}`;
      t.match(await outcomeOf(at(named, query), variable), /self.signed certificate/, what);
      t.match(await outcomeOf(at(withoutTls, query), variable), /does not support SSL/, what);
    }
    const trusting = `sslrootcert=${own.cert}`;
    for (const query of ['', ...inUrl, compatible[2]]) {
      t.equal(await outcomeOf(at(named, `${trusting}&${query}`)), 'verify-full', query);
      t.match(await outcomeOf(at(withTls, `${trusting}&${query}`)), /does not match/, 'and not under another name');
    }
    t.equal(await outcomeOf(at(withTls, `${trusting}&${compatible[1]}`)), 'verify-ca');
    t.equal(await outcomeOf(at(`${withTls},${named}`, trusting)), 'verify-full', 'each host has its own name');
    t.match(await outcomeOf(at(`${withoutTls},${withTls}`, trusting)), /not support SSL.*does not match/);
  });

  t.test('TLS can be turned off, or required without verification', async (t) => {
    for (const query of ['sslmode=disable', 'ssl=0', 'ssl=false'])
      t.equal(await outcomeOf(at(withTls, query)), 'none', query);
    t.equal(await outcomeOf(primary.url, 'disable'), 'none');
    for (const [query, variable] of [
      ['sslmode=no-verify'],
      ['ssl=no-verify'],
      ['', 'no-verify'],
      ['uselibpqcompat=true&sslmode=require'],
    ]) {
      t.equal(await outcomeOf(at(withTls, query), variable), 'unverified', query);
      t.match(await outcomeOf(at(withoutTls, query), variable), /does not support SSL/);
    }
  });

  t.test('when no host will do, the error names each with its cause', async (t) => {
    const closed = `127.0.0.1:${await freePort()}`;
    t.equal(
      await outcomeOf(at(`${closed},${withoutTls}`, '', 'sallyport:hunter2')),
      `${closed}: connect ECONNREFUSED; ${withoutTls}: it is a standby, or read-only`,
    );
  });

  t.test('a silent first host is waited for once', async (t) => {
    let visits = 0;
    const silent = createServer((socket) => (visits++, socket.resume()));
    await once(silent.listen(0, '127.0.0.1'), 'listening');
    const database = await connect({
      database: at(`127.0.0.1:${silent.address().port},${withTls}`, 'connect_timeout=1'),
    });
    t.teardown(() => (silent.close(), database.close()));
    await rowOf(database.read, 'select 1');
    const backends = await Promise.all([1, 2, 3].map(() => rowOf(database.read, 'select pg_backend_pid() as id')));
    t.equal(new Set(backends.map(({ id }) => id)).size, 3);
    t.equal(visits, 1);
  });

  t.test('writes, reads and notifications follow a failover', async (t) => {
    const database = await connect({ database: at(`${withoutTls},${withTls}`) });
    t.teardown(() => database.close());
    let wakes = 0;
    database.listen(() => wakes++);
    const portOf = async (db) => (await rowOf(db, 'select inet_server_port() as port')).port;
    const write = () => database.write((db) => sql`insert into notes values (1)`.execute(db).then(() => portOf(db)));
    const threeReads = () => Promise.all([1, 2, 3].map(() => portOf(database.read)));
    await queryPostgres(primary.url, 'create table notes (n int)');
    t.equal(await write(), primary.port, 'the standby is passed over');
    await threeReads();
    await waitFor(() => wakes > 0);
    const listening = `select ssl from pg_stat_ssl join pg_stat_activity using (pid) where query like 'listen%'`;
    t.strictSame(await queryPostgres(primary.url, listening), [{ ssl: true }]);
    await waitFor(async () => (await queryPostgres(standby.url, 'table notes').catch(() => [])).length === 1);

    // The former primary stays up, so nothing but the store itself ends the connections to it.
    await queryPostgres(primary.url, 'alter system set default_transaction_read_only = on');
    await queryPostgres(primary.url, 'select pg_reload_conf()');
    await standby.promote();
    await waitFor(async () => (await write().catch(() => undefined)) === standby.port, 'a write to the new primary');
    t.strictSame(await threeReads(), Array(3).fill(standby.port));
    await waitFor(async () => (await queryPostgres(standby.url, listening)).length === 1, 'LISTEN to move');
    const before = wakes;
    await database.write((db) => database.notify(db));
    await waitFor(() => wakes > before, 'a notification');

    await standby.stop();
    await queryPostgres(primary.url, 'alter system reset default_transaction_read_only');
    await queryPostgres(primary.url, 'select pg_reload_conf()');
    t.equal(await waitFor(() => write().catch(() => undefined)), primary.port, 'and away from a host that stops');
  });
}
