// A private PostgreSQL server on a free loopback port. Check `needs(t, 'postgresql')` first.
import { chmodSync, chownSync, copyFileSync, mkdtempSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import pg from 'pg';
import { findProgram } from './peers.js';
import { freePort, runOk, start } from './processes.js';

const USER = 'sallyport';
const SETTINGS = ['shared_buffers=32MB', 'jit=off'];

/** PostgreSQL refuses to run as root. */
async function serverAccount() {
  if (process.getuid() !== 0) return {};
  const [uid, gid] = await Promise.all(['-u', '-g'].map((flag) => runOk('id', [flag, 'postgres'])));
  return { uid: Number(uid), gid: Number(gid) };
}

/** A self-signed certificate in `dir` for `altNames`, such as `DNS:localhost`. Needs the peer `openssl`. */
export async function makeCertificate(dir, name, altNames) {
  const [cert, key] = [join(dir, `${name}.crt`), join(dir, `${name}.key`)];
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'.split(' ');
  const subject = ['-subj', `/CN=${name}`, '-addext', `subjectAltName=${altNames}`];
  await runOk('openssl', [...request, ...subject, '-keyout', key, '-out', cert]);
  return { cert, key };
}

/** Runs one statement on its own connection, and gives the rows. */
export async function queryPostgres(url, text, values) {
  const client = new pg.Client(url);
  await client.on('error', () => {}).connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/**
 * Gives `url` (an empty database), `port`, `createDatabase()` (the URL of another), `stop()`, `start()` and
 * `restart()`. The server and its files go at teardown. It skips fsync unless `durable` is set, which only a power
 * cut or a benchmark can tell. Its files are in a new directory `under` that one, `dir`, as is its Unix socket.
 *
 * `tls` is a certificate from `makeCertificate` to serve, `hba` the lines of pg_hba.conf, and `listen` its addresses.
 * With `standbyOf`, it streams from that server until `promote()`, and its `url` names the same database.
 */
export async function startPostgres(t, options = {}) {
  const { durable = false, under = '/tmp', tls, hba, listen = '127.0.0.1', standbyOf } = options;
  const account = await serverAccount();
  const dir = mkdtempSync(join(under, 'sp-postgres-'));
  if (account.uid !== undefined) chownSync(dir, account.uid, account.gid);
  const asServer = { ...account, cwd: dir };
  const data = join(dir, 'data');
  const port = await freePort();
  const urlOf = (name) => `postgres://${USER}@127.0.0.1:${port}/${name}`;
  let server;
  let databases = 0;

  /** SIGINT is the fast shutdown, which does not wait for clients. */
  async function stop() {
    await server?.stop('SIGINT');
    server = undefined;
  }

  async function launch() {
    const place = [`listen_addresses=${listen}`, `port=${port}`, `unix_socket_directories=${dir}`];
    const settings = [...SETTINGS, ...place, `fsync=${durable}`, `ssl=${Boolean(tls)}`].flatMap((setting) => [
      '-c',
      setting,
    ]);
    server = start({ teardown() {} }, findProgram('postgres'), ['-D', data, ...settings], asServer);
    await server.until(() => queryPostgres(urlOf('postgres'), 'select 1').catch(() => false), 'PostgreSQL to answer');
  }

  async function createDatabase() {
    const name = `sallyport${++databases}`;
    await queryPostgres(urlOf('postgres'), `create database ${name}`);
    return urlOf(name);
  }

  t.teardown(() => stop().then(() => rm(dir, { recursive: true, force: true })));
  const layout = ['-D', data, '-U', USER, '--auth=trust', '--encoding=UTF8', '--locale=C', '--no-sync'];
  const copy = ['-D', data, '-d', standbyOf?.url, '--write-recovery-conf', '--checkpoint=fast', '--no-sync'];
  await runOk(findProgram(standbyOf ? 'pg_basebackup' : 'initdb'), standbyOf ? copy : layout, asServer);
  if (hba) writeFileSync(join(data, 'pg_hba.conf'), `${hba.join('\n')}\n`);
  for (const [from, name] of tls
    ? [
        [tls.cert, 'server.crt'],
        [tls.key, 'server.key'],
      ]
    : []) {
    const file = join(data, name);
    copyFileSync(from, file);
    chmodSync(file, 0o600);
    if (account.uid !== undefined) chownSync(file, account.uid, account.gid);
  }
  await launch();
  return {
    url: standbyOf ? urlOf(new URL(standbyOf.url).pathname.slice(1)) : await createDatabase(),
    port,
    dir,
    createDatabase,
    stop,
    start: launch,
    restart: () => stop().then(launch),
    promote: () => queryPostgres(urlOf('postgres'), 'select pg_promote()'),
  };
}
