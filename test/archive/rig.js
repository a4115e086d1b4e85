// A gateway whose archive is a real MinIO, behind a proxy that can hold or fail its requests.
import { randomBytes } from 'node:crypto';
import { startGateway } from '../support/gateway.js';
import { startBucketProxy } from '../support/minio.js';
import { waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';

export const PEERS = ['openssh-client', 'openssh-server', 'minio', 'curl'];

/**
 * Gives the scene with `bucket` and `proxy`. `again(options)` starts another node on the same store, and `first`
 * changes the options of the first.
 */
export async function startArchiveScene(
  t,
  minio,
  { bucket: bucketOptions, archive, database, config, first, env: own } = {},
) {
  const [bucket, proxy] = await Promise.all([minio.createBucket(bucketOptions), startBucketProxy(t, minio)]);
  const recordings = { archive: { url: bucket.url, endpoint: proxy.endpoint, after: '0s', ...archive } };
  const env = { ...minio.env, SALLYPORT_SECRET_KEY: randomBytes(32).toString('hex'), ...own };
  const options = { config: { workers: 1, database, recordings, ...config }, env };
  const scene = await startScene(t, { ...options, ...first });
  const again = (changes) => startGateway(t, { ...options, dataDir: scene.gateway.dataDir, ...changes });
  return { ...scene, bucket, proxy, again };
}

export const statusOf = async (gateway) => (await gateway.api('GET', '/v1/archive')).body;

export function untilStatus(gateway, fits, options) {
  const check = async () => {
    const status = await statusOf(gateway);
    return fits(status) && status;
  };
  return waitFor(check, `the archive's status: ${fits}`, options);
}
