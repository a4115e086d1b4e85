// The fault tests run on SQLite, and again on PostgreSQL through the files in postgres/.
import { needs } from '../support/peers.js';
import { startPostgres } from '../support/postgres.js';

/** The soak uses this file too, and loading tap would end it at the time limit of a test. */
const rootTest = async () => (await import('tap')).default;

export const isPostgres = () => process.env.SALLYPORT_TEST_ENGINE === 'postgres';

/** Runs the named fault test with its gateways on PostgreSQL. */
export async function onPostgres(name) {
  process.env.SALLYPORT_TEST_ENGINE = 'postgres';
  if (needs(await rootTest(), 'postgresql')) await import(`./${name}.test.js`);
}

let server;
const databases = new Map();

/** The store of a data directory: undefined for SQLite, else a URL. The server is on the small disk, if there is one. */
export async function databaseOf(dataDir) {
  if (!isPostgres()) return undefined;
  server ??= rootTest().then((t) => startPostgres(t, { under: process.env.SALLYPORT_TEST_NAMESPACE }));
  if (!databases.has(dataDir)) databases.set(dataDir, await (await server).createDatabase());
  return databases.get(dataDir);
}
