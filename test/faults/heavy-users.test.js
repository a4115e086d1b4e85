// What one user, a user with no rule, a stranger or an auditor can do to a healthy store, and so to the others.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import t from 'tap';
import { NO_PENALTIES } from './load.js';
import { commandRefusal, roundTrip, startBackends, startRig } from './rig.js';
import { echo } from './target.js';

const MIB = 2 ** 20;
const QUOTA = /recordings have reached the daily quota/;
const times = (count, task) => Promise.all(Array.from({ length: count }, (_, index) => task(index)));
const total = (events, field) => events.reduce((sum, event) => sum + event[field], 0);

const backends = await startBackends(t);
const { policy } = backends;
for (const name of ['carol', 'dave', 'nobody']) policy.users[name] = policy.users.alice;
for (const rule of policy.rules) rule.who = ['alice', 'bob', 'carol', 'dave'];

await t.test('with a quota', async (t) => {
  const options = { backends, config: { recordings: { quotaPerUser: '1MiB' }, limits: NO_PENALTIES } };
  const rig = await startRig(t, options);

  await t.test("a user's recordings end at it, on every node, and nothing else does", async (t) => {
    await using alice = await rig.login('alice+web1');
    const { stdout, stderr } = await alice.shell();
    stdout.resume().write(randomBytes(8 * MIB));
    t.match((await stderr.toArray()).join(''), QUOTA);
    t.match(await commandRefusal(alice), QUOTA);
    t.equal(await roundTrip(await alice.dial(rig.echo)), 'ping', 'a forward is not recorded');
    await using bob = await rig.login('bob+web1');
    t.has(await bob.exec('echo in'), { stdout: 'in\n' });
    const end = await rig.waitForEvent({ type: 'shell.end' });
    t.has(await rig.audit({ type: 'recording.end', user: 'alice' }), [{ bytes: end.bytesOut }]);
    t.match(await rig.audit({ type: 'store.limit' }), { length: 1, 0: { user: 'alice', limit: 'quota' } });

    const second = await startRig(t, { ...options, dataDir: rig.dataDir, policy: undefined });
    await second.untilMetric('store_limits_reached', 1);
    t.match(await commandRefusal(await second.login('alice+web1')), QUOTA);
  });

  await t.test("strangers at a listener are turned away in the end, and its owner's other work goes on", async (t) => {
    await using carol = await rig.login('carol');
    const { address } = await carol.listen({ host: '127.0.0.1', port: 0 }, echo);
    async function visit() {
      const socket = await rig.dial(undefined, address.port);
      return roundTrip(socket)
        .then(Boolean, () => false)
        .finally(() => socket.destroy());
    }
    const visits = [];
    while (visits.length < 1000) visits.push(...(await times(20, visit)));
    const served = visits.filter(Boolean).length;
    t.ok(served > 100 && served < 700, `${served} were served`);
    t.equal((await rig.audit({ type: 'forward.open', user: 'carol' })).length, served, 'each of them is audited');
    t.same(await rig.audit({ type: 'access.denied', user: 'carol' }), []);
    t.match(await rig.waitForEvent({ type: 'access.summary', user: 'carol' }), { reasons: [/listeners have taken/] });
    t.equal(await roundTrip(await carol.dial(rig.echo)), 'ping');
    t.has(await (await rig.login('carol+web1')).exec('echo in'), { stdout: 'in\n' });
  });

  await t.test('deleting the recording ends the stop, and a second stop is audited too', async (t) => {
    const flood = async () => {
      await using alice = await rig.login('alice+web1');
      const { stdout, stderr } = await alice.shell();
      stdout.resume().write(randomBytes(8 * MIB));
      await stderr.toArray();
    };
    const [{ id }] = await rig.list('/v1/recordings?user=alice');
    await rig.api('DELETE', `/v1/recordings/${id}`);
    await rig.untilMetric('store_limits_reached', 1);
    const stops = () => rig.audit({ type: 'store.limit', user: 'alice' });
    const before = (await stops()).length;
    await flood();
    await rig.until(async () => (await stops()).length > before, 'its event');
    t.match(await commandRefusal(await rig.login('alice+web1')), QUOTA);
  });

  await t.test('the next day starts afresh', async (t) => {
    // The rest of the flood is stored after its channel has closed, and must not count for the new day.
    const recordings = () => rig.list('/v1/recordings?user=alice&state=all');
    await rig.until(async () => (await recordings()).every(({ state }) => state === 'ended'), 'the end of the flood');
    await rig.order('store', 'shiftClock', 24 * 60 * 60_000);
    await rig.untilMetric('store_limits_reached', 0);
    t.has(await (await rig.login('alice+web1')).exec('echo in'), { stdout: 'in\n' });
  });
});

