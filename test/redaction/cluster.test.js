// On PostgreSQL with several nodes, a secret reaches no table, though an approver on another node sees it.
import t from 'tap';
import { recordingOf } from '../access/recorded.js';
import { LEADS, startCast } from '../approvals/cast.js';
import { CLUSTER_PEERS, startCluster } from '../cluster/cluster.js';
import { needs } from '../support/peers.js';
import { queryPostgres } from '../support/postgres.js';
import { draw } from '../support/secrets.js';

t.test('an approved command', async (t) => {
  if (!needs(t, ...CLUSTER_PEERS)) return;
  const cast = await startCast(t, {}, startCluster);
  await cast.use([cast.rule('each', { allow: ['exec'], approval: { ...LEADS, each: 'command' } })]);
  const [alice, bob] = ['alice', 'bob'].map((name, at) => cast.clientOf(name, undefined, cast.nodes[at]));
  const secret = draw(20);
  const command = `echo harmless --password=${secret}`;

  const sql = (text) => queryPostgres(cast.postgres.url, text);

  async function tablesWith(text) {
    const tables = await sql(`select tablename from pg_tables where schemaname = current_schema()`);
    const found = [];
    for (const { tablename } of tables) {
      const rows = JSON.stringify(await sql(`select row::text from "${tablename}" as row`));
      if ([text, Buffer.from(text).toString('hex')].some((form) => rows.includes(form))) found.push(tablename);
    }
    return found.sort();
  }

  const { of } = await recordingOf(cast, async () => {
    const ssh = alice.startSsh(t, ['proxied', command]);
    const { id } = await cast.pending();
    t.equal((await bob.json('requests', id)).shownCommand, command);
    t.same([await tablesWith(secret), await tablesWith('exactCommand')], [[], ['requests']]);
    await bob.json('approve', id);
    t.has(await ssh.exited, { code: 0, stdout: `harmless --password=${secret}\n` });
  });
  t.equal(of('o'), 'harmless --password=[redacted:password]\n');
  t.same([await tablesWith(secret), await tablesWith('exactCommand')], [[], []]);
  t.same(await tablesWith('harmless'), ['activities', 'events', 'requests'], 'the control');
  t.notOk(cast.nodes.some((node) => node.process.output().includes(secret)));
});
