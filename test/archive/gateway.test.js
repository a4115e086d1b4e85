// The archive as an operator meets it: real ssh, the command, outages and a kill.
import { createHash, randomBytes } from 'node:crypto';
import { copyFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import tap from 'tap';
import { startGateway } from '../support/gateway.js';
import { awsEnv, startBucketProxy, startMinio } from '../support/minio.js';
import { needs } from '../support/peers.js';
import { startPostgres } from '../support/postgres.js';
import { tempDir, waitFor } from '../support/processes.js';
import { PEERS, startArchiveScene, statusOf, untilStatus } from './rig.js';

const LOCKED = { bucket: { lock: true }, archive: { lock: { mode: 'compliance', duration: '1h' } } };

tap.setTimeout(600_000);
// On PostgreSQL a killed node counts as dead only after 15 s. The other tests run meanwhile.
tap.jobs = 2;
const minio = needs(tap, ...PEERS) && (await startMinio(tap));
const test = (name, body) => minio && tap.test(name, { timeout: 300_000 }, body);
const sha256 = (text) => createHash('sha256').update(text).digest('hex');

function outputOf(cast) {
  const events = cast.trimEnd().split('\n').slice(1).map(JSON.parse);
  return events.map(([, kind, text]) => (kind === 'o' ? text : '')).join('');
}

for (const engine of ['postgres', 'sqlite']) {
  test(`${engine}: a node that is killed in mid-upload loses nothing, and leaves nothing`, async (t) => {
    if (engine === 'postgres' && !needs(t, 'postgresql')) return;
    const database = engine === 'postgres' ? (await startPostgres(t)).url : undefined;
    const { gateway, ssh, proxy, bucket, dir, again } = await startArchiveScene(t, minio, { ...LOCKED, database });
    const text = randomBytes(9 * 2 ** 20).toString('base64');
    writeFileSync(join(dir, 'large'), text);
    const held = proxy.hold(({ url }) => url.includes('partNumber=2'));
    t.equal((await ssh(['proxied', `cat ${join(dir, 'large')}`])).code, 0);
    const key = new URL((await held.reached).url, proxy.endpoint).pathname.slice(bucket.name.length + 2);
    gateway.process.child.kill('SIGKILL');
    await gateway.process.exited;
    held.release('cut');
    t.equal((await bucket.uploads(key)).length, 1, 'the first part is in the bucket');

    const next = await again();
    const [{ id }] = (await next.api('GET', '/v1/recordings')).body.items;
    await untilStatus(next, ({ archived }) => archived === 1, { timeout: 90_000 });
    t.same(await bucket.uploads(key), []);
    t.match(await bucket.versions('recordings/'), { length: 1, 0: { Key: key } });
    t.equal(sha256(outputOf((await next.api('GET', `/v1/recordings/${id}`)).body)), sha256(text));
    t.match(await next.cli(['audit', 'verify']), { code: 0, stdout: /1 recording\./ });

    let reads = 0;
    proxy.rule = ({ headers }) => headers.range && ++reads > 2 && { status: 404, code: 'NoSuchVersion' };
    const cut = await next.cli(['recordings', 'export', id], { encoding: 'buffer' });
    t.ok(cut.code !== 0 && cut.stdout.length > 0, 'a playback that loses its object does not end as if whole');
  });
}

test('an outage stops no login, start or stop, and is reported', async (t) => {
  const { gateway, ssh, proxy, again } = await startArchiveScene(t, minio);
  const metric = async (name) =>
    new RegExp(`^sallyport_archive_${name} (.*)`, 'm').exec((await gateway.api('GET', '/metrics')).body)[1];
  await ssh(['proxied', 'echo before']);
  const { recording: id } = await gateway.waitForEvent({ type: 'recording.archive' });

  proxy.rule = () => 'cut';
  t.match(await ssh(['proxied', 'echo during']), { code: 0, stdout: 'during\n' });
  const failing = await untilStatus(gateway, ({ state, waiting }) => state === 'failing' && waiting === 1);
  t.match(failing, { error: /is unavailable/ });
  t.same([await metric('failing'), await metric('waiting_recordings')], ['1', '1']);
  t.match(await gateway.api('GET', '/readyz'), { status: 200 });
  t.match(await gateway.api('GET', `/v1/recordings/${id}`), { status: 503, body: { detail: /is unavailable/ } });
  const [verify, doctor, wait] = await Promise.all(
    ['audit verify', 'doctor --no-targets', 'archive status --wait'].map((line) => gateway.cli(line.split(' '))),
  );
  t.ok([verify, doctor, wait].every(({ code }) => code > 0));
  t.match(verify.stderr, /database is intact, but the archive could not be checked/);
  t.match(doctor.stdout, /fail +archive: The archive s3:\S+ is unavailable/);
  t.match(wait.stderr, /1 recording could not be archived yet/);

  proxy.rule = undefined;
  await untilStatus(gateway, ({ state, archived }) => state === 'working' && archived === 2);
  await gateway.waitForEvent({ type: 'archive.state' }, ({ state }) => state === 'working');
  t.match(await gateway.audit({ type: 'archive.state' }), { length: 2, 0: { state: 'failing', reason: String } });
  t.equal(await metric('failing'), '0');

  // These requests are never answered, and their size gives them a minute and a half.
  const upload = proxy.hold(({ method, url }) => method === 'PUT' && url.includes('/recordings/'));
  await ssh(['proxied', 'head -c 7000000 /dev/urandom'], { encoding: 'buffer' });
  await upload.reached;
  proxy.hold(() => true);
  t.match(await ssh(['proxied', 'echo hanging']), { code: 0, stdout: 'hanging\n' });
  t.match(await gateway.stop(), { code: 0 });
  const next = await again();
  t.match(await statusOf(next), { state: /starting|failing/, archived: 2, waiting: 2 });
  t.match(await next.stop(), { code: 0 });

  const without = await again({ config: { workers: 1 } });
  t.match(await without.api('GET', `/v1/recordings/${id}`), {
    status: 503,
    body: { detail: /no recordings\.archive/ },
  });
  t.match(await without.cli(['doctor', '--no-targets']), { code: 1, stdout: /cannot read 2 archived recordings/ });
  t.match(await without.api('POST', '/v1/archive/acknowledge', { reason: 'none' }), { status: 409 });
});

test('the checkpoint of a shutdown reaches the bucket', async (t) => {
  const bucket = await minio.createBucket();
  const recordings = { archive: { url: bucket.url, endpoint: minio.endpoint } };
  const gateway = await startGateway(t, { config: { workers: 1, recordings }, env: minio.env });
  await untilStatus(gateway, ({ state }) => state === 'working');
  await waitFor(async () => (await bucket.versions('checkpoints/')).length > 0);
  await gateway.stop();
  const last = async () => JSON.parse(await bucket.read((await bucket.versions('checkpoints/')).at(-1).Key));
  await waitFor(async () => (await last()).reason !== 'archive', 'the last checkpoint');
  t.match(await last(), { type: 'audit.checkpoint', reason: /stop|shutdown/ });
});

for (const signal of ['SIGTERM', 'SIGKILL']) {
  test(`a copy of the database that is put back after ${signal} fails verification`, async (t) => {
    const { gateway, ssh, bucket, dir, again } = await startArchiveScene(t, minio, { archive: { after: '1h' } });
    const [file, copy] = [join(gateway.dataDir, 'sallyport.db'), join(dir, 'copy.db')];
    const published = async (seq) =>
      (await bucket.versions('checkpoints/')).some(({ Key }) => Number(/(\d{15})-/.exec(Key)[1]) > seq);
    await waitFor(() => published(0), 'the first checkpoint');
    {
      using database = new DatabaseSync(file, { timeout: 5000 });
      database.prepare('vacuum into ?').run(copy);
    }
    await ssh(['proxied', 'echo lost']);
    const { seq } = await gateway.waitForEvent({ type: 'recording.end' });
    if (signal === 'SIGKILL') {
      // The log's own checkpoint, each minute, may come first. Another session then gives new events to sign.
      for (let tries = 3, last = { seq }; last.reason !== 'archive'; tries--) {
        if (tries === 0) return t.fail('the archive signs no checkpoints');
        if (last.reason) await ssh(['proxied', 'true']);
        last = await gateway.waitForEvent({ type: 'audit.checkpoint' }, (event) => event.seq > last.seq);
      }
      await waitFor(() => published(seq), 'a checkpoint of the session');
    }
    gateway.process.child.kill(signal);
    await gateway.process.exited;
    for (const end of ['-wal', '-shm']) rmSync(file + end, { force: true });
    copyFileSync(copy, file);
    const { code, stdout, stderr } = await (await again()).cli(['audit', 'verify']);
    t.not(code, 0);
    t.match(stdout + stderr, /was rolled back/);
  });
}

test('a user who was stopped for their share works again once their recordings have moved', async (t) => {
  const config = { storage: { limit: '20MiB', reserve: '2MiB' } };
  const { gateway, ssh, proxy } = await startArchiveScene(t, minio, { config });
  const isStopped = async () => /share/.test(JSON.stringify((await gateway.api('GET', '/v1/storage')).body));
  proxy.rule = () => 'cut';
  await ssh(['proxied', 'head -c 16000000 /dev/urandom'], { encoding: 'buffer' });
  await waitFor(isStopped);
  proxy.rule = undefined;
  const taken = async () => (await gateway.api('GET', '/v1/storage')).body.users[0].recentBytes;
  await waitFor(async () => !(await isStopped()) && (await taken()) < 2 ** 20, 'the share', { timeout: 90_000 });
  t.match(await ssh(['proxied', 'echo again']), { code: 0, stdout: 'again\n' });
});

test('two nodes share the work, and each plays what the other moved', async (t) => {
  if (!needs(t, 'postgresql')) return;
  const database = (await startPostgres(t)).url;
  const { gateway, ssh, proxy, bucket, again } = await startArchiveScene(t, minio, { ...LOCKED, database });
  const other = await again({ dataDir: undefined });
  await untilStatus(other, ({ state }) => state === 'working');
  // A node moves four at a time, so the fifth upload is the other's.
  const uploads = () => proxy.requests.filter(({ method, url }) => method === 'PUT' && url.includes('/recordings/'));
  const held = proxy.hold((request) => uploads().includes(request));
  await Promise.all(Array.from({ length: 6 }, (_, at) => ssh(['proxied', `echo word${at}`])));
  await waitFor(() => new Set(uploads().map(({ url }) => url)).size > 4, 'uploads of both nodes');
  held.release();
  await untilStatus(other, ({ archived }) => archived === 6);
  const events = await gateway.audit({ type: 'recording.archive' });
  t.same([events.length, new Set(events.map(({ node }) => node)).size], [6, 2]);
  t.equal(new Set((await bucket.versions('recordings/')).map(({ Key }) => Key)).size, 6);
  for (const node of [gateway, other]) {
    const casts = await Promise.all(events.map(({ recording }) => node.api('GET', `/v1/recordings/${recording}`)));
    t.equal(new Set(casts.map(({ body }) => /^word\d/.exec(outputOf(body))[0])).size, 6);
    t.match(await node.cli(['audit', 'verify']), { code: 0, stdout: /6 recordings\./ });
  }
  t.match(await other.cli(['recordings', 'delete', events[0].recording]), { stdout: /stays in the bucket until 2/ });
});

test('without credentials the gateway runs, and says what to set', async (t) => {
  const proxy = await startBucketProxy(t, minio);
  const recordings = { archive: { url: 's3://bucket', endpoint: proxy.endpoint } };
  const gateway = await startGateway(t, { config: { workers: 1, recordings }, env: awsEnv(tempDir(t)) });
  t.match(await untilStatus(gateway, ({ state }) => state === 'failing'), { error: /Set AWS_ACCESS_KEY_ID/ });
  t.same(proxy.requests, []);
});
