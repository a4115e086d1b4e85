import t from 'tap';
import { NO_PENALTIES, startLoad, unrecorded } from './load.js';
import { roundTrip, startRig } from './rig.js';
import { echo } from './target.js';

const limits = { ...NO_PENALTIES, workerHeap: '96MiB', workerHang: '5s' };
const rig = await startRig(t, { config: { limits } });
const FAULTS = {
  throw: /an injected fault/,
  exit: /exited with status 7/,
  exhaustHeap: /memory/,
  hang: /did not answer for 5 s/,
};

/** A session with a recorded shell and a listener, on a worker that `fits`. Others are kept until it is found. */
async function sessionOn(fits) {
  await using passedOver = new AsyncDisposableStack();
  for (let n = 0; ; n++) {
    const software = `Held_${Math.round(performance.now())}_${n}`;
    const client = await rig.login('bob', { software });
    const start = await rig.waitForEvent({ type: 'session.start', user: 'bob' }, (event) =>
      event.client.endsWith(software),
    );
    if (!fits(start.worker)) {
      passedOver.use(client);
      continue;
    }
    const inner = await rig.login('deploy', { stream: await client.dial({ host: 'web1', port: 22 }) });
    const { stdout: shell } = await inner.shell();
    const { address } = await client.listen({ host: '127.0.0.1', port: 0 }, echo);
    await roundTrip(shell, software);
    return { client, shell, address, software, id: start.session, worker: start.worker };
  }
}

let restarts = 0;
for (const [fault, reason] of Object.entries(FAULTS)) {
  await t.test(`a worker under load: ${fault}`, async (t) => {
    const victim = await sessionOn(() => true);
    const bystander = await sessionOn((worker) => worker !== victim.worker);
    const load = startLoad(rig, 3);
    await load.succeed(5);
    const hits = () => rig.list(`/v1/recordings?q=${victim.software}`);
    await rig.until(async () => (await roundTrip(victim.shell, '\n')) && (await hits()).length > 0, 'a stored chunk');

    await rig.order(`session-${victim.worker}`, fault);
    // Some of these are handed to the worker that will never take them.
    const late = await Promise.all(Array.from({ length: 8 }, async () => (await rig.dial()).resume()));
    t.has(await victim.client.closed, { code: 'CONNECTION_LOST' });
    t.match(await rig.waitForEvent({ type: 'worker.exit' }, ({ worker }) => worker === victim.worker), { reason });
    await rig.until(() => late.every((socket) => socket.closed || socket.bytesRead > 0), 'no connection to be left');
    for (const socket of late) socket.destroy();
    t.equal(await roundTrip(bystander.shell), 'ping', 'the other worker goes on');

    await rig.waitForEvent({ type: 'session.end', session: victim.id });
    const ends = (await rig.audit({ session: victim.id })).filter((event) => event.reason === 'interrupted');
    const types = ['forward.close', 'listen.close', 'recording.end', 'session.end', 'shell.end'];
    t.same(ends.map(({ type }) => type).sort(), types);
    t.match((await rig.api('GET', `/v1/recordings/${(await hits())[0].id}`)).body, victim.software);

    await rig.untilMetric('workers', 2);
    t.equal(
      (await rig.audit({ type: 'audit.gap' })).length,
      restarts + 1,
      'the record says that it may miss something',
    );
    t.equal(await rig.metric('worker_restarts_total'), ++restarts);
    await t.resolves(
      bystander.client.listen(victim.address, () => {}),
      'its port is free',
    );
    await load.succeed(10);
    const outcomes = await load.stop();
    bystander.client.close();
    t.same(unrecorded(outcomes, await rig.checkAudit(t)), []);
    t.has(await rig.workers(), [{ sessions: 0 }, { sessions: 0 }]);
  });
}

await t.test('when all workers die at once, the node comes back', async (t) => {
  const before = await rig.workers();
  await Promise.all(before.map(({ id }) => rig.order(`session-${id}`, 'exit')));
  await rig.untilMetric('worker_restarts_total', restarts + 2);
  await rig.untilReady();
  await using client = await rig.login();
  t.has(await client.exec('echo back'), { stdout: 'back\n' });
});
