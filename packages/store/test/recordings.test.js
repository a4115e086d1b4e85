import { renderAsciicast } from '@sallyport/audit';
import { readRecording } from '@sallyport/store';
import { collect, onBothEngines, pageThrough, record } from './engines.js';

onBothEngines((test) => {
  test('a recording comes back as written, and only as far as its digest reaches', async (t, { open }) => {
    const store = await open();
    const lines = Array.from({ length: 600 }, (_, index) => `line ${index}`);
    const chunks = await record(store, 'r1', lines, { terminal: true, cols: 100, rows: 30, target: 'web1' });
    await store.recordings.write([chunks[0].stored, { ...chunks[1].stored, index: 600 }]);
    await store.audit.append([
      { type: 'recording.cut', session: 'session-r1', channel: 0, recording: 'r1', stream: 'input' },
    ]);
    const recording = await store.recordings.get('r1');
    t.match(recording, { id: 'r1', state: 'ended', chunks: 600, terminal: true, cut: true, interrupted: false });
    t.ok(
      Buffer.concat(await collect(readRecording(store, 'r1'))).equals(Buffer.concat(chunks.map(({ data }) => data))),
    );
    t.match((await collect(renderAsciicast(recording, readRecording(store, 'r1')))).join(''), /"width":100.*line 599/s);
    t.match(await store.audit.verify(), { ok: true, recordings: 1 });
    t.equal(await store.recordings.get('none'), undefined);
    t.same(await store.recordings.chunks('none', 0), []);
  });

  test('search goes through long text in steps, and misses no chunk', async (t, { open }) => {
    const store = await open();
    const lines = Array.from({ length: 12 }, (_, index) => `${'Журнал '.repeat(30_000)}Пароль ${index}`);
    for (const id of ['r1', 'r2']) await record(store, id, lines);
    const { items } = await store.recordings.list({ q: 'пАроль' });
    const moments = lines.map((_, index) => index * 1000);
    t.same(
      items.map(({ hits }) => hits.map(({ atMs }) => atMs)),
      [moments, moments],
    );
  });

  test('search leaves out the scraps of a line that it shows, and nothing else', async (t, { open }) => {
    const store = await open();
    const scrap = (text) => `${text}\u2029`;
    const redraws = Array.from({ length: 25 }, (_, index) => scrap(index % 2 ? '$ rm -r' : 'rm -r /srv'));
    const lines = [...redraws, '$ rm -r /srv', '$ rm -r', '$ rm -r /srv', ...redraws, scrap('rm -r /opt')];
    await record(store, 'r1', [...lines, ...Array(60).fill('quiet'), scrap('rm -r /srv')]);
    const numbered = Array.from({ length: 30 }, (_, index) => scrap(`mv ${index}.`));
    await record(store, 'r2', [...numbered, '$ mv a b']);
    const hits = async (q) => (await store.recordings.list({ q })).items.flatMap((item) => item.hits);
    t.same(
      (await hits('rm -r')).map(({ atMs, text }) => `${atMs / 1000} ${text}`),
      ['25 $ rm -r /srv', '26 $ rm -r', '27 $ rm -r /srv', '53 rm -r /opt', '114 rm -r /srv'],
    );
    t.match(await hits('mv '), { length: 20, 19: { text: '$ mv a b' } }, 'scraps crowd out no line');
    t.same(await hits('\u2029'), []);
  });

  test('search gives the moment', async (t, { open }) => {
    const store = await open();
    await record(
      store,
      'long',
      Array.from({ length: 300 }, (_, index) => (index === 290 ? 'DROP TABLE x' : 'quiet')),
    );
    await record(store, 'live', ['100% done_now!', 'Größe ÄNDERN'], { end: false, user: 'bob' });
    await record(store, 'exec', [], { command: `${' '.repeat(9000)}psql -c "drop table \\"y\\""` });
    for (let index = 0; index < 105; index++) await record(store, `filler${index}`, ['filler']);
    const find = async (q, query) =>
      (await pageThrough(store.recordings.list, { q, limit: 1, ...query })).map(
        ({ id, hits }) => `${id}@${hits[0].atMs}`,
      );
    t.same(await find('drop table'), ['exec@0', 'long@290000']);
    t.same(await find('"drop table \\"y'), ['exec@0']);
    t.same(await find('ändern'), ['live@1000']);
    t.same(await find('0% done_now!'), ['live@0']);
    t.same(await find('drop', { user: 'bob' }), []);
    for (const q of ['d%e', 'q_iet', 'recording.start', 'ündern', '\0']) t.same(await find(q), [], q);
    t.equal((await store.recordings.list({ q: 'quiet' })).items[0].hits.length, 20);
    t.equal((await find('filler', { limit: 50 })).length, 105);
    t.match((await store.recordings.list({ session: 'session-live' })).items, [{ state: 'active', chunks: 2 }]);
  });
});
