import { renderAsciicast } from '@sallyport/audit';
import t from 'tap';
import { tempDir, waitFor } from '../../../../test/support/processes.js';
import { connectRecordingSink, startStoreThread } from '../../src/store-thread/index.ts';
import { watched } from './watched.js';

t.test('a recording goes through the real store, is found there, plays and verifies', async (t) => {
  const store = await startStoreThread({ dataDir: tempDir(t) });
  t.teardown(() => store.close());
  const stored = [];
  const { watch, failures } = watched({
    kind: 'shell',
    terminal: { term: 'xterm', cols: 90, rows: 20 },
    sink: connectRecordingSink(store.openRecordingPort()),
    emit: (event) => stored[stored.push(store.appendClosing({ ...event, session: 's', user: 'u', channel: 0 })) - 1],
  });
  const chunks = async () => (await store.recordings.chunks('r1', 0)).map(({ data }) => data);
  for (const [index, text] of ['$ drop \x1b[1mta', 'ble users'].entries()) {
    watch.output(Buffer.from(text), false);
    await waitFor(async () => (await chunks()).length > index);
  }
  await watch.end();
  t.same([await Promise.all(stored), failures], [[true, true], []]);

  const [found] = (await store.recordings.list({ q: 'drop table' })).items;
  t.match(found, { digest: /^[0-9a-f]{64}$/, hits: [{ text: '$ drop table users' }] });
  t.ok(found.hits[0].atMs > 0);
  t.match((await Array.fromAsync(renderAsciicast(found, await chunks()))).join(''), /"width":90.*"ble users"/s);
  t.match(await store.audit.verify(), { ok: true });
});
