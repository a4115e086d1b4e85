// Stores with an archive in a real MinIO, behind a proxy that can make it misbehave.
import { randomBytes } from 'node:crypto';
import { digestRecording } from '@sallyport/audit';
import { readRecording } from '@sallyport/store';
import tap from 'tap';
import { adoptEnv, startBucketProxy, startMinio } from '../../../../test/support/minio.js';
import { needs } from '../../../../test/support/peers.js';
import { collect, encrypted, onBothEngines } from '../engines.js';

export const isPart =
  (number) =>
  ({ url }) =>
    new RegExp(`partNumber=${number}\\b`).test(url);
export const isPut = ({ method, url }) => method === 'PUT' && url.includes('/recordings/');
export const isGet = ({ method, url }) => method === 'GET' && url.includes('/recordings/');

export async function dueIn(store) {
  const ids = [];
  for (let cursor; cursor !== null;) {
    const page = await store.archive.due(cursor);
    ids.push(...page.items);
    cursor = page.next;
  }
  return ids;
}

export async function sweep(store) {
  for (const id of await dueIn(store)) await store.archive.advance(id);
}

export const contentOf = async (store, id) => Buffer.concat(await collect(readRecording(store, id)));

/** Stores a recording of random chunks of 256 KiB, and gives their bytes. */
export async function recordLarge(store, id, mebibytes) {
  const about = { session: `session-${id}`, user: 'alice', channel: 0, recording: id };
  const chunks = Array.from({ length: mebibytes * 4 }, (_, index) => {
    return { recording: id, index, startMs: index, endMs: index, data: randomBytes(256 * 1024), lines: [] };
  });
  const stored = encrypted(chunks);
  const digest = await digestRecording(stored.map(({ data }) => data));
  await store.audit.append([{ type: 'recording.start', ...about }]);
  await store.recordings.write(stored);
  await store.audit.append([{ type: 'recording.end', ...about, digest, chunks: chunks.length }]);
  return Buffer.concat(chunks.map(({ data }) => data));
}

/** Moves the store's clock on, past any wait between attempts. It stays within what S3 takes for a signature. */
export function skipAhead(t, ms = 60_000) {
  const { now } = Date;
  Date.now = () => now() + ms;
  t.teardown(() => (Date.now = now));
}

/**
 * As `onBothEngines`. `test(name, body, bucketOptions)` adds to the site: `bucket`, `proxy`, `store`, `minio`,
 * `settings`, `inDatabase()`, which counts chunks, and `open(settings, options)` for another node.
 */
export async function withArchive(suite) {
  if (!needs(tap, 'minio', 'curl')) return;
  const minio = await startMinio(tap);
  adoptEnv(minio.env);
  onBothEngines((test, postgres) => {
    const withBucket = (name, body, { settings: own, ...bucketOptions } = {}) =>
      test(name, async (t, site) => {
        const [bucket, proxy] = await Promise.all([minio.createBucket(bucketOptions), startBucketProxy(t, minio)]);
        const settings = { url: bucket.url, endpoint: proxy.endpoint, afterMs: 0, ...own };
        const open = (changes, options) => site.open({ archive: { ...settings, ...changes }, ...options });
        const inDatabase = async () => (await site.sql('select recording from chunks')).length;
        return body(t, { ...site, bucket, proxy, minio, settings, open, inDatabase, store: await open() });
      });
    suite(withBucket, postgres);
  });
}
