// Two nodes on one store, with OpenSSH on both sides: on SQLite as during a restart, and on PostgreSQL.
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { copyToPostgres } from '@sallyport/store';
import t from 'tap';
import { keygen, knownHostLines, sshConfig, startSshd } from '../../../../test/support/openssh.js';
import { needs } from '../../../../test/support/peers.js';
import { startPostgres } from '../../../../test/support/postgres.js';
import { run, start, tempDir, waitFor } from '../../../../test/support/processes.js';
import { ACTOR, eventsOf, setPolicy, startNode } from './node.js';

const ORDER = { actor: ACTOR, reason: 'maintenance' };

/** Lets alice reach the target web1 through `gateway`, and gives the ways in which she does. */
async function admitAlice(t, gateway) {
  const dir = tempDir(t);
  const key = await keygen(dir, 'alice');
  const { userCa, trusted } = await gateway.keys.authority();
  const sshd = await startSshd(t, { trustedUserCa: userCa });
  await setPolicy(gateway, {
    users: { alice: { keys: [key.publicLine] } },
    targets: { web1: { address: `127.0.0.1:${sshd.port}`, hostKeys: sshd.hostKeys } },
    rules: [{ name: 'all', who: ['alice'], targets: ['web1'], logins: [sshd.login], allow: ['shell', 'exec'] }],
  });
  const argsFor = ({ address: { port } }, { identity = key.file, hostKeys = trusted.hostKeys } = {}) => {
    const config = sshConfig(dir, { identity, knownHosts: knownHostLines({ port, hostKeys }) });
    return ['-F', config, '-p', `${port}`, 'alice+web1@127.0.0.1'];
  };
  return {
    sshd,
    getsIn: async (node, options) => (await run('ssh', [...argsFor(node, options), 'echo in'])).stdout === 'in\n',
    async terminal(node, options) {
      const ssh = start(t, 'ssh', ['-tt', ...argsFor(node, options), 'echo started; exec sh']);
      await ssh.waitForOutput('started');
      return Object.assign(ssh, { id: (await node.sessions.list({ state: 'active', node: node.node })).items[0].id });
    },
  };
}

async function actAsOne(t, [one, two]) {
  t.strictSame(await one.keys.authority(), await two.keys.authority(), 'nodes that start together agree on keys');
  const alice = await admitAlice(t, one);
  const addUser = (node, name) => node.policy.change(() => ({ op: 'setUser', name, user: {} }), ACTOR);
  await Promise.all([...'abcdefgh'].map((name, index) => addUser(index % 2 ? one : two, name)));
  await waitFor(() => [one, two].every(({ policy }) => policy.current.revision === 9));
  t.equal(two.policy.current.policy.users.length, 9, 'no update is lost');

  const watched = await alice.terminal(one);
  t.match(await two.sessions.get(watched.id), { node: one.node, live: { upstreams: [{ target: 'web1' }] } });
  t.match((await two.sessions.channels({ state: 'active' })).items, [{ live: { terminal: true } }]);
  const seen = { frames: [], text: '' };
  await two.sessions.watch(
    watched.id,
    { actor: ACTOR },
    {
      frame: ({ type, data = [] }) => {
        seen.frames.push(type);
        seen.text += Buffer.from(data);
      },
      end: (reason) => (seen.end = reason),
    },
  );
  watched.stdin.write('seq 1 40000\n');
  await waitFor(() => seen.text.includes('\n40000\r\n'));
  t.equal(seen.frames[0], 'resize');
  t.ok(
    seen.text.includes(Array.from({ length: 40_000 }, (_, index) => index + 1).join('\r\n')),
    'all output, in order',
  );
  t.equal(await two.sessions.kill(watched.id, { ...ORDER, channel: 99 }), false);
  t.equal(await two.sessions.kill(watched.id, ORDER), true);
  t.match((await watched.exited).stderr, 'maintenance');
  await waitFor(() => seen.end !== undefined);
  t.match(await eventsOf(two, 'session.watch,session.kill'), Array(2).fill({ actor: ACTOR, node: one.node }));

  const both = [await alice.terminal(one), await alice.terminal(two)];
  t.equal(await one.sessions.killUser('alice', ORDER), 2);
  await Promise.all(both.map(({ exited }) => exited));

  const draining = await alice.terminal(one);
  const drained = one.drain();
  t.match(one.notReady, 'shutting down');
  const lock = await two.locks.create({ user: 'alice', reason: 'left the team' }, ACTOR);
  t.match((await draining.exited).stderr, 'left the team', 'a lock reaches a node that drains');
  await drained;
  t.equal(await alice.getsIn(two), false);
  await two.locks.delete(lock.id, ACTOR);
  t.equal(await alice.getsIn(two), true);
  return alice;
}

