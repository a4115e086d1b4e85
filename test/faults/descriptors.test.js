import { readdirSync } from 'node:fs';
import t from 'tap';
import { needs } from '../support/peers.js';
import { NO_PENALTIES, startLoad, unrecorded } from './load.js';
import { refusal, roundTrip, startRig } from './rig.js';

if (needs(t, 'util-linux')) {
  const rig = await startRig(t, { config: { limits: NO_PENALTIES } });
  const descriptors = () => readdirSync(`/proc/${rig.process.pid}/fd`).length;
  const echoes = async () => {
    await using client = await rig.login();
    return (await client.exec('echo back')).stdout === 'back\n';
  };

  await t.test('without descriptors, new connections are refused, sessions go on, and all recovers', async (t) => {
    await using user = await rig.login('alice');
    await using proxied = await rig.login();
    const tunnel = await user.dial(rig.echo);
    const { stdout: shell } = await proxied.shell();
    const load = startLoad(rig);
    await load.succeed(10);

    const room = 30;
    await rig.limit('nofile', descriptors() + room);
    const held = await Promise.all(
      Array.from({ length: 3 * room }, async () => (await rig.dial('127.0.0.2')).resume()),
    );
    await rig.until(() => held.filter((socket) => socket.closed).length >= room, 'connections to be refused');
    const outOfDescriptors = async () => /out of file descriptors/.test(await refusal(user.dial(rig.echo)));
    t.ok(await rig.until(outOfDescriptors, 'a forward to be refused with the cause'));
    t.equal(await roundTrip(tunnel), 'ping');
    t.equal(await roundTrip(shell, 'recorded meanwhile\n'), 'recorded meanwhile\n');

    for (const socket of held) socket.destroy();
    await load.succeed(20);
    const outcomes = await load.stop();
    await rig.limit('nofile', 1024);
    await rig.untilReady();
    t.equal(await rig.metric('worker_restarts_total'), 0);
    t.same(unrecorded(outcomes, await rig.audit()), []);
    await rig.until(async () => (await rig.list('/v1/recordings?q=meanwhile')).length === 1, 'the recording');
  });

  await t.test('a connection that takes the last descriptor is closed, and not counted for ever', async (t) => {
    await rig.untilIdle();
    const refused = () => rig.metric('connections_refused_total{reason="descriptors"}');
    const before = await refused();
    const room = 4;
    await rig.limit('nofile', descriptors() + room);
    const held = [];
    do held.push(await rig.login('alice').catch(() => undefined));
    while (held.at(-1));
    await rig.limit('nofile', 1024);
    t.ok((await refused()) > before);
    for (const client of held) client?.close();
    await rig.untilIdle();
  });

  await t.test('a worker that dies meanwhile is replaced once there are descriptors again', async (t) => {
    await rig.limit('nofile', 8);
    await rig.order('session-1', 'exit');
    await rig.until(() => rig.errors().filter((line) => line.includes('Replacing')).length >= 3, 'failed starts');
    await rig.limit('nofile', 1024);
    await rig.untilMetric('workers', 2);
    await rig.untilReady();
    t.same(await Promise.all([echoes(), echoes()]), [true, true]);
  });

  await t.test('idle connections cannot take all of a low limit, and lock users out', async (t) => {
    await rig.limit('nofile', 400);
    await rig.untilMetric('connections_unauthenticated_limit', 200);
    const held = [];
    for (let n = 0; n < 600; n++) held.push((await rig.dial(`127.0.2.${1 + (n % 100)}`)).resume());
    await rig.until(() => held.filter((socket) => !socket.closed).length <= 200, 'half of the limit to be left free');
    t.ok(await echoes());
    for (const socket of held) socket.destroy();
  });

  await t.test('the audit is whole', async (t) => {
    await rig.checkAudit(t);
  });
}
