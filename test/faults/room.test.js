// One user sets out to fill a small disk, with stock ssh and a real sshd.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { startGateway } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { databaseOf, isPostgres } from './engine.js';
import { fill, onSmallDisk } from './small-disk.js';

const MIB = 2 ** 20;
const DISK_BYTES = 256 * MIB;
const NO_SHARE = /this user has used their share of the room/;

async function suite(disk) {
  const dataDir = join(disk, 'data');
  const scene = await startScene(t, {
    dataDir,
    config: { database: await databaseOf(dataDir) },
    edit(policy) {
      for (const name of ['bob', 'carol', 'dave']) policy.users[name] = policy.users.alice;
    },
  });
  let { gateway } = scene;
  const as = (user, command, ...flags) => scene.ssh([...flags, '-l', `${user}+web1`, 'gw', command]);
  const flood = (user) =>
    scene.ssh(['-tt', '-l', `${user}+web1`, 'gw', 'cat /dev/urandom'], { stdio: ['pipe', 'ignore', 'pipe'] });
  const storage = async () => (await gateway.api('GET', '/v1/storage')).body;
  const recordingOf = async (user) => (await gateway.api('GET', `/v1/recordings?user=${user}`)).body.items[0];

  async function operatorsWork(t, user) {
    t.has(await gateway.api('POST', '/v1/locks', { user: 'dave' }), { status: 201 }, 'a lock');
    t.has(await gateway.cli(['audit', 'export']), { code: 0 }, 'an export');
    t.has(await gateway.cli(['audit', 'verify']), { code: 0 }, 'verification');
    const { id } = await recordingOf(user);
    t.has(await gateway.api('DELETE', `/v1/recordings/${id}?reason=flood`), { status: 204 }, 'deleting a recording');
  }

  await t.test('ordinary work is not stopped while there is room', async (t) => {
    for (let run = 0; run < 2; run++) t.has(await as('bob', `head -c ${8 * MIB} /dev/urandom`), { code: 0 });
    await waitFor(async () => (await storage()).users[0]?.recordedBytes > 16 * MIB);
    t.match(await storage(), { state: 'ample', users: [{ user: 'bob', limit: null }] });
  });

  await t.test('a terminal that prints without end is closed with a reason, and the others go on', async (t) => {
    let ended;
    const flooding = flood('alice').then((result) => (ended = result));
    const others = [];
    do others.push((await as('carol', 'echo in')).stdout);
    while (!ended);
    t.match(await flooding, { stderr: NO_SHARE });
    t.same(new Set(others), new Set(['in\n']));
    t.has(await as('carol', 'echo in', '-tt'), { code: 0 });
    t.match(await as('alice', 'echo in'), { code: 255, stderr: NO_SHARE });

    const end = await gateway.waitForEvent({ type: 'exec.end', user: 'alice' });
    t.match(end, { reason: NO_SHARE });
    t.ok(end.bytesOut > 20 * MIB, `it had its share: ${end.bytesOut} bytes`);
    t.equal((await recordingOf('alice')).bytes, end.bytesOut, 'and all that it showed is recorded');
    t.match(await gateway.audit({ type: 'store.limit,audit.gap' }), {
      length: 1,
      0: { user: 'alice', limit: 'share' },
    });
    await waitFor(async () => (await storage()).users[0].user === 'alice');
    t.match(await storage(), { users: [{ user: 'alice', limit: 'share' }] });
    t.match(await gateway.cli(['storage']), { stdout: /alice.*share/ });
    t.match(await gateway.cli(['doctor', '--no-targets']), { stdout: /warn +room.*Stopped: alice \(share\)/ });
    t.match(await gateway.cli(['recordings', 'list', '--user', 'alice']), { stdout: /\d MiB +ended/ });
    const metrics = (await gateway.api('GET', '/metrics')).body;
    const metric = (name) => Number(new RegExp(`^sallyport_store_${name} (.*)$`, 'm').exec(metrics)[1]);
    t.ok(metric('free_bytes') > 0 && metric('free_bytes') < 1.5 * metric('reserve_bytes'), 'the alert would fire');
    t.equal(metric('limits_reached'), 1);
  });

  await t.test('a second one gets less, and still leaves room', async (t) => {
    t.match(await flood('dave'), { stderr: NO_SHARE });
    await gateway.waitForEvent({ type: 'exec.end', user: 'dave' });
    t.ok(await gateway.waitForEvent({ type: 'store.room' }, ({ state }) => state === 'low'));
    t.match(await gateway.cli(['doctor', '--no-targets']), { stdout: /room.*which is low/ });
    t.has(await as('carol', 'echo in'), { stdout: 'in\n' });
  });

  await t.test('operators can work, and deleting a recording gives its room back', async (t) => {
    const { bytes } = await recordingOf('dave');
    await waitFor(async () => (await storage()).users.some((one) => one.user === 'dave' && one.recentBytes > bytes));
    const before = await storage();
    await operatorsWork(t, 'dave');
    await waitFor(async () => (await storage()).freeBytes > before.freeBytes + bytes / 2);
    const dave = (await storage()).users.find(({ user }) => user === 'dave');
    t.ok(dave.recentBytes < bytes / 2, 'and it no longer counts against its user');
    if (!isPostgres()) t.match(await gateway.cli(['backup', 'copy.db']), { code: 1, stderr: /no room for a copy/ });
  });

  // PostgreSQL itself stops when its disk is full.
  if (isPostgres()) return;
  await t.test('operators can also work when another program has filled the disk, even after a restart', async (t) => {
    await flood('carol');
    await gateway.stop();
    const filler = fill(disk, DISK_BYTES);
    const listen = { ssh: { listen: `127.0.0.1:${gateway.sshPort}` } };
    gateway = await startGateway(t, { dataDir, config: listen, readyPath: '/healthz' });
    await waitFor(async () => (await storage()).state !== 'ample');
    await operatorsWork(t, 'alice');
    await waitFor(async () => (await as('bob', 'echo in')).code === 0, 'the room of the recording to be used');
    rmSync(filler);
    await waitFor(async () => (await as('alice', 'echo in')).code === 0, 'its user to be let in again');
    t.has(await gateway.cli(['audit', 'verify']), { code: 0 });
  });
}

if (needs(t, 'openssh-client', 'openssh-server')) await onSmallDisk(t, DISK_BYTES, suite);
