import { randomBytes } from 'node:crypto';
import { textToBytes, verifyExport } from '@sallyport/audit';
import { exportAudit, followAudit } from '@sallyport/store';
import { collect, command, onBothEngines, pageThrough } from './engines.js';

const minute = (number) => new Date(Date.UTC(2026, 0, 1, 0, number)).toISOString();

onBothEngines((test) => {
  test('filters agree with a plain scan, also when the clock jumps', async (t, { open }) => {
    const store = await open();
    const events = Array.from({ length: 2600 }, (_, index) => ({
      type: ['forward.open', 'file.read', 'file.write'][index % 3],
      time: minute(index === 1500 ? 5 : index === 20 ? 2590 : index),
      user: `user${index % 5}`,
      session: `s${index % 70}`,
      channel: index,
      target: `web${index % 7}`,
      destination: `DB${index % 4}.example:${5432 + (index % 11)}`,
      address: `[2001:db8::${index % 2}]:${5432 + (index % 11)}`,
    }));
    await store.audit.append(events);
    const cases = [
      [{ user: 'user1', type: 'file.read' }, (e) => e.user === 'user1' && e.type === 'file.read'],
      [{ type: 'file.*', target: 'web3' }, (e) => e.type.startsWith('file.') && e.target === 'web3'],
      [{ type: 'file.read,forward.open', session: 's9' }, (e) => e.type !== 'file.write' && e.session === 's9'],
      [{ destination: 'db1.example:5433' }, (e) => e.destination === 'DB1.example:5433'],
      [{ destination: 'db1.example', user: 'user0' }, (e) => e.destination.startsWith('DB1') && e.user === 'user0'],
      [{ destination: '[2001:db8::1]:5434' }, (e) => e.address === '[2001:db8::1]:5434'],
      [{ destination: '2001:db8::1' }, (e) => e.address.includes('::1')],
      [{ until: minute(10) }, (e) => e.time <= minute(10)],
      [{ since: minute(2580) }, (e) => e.time >= minute(2580)],
      [{ since: minute(1020), until: minute(1030) }, (e) => e.time >= minute(1020) && e.time <= minute(1030)],
    ];
    for (const [filter, matches] of cases) {
      const expected = events.filter(matches).map((event) => event.channel);
      const found = async (order) =>
        (await pageThrough(store.audit.list, { ...filter, order, limit: 97 })).map((event) => event.channel);
      t.ok(expected.length > 0);
      t.same(await found('asc'), expected, JSON.stringify(filter));
      t.same(await found('desc'), expected.toReversed());
    }
    for (const filter of [{ type: 'no.such' }, { user: "x' or '1'='1" }, { since: minute(9000) }]) {
      t.same(await store.audit.list(filter), { items: [], next: null });
    }
  });

  test('bad arguments are named', async (t, { open }) => {
    const store = await open();
    for (const query of [{ limit: 0 }, { limit: 1001 }, { cursor: 'x' }, { since: 'last week' }, { until: '5' }]) {
      await t.rejects(store.audit.list(query), { code: 'INVALID' });
    }
    await t.rejects(store.audit.append([{ type: 'audit.prune', through: 9 }]), { code: 'INVALID' });
    await t.rejects(exportAudit(store, { since: 'x' }).next(), { code: 'INVALID' });
    t.equal(await store.audit.head(), 0);
  });

  test("a peer's bytes come back, and cannot fail a commit", async (t, { open }) => {
    const store = await open();
    const bytes = Buffer.from([0x63, 0, 0xff, 0xfe, 0x27, 0xed, 0xa0, 0x80]);
    const long = randomBytes(6000).toString('base64');
    await store.audit.append([
      command(bytes, { user: 'a\0b' }),
      { type: 'forward.open', session: long, user: long, channel: 1e300, target: long, destination: `${long}:99999` },
      { type: 'forward.close', session: long, channel: 1e300, destination: '\ud800', bytesIn: 1e300, bytesOut: NaN },
    ]);
    const { items } = await store.audit.list({ user: 'a\0b' });
    t.same(textToBytes(items[0].command), bytes);
    t.match(await store.audit.verify(), { ok: true, events: 4 });
  });

  test('a page of large events is short, and paging still gives all', async (t, { open }) => {
    const store = await open();
    await store.audit.append(Array.from({ length: 40 }, (_, channel) => command('x'.repeat(250_000), { channel })));
    t.ok((await store.audit.list()).items.length < 40);
    t.equal((await pageThrough(store.audit.list, { limit: 100 })).length, 40);
  });

  test('a retry does not write twice what got through', async (t, { open }) => {
    const store = await open();
    const [one, two] = ['a', 'b'].map((text) => command(text, { time: minute(1) }));
    t.same(await store.audit.append([one]), [1]);
    t.same(await store.audit.append([one, one, two], 0), [1, 2, 3]);
    t.equal(await store.audit.head(), 3);
  });

  test('a follower misses nothing while three nodes write', async (t, { open }) => {
    const [reader, ...writers] = await Promise.all([open(), open(), open(), open()]);
    const stop = new AbortController();
    const seen = [];
    const following = (async () => {
      for await (const events of followAudit(reader, { after: 0, signal: stop.signal })) {
        if (seen.push(...events.map((event) => event.seq)) === 180) setImmediate(() => stop.abort());
      }
    })();
    await Promise.all(
      writers.map(async (store) => {
        for (let round = 0; round < 30; round++) await store.audit.append([command('a'), command('b')]);
      }),
    );
    await following;
    t.same(
      seen,
      Array.from({ length: 180 }, (_, index) => index + 1),
    );
    t.match(await reader.audit.verify(), { ok: true, events: 181 });
  });

  test('exports verify offline, filtered ones too', async (t, { open }) => {
    const store = await open();
    const publicKey = await store.audit.publicKey();
    const lines = async (...rest) => (await collect(exportAudit(store, ...rest))).join('').trimEnd().split('\n');
    t.match(await verifyExport(await lines(), { publicKey }), { ok: true, events: 1 });
    await store.audit.append(Array.from({ length: 1200 }, (_, index) => command('ls', { user: `u${index % 3}` })));
    await lines();
    const whole = await lines({ user: undefined });
    t.match(await verifyExport(whole, { publicKey }), { ok: true, events: 1203, filtered: false });
    t.match(await verifyExport(whole.slice(0, -1), { publicKey }), { problem: { kind: 'cut' } }, 'cut at a checkpoint');
    const some = await lines({ user: 'u1', type: ['exec.*'] });
    t.match(await verifyExport(some, { publicKey }), { ok: true, events: 401, filtered: true });
    t.match(await verifyExport(some.toSpliced(7, 1), { publicKey }), { problem: { kind: 'removed' } });
    t.equal((await lines({ user: 'u1' }, 'csv')).length, 401);
  });
});
