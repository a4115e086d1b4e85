// All users reach a target from one address, and its stock limits count them together.
import { join } from 'node:path';
import t from 'tap';
import { startSshd } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { tempDir, waitFor } from '../support/processes.js';
import { APPLIANCE_PEERS, VERSION, startAppliances } from './appliance.js';
import { DROPBEAR_PEERS, startDropbear } from './dropbear.js';
import { RIG_PEERS, startRig } from './rig.js';

const many = (count, work) => Promise.all(Array.from({ length: count }, (_, index) => work(index)));

if (needs(t, ...RIG_PEERS, ...APPLIANCE_PEERS, ...DROPBEAR_PEERS, 'openssh-10')) {
  const stock = (options) => startSshd(t, { stock: true, ...options });
  const ten = (options) => stock({ openSsh10: true, ...options });
  const starting = {
    busy9: stock(),
    busy10: ten(),
    tight: stock({ config: { MaxStartups: 2 } }),
    told: stock({ config: { MaxStartups: 4 } }).then((sshd) => ({ ...sshd, entry: { maxStartups: 1 } })),
    dropbear: startDropbear(t),
    mistyped: ten(),
    control: ten(),
    scanned: ten({ hostKeyTypes: ['ed25519', 'ecdsa'] }),
    shut: ten({ config: { PerSourcePenalties: 'authfail:600' } }),
    sessions: stock(),
    none: stock({ config: { MaxSessions: 0 } }),
  };
  const servers = Object.fromEntries(
    await Promise.all(Object.entries(starting).map(async ([name, sshd]) => [name, await sshd])),
  );
  const devices = await startAppliances(t, { single: { oneChannel: true } });
  const edit = (policy) => {
    policy.users.bob = policy.users.alice;
    policy.rules[0].logins = ['*'];
  };
  const rig = await startRig(t, { ...servers, ...devices }, { edit, config: { limits: { connectTime: '8s' } } });
  const { agree, gateway } = rig;
  const { login } = rig.sshd;
  const echo = async (user) => (await (await rig.client(t, user)).exec('echo in')).stdout;
  const SHUT_OUT = /activating .*penalty|drop connection/;

  t.jobs = 4;

  t.test("one user's failures shut out nobody else", async (t) => {
    const { direct } = rig.routes('control');
    const mistype = (route, user) => route.ssh(['-l', user, 'target', 'true']);
    await waitFor(async () => (await mistype(direct, 'missing'), SHUT_OUT.test(servers.control.log())));
    t.has(await direct.ssh(['target', 'true']), { code: 255 }, 'directly, they shut out their whole address');

    const { proxied, inspected } = rig.routes('mistyped');
    for (const [route, user] of [
      [proxied, 'alice+missing+mistyped'],
      [inspected, 'missing'],
      [proxied, 'alice+other+mistyped'],
      [inspected, 'other'],
    ]) {
      t.match(await mistype(route, user), { code: 255, stderr: 'mistyped refused the credential' });
      t.equal(await echo(`bob+${login}+mistyped`), 'in\n', 'another user gets in');
    }
    t.notMatch(servers.mistyped.log(), SHUT_OUT);
  });

  t.test('nor do host key scans', async (t) => {
    for (let scan = 0; scan < 6; scan++) {
      const { body } = await gateway.api('POST', '/v1/host-keys/scan', {
        address: `127.0.0.1:${servers.scanned.port}`,
      });
      t.equal(body.items?.length, 2);
    }
    t.equal(await echo(`bob+${login}+scanned`), 'in\n');
    t.notMatch(servers.scanned.log(), SHUT_OUT);
  });

  t.test('a gateway that is shut out says why', async (t) => {
    const { direct, proxied, inspected } = rig.routes('shut');
    await waitFor(
      async () => (await direct.ssh(['-l', 'missing', 'target', 'true']), /drop connection/.test(servers.shut.log())),
    );
    for (const { stderr } of await Promise.all([proxied, inspected].map((route) => route.ssh(['target', 'true'])))) {
      t.match(stderr, /PerSourcePenalties.*PerSourcePenaltyExemptList/);
    }
    t.match(await gateway.waitForEvent({ type: 'upstream.failure', target: 'shut' }), {
      said: 'Not allowed at this time',
    });
    t.match((await gateway.cli(['target', 'trust', 'shut'])).stdout, 'PerSourcePenaltyExemptList');
  });

  t.test('many logins at once all get in', async (t) => {
    for (const [name, count] of [
      ['busy9', 30],
      ['busy10', 30],
      ['tight', 10],
      ['told', 20],
      ['dropbear', 30],
    ]) {
      const outer = await rig.client(t, 'bob');
      const jump = async () => {
        const client = await rig.client(t, login, { stream: await outer.dial({ host: name, port: 22 }) });
        return (await client.exec('echo in')).stdout;
      };
      const results = await many(count, (index) => (index % 2 ? jump() : echo(`alice+${login}+${name}`)));
      t.strictSame(results, Array(count).fill('in\n'), name);
      if (!['tight', 'dropbear'].includes(name)) t.notMatch(servers[name].log(), /MaxStartups/i, 'and sshd drops none');
    }
    t.match(servers.tight.log(), /MaxStartups/, 'a lower limit is reached, and got round by trying again');
  });

  t.test('more sessions on one connection than the target takes', async (t) => {
    const dir = tempDir(t);
    // Beyond the limit, ssh leaves the shared connection and makes one of its own.
    const use = async (route) => {
      const shared = ['-o', `ControlPath=${join(dir, route.name)}`];
      const marks = join(dir, `${route.name}.marks`);
      await route.ssh([...shared, '-o', 'ControlMaster=yes', '-o', 'ControlPersist=60', 'target', 'true']);
      const together = `echo >> ${marks}; until [ $(wc -l < ${marks}) = 12 ]; do sleep 0.1; done`;
      const results = await many(12, () => route.ssh([...shared, 'target', together]));
      await route.ssh([...shared, '-O', 'exit', 'target']);
      return results.map(({ code }) => code);
    };
    await agree(t, 'sessions', use, Array(12).fill(0));

    const client = await rig.client(t, `bob+${login}+sessions`);
    const running = await many(21, () => client.spawn('cat'));
    const { session } = (await gateway.audit({ type: 'upstream.connect', target: 'sessions', user: 'bob' }))[0];
    const upstreams = async () => (await gateway.api('GET', `/v1/sessions/${session}`)).body.live.upstreams.length;
    t.equal(await upstreams(), 3, 'a library gets further connections');
    for (const { stdin } of running) stdin.end();
    await Promise.all(running.map(({ stdout }) => stdout.toArray()));
    await waitFor(async () => (await upstreams()) === 1, 'the further connections to close');
  });

  t.test('a device that takes one channel, and a server that takes none', async (t) => {
    const client = await rig.client(t, 'alice+admin+single');
    for (let count = 0; count < 10; count++) t.has(await client.exec('show version'), { stdout: VERSION });
    const refused = async (route) => {
      const { code, stderr } = await route.ssh(['target', 'true']);
      return { code, why: /open failed: .*/.exec(stderr)?.[0] };
    };
    await agree(t, 'none', refused, { code: 255, why: /open failed/ });
  });
}
