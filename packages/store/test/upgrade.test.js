// formats/0.1.0.json is a store that release 0.1.0 wrote under real ssh: terminals, commands, SFTP, a tunnel, locks,
// tokens, certificates, policy edits, retention and a kill -9. `answers` is what that release listed from it.
import { join } from 'node:path';
import { ChainVerifier } from '@sallyport/audit';
import { copyToPostgres, restoreBackup } from '@sallyport/store';
import tap from 'tap';
import { needs } from '../../../test/support/peers.js';
import { queryPostgres, startPostgres } from '../../../test/support/postgres.js';
import { waitFor } from '../../../test/support/processes.js';
import { MIGRATIONS, TYPES } from '../src/database/migrations.ts';
import { command, onBothEngines, pruneAll, record, site } from './engines.js';
import { layDown, readFormat } from './frozen.js';
import { CERTIFICATE } from './sample.js';

const { publicKey, rows: RELEASED, answers } = readFormat('0.1.0');

/** Fields that the release did not have. */
const ADDED = { tokens: { owner: null }, recordings: { grant: null, agent: null } };
const asListedNow = (group, list) => ({ ...list, items: list.items.map((item) => ({ ...item, ...ADDED[group] })) });

const EDITS = [
  `update activities set latest = replace(latest, '}', ',"command":"harmless"}') where kind = 'exec'`,
  `update activities set "bytesOut" = 1 where kind = 'forward'`,
  `update activities set "endSeq" = null where kind = 'subsystem'`,
  `update activities set "endSeq" = "endSeq" + 1 where kind = 'forward'`,
  `update activities set cut = 1 where kind = 'recording'`,
  `delete from activities where kind = 'forward'`,
  `update policies set text = text || ' '`,
  `update tokens set role = 'admin'`,
  `update certificates set "revokedAt" = null`,
  `update locks set "user" = 'carol'`,
  `delete from locks`,
];

tap.test("the release's own hashes and signatures verify", async (t) => {
  const verifier = new ChainVerifier({ publicKey }, 'store');
  for (const { body } of RELEASED.events) verifier.add(body);
  t.match(verifier.finish(), { ok: true, events: RELEASED.events.length });
});

tap.test('a backup of the release restores, and moves to PostgreSQL', async (t) => {
  const [source, target] = [site(t), site(t)];
  await layDown(source.options, 1, RELEASED);
  const options = { ...target.options, secretKey: source.options.secretKey };
  await restoreBackup(join(source.options.dataDir, 'sallyport.db'), options);
  t.match(await (await target.open(options)).audit.verify(), { ok: true });
  if (!needs(t, 'postgresql')) return;
  const { url: database } = await startPostgres(t);
  await copyToPostgres({ dataDir: source.options.dataDir, database });
  t.match(await (await source.open({ database })).audit.verify(), { ok: true });
});

onBothEngines((test, postgres) => {
  test('a store of the release lists what it listed, verifies, and goes on', async (t, { open, options, sql }) => {
    await layDown(options, 1, RELEASED);
    const store = await open();
    const { hits, channels, ...lists } = answers;
    for (const [group, list] of Object.entries(lists)) {
      const listed = await store[group].list();
      if (group === 'sessions')
        listed.items = listed.items.map(({ postQuantum: _verdict, keyExchanges: _legs, ...rest }) => rest);
      t.same(listed, asListedNow(group, list), group);
    }
    t.same(await store.sessions.channels(), channels);
    t.same(await store.recordings.list({ q: 'ПРИВЕТ' }), asListedNow('recordings', hits));
    t.match(await store.audit.verify(), { ok: true, recordings: lists.recordings.items.length });
    await store.certificates.record({ ...CERTIFICATE, serial: '9', principals: ['x\ud800', '\\ud800'] }, 'ann');
    t.match(await store.audit.verify(), { ok: true }, 'half a surrogate pair is no edit');
    t.equal(await store.recordings.delete(hits.items[0].id, 'ann'), true);
    await store.tokens.revoke('ci', 'ann');
    await pruneAll(store);
    t.match(await store.audit.verify(), { ok: true });
    await sql(`update nodes set host = 'elsewhere'`);
    t.match(await store.audit.verify(), { ok: false }, 'its rows have digests now');
  });

  for (const edit of EDITS) {
    test(`an edit from before the upgrade fails: ${edit}`, async (t, { open, options, sql }) => {
      await layDown(options, 1, RELEASED);
      await sql(edit);
      t.match(await (await open()).audit.verify(), { ok: false });
    });
  }

  for (const head of ['later', 'earlier']) {
    test(`the upgrade cannot be run again, with the ${head} head`, async (t, { open, options, sql }) => {
      await layDown(options, 1, RELEASED);
      const [old] = await sql('select * from chain');
      const store = await open();
      await store.audit.append([command('ls')]);
      await store.close();
      const later = MIGRATIONS.slice(1)
        .map((migration) => migration(TYPES.sqlite))
        .join(';');
      for (const [, table] of later.matchAll(/create table (\S+)/g)) await sql(`drop table ${table}`);
      for (const [, table, column] of later.matchAll(/alter table (\w+) add column (\S+)/g)) {
        await sql(`alter table ${table} drop column ${column}`);
      }
      await sql(`update meta set value = '1' where name = 'version'`);
      if (head === 'earlier') await sql(`update chain set seq = ${old.seq}, hash = '${old.hash}', mac = '${old.mac}'`);
      await sql(`update transcripts set text = 'harmless'`);
      const again = await open();
      t.match(await again.audit.verify(), { ok: false });
      await pruneAll(again);
      t.match(await again.audit.verify(), { ok: false }, 'nor does it pass once the alarm has been pruned');
    });
  }

  test('nodes write beside the upgrade of a large store', async (t, { open, options }) => {
    const accounts = Array.from({ length: 6000 }, (_, index) => `sink${index}`);
    await layDown(options, 1, { ...RELEASED, cursors: accounts.map((name) => ({ name, seq: 1, node: null })) });
    // The store takes no time for the upgrade as it opens.
    const clock = t.capture(
      performance,
      'now',
      (
        (ms) => () =>
          (ms += 2001)
      )(0),
    );
    const [upgrader, writer] = [await open(), await open()];
    clock.restore();
    const verdict = upgrader.audit.verify();
    for (let index = 0; index < accounts.length; index += 250) {
      await writer.cursors.set(accounts[index], 2);
      await record(writer, `r${index}`, ['one']);
    }
    t.match(await verdict, { ok: true });
    t.match(await writer.audit.verify(), { ok: true });
  });

  if (!postgres) return;

  test('the upgrade waits for nodes of the release, and then shuts them out', async (t, { open, options }) => {
    await layDown(options, 1, RELEASED);
    const asRelease = (text) => queryPostgres(`${options.database}?application_name=sallyport`, text);
    const beat = () => asRelease(`update nodes set state = 'running', "seenAt" = '${new Date().toISOString()}'`);
    await beat();
    const store = await open();
    await store.audit.append([command('ls')]);
    t.match(await asRelease('select mac from chain'), [{ mac: /^[0-9a-f]{64}$/ }], 'the head stays as they know it');
    let refusal;
    store.audit.verify().then(t.fail, (error) => (refusal = error));
    await waitFor(() => beat().then(() => refusal));
    t.match(refusal, { code: 'CONFLICT', message: /earlier release/ });
    await asRelease(`update nodes set state = 'stopped'`);
    await store.nodes.reap(60_000);
    await t.rejects(beat(), /earlier release/);
    t.match(await store.audit.verify(), { ok: true });
  });
});
