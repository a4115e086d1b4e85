import { waitFor } from '../../../test/support/processes.js';
import { command, onBothEngines, pageThrough, record } from './engines.js';

const who = { session: 's1', user: 'alice' };
const forward = { ...who, channel: 1, destination: 'db:5432' };
const LIFE = [
  { type: 'session.start', ...who, source: '192.0.2.1:5', cipher: 'aes' },
  command('uptime', { target: 'web1' }),
  { type: 'forward.open', ...forward },
  { type: 'forward.progress', ...forward, bytesIn: 5, bytesOut: 2 ** 40, protocol: 'postgresql' },
  { type: 'listen.open', ...who, bind: 'localhost:0' },
  { type: 'target.register', ...who, target: 'nat1' },
  { type: 'exec.end', ...who, channel: 0, exitStatus: 3 },
];

function inbox(store) {
  const messages = [];
  store.on('message', (message) => messages.push(message));
  return messages;
}

onBothEngines((test, postgres) => {
  for (const batches of [[LIFE], LIFE.map((event) => [event])]) {
    test(`sessions follow from events in ${batches.length} commits`, async (t, { open }) => {
      const store = await open();
      for (const batch of batches) await store.audit.append(batch);
      await store.sessions.report([{ id: 's1', bytesIn: 7, bytesOut: 8 }]);
      t.match(await store.sessions.get('s1'), {
        id: 's1',
        user: 'alice',
        source: '192.0.2.1:5',
        node: store.node,
        state: 'active',
        endedAt: null,
        bytesIn: 7,
        details: { cipher: 'aes' },
        channels: [
          { kind: 'exec', state: 'ended', target: 'web1', details: { command: 'uptime', exitStatus: 3 } },
          { kind: 'forward', state: 'active', channel: 1, bytesOut: 2 ** 40 },
          { kind: 'listen', state: 'active', channel: null },
        ],
      });
      t.equal((await store.sessions.channels({ kind: 'forward', state: 'active' })).items.length, 1);
      t.match(await store.registrations.find('nat1'), { node: store.node, session: 's1' });
      await store.audit.append([
        { type: 'target.unregister', ...who, target: 'nat1' },
        { type: 'session.end', ...who, bytesIn: 70, bytesOut: 80, reason: 'client' },
      ]);
      await store.sessions.report([{ id: 's1', bytesIn: 9, bytesOut: 9 }]);
      t.match(await store.sessions.get('s1'), { state: 'ended', bytesIn: 70, reason: 'client', endedAt: /^2/ });
      t.equal(await store.registrations.find('nat1'), undefined);
    });
  }

  test('sessions are filtered and paged, newest first', async (t, { open }) => {
    const store = await open();
    const starts = [1, 2, 3, 4, 5].map((n) => ({
      type: 'session.start',
      session: `s${n}`,
      user: n % 2 ? 'alice' : 'bob',
      source: 'x',
      time: `2026-01-0${n}T00:00:00Z`,
    }));
    await store.audit.append([...starts, command('ls', { session: 's3', target: 'web1' })]);
    await store.audit.append([{ type: 'session.end', session: 's5', bytesIn: 0, bytesOut: 0 }]);
    const ids = async (query) => (await pageThrough(store.sessions.list, query)).map(({ id }) => id).join();
    t.equal(await ids(), 's5,s4,s3,s2,s1');
    t.equal(await ids({ user: 'alice', state: 'active' }), 's3,s1');
    t.equal(await ids({ state: 'ended' }), 's5');
    t.equal(await ids({ target: 'web1' }), 's3');
    t.equal(await ids({ since: '2026-01-02', until: '2026-01-03' }), 's3,s2');
    const many = Array.from({ length: 1200 }, (_, n) => ({ ...starts[0], session: `m${n}`, target: `web${n % 233}` }));
    await store.audit.append(many);
    t.equal(await ids({ target: 'web1' }), 'm1166,m933,m700,m467,m234,m1,s3');
    t.equal(await ids({ target: 'web0', limit: 100 }), 'm1165,m932,m699,m466,m233,m0');
  });

  test("a dead node's work is closed out once, and a live one's is left", async (t, { open }) => {
    const [dying, ...others] = await Promise.all([open(), open(), open()]);
    for (const store of [dying, ...others]) await store.nodes.join('1.0');
    await dying.audit.append(LIFE);
    await record(dying, 'r1', ['one', 'two'], { ...who, end: false });
    await others[0].audit.append([{ type: 'session.start', session: 'live', user: 'bob', source: 'x' }]);
    t.same([await dying.cursors.claim('syslog'), await others[0].cursors.claim('syslog')], [true, false]);
    t.same(await others[0].nodes.reap(60_000), []);
    const cursor = String(await dying.audit.head());
    await dying.close();
    await waitFor(async () => {
      await Promise.all(others.map((store) => store.nodes.heartbeat()));
      return (await Promise.all(others.map((store) => store.nodes.reap(500)))).flat().includes(dying.node);
    });
    const [store] = others;
    t.match((await store.audit.list({ cursor })).items, {
      length: 7,
      ...[
        { type: 'recording.end', chunks: 2, reason: 'interrupted' },
        { type: 'target.unregister', target: 'nat1' },
        { type: 'listen.close', bind: 'localhost:0' },
        { type: 'forward.close', ...forward, bytesIn: 5, protocol: 'postgresql', reason: 'interrupted' },
        { type: 'session.end', ...who, reason: 'interrupted' },
        { type: 'node.stop', stopped: dying.node },
        { type: 'audit.gap', missing: 'events', stopped: dying.node },
      ],
    });
    t.same(
      (await store.sessions.list({ state: 'active' })).items.map(({ id }) => id),
      ['live'],
    );
    t.match(await store.recordings.get('r1'), { interrupted: true, chunks: 2, durationMs: 1000 });
    t.equal(await store.cursors.claim('syslog'), true);
    t.match(await store.audit.verify(), { ok: true, recordings: 1 });
  });

  test('delivery cursors only advance', async (t, { open }) => {
    const { cursors } = await open();
    t.equal(await cursors.get('syslog'), 0);
    for (const seq of [5, 9, 7]) await cursors.set('syslog', seq);
    t.equal(await cursors.get('syslog'), 9);
  });

  test('messages reach all nodes or one, in order', async (t, { open }) => {
    const stores = await Promise.all([open(), open(), open()]);
    const [own, named, other] = stores.map(inbox);
    await stores[0].bus.publish('kill', { session: 's1' }, stores[1].node);
    await stores[0].policy.save({ text: 'x' }, 'ann');
    await waitFor(() => own.length > 0 && named.length > 1 && other.length > 0);
    const policy = { topic: 'policy', body: { revision: 1 }, from: stores[0].node };
    t.same([own, other], [[policy], [policy]]);
    t.same(named, [{ topic: 'kill', body: { session: 's1' }, from: stores[0].node }, policy]);
    await t.rejects(stores[0].bus.publish('big', 'x'.repeat(300_000)), { code: 'INVALID' });
  });

  test('a node that missed messages is told to load everything again', async (t, { open, sql }) => {
    const messages = inbox(await open());
    await sql(`insert into messages (id, topic, "from", body) values (5000, 'locks', 'n', 'null')`);
    await waitFor(() => messages.length === 2);
    t.match(messages, [{ topic: 'resync' }, { topic: 'locks' }]);
  });

  if (!postgres) return;

  test('nodes catch up after the database restarts', async (t, { open }) => {
    const [sender, receiver] = await Promise.all([open(), open()]);
    const messages = inbox(receiver);
    await postgres.stop();
    await t.rejects(sender.locks.create({ user: 'alice' }, 'ann'), { code: 'STORE_UNAVAILABLE' });
    await postgres.start();
    await sender.locks.create({ user: 'alice' }, 'ann');
    await waitFor(() => messages.length > 0);
    t.match(messages, [{ topic: 'locks' }]);
  });

  test('a node that was taken for dead learns of it', async (t, { open }) => {
    const [silent, other] = await Promise.all([open(), open()]);
    await silent.nodes.join();
    await waitFor(async () => (await other.nodes.reap(300)).length > 0);
    let expelled = 0;
    silent.on('expelled', () => expelled++);
    await silent.nodes.report({ workers: 2 });
    await silent.nodes.heartbeat();
    await silent.nodes.heartbeat();
    t.equal(expelled, 1);
    t.match((await other.nodes.list()).items, [{ id: silent.node, state: 'running', status: { workers: 2 } }]);
  });
});
