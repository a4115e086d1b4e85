// Sessions, and what they leave, as other nodes see them.
import t from 'tap';
import { needs } from '../support/peers.js';
import { queryPostgres } from '../support/postgres.js';
import { waitFor } from '../support/processes.js';
import { CLUSTER_PEERS, startCluster } from './cluster.js';
import { follow } from './event-stream.js';

const LOGINS_PER_NODE = 8;

t.setTimeout(600_000);

if (needs(t, ...CLUSTER_PEERS)) {
  const cluster = await startCluster(t);
  const { nodes, ssh } = cluster;

  t.test("any node lists any node's sessions", async (t) => {
    const held = await Promise.all(nodes.map(({ number }) => cluster.hold(t, `node${number}`)));
    for (const node of nodes) {
      const { items } = (await node.api('GET', '/v1/sessions?state=active')).body;
      t.equal(items.length, 3);
      for (const [index, { id }] of held.entries()) {
        const session = items.find((item) => item.id === id);
        t.has(session, { node: nodes[index].id, user: 'alice', bytesIn: 'opened\n'.length });
        t.ok(session.live, 'with what only its own node knows');
      }
    }
  });

  for (const [index, owner] of nodes.entries()) {
    const [watcher, operator] = [nodes[(index + 1) % 3], nodes[(index + 2) % 3]];
    t.test(`a terminal on node ${owner.number} is watched and ended through the other two`, async (t) => {
      const session = await cluster.hold(t, '-tt', `node${owner.number}`);
      const frames = await follow(t, watcher, `/v1/sessions/${session.id.slice(-8)}/watch`);
      await session.echo('seen-elsewhere');
      const output = () => frames.flatMap(({ event, data }) => (event === 'output' ? atob(data.data) : [])).join('');
      await waitFor(() => output().includes('seen-elsewhere'), 'the output to reach the watcher');
      t.match(output(), /opened/, 'with what came before the watch');
      const onBus = await queryPostgres(cluster.postgres.url, "select body from messages where topic = 'terminals'");
      const pieces = onBus.flatMap(({ body }) => JSON.parse(body).request.frames ?? []).filter(({ data }) => data);
      t.ok(pieces.length > 0);
      t.notMatch(pieces.map(({ data }) => atob(data)).join(''), /seen-elsewhere/, 'and the database cannot read it');

      const reply = await operator.api('DELETE', `/v1/sessions/${session.id}?reason=enough`);
      t.equal(reply.status, 204);
      t.match(await session.ssh.exited, { code: 255, stderr: /enough/ });
      await waitFor(() => frames.at(-1).event === 'end', 'the watch to end');
      await watcher.waitForEvent({ type: 'session.end', session: session.id });
      t.has(await watcher.audit({ type: 'session.kill', session: session.id }), [{ actor: 'node:admin' }]);
      const [recording] = (await operator.api('GET', `/v1/recordings?session=${session.id}`)).body.items;
      t.match((await operator.api('GET', `/v1/recordings/${recording.id}`)).body, /seen-elsewhere/);
    });
  }

  t.test('a watch that begins amid output misses and repeats none of it', async (t) => {
    const count = 'i=0; while echo $i; do i=$((i + 1)); sleep 0.01; done';
    const client = cluster.startSsh(t, ['-tt', 'node1', count]);
    const isStored = ({ command, chunks }) => command === count && chunks > 1;
    const { session } = await waitFor(async () =>
      (await nodes[0].api('GET', '/v1/recordings')).body.items.find(isStored),
    );
    for (const node of nodes.slice(0, 2)) {
      const frames = await follow(t, node, `/v1/sessions/${session}/watch`);
      await waitFor(() => frames.length > 10, 'live output');
      const output = frames.flatMap(({ event, data }) => (event === 'output' ? atob(data.data) : [])).join('');
      const numbers = output.replace(/\x1b(\[[\d;?]*)?./g, ' ').match(/\d+/g);
      const expected = numbers.map((_, index) => String(Number(numbers[0]) + index));
      t.same(numbers, expected, `through node ${node.number}`);
    }
    await client.stop();
  });

  t.test("any node's history counts the logins and bytes of all", async (t) => {
    const started = await nodes[0].audit({ type: 'session.start' });
    const ended = async () => {
      const events = await nodes[0].audit({ type: 'session.end' });
      return events.length === started.length && events;
    };
    const total = (items, name) => items.reduce((sum, item) => sum + item[name], 0);
    const bytesOut = total(await waitFor(ended, 'every session to end'), 'bytesOut');
    const read = async (node) => (await node.api('GET', '/v1/history?range=1d')).body.items;
    await waitFor(async () => total(await read(nodes[0]), 'bytesOut') >= bytesOut, 'the last samples');
    for (const items of await Promise.all(nodes.map(read))) {
      t.same([total(items, 'logins'), total(items, 'bytesOut')], [started.length, bytesOut]);
    }
  });

  t.test('paging and streaming miss nothing while all nodes write', async (t) => {
    const streams = await Promise.all(nodes.map((node) => follow(t, node, '/v1/audit/stream?after=0')));
    const paged = [];
    let pages = 0;
    async function readPage() {
      const cursor = paged.length > 0 ? `&cursor=${paged.at(-1).seq}` : '';
      paged.push(...(await nodes[pages++ % 3].api('GET', `/v1/audit?limit=25${cursor}`)).body.items);
      return paged.some(({ type }) => type === 'token.create');
    }
    async function write({ number }) {
      for (let count = 0; count < LOGINS_PER_NODE; count++) await ssh([`node${number}`, 'echo busy']);
    }
    const mark = () => nodes[0].api('POST', '/v1/tokens', { name: 'last', role: 'metrics' });
    await Promise.all([
      waitFor(readPage, 'the last event', { timeout: 300_000 }),
      Promise.all(nodes.map(write)).then(mark),
    ]);

    const whole = (await nodes[1].audit()).slice(0, paged.length);
    t.ok(whole.every(({ seq }, index) => seq === index + 1));
    for (const { id } of nodes) {
      const own = whole.filter(
        ({ type, command, node }) => type === 'exec.start' && command === 'echo busy' && node === id,
      );
      t.equal(own.length, LOGINS_PER_NODE);
    }
    t.strictSame(paged, whole, 'pages, each from another node');
    for (const stream of streams) {
      await waitFor(() => stream.at(-1)?.data.seq >= whole.length, 'the stream to catch up');
      t.strictSame(stream.map(({ data }) => data).slice(0, whole.length), whole, 'a stream');
    }
    t.has(await nodes[2].cli(['audit', 'verify']), { code: 0 });
  });
}
