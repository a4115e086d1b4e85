// Limits and endings that hold across nodes: two processes on one data directory, and two on one PostgreSQL.
import { connect, generateKey } from '@sallyport/ssh';
import { TOTP } from 'otpauth';
import t from 'tap';
import { NO_PENALTY, call } from '../access/cast.js';
import { startGateway } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { startPostgres } from '../support/postgres.js';
import { freePort, waitFor } from '../support/processes.js';
import { startTcpServer } from '../support/scene.js';
import { policySpread, randomSecret } from './cluster.js';

const key = await generateKey('ed25519');
const keys = [key.publicKey.toString()];
const ANY_PORT = ['127.0.0.1:1024-65535'];
const POLICY = {
  version: 1,
  users: { few: { keys, maxSessions: 3 }, coded: { keys, mfa: true }, typed: { password: true }, alice: { keys } },
  rules: [{ name: 'range', who: ['*'], allow: ['connect', 'listen'], destinations: ANY_PORT, binds: ANY_PORT }],
};

for (const engine of ['sqlite', 'postgres']) {
  await t.test(engine, async (t) => {
    if (engine === 'postgres' && !needs(t, 'postgresql')) return;
    const database = engine === 'postgres' ? (await startPostgres(t)).url : undefined;
    const options = {
      env: { SALLYPORT_SECRET_KEY: randomSecret() },
      config: { database, workers: 1, limits: NO_PENALTY },
    };
    const first = await startGateway(t, { ...options, policy: POLICY });
    const start = () => startGateway(t, { ...options, dataDir: database ? undefined : first.dataDir });
    const nodes = [first, await start()];
    const api = (...args) => call({ gateway: first }, ...args);
    const logIn = async (t, { sshPort: port }, user, auth = [key]) => {
      const client = await connect({ host: '127.0.0.1', port, user, auth, verifyHost: () => true });
      t.teardown(() => client.close());
      return client;
    };

    await t.test("a port range reaches no node's own ports", async (t) => {
      const [client, listening] = await Promise.all(nodes.map((node) => logIn(t, node, 'alice')));
      const listener = { host: '127.0.0.1', port: await freePort() };
      await listening.listen(listener, () => {});
      for (const port of [...nodes.flatMap(({ adminPort, sshPort }) => [adminPort, sshPort]), listener.port]) {
        await t.rejects(client.dial({ host: '127.0.0.1', port }), { reason: 'prohibited' });
      }
      await t.resolves(client.dial({ host: '127.0.0.1', port: await startTcpServer(t) }));
    });

    await t.test('maxSessions', async (t) => {
      const attempts = await Promise.allSettled(
        [...nodes, ...nodes, ...nodes, ...nodes].map((node) => logIn(t, node, 'few')),
      );
      const clients = attempts.flatMap(({ value }) => value ?? []);
      t.equal(clients.length, 3);
      for (const node of nodes) await t.rejects(logIn(t, node, 'few'), /this user may have 3 sessions at a time/);
      clients[0].close();
      await first.waitForEvent({ type: 'session.end', user: 'few' });
      await t.resolves(logIn(t, nodes[1], 'few'));
    });

    await t.test('a new password works at once on another node, and ends the old sessions there', async (t) => {
      await api('PUT', '/v1/users/typed/password', { password: 'first' });
      const client = await logIn(t, nodes[1], 'typed', [{ password: 'first' }]);
      await api('PUT', '/v1/users/typed/password', { password: 'second' });
      const next = await logIn(t, nodes[1], 'typed', [{ password: 'second' }]);
      t.match(await client.closed, { message: /the password was changed/ });

      // The other node may never see the revision between these.
      await api('DELETE', '/v1/users/typed');
      await first.setPolicy(POLICY);
      t.match(await next.closed, { message: /no longer in the policy/ });
      await policySpread(nodes);
      await t.rejects(logIn(t, nodes[1], 'typed', [{ password: 'second' }]), { code: 'AUTH_FAILED' });
    });

    await t.test('wrong codes add up on all nodes, and outlast a restart', async (t) => {
      const enrol = async () => new TOTP({ secret: (await api('POST', '/v1/users/coded/totp', {})).secret });
      const answer = (node, code) => logIn(t, node, 'coded', [key, { keyboardInteractive: () => [code] }]);
      const totp = await enrol();
      await Promise.allSettled(Array.from({ length: 10 }, (_, index) => answer(nodes[index % 2], 'wrong')));
      await nodes[1].stop();
      nodes[1] = await start();
      for (const node of nodes) await t.rejects(answer(node, totp.generate()), /too many wrong one-time codes/);
      await t.resolves(answer(nodes[1], (await enrol()).generate()), 'a new secret ends the wait');
    });

    await waitFor(async () => (await api('GET', '/v1/sessions?state=active')).items.length === 0, 'sessions to end');
    t.match(await api('POST', '/v1/audit/verify'), { ok: true });
  });
}
