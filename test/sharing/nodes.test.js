// Guests on another node than the terminal's.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import t from 'tap';
import { CLUSTER_PEERS, startCluster } from '../cluster/cluster.js';
import { needs } from '../support/peers.js';
import { queryPostgres } from '../support/postgres.js';
import { waitFor } from '../support/processes.js';
import { SHELL, actorsOf, makePeople } from './people.js';

const FLOOD_BYTES = 100_000_000;

await t.test('shared terminals in a cluster', async (t) => {
  if (!needs(t, ...CLUSTER_PEERS)) return;
  const people = await makePeople(t);
  // Nobody can reach the third node at the address that it gives.
  const sshFor = (number) => (number === 3 ? { nodeAddress: '127.0.0.1:1' } : {});
  const cluster = await startCluster(t, { edit: people.add, sshFor });
  const { argsOf, shell, enter, run, json, start } = actorsOf(cluster, people, 'node1');
  const [second, third] = [{ host: 'node2' }, { host: 'node3' }];

  await t.test('listing, inviting and typing, with nothing of it in the database', async (t) => {
    const alice = await shell(t);
    alice.type('echo before-$((6*7))\r');
    await alice.sees('before-42');
    t.has(await json('bob', 'join --json', second), { items: [{ session: alice.id, node: cluster.nodes[0].id }] });
    t.match(await run('alice', 'invite erin', third), { code: 0 });
    const erin = await enter(t, 'erin', `join ${alice.id.slice(0, 8)}/0`, second);
    await erin.sees('before-42');
    erin.type('echo across-$((6*7))\r');
    await Promise.all([alice, erin].map((one) => one.sees('across-42')));
    t.has(await alice.events('terminal.input'), [{ actor: 'erin' }]);
    const bus = JSON.stringify(await queryPostgres(cluster.postgres.url, 'select body from messages'));
    t.match(bus, 'findTerminals', 'the control');
    t.notMatch(bus, new RegExp(`across|${Buffer.from('across').toString('base64')}`));
    await run('alice', 'invite erin --cancel', second);
    await erin.exited;
    t.match(erin.raw(), 'the invitation was withdrawn');
  });

  await t.test('a node that cannot be reached says so', async (t) => {
    const alice = await shell(t);
    const refused = await run('bob', `watch ${alice.id}`, { ...third, options: ['-tt'] });
    t.match(refused, { code: 255, stderr: /which has the terminal: .*Check ssh.nodeAddress on/ });
  });

  for (const [where, options] of Object.entries({ 'the same node': {}, 'another node': second })) {
    await t.test(`a stalled guest on ${where} is dropped, and the owner gets all of 100 MB`, async (t) => {
      const next = await cluster.fromNow();
      const flood = `read go; yes ${'x'.repeat(99)} | head -c ${FLOOD_BYTES}; echo; echo flood-$((1+1)); read go`;
      const owner = spawn('ssh', ['-tt', ...argsOf('alice+web1'), flood]);
      t.teardown(() => owner.kill());
      let [received, told] = [0, ''];
      owner.stdout.on('data', (data) => (received += data.length));
      owner.stderr.on('data', (data) => (told += data));
      const { session } = await next('exec.start');
      await next('recording.start');
      const carol = await enter(t, 'carol', `watch ${session}`, options);
      carol.signal('SIGSTOP');
      t.teardown(() => carol.signal('SIGKILL'));
      owner.stdin.write('\r');
      await waitFor(() => received > FLOOD_BYTES * 1.01, 'the flood');
      await waitFor(() => told.includes('carol has left: the guest fell behind'), 'the notice');
      t.has(await next('terminal.leave'), { user: 'carol', reason: 'the guest fell behind' });
      const bob = await enter(t, 'bob', `watch ${session}`, options);
      await bob.sees('flood-2');
      carol.signal('SIGCONT');
      await carol.exited;
      t.match(carol.raw().slice(-200), 'you are out of the terminal: the guest fell behind');
      owner.stdin.write('\r');
      t.same(await once(owner, 'close'), [0, null]);
    });
  }

  await t.test("it pauses when its moderator's node dies, and guests are told when the owner's does", async (t) => {
    const dora = await start(t, 'dora', SHELL, third);
    await dora.sees('waiting for');
    await enter(t, 'lee', `join ${dora.id}`, second);
    await dora.sees(/^\$/m);
    cluster.nodes[1].process.child.kill('SIGKILL');
    await dora.sees('paused');
    const lou = await enter(t, 'lou', `join ${dora.id}`);
    await dora.sees('goes on, moderated by lou');
    cluster.nodes[2].process.child.kill('SIGKILL');
    await lou.exited;
    t.match(lou.raw(), 'the connection to the terminal was lost');
  });
});
