import { chainEvent, digestRecording, draftEvent, verifyExport } from '@sallyport/audit';
import { exportAudit } from '@sallyport/store';
import { collect, command, moment, onBothEngines, record } from './engines.js';
import { judgesKeyExchanges } from './post-quantum.js';

const five = () => ['a', 'b', 'c', 'd', 'e'].map((text, channel) => command(text, { channel }));

const TAMPERING = [
  ['a changed body', `update events set body = replace(body, 'alice', 'carol') where seq = 3`, 'changed', 3],
  ['a body that is no JSON', `update events set body = 'x' where seq = 3`, 'changed', 3],
  ['a changed column', `update events set "user" = 'carol' where seq = 2`, 'changed', 2],
  ['a removed event', 'delete from events where seq = 4', 'removed', 4],
  ['a removed start', 'delete from events where seq <= 2', 'removed', 1],
  ['a removed tail', 'delete from events where seq >= 5', 'removed', 5],
  ['a changed chunk', `update chunks set data = (select data from chunks where "index" = 0)`, 'recording', 7],
  ['a removed chunk', 'delete from chunks where "index" = 1', 'recording', 7],
  ['a hidden recording', `delete from activities where kind = 'recording'`, 'recording', 6],
  [
    'a recording made longer',
    `update activities set latest = replace(latest, '"chunks":2', '"chunks":3')`,
    'recording',
    7,
  ],
  ['a recording shown as running', `update activities set "endSeq" = null`, 'recording', 7],
  ['a recording that ends at another event', `update activities set "endSeq" = 8 where seq = 6`, 'recording', 7],
  ['a recording put under another name', `update activities set "user" = 'carol' where seq = 6`, 'changed', 6],
  ['a hidden command', 'delete from activities where seq = 2', 'removed', 2],
  ['a listed command that was edited', `update activities set opening = replace(opening, '"c"', '"x"')`, 'changed', 3],
  ['an index of times that hides the tail', 'insert into blocks values (1024, 0, 0)', 'changed', 1],
  [
    'a command that was edited at its end',
    `update activities set latest = '{"command":"x"}' where seq = 2`,
    'changed',
    2,
  ],
  [
    'an event hidden from search by an escape',
    `update events set body = replace(body, '"c"', '"\\u0063"')`,
    'changed',
    3,
  ],
  ['a removed closing event', 'delete from events where seq = 7', 'removed', 7],
  ['a removed head', 'delete from chain', 'break', 8],
];

