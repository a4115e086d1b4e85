// Clients and servers that act on their peer's version line, under the gateway's own name and under OpenSSH's.
import { appendFileSync, lstatSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { keygen, sshConfig } from '../support/openssh.js';
import { PHPSECLIB, PYTHON, needs } from '../support/peers.js';
import { freePort, run, runOk, start, tempDir, waitFor } from '../support/processes.js';
import { dialWhenOpen, startScene } from '../support/scene.js';

const SOFTWARE = 'OpenSSH_9.6 Sallyport';
const PEERS = join(import.meta.dirname, 'link_peers.py');
const flat = (jobs) => jobs.flatMap(({ port, user, link }) => [`${port}`, user, link]);

/** Each makes every job's `link` point at `link.to`. */
const CLIENTS = {
  asyncssh: ({ key }, jobs) => runOk(PYTHON, [PEERS, 'asyncssh', key.file, ...flat(jobs)]),
  paramiko: ({ key }, jobs) => runOk(PYTHON, [PEERS, 'paramiko', key.file, ...flat(jobs)]),
  phpseclib: ({ key }, jobs) =>
    runOk('php', [join(import.meta.dirname, 'phpseclib_links.php'), PHPSECLIB, key.file, ...flat(jobs)]),
  async sftp({ key, dir }, jobs) {
    for (const { port, user, link } of jobs) {
      const args = ['-F', sshConfig(dir, { identity: key.file }), '-P', `${port}`, '-b', '-', `${user}@127.0.0.1`];
      await runOk('sftp', args, { input: `ln -s ${link}.to ${link}` });
    }
  },
};

async function checkLinks(t, scene, library) {
  const { gateway, sshd, key } = scene;
  const dir = tempDir(t);
  appendFileSync(sshd.authorizedKeysFile, `${key.publicLine}\n`);
  await scene.setPolicy((policy) => (policy.targets.library = library.entry));
  const routes = [];
  for (const [target, port] of Object.entries({ web1: sshd.port, library: library.port })) {
    const forwarded = await freePort();
    scene.startSsh(t, ['-N', '-L', `127.0.0.1:${forwarded}:127.0.0.1:${port}`, 'gw']);
    (await dialWhenOpen(forwarded)).destroy();
    routes.push(
      { name: `${target}-direct`, port, user: sshd.login },
      { name: `${target}-proxied`, port: gateway.sshPort, user: `alice+${target}` },
      { name: `${target}-inspected`, port: forwarded, user: sshd.login },
    );
  }
  const made = await Promise.all(
    Object.entries(CLIENTS).map(async ([client, link]) => {
      const jobs = routes.map((route) => ({ ...route, link: join(dir, `${client}-${route.name}`) }));
      await link(scene, jobs);
      return jobs.map((job) => job.link);
    }),
  );
  const isRight = (link) => lstatSync(link, { throwIfNoEntry: false }) && readlinkSync(link) === `${link}.to`;
  t.strictSame(
    made.flat().filter((link) => !isRight(link)),
    [],
    'no link is backwards',
  );
  const audited = made.flat().filter((link) => !link.endsWith('-direct'));
  for (const type of ['transfer.request', 'file.link']) {
    const events = await waitFor(async () => {
      const all = await gateway.audit({ type });
      return all.length >= audited.length && all;
    }, type);
    const named = events.map(({ path, linkTarget }) => `${path} ${linkTarget}`);
    t.strictSame(named.sort(), audited.map((link) => `${link} ${link}.to`).sort(), type);
    if (type !== 'file.link') continue;
    const unsure = events.filter(({ result, inferred }) => result !== 'ok' || inferred);
    t.strictSame(unsure, [], 'each result is known');
  }
}

if (needs(t, 'openssh-client', 'openssh-server', 'python3-asyncssh', 'python3-paramiko', 'php-cli', 'php-phpseclib3')) {
  const [port, hostKey] = [await freePort(), await keygen(tempDir(t), 'host')];
  const library = {
    port,
    entry: { address: `127.0.0.1:${port}`, hostKeys: [hostKey.publicLine], credential: 'clientKey' },
  };
  const [usual, renamed] = await Promise.all([
    startScene(t),
    startScene(t, { config: { ssh: { software: SOFTWARE } }, sshd: { config: { LogLevel: 'DEBUG2' } } }),
    start(t, PYTHON, [PEERS, 'serve', `${port}`, hostKey.file]).waitForOutput('listening'),
  ]);

  t.jobs = 2;
  t.test("links come out as they do directly, under the gateway's name", (t) => checkLinks(t, usual, library));
  t.test("and under OpenSSH's", (t) => checkLinks(t, renamed, library));

  t.test("under OpenSSH's name, a command ends when its output is closed", async (t) => {
    for (const [index, host] of ['proxied', 'web1'].entries()) {
      const { stdout, stderr } = await run('sh', ['-c', `ssh -vv -F ${renamed.sshConfig} ${host} yes | head -n 1`]);
      t.equal(stdout, 'y\n');
      t.match(stderr, `remote software version ${SOFTWARE}`);
      t.notMatch(stderr, 'Sallyport_1');
      t.match(stderr, 'Requesting no-more-sessions@openssh.com');
      await waitFor(() => renamed.sshd.log().split('rcvd eow').length > index + 1, 'sshd to get eow');
    }
  });
}
