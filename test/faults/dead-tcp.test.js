// A library that does not read its socket answers no keepalive. Only TCP can tell whether its machine is still there.
import { once } from 'node:events';
import { connect } from 'node:net';
import t from 'tap';
import { inNamespaces } from '../support/namespace.js';
import { findProgram, needs } from '../support/peers.js';
import { runOk } from '../support/processes.js';
import { startScene } from '../support/scene.js';

const ADDRESSES = { sleeping: '192.0.2.1', dead: '192.0.2.2' };
const script = ['ip link set lo up', ...Object.values(ADDRESSES).map((one) => `ip address add ${one}/32 dev lo`)].join(
  ' && ',
);

async function suite() {
  const scene = await startScene(t, { config: { ssh: { keepalive: '300ms' } } });
  const { gateway } = scene;
  const peers = {};
  for (const [name, localAddress] of Object.entries(ADDRESSES)) {
    const stream = connect({ host: '127.0.0.1', port: gateway.sshPort, localAddress }).on('error', () => {});
    t.teardown(() => stream.destroy());
    await once(stream, 'connect');
    const client = await scene.client(t, 'alice', { stream, software: 'libssh2_1.11.0' });
    const { session } = await gateway.waitForEvent({ type: 'session.start' }, ({ source }) =>
      source.startsWith(localAddress),
    );
    peers[name] = { stream: stream.pause(), client, session };
  }
  await runOk(findProgram('ip'), ['address', 'del', `${ADDRESSES.dead}/32`, 'dev', 'lo']);

  t.match(await gateway.waitForEvent({ type: 'session.end', session: peers.dead.session }), { reason: /keepalives/ });
  peers.sleeping.stream.resume();
  await t.resolves(peers.sleeping.client.ping(), 'the one that has slept for longer is still there');
}

if (needs(t, 'openssh-client', 'openssh-server', 'iproute2')) await inNamespaces(t, ['net'], () => ({ script }), suite);
