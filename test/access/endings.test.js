// Each way in which access ends, on each route, for each thing that a user can hold. The client is the stock ssh, and
// what has ended is seen from outside: at the target, at the destination and at the listener's port.
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { keygen, knownHostLines, startSshd } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { freePort, waitFor } from '../support/processes.js';
import { startScene, startTcpServer } from '../support/scene.js';
import { call, loggedNoError } from './cast.js';

const EVERYTHING = ['program', 'forward', 'listener', 'idle upstream'];

const expiring = (user) => {
  const time = new Date(Date.now() + 1500).toISOString().replace(/[-:T]|\..*/g, '');
  user.keys = [`expiry-time="${time}Z" ${user.keys[0]}`];
};

/** `edit(user, rules)` changes the policy for the user, and `act(user, scene)` calls the API. */
const WAYS = {
  rule: { edit: (_user, rules) => rules.splice(0), reason: /no rule allows/ },
  group: { edit: (user) => (user.groups = []), reason: /no rule allows/ },
  key: { edit: (user) => (user.keys = []), reason: /key is no longer accepted/ },
  certificate: {
    certified: true,
    act: ({ serial }, scene) => call(scene, 'DELETE', `/v1/certificates/${serial}`),
    reason: /key is no longer accepted/,
  },
  lock: { act: ({ name }, scene) => call(scene, 'POST', '/v1/locks', { user: name }), reason: /user is locked/ },
  'rule-expiry': {
    edit: (_user, rules) => rules.forEach((rule) => (rule.validUntil = new Date(Date.now() + 500))),
    reason: /no rule allows/,
  },
  'key-expiry': { edit: (user) => expiring(Object.assign(user, { endAtExpiry: true })), reason: /key expired at/ },
  // What runs goes on, unless the policy says endAtExpiry. The gateway cannot see into a tunnel, so that is a forward.
  'mild-expiry': { edit: expiring, reason: /key expired at/, stay: /program|forward|tunnel: idle/ },
  age: { edit: (user) => (user.maxSessionAge = '1s'), reason: /a connection may last 1 s/ },
  removal: { act: ({ name }, scene) => call(scene, 'DELETE', `/v1/users/${name}`), reason: /no longer in the policy/ },
};

async function isOpen(port) {
  const socket = connect(port, '127.0.0.1');
  const opened = await once(socket, 'connect').catch(() => false);
  socket.destroy();
  return Boolean(opened);
}

