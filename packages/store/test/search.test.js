import { foldCase } from '@sallyport/audit';
import fc from 'fast-check';
import { encrypted, onBothEngines, pageThrough, record, site } from './engines.js';
import { newSealingKey, openMisled, rotate } from './recording-keys.js';

const FLOOD_LINES = 3000;

/** @param texts the lines of each chunk. The moment of a line is its number in the recording. */
function chunksOf(recording, texts) {
  let atMs = 0;
  return texts.map((lines, index) => {
    const data = Buffer.from([1]);
    return { recording, index, startMs: 0, endMs: 0, data, lines: lines.map((text) => ({ atMs: atMs++, text })) };
  });
}

function start(store, recording, fields) {
  const about = { session: `session-${recording}`, user: 'alice', channel: 0, recording };
  return store.audit.append([{ type: 'recording.start', ...about, ...fields }]);
}

async function find(store, q, query) {
  const found = await pageThrough(store.recordings.list, { q, limit: 7, ...query });
  return found.map(({ id, hits }) => `${id}@${hits.map(({ atMs }) => atMs)}`);
}

/** More than one piece of text, in which each line is different. */
function flood(name) {
  return Array.from({ length: FLOOD_LINES }, (_, line) => `${name}: request ${line} was served in time`);
}

const WORD = fc.string({ unit: fc.constantFrom(...'abeIiSs01-/%_!"\\İıßΣςéЖж語😀\u0301'), minLength: 1, maxLength: 6 });
const LINE = fc.array(WORD, { minLength: 1, maxLength: 5 }).map((words) => words.join(' '));
const RECORDING = fc.record({
  user: fc.constantFrom('alice', 'bob'),
  command: fc.option(LINE, { nil: undefined, freq: 2 }),
  texts: fc.array(fc.array(LINE, { maxLength: 6 }), { maxLength: 12 }),
  /** Lines of this length push the others across the ends of blocks and pieces. */
  padding: fc.constantFrom(0, 0, 0, 0, 0, 2000),
  written: fc.constantFrom('together', 'one by one', 'twice', 'before its start', 'plain'),
});

async function writeAs(store, id, { user, command, texts, written }) {
  const chunks = written === 'plain' ? chunksOf(id, texts) : encrypted(chunksOf(id, texts));
  const early = written === 'before its start' ? chunks.splice(0, 2) : [];
  await store.recordings.write(early);
  await start(store, id, { user, command });
  if (written !== 'one by one') await store.recordings.write(chunks);
  if (written === 'one by one' || written === 'twice') for (const one of chunks) await store.recordings.write([one]);
}

