// A private PostgreSQL server on a free loopback port. Check `needs(t, 'postgresql')` first.
import { chownSync, mkdtempSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import pg from 'pg';
import { findProgram } from './peers.js';
import { freePort, runOk, start } from './processes.js';

const USER = 'sallyport';
const SETTINGS = ['listen_addresses=127.0.0.1', 'unix_socket_directories=', 'shared_buffers=32MB', 'jit=off'];

/** PostgreSQL refuses to run as root. */
async function serverAccount() {
  if (process.getuid() !== 0) return {};
  const [uid, gid] = await Promise.all(['-u', '-g'].map((flag) => runOk('id', [flag, 'postgres'])));
  return { uid: Number(uid), gid: Number(gid) };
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
 * cut or a benchmark can tell. Its files are in a new directory `under` that one.
 */
export async function startPostgres(t, { durable = false, under = '/tmp' } = {}) {
  const account = await serverAccount();
  const dir = mkdtempSync(join(under, 'sp-postgres-'));
  if (account.uid !== undefined) chownSync(dir, account.uid, account.gid);
  const options = { ...account, cwd: dir };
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
    const settings = [...SETTINGS, `port=${port}`, `fsync=${durable}`].flatMap((setting) => ['-c', setting]);
    server = start({ teardown() {} }, findProgram('postgres'), ['-D', data, ...settings], options);
    await server.until(() => queryPostgres(urlOf('postgres'), 'select 1').catch(() => false), 'PostgreSQL to answer');
  }

  async function createDatabase() {
    const name = `sallyport${++databases}`;
    await queryPostgres(urlOf('postgres'), `create database ${name}`);
    return urlOf(name);
  }

  t.teardown(() => stop().then(() => rm(dir, { recursive: true, force: true })));
  const layout = ['-D', data, '-U', USER, '--auth=trust', '--encoding=UTF8', '--locale=C', '--no-sync'];
  await runOk(findProgram('initdb'), layout, options);
  await launch();
  return { url: await createDatabase(), port, createDatabase, stop, start: launch, restart: () => stop().then(launch) };
}
