// Each client does one job directly, proxied and inspected. The disks must end alike, and the audit must match them.
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { sshConfig } from '../support/openssh.js';
import { GESFTPSERVER, needs } from '../support/peers.js';
import { freePort, tempDir } from '../support/processes.js';
import { dialWhenOpen, startScene } from '../support/scene.js';
import { audited } from './audited.js';
import { CLIENTS, lftp } from './clients.js';
import { differences, shapeOf, snapshot } from './disk.js';
import { SEED, prepare } from './job-files.js';

/** Where a client connects for each route. The inspected one is a local forward to the target's address. */
async function routesOf(t, scene) {
  const { sshd, gateway, key, dir } = scene;
  appendFileSync(sshd.authorizedKeysFile, `${key.publicLine}\n`);
  const forwarded = await freePort();
  scene.startSsh(t, ['-N', '-L', `127.0.0.1:${forwarded}:127.0.0.1:${sshd.port}`, 'gw']);
  (await dialWhenOpen(forwarded)).destroy();
  const common = { host: '127.0.0.1', key: key.file, config: sshConfig(dir, { identity: key.file }), user: sshd.login };
  return {
    direct: { ...common, port: sshd.port },
    proxied: { ...common, port: gateway.sshPort, user: 'alice+web1' },
    inspected: { ...common, port: forwarded },
  };
}

async function compare(t, scene, { direct, ...routes }, client) {
  const control = prepare(t);
  const untouched = shapeOf(snapshot(control.root), control.root);
  await client({ at: direct, ...control });
  const expected = shapeOf(snapshot(control.root), control.root);
  t.notSame(expected, untouched, 'the job changes the disk');
  for (const [route, at] of Object.entries(routes)) {
    const { local, root } = prepare(t);
    const before = snapshot(root);
    const { events, ofType } = await audited(scene, () => client({ at, local, root }));
    t.strictSame(shapeOf(snapshot(root), root), expected, `${route}: the disk ends as it does directly`);
    t.ok(readFileSync(join(local, 'back')).equals(SEED), `${route}: the download is whole`);
    t.same(differences(root, before, events), [], `${route}: the events match the disk`);
    const { bytes, result } = ofType('file.read').find(({ path }) => path.endsWith('seed'));
    // When answers outrun its prefetching thread, paramiko takes that as done, and asks for the rest again.
    const most = client === CLIENTS.paramiko[1] ? 2 * SEED.length : SEED.length;
    t.ok(result === 'ok' && bytes >= SEED.length && bytes <= most, `${route}: read ${bytes} bytes, ${result}`);
    t.same(
      events.filter(({ type, result }) => type === 'access.denied' || result === 'incomplete'),
      [],
    );
  }
}

await t.test("OpenSSH's server", async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const scene = await startScene(t);
  const routes = await routesOf(t, scene);
  for (const [name, [peers, client]] of Object.entries(CLIENTS)) {
    await t.test(name, async (t) => needs(t, ...peers) && compare(t, scene, routes, client));
  }
});

await t.test('a server that offers version 6, with lftp', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server', 'lftp', 'gesftpserver')) return;
  const scene = await startScene(t, { sshd: { config: { Subsystem: `sftp ${GESFTPSERVER}` } } });
  await compare(t, scene, await routesOf(t, scene), lftp);

  const root = tempDir(t);
  const { events } = await audited(scene, async () => {
    const sftp = await (await scene.client(t)).sftp();
    await sftp.symlink(join(root, 'one'), join(root, 'other'));
    await sftp.close();
  });
  t.equal(snapshot(root).size, 1);
  t.same(differences(root, new Map(), events), [], 'a link is audited where this server puts it');
});