onBothEngines((test) => {
  test('a search gives what a scan of all text gives', async (t, { open }) => {
    const store = await open();
    const recordings = fc.sample(RECORDING, { seed: 1, numRuns: 150 });
    for (const [id, recording] of recordings.entries()) {
      const pad = (line) => [...Array(4).fill('.'.repeat(recording.padding)), line].flatMap((one) => [one, one]);
      if (recording.padding) recording.texts = recording.texts.map((lines) => lines.flatMap(pad));
      await writeAs(store, `r${id}`, recording);
      recording.folded = recording.texts.flat().map(foldCase);
    }
    const scan = (phrase, only) =>
      recordings
        .flatMap(({ user, command = '', folded }, id) => {
          const hits = folded.flatMap((line, atMs) => (line.includes(phrase) ? [atMs] : []));
          if (foldCase(command).includes(phrase)) hits.unshift(0);
          return hits.length > 0 && user === (only ?? user) ? [`r${id}@${hits.slice(0, 20)}`] : [];
        })
        .reverse();
    const lines = recordings.flatMap(({ command = [], texts }) => [command, ...texts].flat());
    const part = fc
      .tuple(
        fc.constantFrom(...lines.filter((line) => !line.startsWith('.'))),
        fc.nat(),
        fc.integer({ min: 1, max: 12 }),
      )
      .map(([line, at, length]) =>
        [...line]
          .slice(at % [...line].length)
          .slice(0, length)
          .join(''),
      );
    const phrase = fc.oneof(
      part,
      part.map((text) => text.toUpperCase()),
      WORD,
    );
    const queries = fc.tuple(phrase, fc.constantFrom(undefined, undefined, 'bob'), fc.constantFrom(9, 100));
    let found = 0;
    for (const [q, user, limit] of fc.sample(queries, { seed: 1, numRuns: 80 })) {
      const expected = scan(foldCase(q), user);
      if (expected.length > 0) found++;
      t.same(await find(store, q, { user, limit }), expected, JSON.stringify(q));
    }
    t.ok(found > 45, `${found} searches had something to find`);
    t.match(await store.audit.verify(), { ok: true });
  });

  test('letter case and accents are read alike in encrypted text, plain text and commands', async (t, { open }) => {
    const store = await open();
    const text = `İZMİR Straße ΟΔΟΣ café ${'größe'.normalize('NFD')} \u212aelvin`;
    await record(store, 'new', [text]);
    await record(store, 'old', [text], { plain: true });
    await record(store, 'exec', [], { command: text });
    for (const q of ['İZMİR', 'izmir', 'STRASSE', 'οδοσ', 'CAFE\u0301', 'GRÖSSE', 'kelvin']) {
      t.same(await find(store, q), ['exec@0', 'old@0', 'new@0'], q);
    }
    await record(store, 'long', [], { command: `${'ß'.repeat(5000)} needle ${'x'.repeat(5000)}` });
    t.match((await store.recordings.list({ q: 'NEEDLE' })).items, [{ hits: [{ text: / needle / }] }]);
  });

  test('the database holds no text, and filters of one text differ between stores', async (t, { open, behind }) => {
    const store = await open();
    await record(store, 'r1', ['the launch code is tangerine']);
    const { save } = await behind();
    const tables = await save();
    const values = Object.values(tables).flatMap((rows) => rows.flatMap(Object.values));
    t.notOk(
      values.some((value) => Buffer.from(value instanceof Uint8Array ? value : String(value)).includes('tanger')),
    );
    const other = site(t);
    await record(await other.open(), 'r1', ['the launch code is tangerine']);
    const [{ bits }] = await other.sql('select bits from "textFilters"');
    t.notSame([...bits], [...tables.textFilters[0].bits]);
  });

  test('only text that a filter points to is opened, and damage to it is an error', async (t, { open, sql }) => {
    const store = await open();
    await record(store, 'r1', ['apples', 'pears']);
    await record(store, 'r2', ['quinces']);
    await sql(`update texts set place = 1 - place / 65536 where recording = 'r1'`);
    t.same(await find(store, 'quinces'), ['r2@0']);
    t.same(await find(store, 'qu'), ['r2@0']);
    await t.rejects(find(store, 'apples'), { code: 'STORE_DAMAGED', message: /recording r1 was changed/ });
  });

  test('a filter that was changed to hide a recording fails verification', async (t, { open, sql }) => {
    const store = await open();
    await record(store, 'r1', ['rm -rf /srv']);
    await record(store, 'r2', ['uptime']);
    await sql(`update "textFilters" set bits = (select bits from "textFilters" where recording = 'r2')`);
    t.same(await find(store, 'rm -rf'), []);
    t.match(await store.audit.verify(), { ok: false, problem: { message: /"textFilters"/ } });
  });

  test('many small chunks share a filter, and deleting a recording takes all its text', async (t, { open, sql }) => {
    const store = await open();
    const chunks = await record(store, 'r1', ['first']);
    const more = encrypted(
      chunksOf(
        'r2',
        Array.from({ length: 40 }, (_, at) => [`line ${at}`]),
      ),
    );
    await start(store, 'r2');
    for (const chunk of more) await store.recordings.write([chunk]);
    t.equal((await sql(`select id from "textFilters" where recording = 'r2'`)).length, 1);
    await store.recordings.delete('r1', 'ann');
    const left = `select recording from texts union select recording from "textFilters" union select recording from transcripts`;
    t.same(await sql(left), [{ recording: 'r2' }]);
    await store.recordings.write([{ ...chunks[0].stored, index: 1, keys: undefined }]);
    t.same(await sql(left), [{ recording: 'r2' }], 'text that comes after the key was destroyed is dropped');
  });

  test('filters that came before the start of their recording are moved to its place', async (t, { open, sql }) => {
    const store = await open();
    for (let id = 0; id < 70; id++)
      await writeAs(store, `r${id}`, { user: 'a', texts: [[`early ${id}.`]], written: 'before its start' });
    t.equal((await sql('select id from "textFilters" where seq = 0')).length, 6);
    t.equal((await find(store, 'early', { limit: 50 })).length, 70);
    t.match(await store.audit.verify(), { ok: true });
  });

  test('a flood gets its filters from the first search that reads it', async (t, { open, sql }) => {
    const store = await open();
    const states = async () => (await sql(`select id from "textFilters" where state = 'blank'`)).length;
    await start(store, 'r1');
    const texts = Array.from({ length: 8 }, (_, index) => flood(`part${index}`));
    await store.recordings.write(encrypted(chunksOf('r1', texts)));
    t.equal(await states(), 4);
    const [first, second] = await Promise.all([store, await open()].map((one) => find(one, 'part6: request 2999')));
    t.same([first, second, await states()], [[`r1@${7 * FLOOD_LINES - 1}`], first, 0]);
    for (let line = 0; line < FLOOD_LINES; line += 97) {
      t.same(await find(store, `part7: request ${line} `), [`r1@${7 * FLOOD_LINES + line}`]);
    }
    t.match(await store.audit.verify(), { ok: true });
  });

  test('a blank filter that is forged only while it is read hides no text afterwards', async (t, { open, options }) => {
    const store = await open();
    await start(store, 'r1');
    await store.recordings.write(encrypted(chunksOf('r1', [[], [], [], [], flood('late')])));
    const misled = await openMisled(t, options, (row) => (row.state === 'blank' ? { ...row, last: row.first } : row));
    t.same(await find(misled, 'request 2999'), []);
    t.same(await find(store, 'request 2999'), ['r1@2999']);
  });

  test('a page ends at the limit on its work, says so, and the next goes on from there', async (t, { open }) => {
    const store = await open();
    await record(store, 'older', ['abcd x cdef: abcde']);
    await start(store, 'huge');
    // Every filter has all runs of "abcde" and of "bcdef". Only the last line has one, and only the first the other.
    const lines = Array(500).fill('abcd bcde cdef '.repeat(66));
    const texts = [['bcdef'], ...Array(300).fill(lines), ['abcde']];
    for (const chunk of encrypted(chunksOf('huge', texts))) await store.recordings.write([chunk]);
    const page = await store.recordings.list({ q: 'abcde' });
    t.strictSame([page.items, page.partial], [[], true]);
    t.same(await find(store, 'abcde', { limit: 5 }), [`huge@${300 * 500 + 1}`, 'older@0']);
    t.match(await pageThrough(store.recordings.list, { q: 'bcdef' }), [{ hits: [{ atMs: 0 }], moreHits: true }]);
    await t.rejects(store.recordings.list({ q: 'abcde', cursor: '1-x' }), { code: 'INVALID' });
  });

  test('text is still found after a rotation of the sealing key', async (t, { open, options }) => {
    const next = newSealingKey();
    const store = await open({ secretKey: `${options.secretKey},${next}` });
    await record(store, 'r1', ['before the rotation']);
    await rotate(store);
    t.same(await find(await open({ secretKey: next }), 'the rotation'), ['r1@0']);
  });

  test('with search off no text is stored, and a search says why it finds nothing', async (t, { open, sql }) => {
    const [on, off] = [await open(), await open({ search: false })];
    await record(on, 'before', ['needle']);
    await record(off, 'new', ['needle']);
    await record(off, 'plain', ['needle'], { plain: true });
    const all = `select recording from texts union select recording from "textFilters" union select recording from transcripts`;
    t.same(await sql(all), [{ recording: 'before' }]);
    await t.rejects(off.recordings.list({ q: 'needle' }), {
      code: 'CONFLICT',
      message: /turned off.*recordings\.search/,
    });
    t.equal((await off.recordings.list()).items.length, 3);
    t.same(await find(on, 'needle'), ['before@0']);
  });

  test("a damaged key fails no other recording's chunks", async (t, { open, sql }) => {
    const store = await open();
    const chunks = ['r1', 'r2'].map((id) => encrypted(chunksOf(id, [['one'], [`more of ${id}`]])));
    for (const id of ['r1', 'r2']) await start(store, id);
    await store.recordings.write(chunks.map(([first]) => first));
    await sql(`update "recordingKeys" set "chunkKey" = 'v1.' where recording = 'r1'`);
    await store.recordings.write(chunks.map(([, second]) => second));
    t.same(await find(store, 'more of'), ['r2@1']);
  });
});
