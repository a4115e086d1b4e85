// Clients that vanish without a FIN, whatever they were doing.
import { once } from 'node:events';
import t from 'tap';
import { startTcpServer } from '../support/scene.js';
import { NO_PENALTIES, startLoad, unrecorded } from './load.js';
import { roundTrip, startBackends, startRig } from './rig.js';
import { echo, serveTarget, startTarget } from './target.js';
import { wireOver } from './wire.js';

const held = new Set();
const hold = (socket) => (held.add(socket), socket.on('end', () => socket.destroy()));
const backends = await startBackends(t);
backends.policy.targets.web2 = await startTarget(t, (socket) => serveTarget(hold(socket)));
const pouring = await startTcpServer(t, (socket) =>
  hold(socket)
    .resume()
    .write(Buffer.alloc(32 * 2 ** 20)),
);
const rig = await startRig(t, { backends, config: { ssh: { keepalive: '2s' }, limits: NO_PENALTIES } });
const sockets = async () => {
  const workers = await rig.workers();
  const counts = await Promise.all(workers.map(({ id }) => rig.order(`session-${id}`, 'openSockets')));
  return counts.reduce((sum, count) => sum + count);
};

let listener;
const DOINGS = {
  nothing: ['bob', () => {}],
  shell: ['bob+web2', async (client) => roundTrip((await client.shell()).stdout, 'last words\n')],
  output: ['bob+web2', async (client) => once((await client.spawn('flood')).stdout, 'data')],
  download: ['bob', async (client) => once(await client.dial({ host: '127.0.0.1', port: pouring }), 'data')],
  listener: ['bob', async (client) => (listener = await client.listen({ host: '127.0.0.1', port: 0 }, echo))],
  jump: [
    'bob',
    async (client) => (await rig.login('deploy', { stream: await client.dial({ host: 'web2', port: 22 }) })).shell(),
  ],
  rekey: [
    'bob+web2',
    async (client, wire) => {
      await client.shell();
      client.rekey().catch(() => {});
      await once(wire, 'data');
    },
  ],
};

const quiet = await rig.login();
const { stdout: quietShell } = await quiet.shell();
const load = startLoad(rig, 2);
for (const [doing, [user, act]] of Object.entries(DOINGS)) {
  const wire = wireOver(await rig.dial());
  t.teardown(() => wire.destroy());
  await act(await rig.login(user, { stream: wire, software: `Sallyport_${doing}` }), wire);
  wire.cut();
}

await t.test('keepalives end each session, and free all that it held', async (t) => {
  for (const doing of Object.keys(DOINGS)) {
    const { session } = await rig.waitForEvent(
      { type: 'session.start' },
      ({ client }) => client === `SSH-2.0-Sallyport_${doing}`,
    );
    t.match(await rig.waitForEvent({ type: 'session.end', session }), { reason: /keepalives/ }, doing);
  }
  await rig.until(
    () => held.size === 5 && held.values().every((socket) => socket.closed),
    'targets and destinations to be let go',
  );
  t.equal(await roundTrip(quietShell), 'ping', 'a client that was only quiet stays');
  await using next = await rig.login('bob');
  await t.resolves(next.listen(listener.address, echo), "the listener's port is free");
  t.equal((await rig.list('/v1/recordings?q=last words')).length, 1);
  t.ok((await sockets()) > 0);
});

await t.test('the audit is whole, and no socket is left', async (t) => {
  quiet.close();
  const outcomes = await load.stop();
  t.same(unrecorded(outcomes, await rig.checkAudit(t)), []);
  await rig.until(async () => (await sockets()) === 0, 'the workers to close every socket');
  t.same(rig.errors(), []);
});
