// What must hold for users and operators, whatever takes the store away from a node under load.
import { once } from 'node:events';
import { NO_PENALTIES, startLoad, unrecorded } from './load.js';
import { commandRefusal, refusal, roundTrip, startBackends, startRig } from './rig.js';
import { echo } from './target.js';

const STORE_AWAY = /the audit store is unavailable/;
/** The evidence that may wait for the store, the channel's largest window, and what was on its way at the start. */
const MAX_UNSTORED_BYTES = 16 * 2 ** 20;

/**
 * `begin(rig)` takes the store away, `end(rig)` gives it back, and readiness must name a `code` that matches.
 * `operatorsGoOn` says that it is away for users only.
 */
export async function checkOutage(t, { dataDir, config, begin, end, code, operatorsGoOn = false }) {
  const commands = [];
  const backends = await startBackends(t, { onCommand: (command) => commands.push(command) });
  const rig = await startRig(t, { backends, dataDir, config: { ...config, limits: NO_PENALTIES } });
  const [user, proxied] = await Promise.all([rig.login('bob'), rig.login('bob+web1')]);
  const [tunnel, closedMeanwhile] = await Promise.all([user.dial(rig.echo), user.dial(rig.echo)]);
  const [typed, flooded, quiet] = await Promise.all([proxied.shell(), proxied.shell(), proxied.shell()]);
  const hits = (text) => rig.list(`/v1/recordings?q=${text}`);
  await roundTrip(typed.stdout, 'beforehand\n');
  const { id: recording } = await rig.until(async () => (await hits('beforehand'))[0], 'a stored chunk');
  const load = startLoad(rig);
  await load.succeed(10);

  await begin(rig);
  if (operatorsGoOn) await rig.untilReady(503);
  let shown = 0;
  const notices = [typed, flooded].map(({ stderr }) => stderr.toArray());
  typed.stdout.resume().write('meanwhile\n');
  flooded.stdout.on('data', (chunk) => (shown += chunk.length)).write(Buffer.alloc(3 * MAX_UNSTORED_BYTES, 'flood\n'));

  await t.test('readiness fails, and new access is refused with the reason', async (t) => {
    await rig.untilReady(503);
    t.match(JSON.stringify((await rig.readiness()).body), code);
    t.has(await rig.api('GET', '/healthz'), { status: 200 });
    t.match(await refusal(rig.login('bob')), STORE_AWAY, 'a login');
    t.match(await refusal(user.dial(rig.echo)), STORE_AWAY, 'a tunnel');
    t.match(await commandRefusal(proxied), STORE_AWAY, 'a command');
    await t.rejects(user.listen({ host: '127.0.0.1', port: 0 }, echo), 'a listener');
    t.has(await rig.api('PUT', '/v1/users/carol', {}), { status: operatorsGoOn ? 200 : 503 }, 'a change of policy');
  });

  await t.test('recorded channels slow down and then close, and tunnels go on', async (t) => {
    await once(closedMeanwhile.resume().end('seven b'), 'close');
    for (const notice of notices) t.match((await notice).join(''), STORE_AWAY);
    t.ok(shown > 0 && shown < MAX_UNSTORED_BYTES, `${shown} bytes passed`);
    t.equal(await roundTrip(tunnel), 'ping');
  });

  await t.test('all recovers unaided, and nothing happened without its event', async (t) => {
    await end(rig);
    await rig.untilReady();
    await load.succeed(10);
    t.has(await proxied.exec('echo back'), { stdout: 'back\n' });
    t.equal(await roundTrip(quiet.stdout, 'afterwards\n'), 'afterwards\n', 'a shell that was quiet lives');
    await rig.until(async () => (await hits('afterwards')).length === 1, 'its recording to go on');
    for (const client of [user, proxied]) client.close();
    const outcomes = await load.stop();
    const events = await rig.checkAudit(t);
    const ofType = (type) => events.filter((event) => event.type === type);
    const recorded = new Set(ofType('exec.start').map(({ command }) => command));
    t.same(unrecorded(outcomes, events), []);
    t.same(
      commands.filter((command) => !recorded.has(command)),
      [],
    );
    t.notOk(commands.includes('echo never'));
    t.ok(ofType('forward.close').some((event) => event.user === 'bob' && event.bytesIn === 7));
    t.equal(ofType('shell.end').filter((event) => event.user === 'bob' && STORE_AWAY.test(event.reason)).length, 2);
    t.ok(ofType('store.recover').length > 0, 'the outage has its event');
    const gaps = ofType('audit.gap').filter(({ user }) => user === 'bob');
    t.same(
      gaps.map(({ missing }) => missing),
      ['recording', 'recording'],
      'and so has what it lost',
    );
    t.match((await rig.api('GET', `/v1/recordings/${recording}`)).body, 'beforehand');
    t.equal(await rig.metric('worker_restarts_total'), 0);
  });
}
