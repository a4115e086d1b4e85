// What one node is told, all know.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { TOTP } from 'otpauth';
import t from 'tap';
import { runCli, writeConfig } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { tempDir, waitFor } from '../support/processes.js';
import { CLUSTER_PEERS, policySpread, randomSecret, startCluster } from './cluster.js';

t.setTimeout(600_000);

if (needs(t, ...CLUSTER_PEERS)) {
  const cluster = await startCluster(t);
  const { nodes, ssh } = cluster;
  const onEach = (work) => Promise.all(nodes.map(work));
  const exitCodes = () => onEach(async ({ number }) => (await ssh([`node${number}`, 'true'])).code);
  const holdOnEach = (owner) => onEach(({ number }) => cluster.hold(owner, `node${number}`));

  t.test('nodes that start together agree on one set of keys', async (t) => {
    const [first, ...others] = await onEach(async (node) => {
      const { trusted, auditKey } = (await node.api('GET', '/v1/authority')).body;
      return { trusted, auditKey };
    });
    t.strictSame(others, [first, first]);
    t.strictSame(await exitCodes(), [0, 0, 0], 'one known_hosts entry and one user CA serve for all');
    const { items } = (await nodes[2].api('GET', '/v1/nodes')).body;
    t.strictSame(items.map(({ id }) => id).sort(), nodes.map(({ id }) => id).sort());
  });

  t.test('a node without the sealing key refuses to start', async (t) => {
    for (const key of [randomSecret(), undefined]) {
      const { configFile } = await writeConfig(tempDir(t), { database: cluster.postgres.url });
      const { code, stderr } = await runCli(['serve', '--config', configFile], { env: { SALLYPORT_SECRET_KEY: key } });
      t.ok(code > 0, key ? 'with another key' : 'with none');
      t.match(stderr, /sealing key.*SALLYPORT_SECRET_KEY/s);
    }
    t.equal((await nodes[0].audit({ type: 'node.start' })).length, 3, 'neither has joined');
  });

  t.test('a policy change ends sessions on every node', async (t) => {
    const held = await holdOnEach(t);
    await nodes[1].api('DELETE', '/v1/users/alice');
    for (const session of held) t.match(await session.ssh.exited, { code: 255, stderr: /no longer in the policy/ });
    t.strictSame(await exitCodes(), [255, 255, 255]);
    await cluster.setPolicy();
    t.strictSame(await exitCodes(), [0, 0, 0]);
  });

  t.test('edits at several nodes at once all count', async (t) => {
    const names = nodes.flatMap((node) => ['a', 'b', 'c'].map((letter) => [node, `${letter}${node.number}`]));
    const replies = await Promise.all(names.map(([node, name]) => node.api('PUT', `/v1/users/${name}`, {})));
    t.strictSame(new Set(replies.map(({ status }) => status)), new Set([200]));
    await policySpread(nodes);
    const { users } = (await nodes[0].api('GET', '/v1/policy')).body;
    t.strictSame(Object.keys(users).sort(), ['alice', ...names.map(([, name]) => name)].sort());
  });

  t.test('a lock reaches every node, and so does its lifting', async (t) => {
    const held = await holdOnEach(t);
    const lock = (await nodes[2].api('POST', '/v1/locks', { user: 'alice', reason: 'lost laptop' })).body;
    for (const session of held) t.match(await session.ssh.exited, { code: 255, stderr: /locked/ });
    t.strictSame(await exitCodes(), [255, 255, 255]);
    await nodes[0].api('DELETE', `/v1/locks/${lock.id}`);
    await waitFor(async () => (await exitCodes()).every((code) => code === 0), 'every node to let alice in');
  });

  t.test('a token counts on every node until any revokes it', async (t) => {
    const { token } = (await nodes[0].api('POST', '/v1/tokens', { name: 'bob', role: 'auditor' })).body;
    const statuses = () => onEach(async (node) => (await node.api('GET', '/v1/whoami', undefined, { token })).status);
    t.strictSame(await statuses(), [200, 200, 200]);
    await nodes[1].api('DELETE', '/v1/tokens/bob');
    t.strictSame(await statuses(), [401, 401, 401]);
  });

  t.test('a one-time code opens one node, once', async (t) => {
    const { secret } = (await nodes[0].api('POST', '/v1/users/alice/totp', {})).body;
    await cluster.setPolicy((policy) => void (policy.users.alice.mfa = true));
    const askpass = join(tempDir(t), 'askpass');
    writeFileSync(askpass, '#!/bin/sh\necho "$CODE"\n', { mode: 0o700 });
    const config = cluster.configFor({ options: { BatchMode: 'no', NumberOfPasswordPrompts: 1 } });
    const logIn = async ({ number }, CODE) => {
      const env = { SSH_ASKPASS: askpass, SSH_ASKPASS_REQUIRE: 'force', CODE };
      return (await ssh([`node${number}`, 'true'], { config, env })).code;
    };
    const totp = new TOTP({ secret });
    const code = totp.generate();
    t.strictSame((await onEach((node) => logIn(node, code))).sort(), [0, 255, 255], 'given to all at once');
    t.strictSame(await onEach((node) => logIn(node, code)), [255, 255, 255], 'given again');
    t.equal(await logIn(nodes[2], totp.generate({ timestamp: Date.now() + 30_000 })), 0, 'the next code is good');
  });
}
