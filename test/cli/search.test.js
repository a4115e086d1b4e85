import t from 'tap';
import { record, site } from '../../packages/store/test/engines.js';
import { databaseBytes } from '../../packages/store/test/recording-keys.js';
import { startGateway } from '../support/gateway.js';
import { followHowTo } from '../support/how-to.js';
import { needs } from '../support/peers.js';
import { startScene } from './scene.js';

const PEERS = ['openssh-client', 'openssh-server'];
const HOW_TO = 'how-to/search-recordings.md';

async function shownBySearches(gateway) {
  const { items } = (await gateway.api('GET', '/v1/audit?type=admin.action')).body;
  return items.filter(({ action }) => action === 'recordings.search').map(({ recordings }) => recordings);
}

t.test('searching real sessions', async (t) => {
  if (!needs(t, ...PEERS)) return;
  const { gateway, ssh } = await startScene(t);
  async function recorded(command) {
    await ssh(['alice+web1@gw', command]);
    const { recording } = await gateway.waitForEvent({ type: 'recording.start' }, (event) => event.command === command);
    await gateway.waitForEvent({ type: 'recording.end' }, (event) => event.recording === recording);
    return recording;
  }
  const id = await recorded(String.raw`printf 'DROP %s orders\nİZ%s /srv/%s\n' TABLE MİR ledger`);

  await t.test(HOW_TO, (t) => followHowTo(t, HOW_TO, { gateway, replace: { RECORDING: id } }));

  await t.test('every search names the recordings that it showed', async (t) => {
    t.match(await gateway.ok('recordings', 'search', 'izmir'), 'İZMİR');
    await gateway.ok('recordings', 'search', 'nothing of the kind');
    t.match(await gateway.ok('audit', 'path', '/srv/ledger'), id);
    t.match(await gateway.ok('audit', 'path', '/srv/ledger', '--csv'), id);
    t.same(await shownBySearches(gateway), [[id], [id], [], [id], [id]]);
  });

  await t.test('the end of a flood is found, and the store verifies afterwards', async (t) => {
    const flood = await recorded(`seq -f 'request %.0f was served' 200000`);
    for (let round = 0; round < 2; round++) {
      t.match(await gateway.json('recordings', 'search', 'request 199999 '), { items: [{ id: flood }], next: null });
    }
    t.match(await gateway.ok('audit', 'verify'), 'Intact');
    t.notOk(databaseBytes(gateway).includes('request 199999 '));
  });
});

t.test('a long page names all its recordings, in several events', async (t) => {
  const { open, options } = site(t);
  const store = await open({ secretKey: undefined });
  const ids = Array.from({ length: 70 }, (_, number) => `r${number}`);
  for (const id of ids) await record(store, id, ['needle']);
  await store.close();
  const gateway = await startGateway(t, { dataDir: options.dataDir });
  t.equal((await gateway.api('GET', '/v1/recordings?q=needle')).body.items.length, 70);
  ids.reverse();
  t.same(await shownBySearches(gateway), [ids.slice(0, 64), ids.slice(64)]);
});

t.test('with search off, each command says so', async (t) => {
  if (!needs(t, ...PEERS)) return;
  const { gateway, ssh } = await startScene(t, { config: { recordings: { search: false } } });
  await ssh(['alice+web1@gw', 'echo /srv/ledger']);
  const { recording } = await gateway.waitForEvent({ type: 'recording.end' });
  const off = /search of recordings is turned off.*recordings\.search/;
  t.match(await gateway.cli(['recordings', 'search', 'ledger']), { code: 6, stderr: off });
  t.match(await gateway.cli(['audit', 'path', '/srv/ledger']), { code: 0, stdout: /exec\.start/, stderr: off });
  t.match(await gateway.ok('audit', 'path', '/srv/ledger', '--csv'), off);
  t.match(await gateway.ok('recordings', 'play', recording), '/srv/ledger');
});