t.test('nothing outlives its right', { timeout: 240_000 }, async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const scene = await startScene(t);
  const { dir, sshd, authority } = scene;
  const names = ['bystander', ...Object.keys(WAYS)];
  const keys = Object.fromEntries(
    await Promise.all([...names, 'machine'].map(async (name) => [name, await keygen(dir, name)])),
  );
  const [inner, opaque] = await Promise.all([
    startSshd(t, { trustedUserCa: authority.userCa }),
    startSshd(t, { authorizedKeys: names.map((name) => keys[name].publicLine) }),
  ]);
  const entry = ({ port, hostKeys }, more) => ({ address: `127.0.0.1:${port}`, hostKeys, ...more });

  const setPolicy = (name, edit) =>
    scene.setPolicy((policy) => {
      const rulesOf = (user) => {
        const own = structuredClone(policy.rules).map((rule) => ({
          ...rule,
          name: `${user}-${rule.name}`,
          who: [`group:${user}`],
        }));
        policy.users[user] = { groups: [user], keys: WAYS[user]?.certified ? [] : [keys[user].publicLine] };
        if (user === name) edit(policy.users[user], own);
        return own;
      };
      policy.rules = names.flatMap(rulesOf);
      policy.users.machine = { keys: [keys.machine.publicLine] };
      policy.targets.inner = entry(inner, { via: 'web1' });
      policy.targets.opaque = entry(opaque, { jump: 'opaque' });
      policy.targets.hidden = { registeredBy: 'machine', hostKeys: sshd.hostKeys };
    });
  await setPolicy();

  const configOf = (user) => {
    const at = (User) => ({ HostName: '127.0.0.1', Port: scene.gateway.sshPort, User });
    const through = (HostName, Port) => ({ ProxyJump: 'gw', HostName, Port, User: sshd.login });
    const hosts = {
      gw: at(user),
      proxied: at(`${user}+web1`),
      inspected: through('web1', 22),
      tunnel: through('127.0.0.1', opaque.port),
      via: at(`${user}+inner`),
      NAT: at(`${user}+hidden`),
    };
    const knownHosts = [...scene.knownHosts, ...knownHostLines(opaque)];
    const options = { ExitOnForwardFailure: 'yes', KexAlgorithms: 'curve25519-sha256' };
    return scene.configFor({ identity: keys[user].file, hosts, knownHosts, options });
  };
  scene.startSsh(t, ['-N', '-R', `hidden:22:127.0.0.1:${sshd.port}`, 'gw'], { config: configOf('machine') });
  await scene.gateway.waitForEvent({ type: 'target.register' });
  const echoPort = await startTcpServer(t);

  /** Each opens its thing on a connection of its own, and gives the function that says whether it is still there. */
  const HOLDERS = {
    async program(start, route) {
      // Without a terminal nothing hangs up on it, so it is gone only once its input has ended.
      const [, pid] = await start([route, 'echo pid $$.; exec cat']).waitForOutput(/pid (\d+)\./);
      return () => existsSync(`/proc/${pid}/exe`);
    },
    async forward(start, route, t) {
      const accepted = Promise.withResolvers();
      const port = await startTcpServer(t, (socket) => accepted.resolve(socket.resume()));
      start(['-W', `127.0.0.1:${port}`, route === 'tunnel' ? 'gw' : route]);
      const socket = await accepted.promise;
      return () => !socket.readableEnded && !socket.destroyed;
    },
    async listener(start, route) {
      const port = await freePort();
      const ssh = start([
        '-v',
        '-N',
        '-R',
        `127.0.0.1:${port}:127.0.0.1:${echoPort}`,
        route === 'tunnel' ? 'gw' : route,
      ]);
      await ssh.waitForOutput('remote forward success');
      return () => isOpen(port);
    },
    async 'idle upstream'(start, route) {
      const socket = join(dir, `master-${await freePort()}`);
      const master = start(['-M', '-S', socket, '-N', route]);
      await master.until(() => existsSync(socket), 'the master');
      const { stdout } = await start(['-n', '-S', socket, route, 'echo $PPID']).exited;
      return () => existsSync(`/proc/${Number.parseInt(stdout)}/exe`);
    },
  };

  /** Gives a function that lists what the user still holds. */
  async function holdEverything(t, user) {
    const config = configOf(user);
    const start = (args) => scene.startSsh(t, args, { config });
    const held = [];
    for (const route of ['proxied', 'inspected', 'tunnel', 'via', 'NAT']) {
      const checks = await Promise.all(EVERYTHING.map((thing) => HOLDERS[thing](start, route, t)));
      held.push(...checks.map((isThere, index) => [`${route}: ${EVERYTHING[index]}`, isThere]));
    }
    return async () => (await Promise.all(held.map(async ([name, isThere]) => ((await isThere()) ? name : [])))).flat();
  }

  const bystander = await holdEverything(t, 'bystander');
  const all = await bystander();
  t.equal(all.length, 20);

  for (const [name, { certified, edit, act, reason, stay = /^$/ }] of Object.entries(WAYS)) {
    await t.test(`access ends by ${name}`, async (t) => {
      const issued =
        certified && (await call(scene, 'POST', '/v1/certificates', { user: name, key: keys[name].publicLine }));
      if (issued) writeFileSync(`${keys[name].file}-cert.pub`, issued.certificate);
      const held = await holdEverything(t, name);
      t.same(await held(), all, 'before');
      await (edit ? setPolicy(name, edit) : act({ name, serial: issued?.serial }, scene));

      const left = all.filter((one) => stay.test(one));
      await waitFor(async () => (await held()).length <= left.length, 'it to end').catch(() => {});
      t.same(await held(), left, 'after');
      t.same(await bystander(), all, 'another user loses nothing');
      const again = await scene.ssh(['proxied', 'true'], { config: configOf(name) });
      t.equal(again.code, name === 'age' ? 0 : 255, 'a new login');
      const endings = await scene.gateway.audit({ user: name, type: 'session.kill,upstream.kill' });
      t.ok(endings.length >= all.length - left.length, 'each ending is audited');
      t.same(
        endings.filter((event) => !reason.test(event.reason)),
        [],
        'with its reason',
      );
    });
  }

  loggedNoError(t, scene);
});