onBothEngines((test) => {
  for (const [name, statement, kind, seq] of TAMPERING) {
    test(`verify finds ${name}`, async (t, { open, sql }) => {
      const store = await open();
      await store.audit.append(five());
      await record(store, 'r1', ['one', 'two']);
      await sql(statement);
      t.match(await store.audit.verify(), { ok: false, problem: { kind, seq } });
    });
  }

  test('verify finds an edited index of times', async (t, { open, sql }) => {
    const store = await open();
    await store.audit.append(Array.from({ length: 2100 }, () => ({ type: 'auth.failure', source: 'x' })));
    t.match(await store.audit.verify(), { ok: true });
    await sql('update blocks set latest = 0 where last = 2048');
    t.match(await store.audit.verify(), { problem: { kind: 'changed', seq: 1025 } });
    await sql('delete from blocks where last = 1024');
    t.match(await store.audit.verify(), { problem: { kind: 'changed', seq: 1 } });
  });

  test('a recording that is ended twice verifies', async (t, { open }) => {
    const store = await open();
    const chunks = (await record(store, 'r1', ['one'], { end: false })).map(({ stored }) => stored);
    await store.sessions.closeOut(['session-r1']);
    chunks.push({ ...chunks[0], index: 1, keys: undefined });
    await store.recordings.write(chunks);
    const digest = await digestRecording(chunks.map(({ data }) => data));
    await store.audit.append([{ type: 'recording.end', session: 'session-r1', recording: 'r1', digest, chunks: 2 }]);
    t.match(await store.audit.verify(), { ok: true });
  });

  test('a rollback that leaves its sessions behind is found, and the log goes on', async (t, { open, sql }) => {
    const first = await open();
    await first.audit.append([command('a', { session: 's0' })]);
    const [old] = await sql('select * from chain');
    await first.audit.append(five());
    await sql('delete from events where seq > 1');
    await sql(`update chain set seq = 1, hash = '${old.hash}', mac = '${old.mac}'`);
    const restarted = await open();
    t.same(await restarted.audit.append([command('b', { session: 's2' })]), [8]);
    t.match(await restarted.audit.verify(), { problem: { kind: 'break', seq: 7 } });
  });

  test('no node signs a tail that was rewritten with fresh hashes', async (t, { open, sql }) => {
    const first = await open();
    await first.audit.append(five());
    const [fourth, fifth] = (await first.audit.list({ cursor: '3' })).items;
    await first.close();
    const forged = chainEvent(fourth, fifth.node, draftEvent(command('harmless', { channel: 4, time: fifth.time })));
    await sql(`update events set body = '${JSON.stringify(forged)}' where seq = 5`);
    await sql(`update activities set opening = replace(opening, '"e"', '"harmless"')`);
    await sql(`update chain set hash = '${forged.hash}'`);
    t.match(await (await open()).audit.verify(), { ok: false, problem: { kind: 'break', seq: 6 } });
  });

  test('a rollback shows to the running node, and later to a kept checkpoint', async (t, { open, behind }) => {
    const running = await open();
    const tables = await behind();
    await running.audit.append(five());
    const earlier = await tables.save();
    await running.audit.append(five().map((event) => ({ ...event, session: 's2' })));
    const checkpoint = await running.audit.checkpoint();
    t.match(await running.audit.verify({ checkpoint }), { ok: true });
    const rollBack = () => tables.restore(earlier);
    await rollBack();
    t.match(await running.audit.verify(), { problem: { kind: 'break', seq: 6 } });
    await rollBack();
    const restarted = await open();
    t.match(await restarted.audit.verify(), { ok: true }, 'the store alone cannot tell');
    t.match(await restarted.audit.verify({ checkpoint }), { problem: { kind: 'cut' } });
    await restarted.audit.append(five());
    t.match(await restarted.audit.verify({ checkpoint }), { problem: { kind: 'cut', seq: checkpoint.seq } });
  });

  test('retention leaves the rest verifiable', async (t, { open, sql }) => {
    const store = await open();
    const publicKey = await store.audit.publicKey();
    await store.audit.append([{ type: 'session.start', session: 'long', user: 'alice', source: 'x' }]);
    await store.audit.append(Array.from({ length: 1500 }, () => ({ type: 'auth.failure', source: 'x' })));
    await record(store, 'old', Array.from({ length: 100 }, String));
    const oldest = await store.audit.checkpoint();
    const eventsBefore = await moment();
    await record(store, 'middle', ['two']);
    await store.audit.checkpoint();
    const recordingsBefore = await moment();
    await record(store, 'new', ['three']);

    t.same(await store.audit.prune({}), { events: 0, recordings: 0 });
    t.same(await store.audit.prune({ eventsBefore, recordingsBefore }), { events: oldest.seq, recordings: 2 });
    const head = await store.audit.head();
    t.same(await store.audit.prune({ eventsBefore, recordingsBefore }), { events: 0, recordings: 0 });
    t.equal(await store.audit.head(), head, 'a run with nothing to do writes nothing');
    t.same(await sql('select recording from chunks union select recording from transcripts'), [{ recording: 'new' }]);
    t.match(await store.sessions.get('long'), { state: 'active' });
    t.match(await store.audit.verify({ checkpoint: oldest }), { ok: true, firstSeq: oldest.seq + 1, recordings: 1 });
    const lines = (await collect(exportAudit(store))).join('').split('\n');
    t.match(await verifyExport(lines, { publicKey }), { ok: true });
    await sql(`delete from events where seq = ${oldest.seq + 1}`);
    t.match(await store.audit.verify(), { problem: { kind: 'removed', seq: oldest.seq + 1 } });
  });

  test('retention is not fooled by rows that were made to look old', async (t, { open, sql }) => {
    const store = await open();
    await store.audit.append(five());
    await store.audit.checkpoint();
    await sql('update events set time = 0');
    await t.rejects(store.audit.prune({ eventsBefore: '2020-01-01T00:00:00Z' }), { code: 'STORE_DAMAGED' });
    await sql(`update events set body = replace(body, '"time":"2', '"time":"1')`);
    await t.rejects(store.audit.prune({ eventsBefore: '2020-01-01T00:00:00Z' }), { code: 'STORE_DAMAGED' });
    t.equal((await store.audit.list()).items.length, 6);
  });

  test('an export that retention overtakes fails instead of looking tampered with', async (t, { open }) => {
    const store = await open();
    await store.audit.append(Array.from({ length: 1500 }, () => ({ type: 'auth.failure', source: 'x' })));
    const pieces = exportAudit(store);
    await pieces.next();
    await store.audit.prune({ eventsBefore: await moment() });
    await t.rejects(collect(pieces), { code: 'CONFLICT' });
  });

  test('a session is post-quantum only if every leg is known to be', judgesKeyExchanges);
});
