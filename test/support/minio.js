// A private MinIO on a free loopback port, and a proxy to put before it. Check `needs(t, 'minio', 'curl')` first.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { join } from 'node:path';
import { S3 } from '@aws-sdk/client-s3';
import { textsOf } from './how-to.js';
import { MINIO } from './peers.js';
import { freePort, runOk, start, tempDir } from './processes.js';

const OFFLINE = { MINIO_UPDATE: 'off', MINIO_BROWSER: 'off', MINIO_CALLHOME_ENABLE: 'off' };

/** For a client that must find no credentials but those that the test gives it, and ask no metadata service. */
export function awsEnv(dir, credentials = {}) {
  const inherited = Object.keys(process.env).filter((name) => name.startsWith('AWS_'));
  return {
    ...Object.fromEntries(inherited.map((name) => [name, undefined])),
    AWS_EC2_METADATA_DISABLED: 'true',
    AWS_CONFIG_FILE: join(dir, 'no-aws-config'),
    AWS_SHARED_CREDENTIALS_FILE: join(dir, 'no-aws-credentials'),
    ...credentials,
  };
}

/** Gives these variables to the stores that this process opens. */
export function adoptEnv(env) {
  for (const [name, value] of Object.entries(env)) {
    if (value === undefined) delete process.env[name];
    else process.env[name] = value;
  }
}

const answerError = (response, { status, code }) =>
  response.writeHead(status).end(`<Error><Code>${code}</Code><Message>No.</Message></Error>`);

async function listen(t, serve) {
  const server = createServer(serve);
  t.teardown(() => server.close().closeAllConnections());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

/** An endpoint that refuses everything, with credentials for this process. It needs no MinIO. */
export function startRefusingBucket(t) {
  adoptEnv(awsEnv(tempDir(t), { AWS_ACCESS_KEY_ID: 'nobody', AWS_SECRET_ACCESS_KEY: 'nothing' }));
  return listen(t, (_request, response) => answerError(response, { status: 403, code: 'AccessDenied' }));
}

/** From MinIO's token service, with the IAM policy of the manual. So every test shows that the policy is enough. */
async function leastCredentials(endpoint, { accessKeyId, secretAccessKey }) {
  const policy = textsOf('archive.md', 'json')[0].replaceAll('acme-audit', 'bucket-*').replaceAll('/gateway/', '/gw/');
  const form = new URLSearchParams({
    Action: 'AssumeRole',
    Version: '2011-06-15',
    Policy: JSON.stringify(JSON.parse(policy)),
  });
  const signing = ['--aws-sigv4', 'aws:amz:us-east-1:sts', '--user', `${accessKeyId}:${secretAccessKey}`];
  const answer = await runOk('curl', [
    '-sS',
    '--noproxy',
    '*',
    '--fail-with-body',
    ...signing,
    '-d',
    `${form}`,
    `${endpoint}/`,
  ]);
  const field = (name) => new RegExp(`<${name}>(.*?)<`).exec(answer)[1];
  return {
    AWS_ACCESS_KEY_ID: field('AccessKeyId'),
    AWS_SECRET_ACCESS_KEY: field('SecretAccessKey'),
    AWS_SESSION_TOKEN: field('SessionToken'),
  };
}

/**
 * Gives `endpoint`, `env` (the AWS_* variables for a gateway), `s3` (a client of the test's own) and `createBucket`.
 *
 * `createBucket({ lock, versioning })` gives `name`, `url` (with the prefix `gw`), and for the keys under `gw/FOLDER`:
 * `versions(folder)`, `markers(folder)` and `uploads(key)`, and `read(key, version)`, `write(key, body)` and
 * `remove(key, version)`.
 */
export async function startMinio(t) {
  const dir = tempDir(t);
  const credentials = { accessKeyId: 'sallyport', secretAccessKey: randomBytes(16).toString('hex') };
  const endpoint = `http://127.0.0.1:${await freePort()}`;
  const root = { MINIO_ROOT_USER: credentials.accessKeyId, MINIO_ROOT_PASSWORD: credentials.secretAccessKey };
  const args = ['server', join(dir, 'data'), '--address', new URL(endpoint).host, '--quiet'];
  const server = start(t, MINIO, args, { env: { ...OFFLINE, ...root, HOME: dir } });
  const s3 = new S3({ endpoint, credentials, region: 'us-east-1', forcePathStyle: true, maxAttempts: 1 });
  t.teardown(() => s3.destroy());
  await server.until(() => s3.listBuckets({}).catch(() => false), 'MinIO to answer');
  let buckets = 0;

  async function createBucket({ lock = false, versioning = false } = {}) {
    const Bucket = `bucket-${++buckets}`;
    await s3.createBucket({ Bucket, ...(lock && { ObjectLockEnabledForBucket: true }) });
    if (versioning) await s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
    const list = (folder) => s3.listObjectVersions({ Bucket, Prefix: `gw/${folder}` });
    return {
      name: Bucket,
      url: `s3://${Bucket}/gw`,
      versions: async (folder) => (await list(folder)).Versions ?? [],
      markers: async (folder) => (await list(folder)).DeleteMarkers ?? [],
      uploads: async (Prefix) => (await s3.listMultipartUploads({ Bucket, Prefix })).Uploads ?? [],
      read: async (Key, VersionId) =>
        Buffer.concat(await (await s3.getObject({ Bucket, Key, VersionId })).Body.toArray()),
      write: (Key, Body) => s3.putObject({ Bucket, Key, Body }),
      remove: (Key, VersionId) => s3.deleteObject({ Bucket, Key, VersionId }),
    };
  }

  return { endpoint, env: awsEnv(dir, await leastCredentials(endpoint, credentials)), s3, createBucket };
}

/**
 * Passes requests on to MinIO, and lists them in `requests`. Set `rule` to a function that gets each as
 * `{ method, url, headers }` and may wait. It gives nothing to pass it on, or one of:
 * - `'cut'`: the connection is closed instead.
 * - `'lose-answer'`: MinIO gets the request, and the connection is closed in place of its answer.
 * - `{ status, code }`: an S3 error is the answer.
 * - `{ edit(body, headers) }`: the answer's body is what this gives.
 *
 * `hold(fits)` sets a rule that keeps the requests that fit waiting. It gives `reached`, a promise of the first of
 * them, and `release(outcome)`.
 */
export async function startBucketProxy(t, minio) {
  async function serve(request, response) {
    const { method, url, headers } = request;
    const body = Buffer.concat(await request.toArray());
    const seen = { method, url, headers };
    proxy.requests.push(seen);
    const outcome = await proxy.rule?.(seen);
    if (outcome === 'cut') return response.destroy();
    if (outcome?.status) return answerError(response, outcome);
    const [answer] = await once(
      httpRequest(minio.endpoint + url, { method, headers, agent: false }).end(body),
      'response',
    );
    const content = Buffer.concat(await answer.toArray());
    if (outcome === 'lose-answer') return response.destroy();
    const edited = outcome?.edit?.(content, answer.headers) ?? content;
    return response.writeHead(answer.statusCode, answer.headers).end(edited);
  }

  const proxy = {
    endpoint: await listen(t, (request, response) => serve(request, response).catch(() => response.destroy())),
    requests: [],
    rule: undefined,
    hold(fits) {
      const [reached, released] = [Promise.withResolvers(), Promise.withResolvers()];
      proxy.rule = (request) => (fits(request) ? (reached.resolve(request), released.promise) : undefined);
      return {
        reached: reached.promise,
        release(outcome) {
          proxy.rule = undefined;
          released.resolve(outcome);
        },
      };
    },
  };
  return proxy;
}