await t.test('with the default settings', async (t) => {
  const rig = await startRig(t, { backends, config: { limits: NO_PENALTIES } });
  const storedOf = async (query) => JSON.stringify(await rig.audit(query)).length;

  await t.test('refusals are clipped and summed', async (t) => {
    await using client = await rig.login('nobody');
    for (let count = 0; count < 200; count++) await commandRefusal(client, 'x'.repeat(250_000));
    const listed = await rig.audit({ type: 'access.denied' });
    t.match(listed[0], { user: 'nobody', command: /^x{4096}$/, truncated: ['command'] });
    t.ok((await storedOf({ user: 'nobody' })) < 256 * 1024);
    const { count } = await rig.waitForEvent({ type: 'access.summary' });
    t.ok(count > 0 && listed.length + count <= 200);
    await commandRefusal(await rig.login('bob'), 'typo');
    t.has(await rig.audit({ type: 'access.denied', user: 'bob' }), [{ command: 'typo' }], "another's is listed");
  });

  await t.test('hundreds of large commands that end at once lose no event', async (t) => {
    const clients = await times(2, () => rig.login('dave+web1'));
    for (let round = 0; round < 19; round++) {
      await times(20, (index) => clients[index % 2].spawn(`cat ${'x'.repeat(125_000)}`));
    }
    for (const client of clients) client.socket.destroy();
    t.has(await (await rig.login('bob+web1')).exec('echo in'), { stdout: 'in\n' }, 'and keep no one waiting');
    await rig.until(async () => (await rig.audit({ type: 'session.end', user: 'dave' })).length === 2, 'their ends');
    const channels = await rig.list('/v1/channels?user=dave&limit=1000');
    t.same([channels.length, channels.filter(({ reason }) => reason && reason !== 'interrupted').length], [380, 380]);
  });

  await t.test('searches and exports run beside the thread that commits', async (t) => {
    await using alice = await rig.login('alice+web1');
    const { stdout } = await alice.shell();
    const lines = Array.from({ length: 100_000 }, (_, line) => `строка номер ${line} в длинной записи\n`).join('');
    stdout.resume().end(`${lines}иголка\n`);
    await once(stdout, 'end');
    const search = async () => (await rig.list(`/v1/recordings?user=alice&q=${encodeURIComponent('ИГОЛКА')}`)).length;
    await rig.until(async () => (await search()) === 1, 'the recording');

    const release = await rig.stall('store-reader');
    let answered = 0;
    const reads = [...Array(40).fill(search), async () => (await rig.api('GET', '/v1/audit/export?user=bob')).status];
    const answers = Promise.all(reads.map((read) => read().finally(() => answered++)));
    for (let login = 0; login < 3; login++)
      t.has(await (await rig.login('bob+web1')).exec('echo in'), { stdout: 'in\n' });
    t.equal(answered, 0, 'logins went on while no read did');
    release();
    t.same(await answers, [...Array(40).fill(1), 200]);
  });

  await t.test('the audit is whole', async (t) => {
    await rig.stop();
    const next = await startRig(t, { backends, dataDir: rig.dataDir, policy: undefined });
    const sums = await next.audit({ type: 'access.summary', user: 'nobody' });
    const listed = await next.audit({ type: 'access.denied', user: 'nobody' });
    t.equal(listed.length + total(sums, 'count'), 200, 'each refusal is listed or counted');
    t.same(await next.audit({ type: 'audit.gap,store.*' }), []);
    t.has((await next.api('POST', '/v1/audit/verify')).body, { ok: true });
  });
});
