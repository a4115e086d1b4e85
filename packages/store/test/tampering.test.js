// Someone can write to the database, and has no sealing key.
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import tap from 'tap';
import { assembleStore } from '../src/assemble.ts';
import { connect } from '../src/database/connect.ts';
import { answersOf } from './answers.js';
import { command, onBothEngines, pruneAll, record, site } from './engines.js';
import { fillArchive, fillLists, fillTables } from './sample.js';

/** Of these, every row is of another kind. Of the others, the first and the last are tried. */
const WHOLE_TABLES = new Set(['activities', 'chunks', 'transcripts', 'texts']);
const TAKEN = /unique|UNIQUE/;

/** Another value that still parses as the old one did. */
function altered(value, { type }) {
  if (/int/.test(type)) return value === null ? 1 : value + 1;
  if (/blob|bytea/.test(type)) return value?.map((byte, at) => byte ^ (at === value.length - 1)) ?? Buffer.from('!');
  if (value === null) return '{}';
  const changed = value.replace(/[0-8](?=\D*$)/, (digit) => Number(digit) + 1);
  return changed === value ? value.replace(/[a-z](?=[^a-z]*$)|$/, (letter) => (letter === 'x' ? 'y' : 'x')) : changed;
}

/** Each change to one row, as a name and a function of the database. */
function* changesTo(table, row, columns) {
  const keys = columns.filter(({ isKey }) => isKey);
  const name = `${table} ${keys.map((key) => row[key.name])}`;
  const only = (query) => keys.reduce((rest, key) => rest.where(key.name, '=', row[key.name]), query);
  const setting = (column, value) => (db) => only(db.updateTable(table)).set(column.name, value).execute();
  yield [`${name}: removed`, (db) => only(db.deleteFrom(table)).execute()];
  for (const column of columns) {
    const value = row[column.name];
    const moved = column.isKey && typeof value === 'number';
    yield [`${name}: ${column.name} changed`, setting(column, moved ? value + 5000 : altered(value, column))];
    if (column.required || column.isKey || value === null) continue;
    yield [`${name}: ${column.name} cleared`, setting(column, null)];
  }
  const last = keys.at(-1);
  const value = row[last.name];
  for (const key of typeof value === 'number' ? [-1, 0, value - 1, value + 1, value + 5000] : [`${value}x`]) {
    // Other columns may have to be unique too.
    const others = ['slot', 'hash', 'name', 'token', 'id']
      .filter((column) => typeof row[column] === 'string')
      .map((column) => [column, `${row[column]}x`]);
    const copy = { ...row, ...Object.fromEntries(others), [last.name]: key };
    yield [`${name}: copied to ${key}`, (db) => db.insertInto(table).values(copy).execute()];
  }
}

/**
 * Gives a function that starts a new store on connections that stay open. Its verify leaves out the check of the
 * tables' definitions, which takes a process on SQLite: the other checks must notice a changed row by themselves.
 */
async function quickOpener(t, options) {
  const database = await connect(options);
  t.teardown(() => database.close());
  const kept = { ...database, listen() {}, async findChangedStructure() {}, async close() {} };
  return () => assembleStore(options, undefined, async () => kept);
}

/** The tables whose rows differ, in whatever order they were read. */
function differingTables(one, other) {
  const sorted = (rows) => rows.map((row) => JSON.stringify(row)).toSorted();
  return Object.keys(one).filter((table) => !isDeepStrictEqual(sorted(one[table]), sorted(other[table])));
}

/** As a node that starts now sees it. Without `names`, it only verifies. */
async function inspect(open, names) {
  const store = await open().catch(() => undefined);
  if (!store) return { ok: false };
  try {
    const answers = names && (await answersOf(store, names).catch((error) => error.message));
    return { answers, ok: (await store.audit.verify()).ok };
  } finally {
    await store.close();
  }
}

const CHANGED_ROWS = { ok: false, problem: { kind: 'changed', message: /table/ } };