t.test('two processes share a data directory', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const settings = { dataDir: tempDir(t), drainTime: '1h' };
  await actAsOne(t, await Promise.all([startNode(t, settings), startNode(t, settings)]));
});

t.test('nodes share PostgreSQL, and outlast its restart', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server', 'postgresql')) return;
  const postgres = await startPostgres(t);
  const env = { SALLYPORT_SECRET_KEY: randomBytes(32).toString('hex') };
  const nodes = await Promise.all([1, 2].map(() => startNode(t, { database: postgres.url, drainTime: '1h' }, env)));
  const alice = await actAsOne(t, nodes);
  const [one, two] = nodes;
  await one.close();
  await postgres.stop();
  await waitFor(() => two.notReady);
  t.equal(await alice.getsIn(two), false);
  await postgres.start();
  await waitFor(() => !two.notReady);
  t.equal(await alice.getsIn(two), true);
  await t.rejects(startNode(t, { database: postgres.url }), { code: 'store', message: /sealing key/ });

  const small = await startNode(t);
  await setPolicy(small, { users: { bob: {} } });
  const authority = await small.keys.authority();
  await small.close();
  const moved = { dataDir: small.config.dataDir, database: await postgres.createDatabase() };
  await copyToPostgres(moved);
  const grown = await startNode(t, moved);
  t.strictSame(await grown.keys.authority(), authority, 'a move from SQLite keeps the keys');
  t.ok(grown.policy.current.policy.user('bob'));
  t.match(await grown.store.audit.verify(), { ok: true });
});

t.test('a certificate opens the gateway, never a target, and only until it is revoked', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const gateway = await startNode(t);
  const alice = await admitAlice(t, gateway);
  const { sshd } = alice;
  const dir = tempDir(t);
  async function certified(name, user, order) {
    const { file, publicLine } = await keygen(dir, name);
    const issued = await gateway.certificates.issue({ user, key: publicLine, lifetimeMs: 3_600_000, ...order }, ACTOR);
    writeFileSync(`${file}-cert.pub`, issued.certificate);
    return { identity: file, serial: issued.serial };
  }
  t.equal(await alice.getsIn(gateway, await certified('far', 'alice', { sourceAddresses: ['192.0.2.0/24'] })), false);
  const held = await certified('held', 'alice');
  const ssh = await alice.terminal(gateway, held);
  await gateway.certificates.revoke(held.serial, ACTOR);
  t.match((await ssh.exited).stderr, 'no longer accepted');
  t.equal(await alice.getsIn(gateway, held), false);

  await setPolicy(gateway, { users: { [sshd.login]: {} } });
  const config = sshConfig(dir, { ...(await certified('namesake', sshd.login)), knownHosts: knownHostLines(sshd) });
  t.match((await run('ssh', ['-F', config, '-p', `${sshd.port}`, '127.0.0.1', 'true'])).stderr, 'Permission denied');
});

t.test('keys rotate with an overlap', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const gateway = await startNode(t);
  const alice = await admitAlice(t, gateway);
  const before = await gateway.keys.authority();
  async function step(kinds, name, force) {
    for (const kind of kinds) await gateway.keys.rotate(kind, name, ACTOR, force);
    return gateway.keys.authority();
  }
  await t.rejects(step(['userCa'], 'finish'), { code: 'conflict', message: /the next step is begin/ });
  for (const name of ['begin', 'switch']) await step(['hostCa', 'clientKey'], name);
  t.strictSame(await step(['hostCa', 'clientKey'], 'cancel'), before, 'a cancel brings the old keys back');

  const kinds = ['userCa', 'hostKeys'];
  const begun = await step(kinds, 'begin');
  t.match(begun, { userCa: before.userCa, rotation: { userCa: 'begun' } });
  t.equal(await alice.getsIn(gateway), true, 'the old keys are still in use');
  const hostKeys = begun.trusted.hostKeys.filter((key) => !before.trusted.hostKeys.includes(key));
  t.strictSame((await step(kinds, 'switch', true)).trusted.userCa, begun.trusted.userCa.toReversed());
  t.equal(await alice.getsIn(gateway, { hostKeys }), false, 'the target has yet to trust the new CA');
  const { trustedUserCaFile } = alice.sshd;
  writeFileSync(trustedUserCaFile, `${readFileSync(trustedUserCaFile)}\n${begun.trusted.userCa[1]}\n`);
  t.hasStrict((await step(kinds, 'finish')).trusted, { hostKeys, userCa: begun.trusted.userCa.slice(1) });
  t.equal(await alice.getsIn(gateway, { hostKeys }), true);
  t.equal(await alice.getsIn(gateway), false, 'the old host keys are gone');
  t.match((await eventsOf(gateway, 'admin.action')).at(-1), { action: 'key.rotate', detail: 'hostKeys finish' });
});
