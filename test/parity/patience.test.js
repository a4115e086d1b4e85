// Peers that speak out of turn, or not at all. OpenSSH's client bears with them, and so must the gateway.
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../support/peers.js';
import { descendants, freePort, start, waitFor } from '../support/processes.js';
import { startSshd } from '../support/openssh.js';
import { APPLIANCE_PEERS, VERSION, startAppliances } from './appliance.js';
import { RIG_PEERS, startRig } from './rig.js';

const OUT_OF_TURN = {
  'prompt-at-open': { promptAt: 'open' },
  'prompt-at-pty': { promptAt: 'pty-req' },
  'no-pty-reply': { neverAnswers: ['pty-req'] },
  'no-shell-reply': { neverAnswers: ['shell'] },
  'no-reply': { neverAnswers: ['pty-req', 'shell', 'exec', 'env'], promptAt: 'pty-req' },
};
const IDLE = {
  ignores: { globalRequests: 'ignore' },
  unimplemented: { globalRequests: 'unimplemented' },
  'hangs-up': { globalRequests: 'drop' },
};
/** Twice as many as end a peer that must answer. */
const PROBES = 6;

if (needs(t, ...RIG_PEERS, ...APPLIANCE_PEERS, 'ruby-net-sftp', 'ruby-ed25519', 'ruby-bcrypt-pbkdf')) {
  const [devices, server, freezing] = await Promise.all([
    startAppliances(t, {
      ...OUT_OF_TURN,
      ...IDLE,
      'no-exec-reply': { neverAnswers: ['exec'] },
      'stays-in-shell': { promptAt: 'pty-req', neverAnswers: ['pty-req'] },
    }),
    startSshd(t, { stock: true }),
    startSshd(t, { stock: true }),
  ]);
  devices['hangs-up'].entry = { keepalive: 'off' };
  devices.ignores.entry = devices.unimplemented.entry = { keepalive: '200ms' };
  freezing.entry = { keepalive: '1s' };
  const edit = ({ users, rules }) => {
    users.bob = { keys: users.alice.keys };
    rules.push({
      name: 'netconf',
      who: ['bob'],
      targets: ['*'],
      logins: ['admin'],
      allow: ['subsystem', 'exec'],
      commands: ['show version'],
    });
  };
  const config = { ssh: { clientKeepalive: '1s', targetKeepalive: '2s' } };
  const rig = await startRig(t, { ...devices, server, freezing }, { config, edit });
  const { agree, gateway } = rig;
  const shellOn = (t, route) => start(t, 'ssh', ['-F', route.config, '-tt', 'target']);
  const probesOf = (heard) => heard().filter(({ type }) => type === 'global').length;

  async function finish(ssh) {
    ssh.stdin.write('show version\rexit\r');
    const { code, stdout, stderr } = await ssh.exited;
    return { code, stdout, complaint: /request failed|sallyport/.test(stderr) };
  }
  const SHELL = { code: 0, stdout: `\r\nswitch>show version\r\n${VERSION}switch>exit\r\n`, complaint: false };

  /** Stops a client that holds a port, and resolves when the gateway has given it up. */
  async function freezeClient(t) {
    const port = await freePort();
    const args = ['-N', '-o', 'ExitOnForwardFailure=yes', '-R', `127.0.0.1:${port}:127.0.0.1:9`, 'gw'];
    const ssh = rig.startSsh(t, args);
    const { session } = await gateway.waitForEvent({ type: 'listen.open' }, ({ bind }) => bind.endsWith(`:${port}`));
    ssh.child.kill('SIGSTOP');
    const end = await gateway.waitForEvent({ type: 'session.end', session });
    ssh.child.kill('SIGKILL');
    return { port, end };
  }

  t.jobs = 4;

  t.test('clients that sleep between two commands stay, and a frozen one gives up its port', async (t) => {
    const sleepers = Object.values(rig.routes('server')).map(({ port, user, key }) =>
      start(t, 'ruby', [join(import.meta.dirname, 'net_ssh_pause.rb'), String(port), user, key]),
    );
    for (const sleeper of sleepers) await sleeper.waitForOutput('before');
    const { port, end } = await freezeClient(t);
    t.match(end, { reason: /keepalives/ });
    const next = await rig.client(t, 'alice');
    await t.resolves(
      next.listen({ host: '127.0.0.1', port }, () => {}),
      'its successor gets the port',
    );
    await freezeClient(t);
    for (const sleeper of sleepers) {
      sleeper.stdin.write('\n');
      t.has(await sleeper.exited, { code: 0, stdout: 'before\nafter\n' });
    }
  });

  t.test('a frozen target frees its session', async (t) => {
    const ssh = start(t, 'ssh', ['-F', rig.routes('freezing').proxied.config, 'target', 'echo up; cat']);
    await ssh.waitForOutput('up');
    const frozen = descendants(freezing.pid);
    for (const pid of frozen) process.kill(pid, 'SIGSTOP');
    const { code, stderr } = await ssh.exited.finally(() => frozen.forEach((pid) => process.kill(pid, 'SIGCONT')));
    t.match({ code, stderr }, { code: 255, stderr: 'the connection to freezing was lost' });
  });

  for (const name of Object.keys(OUT_OF_TURN)) {
    t.test(name, async (t) => {
      const use = async (route) => {
        const ssh = shellOn(t, route);
        await ssh.waitForOutput('switch>');
        return finish(ssh);
      };
      await agree(t, name, use, SHELL);
      const { recording } = await gateway.waitForEvent({ type: 'recording.end', target: name });
      const { body } = await gateway.api('GET', `/v1/recordings/${recording}`);
      t.match(JSON.parse(body.split('\n')[1])[2], /^\r\nswitch>/, 'the recording begins with the prompt');
    });
  }

  t.test('a command that runs and ends without a reply', async (t) => {
    const use = (route) => route.ssh(['target', 'show version']);
    await agree(t, 'no-exec-reply', use, { code: 0, stdout: VERSION, stderr: '' });
  });

  t.test('early output reaches nobody who may not have a shell', async (t) => {
    const client = await rig.client(t, 'alice+admin+prompt-at-open');
    const channel = await client.openChannel('session');
    let shown = '';
    channel.receive({ data: (data) => (shown += data), eof() {}, close() {}, request: ({ reply }) => reply(false) });
    await channel.request('auth-agent-req@openssh.com');
    t.equal(shown, '');
    await channel.request('shell');
    await waitFor(() => shown === '\r\nswitch>');
  });

  t.test("a device's silence gives no shell to a user without one", async (t) => {
    const heard = devices['stays-in-shell'].fromNow();
    const { proxied } = rig.routes('stays-in-shell');
    const as = (name) => ['-l', `bob+admin+${name}`, 'target'];
    const { code, stdout } = await proxied.ssh(['-tt', '-s', ...as('stays-in-shell'), 'netconf'], {
      input: 'enable\n',
    });
    t.strictSame(
      { code, stdout, input: heard().filter(({ type }) => type === 'input') },
      { code: 255, stdout: '', input: [] },
    );
    t.has(
      await proxied.ssh([...as('no-exec-reply'), 'show version']),
      { stdout: VERSION },
      'a command that ends is shown',
    );
  });

  t.test('idle shells on devices that do not take keepalives', async (t) => {
    const heard = Object.fromEntries(Object.keys(IDLE).map((name) => [name, devices[name].fromNow()]));
    const shells = new Map();
    for (const name of Object.keys(IDLE))
      for (const route of Object.values(rig.routes(name))) shells.set(route, shellOn(t, route));
    for (const ssh of shells.values()) await ssh.waitForOutput('switch>');
    // Two shells on each device come through the gateway. This also outlasts the keepalive for all targets.
    await waitFor(() => ['ignores', 'unimplemented'].every((name) => probesOf(heard[name]) >= 4 * PROBES));
    for (const name of Object.keys(IDLE)) await agree(t, name, (route) => finish(shells.get(route)), SHELL);
    t.equal(probesOf(heard['hangs-up']), 0, 'a target whose keepalive is off gets none');
  });
}