/** What a node does next, for each table: none of it may make the row pass. */
const LAUNDERING = [
  [`update nodes set host = 'elsewhere'`, (store) => store.nodes.heartbeat()],
  [
    `update usage set bytes = 0`,
    (store) => store.room.charge('2026-01-31', [{ consumer: 'alice', bytes: 1, recorded: 0 }]),
  ],
  [`update certificates set "user" = 'carol' where serial = '2'`, (store) => store.certificates.revoke('2', 'ann')],
  [`update totp set step = 0`, (store) => store.totp.consume('alice', 7)],
  [`update cursors set seq = 0`, (store) => store.cursors.claim('syslog')],
  [`delete from locks`, (store) => store.locks.create({ user: 'carol' }, 'ann')],
  [`update tokens set role = 'admin'`, (store) => store.tokens.create({ name: 'other', role: 'metrics' }, 'ann')],
  [
    `update activities set "user" = 'carol' where session = 'old-open'`,
    (store) => store.sessions.closeOut(['old-open']),
  ],
  [
    `update activities set "user" = 'carol' where session = 'old-open'`,
    (store) => store.sessions.report([{ id: 'old-open', bytesIn: 1, bytesOut: 1 }]),
  ],
  [`update activities set "endSeq" = 1 where session = 'old-open'`, (store) => pruneAll(store)],
];

for (const table of ['events', 'activities']) {
  tap.test(`bytes in ${table} that only read as the same text fail`, async (t) => {
    const { open, sql } = site(t);
    const store = await open();
    await store.audit.append([command('ls', { user: 'a\ufffd' })]);
    await sql(`update ${table} set "user" = cast(x'61ff' as text) where seq = 1`);
    t.match(await store.audit.verify(), { ok: false });
  });
}

