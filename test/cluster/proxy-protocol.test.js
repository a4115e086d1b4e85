import t from 'tap';
import { needs } from '../support/peers.js';
import { CLUSTER_PEERS, startCluster } from './cluster.js';
import { BALANCER, startHaproxy } from './haproxy.js';
import { startGateway } from '../support/gateway.js';

const OFFICE = '127.0.0.7';
const ELSEWHERE = '127.0.0.8';

t.setTimeout(600_000);

if (needs(t, ...CLUSTER_PEERS)) {
  const cluster = await startCluster(t, { edit: (policy) => void (policy.rules[0].sources = [OFFICE]) });
  const { nodes, ssh } = cluster;
  const from = (source, { sshPort }, ...rest) => ssh(['-b', source, '-p', String(sshPort), ...rest]);

  for (const version of [1, 2]) {
    t.test(`with version ${version}, policy and audit see the real source on every node`, async (t) => {
      const haproxy = await startHaproxy(t, nodes, version);
      const held = [];
      for (const _ of nodes) held.push(await cluster.hold(t, '-b', OFFICE, '-p', String(haproxy.sshPort), 'lb'));
      t.strictSame(held.map(({ node }) => node).sort(), nodes.map(({ id }) => id).sort(), 'one session each');
      for (const { id } of held) {
        const { source } = (await cluster.balanced.api('GET', `/v1/sessions/${id}`)).body;
        t.equal(source.split(':')[0], OFFICE);
      }

      const next = await cluster.fromNow();
      t.not((await from(ELSEWHERE, haproxy, 'lb', 'true')).code, 0, 'a rule for the office admits no one else');
      t.equal((await next('auth.success')).source.split(':')[0], ELSEWHERE);
      t.has(await next('access.denied'), { user: 'alice', target: 'web1' });
    });

    t.test(`a version ${version} header from a network that is not listed is refused`, async (t) => {
      const policy = (await nodes[0].api('GET', '/v1/policy')).body;
      const node = await startGateway(t, { policy, config: { workers: 1, ssh: { proxyProtocolFrom: ['127.0.0.3'] } } });
      const haproxy = await startHaproxy(t, [node, node, node], version);
      const config = cluster.configFor({ knownHosts: undefined });
      const list = ({ sshPort }) => ssh(['-b', OFFICE, '-p', String(sshPort), '-l', 'alice', 'lb'], { config });
      t.has(await list(haproxy), { code: 255, stdout: '' });
      t.strictSame(await node.audit({ type: 'auth.success' }), []);
      t.match(await list(node), { code: 0, stdout: /web1/ }, 'the same client gets in without the balancer');
    });
  }

  t.test('a listed address must send a header', async (t) => {
    const { code, stderr } = await from(BALANCER, nodes[0], '-v', 'node1', 'true');
    t.equal(code, 255);
    t.match(stderr, /did not begin with a PROXY header/);
  });
}
