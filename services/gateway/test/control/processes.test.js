// What only separate processes show.
import t from 'tap';
import { startGateway } from '../../../../test/support/gateway.js';
import { keygen, knownHostLines, sshConfig } from '../../../../test/support/openssh.js';
import { needs } from '../../../../test/support/peers.js';
import { start, waitFor } from '../../../../test/support/processes.js';

async function logIn(t, gateway, key) {
  const { trusted } = (await gateway.api('GET', '/v1/authority')).body;
  const knownHosts = knownHostLines({ port: gateway.sshPort, hostKeys: trusted.hostKeys });
  const config = sshConfig(gateway.dir, { identity: key.file, knownHosts });
  const ssh = start(t, 'ssh', ['-F', config, '-N', '-p', `${gateway.sshPort}`, 'alice@127.0.0.1']);
  const { node } = (await gateway.api('GET', '/v1/whoami')).body;
  const { session } = await gateway.waitForEvent({ type: 'session.start' }, (event) => event.node === node);
  return { ssh, path: `/v1/sessions/${session}` };
}

t.test('a new process takes over from one that drains, and closes out one that dies', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const old = await startGateway(t, { config: { workers: 1, drainTime: '1h' } });
  const key = await keygen(old.dir, 'alice');
  await old.setPolicy({ version: 1, users: { alice: { keys: [key.publicLine] } } });
  const first = await logIn(t, old, key);
  old.process.child.kill('SIGTERM');
  await old.process.waitForOutput('draining');

  const ports = { ssh: { listen: `127.0.0.1:${old.sshPort}` }, admin: { listen: `127.0.0.1:${old.adminPort}` } };
  const next = await startGateway(t, { dataDir: old.dataDir, config: { workers: 1, ...ports } });
  const api = async (...request) => (await next.api(...request)).body;
  t.match(await waitFor(async () => (await api('GET', first.path)).live), { inbound: { cipher: String } });
  await waitFor(async () => (await api('GET', '/v1/nodes')).items.some(({ status }) => status.draining));
  await api('DELETE', '/v1/users/alice');
  t.match((await first.ssh.exited).stderr, 'no longer in the policy');
  t.equal((await old.process.exited).code, 0, 'the old process ends with its last session');

  await api('PUT', '/v1/users/alice', { keys: [key.publicLine] });
  const doomed = await startGateway(t, { dataDir: old.dataDir, config: { workers: 1 } });
  const second = await logIn(t, doomed, key);
  await doomed.process.stop('SIGKILL');
  await next.waitForEvent({ type: 'node.stop' }, ({ reason }) => reason === 'interrupted');
  t.match(await api('GET', second.path), { state: 'ended', reason: 'interrupted', live: null });
  t.strictSame((await api('GET', '/v1/nodes')).items.map(({ state }) => state).sort(), ['dead', 'running', 'stopped']);
  t.match(await api('POST', '/v1/audit/verify'), { ok: true });
});