onBothEngines((test, postgres) => {
  test('whatever is changed, added or removed, verify fails or no answer changes', async (t, {
    open,
    behind,
    options,
  }) => {
    const store = await open();
    await fillLists(store);
    await fillArchive(t, open);
    const token = await fillTables(store);
    const names = { token, users: ['alice'], phrases: ['load', 'top', 'größe'], since: '2026-01-01' };
    // A recording that ends after it has gone leaves a removal to do.
    await store.audit.append([{ type: 'recording.end', session: 'gone', recording: 'gone', digest: '', chunks: 0 }]);
    await store.close();
    const database = await behind();
    const saved = await database.save();
    const reopen = await quickOpener(t, options);
    const genuine = await inspect(reopen, names);
    t.equal(genuine.ok, true);
    const writtenByVerify = differingTables(saved, await database.save());

    const unnoticed = [];
    for (const [table, columns] of Object.entries(database.columns)) {
      const rows = saved[table];
      const touched = Object.fromEntries([table, ...writtenByVerify].map((name) => [name, saved[name]]));
      let noticed = 0;
      for (const row of WHOLE_TABLES.has(table) ? rows : new Set([...rows.slice(0, 1), ...rows.slice(-1)])) {
        for (const [name, change] of changesTo(table, row, columns)) {
          const tamper = async () => {
            await database.restore(touched);
            return database.write((db) => change(db).then(() => undefined)).catch((error) => error);
          };
          const refusal = await tamper();
          if (refusal && TAKEN.test(refusal.message)) continue;
          if (refusal) throw refusal;
          if (!(await inspect(reopen)).ok) {
            noticed++;
            continue;
          }
          // Verifying has added an event, so the answers are read after the same change afresh.
          await tamper();
          if (!isDeepStrictEqual((await inspect(reopen, names)).answers, genuine.answers)) unnoticed.push(name);
        }
      }
      t.ok(noticed > 0, `${table} has rows in the sample, and ${noticed} changes to them fail`);
      // Anything left over would fail every later verify, and so hide a change that goes unnoticed.
      await database.restore(touched);
      t.same(differingTables(saved, await database.save()), [], 'each was undone');
      t.same(await inspect(reopen), { answers: undefined, ok: true });
    }
    t.same(unnoticed, []);
  });

  test('an earlier version of a table fails, even with its digests', async (t, { open, behind }) => {
    const store = await open();
    await fillTables(store);
    const database = await behind();
    const before = await database.save();
    await store.tokens.revoke('ci', 'ann');
    await store.certificates.revoke('2', 'ann');
    await store.nodes.heartbeat();
    const after = await database.save();
    for (const table of ['tokens', 'certificates', 'nodes']) {
      const digests = [before, after].flatMap((state) =>
        state.digests.filter((row) => (row.table === table) === (state === before)),
      );
      const alone = { [table]: before[table] };
      for (const rows of [alone, { ...alone, digests }, { ...before, chain: after.chain, events: after.events }]) {
        await database.restore({ ...after, ...rows });
        t.match(await (await open()).audit.verify(), CHANGED_ROWS, table);
      }
    }
    await database.restore({ ...before, events: after.events });
    t.match(await (await open()).audit.verify(), { problem: { kind: 'break' } }, 'and with the head of its time');
  });

  test('a running node notices a rollback of writes that have no event', async (t, { open, behind }) => {
    const store = await open();
    await fillTables(store);
    const database = await behind();
    const before = await database.save();
    await store.totp.consume('alice', 8);
    await database.restore(before);
    await store.nodes.heartbeat();
    t.match(await (await open()).audit.verify(), { problem: { kind: 'break' } });
  });

  test('pruned events that are put back fail', async (t, { open, behind }) => {
    const store = await open();
    await store.audit.append([command('ls')]);
    await store.audit.checkpoint();
    const database = await behind();
    const { events } = await database.save(['events']);
    await store.audit.prune({ eventsBefore: '2999-01-01' });
    await database.write((db) => db.insertInto('events').values(events).execute());
    t.match(await store.audit.verify(), { problem: { kind: 'changed', seq: 1, message: /retention left/ } });
  });

  test("a node's next write does not make a changed row pass", async (t, { open, sql, behind }) => {
    const first = await open();
    await fillLists(first);
    await fillTables(first);
    await first.close();
    const database = await behind();
    const saved = await database.save();
    for (const [statement, write] of LAUNDERING) {
      for (const tampered of [false, true]) {
        await database.restore(saved);
        if (tampered) await sql(statement);
        const store = await open({ node: first.node });
        await write(store);
        t.match(await store.audit.verify(), tampered ? CHANGED_ROWS : { ok: true }, statement);
        await store.close();
      }
    }
  });

  test('a close-out does not vouch for chunks that were hidden from it', async (t, { open, sql, behind }) => {
    const store = await open();
    await record(store, 'r1', ['one', 'two'], { end: false });
    const database = await behind();
    const chunks = await database.save(['chunks']);
    await sql('delete from chunks where "index" = 1');
    await store.sessions.closeOut(['session-r1']);
    await database.restore(chunks);
    t.match(await store.audit.verify(), { problem: { kind: 'break' } });
  });

  test('no forged removal has a node remove a recording', async (t, { open, sql, behind }) => {
    const store = await open();
    await record(store, 'r1', ['one'], { end: false });
    const database = await behind();
    const saved = await database.save(['activities', 'removals']);
    await sql('delete from activities');
    await sql(`insert into removals values ('recording:r1', '1')`);
    await store.audit.prune({});
    await database.restore(saved);
    t.equal((await store.recordings.chunks('r1', 0)).length, 1);
  });

  test('text that the engines store otherwise than given is no alarm', async (t, { open }) => {
    const store = await open();
    const odd = 'a\0b\ud800c\u{1f600}';
    await store.locks.create({ user: odd, reason: odd }, odd);
    await store.audit.append([command(odd, { user: odd, session: odd, target: odd })]);
    await record(store, 'r1', [odd]);
    await store.room.charge(
      '2026-01-31',
      [1, 2].map((bytes) => ({ consumer: odd, bytes, recorded: 0 })),
    );
    await store.sessions.closeOut([odd]);
    t.match(await store.audit.verify(), { ok: true });
  });

  test('a row that is planted in the way of a write does not silence it', async (t, { open, sql, options }) => {
    const store = await open();
    await sql(`insert into texts values ('r1', 0, 0, ${options.database ? `''` : `x''`})`);
    await record(store, 'r1', ['evil']);
    await sql(`delete from texts where bytes = 0`);
    t.equal((await store.recordings.list({ q: 'evil' })).items.length, 1);
    t.match(await store.audit.verify(), { ok: false });
  });

  test('chunks that are hidden during a close-out are served once they are back', async (t, { open, sql }) => {
    const store = await open();
    await record(store, 'r1', ['one', 'two'], { end: false });
    const tables = Object.entries({ chunks: `recording = 'r1'`, digests: `part = 'r1' and "table" = 'chunks'` });
    for (const [table, where] of tables) {
      await sql(`create table hidden_${table} as select * from ${table} where ${where}`);
      await sql(`delete from ${table} where ${where}`);
    }
    await store.sessions.closeOut(['session-r1']);
    t.match(await store.audit.verify(), { ok: false });
    for (const [table] of tables) await sql(`insert into ${table} select * from hidden_${table}`);
    t.equal((await store.recordings.chunks('r1', 0)).length, 2);
  });

  const REDEFINITIONS = postgres
    ? {
        'a view': 'alter table locks rename to real; create view locks as select * from real',
        'row security': 'alter table events enable row level security',
        'a type': 'alter table locks alter column reason type varchar(100)',
      }
    : {
        'a view': 'alter table locks rename to real; create view locks as select * from real',
        'an index that lacks rows': `drop index events_user;
          create index events_user on events ("user", seq, type, target, host) where "user" is not null and seq <> 1;
          pragma writable_schema = on;
          update sqlite_schema set sql = replace(sql, ' and seq <> 1', '') where name = 'events_user'`,
      };
  for (const [name, change] of Object.entries(REDEFINITIONS)) {
    test(`${name} in place of what the store made fails`, async (t, { open, sql, options }) => {
      const store = await open();
      await store.audit.append([command('ls')]);
      await sql('create index for_reports on events (port)');
      t.match(await store.audit.verify(), { ok: true }, "an operator's own index does not");
      await store.close();
      if (postgres) await sql(change);
      else {
        using database = new DatabaseSync(join(options.dataDir, 'sallyport.db'), { defensive: false });
        database.exec(change);
      }
      t.match(await (await open()).audit.verify(), { problem: { kind: 'changed', message: /definition|indexes/ } });
    });
  }

  test('verify raises no alarm beside nodes that write, delete and prune', async (t, { open }) => {
    const [checker, writer, remover] = await Promise.all([open(), open(), open()]);
    await fillTables(writer);
    const done = { writes: 0, deletions: 0, prunes: 0, verdicts: 0 };
    const problems = [];
    const tasks = {
      async writes(round) {
        await writer.audit.append(
          Array.from({ length: 150 }, (_, channel) => command('ls', { session: `s${round}`, channel })),
        );
        await record(writer, `w${round}`, ['one', 'two', 'three'], { end: round % 2 === 0 });
        await writer.sessions.closeOut([`s${round}`, `session-w${round}`]);
        await writer.nodes.heartbeat();
        await writer.locks.create({ user: `user${round}` }, 'ann');
      },
      async deletions(round) {
        await record(remover, `d${round}`, Array.from({ length: 70 }, String));
        await remover.recordings.delete(`d${round}`, 'ann');
      },
      prunes: (round) => pruneAll(remover, round % 2 ? 'eventsBefore' : 'recordingsBefore'),
      verdicts: async () => problems.push((await checker.audit.verify()).problem),
    };
    await Promise.all(
      Object.entries(tasks).map(async ([name, task]) => {
        for (let least = 0; least < 8; least = Math.min(...Object.values(done))) {
          // Or the quickest would leave the others ever more to do.
          if (done[name] > least + 3) await sleep(1);
          else await task(done[name]).then(() => done[name]++);
        }
      }),
    );
    t.same(problems.filter(Boolean), []);
  });
});
