import { randomBytes } from 'node:crypto';
import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig } from '@sallyport/gateway';
import t from 'tap';
import { needs } from '../../../../test/support/peers.js';
import { startPostgres } from '../../../../test/support/postgres.js';
import { tempDir, waitFor } from '../../../../test/support/processes.js';
import { ACTOR, eventsOf, startNode } from './node.js';

const newKey = () => `${randomBytes(32).toString('hex')}\n`;

function keyFile(t, text, name = 'key') {
  const file = join(tempDir(t), name);
  writeFileSync(file, text);
  return file;
}

t.test('the sealing key has one source', async (t) => {
  const credential = keyFile(t, newKey(), 'sallyport.secret-key');
  const systemd = { CREDENTIALS_DIRECTORY: join(credential, '..') };
  const [variable, named] = [{ SALLYPORT_SECRET_KEY: newKey() }, { SALLYPORT_SECRET_KEY_FILE: 'key' }];
  const load = (...sources) => loadConfig({ env: Object.assign({}, ...sources), cwd: '/here' });
  t.has(await load(named), { secretKeyFile: '/here/key' });
  t.has(await load(systemd), { secretKeyFile: credential });
  t.has(await load(systemd, { SALLYPORT_SECRET_KEY_FILE: credential }), { secretKeyFile: credential });
  t.equal((await load(variable, { CREDENTIALS_DIRECTORY: tempDir(t) })).secretKeyFile, undefined, 'other credentials');
  const file = keyFile(t, 'secretKeyFile: keys/one', 'sallyport.yaml');
  t.has(await loadConfig({ file, env: {} }), { secretKeyFile: join(file, '../keys/one') });
  await t.rejects(load(variable, named), { code: 'config', message: /SALLYPORT_SECRET_KEY and by secretKeyFile/ });
  await t.rejects(load(variable, systemd), { code: 'config', message: /SALLYPORT_SECRET_KEY and by the systemd/ });
  await t.rejects(load(named, systemd), { code: 'config', message: /secretKeyFile.* and by the systemd/ });
});

t.test('a cluster rotates its sealing key while it runs', { timeout: 120_000 }, async (t) => {
  if (!needs(t, 'postgresql')) return;
  const { url: database } = await startPostgres(t);
  const [from, to] = [newKey(), newKey()];
  const files = [keyFile(t, from), keyFile(t, from)];
  const nodes = await Promise.all([
    ...files.map((secretKeyFile) => startNode(t, { database, secretKeyFile })),
    startNode(t, { database }, { SALLYPORT_SECRET_KEY: `${from.trim()},${to}` }),
  ]);
  const [first, second] = nodes;
  const failures = [];
  for (const { store } of nodes) store.on('health', (health) => failures.push(health));
  await first.credentials.setTargetPassword('db', 'hunter2', ACTOR);
  const authority = await first.keys.authority();

  await t.rejects(first.sealingKey.rotate(ACTOR), { message: /has no new sealing key/ });
  appendFileSync(files[0], to);
  await t.rejects(first.sealingKey.rotate(ACTOR), {
    code: 'conflict',
    message: `The node ${second.node} lacks that key`,
  });
  writeFileSync(files[1], 'half a li');
  await t.rejects(first.sealingKey.rotate(ACTOR), { code: 'conflict', message: /64 hex digits/ });
  const { nodes: held } = await first.sealingKey.status();
  t.match(
    held.find(({ node }) => node === second.node),
    { problem: /64 hex digits/ },
  );
  t.same(await eventsOf(first, 'sealingkey.rotate'), []);

  writeFileSync(files[1], from + to);
  let rotating = true;
  const work = nodes.map(async ({ store }, index) => {
    const read = new Set();
    // oxlint-disable-next-line no-unmodified-loop-condition -- the rotation below ends it
    while (rotating) {
      await store.passwords.set(`user${index}`, 'hash', ACTOR);
      read.add(await store.secrets.get('target-password:db'));
    }
    return [...read];
  });
  const rotation = await first.sealingKey.rotate(ACTOR).finally(() => (rotating = false));
  t.match(rotation, { oldKeyFile: null, warnings: [/VACUUM FULL meta, .*secrets/] });
  t.same(await Promise.all(work), [['hunter2'], ['hunter2'], ['hunter2']], 'every node reads and writes throughout');
  t.same(failures, []);
  const keys = [
    { id: rotation.from, state: 'old' },
    { id: rotation.to, state: 'current' },
  ];
  t.match(await second.sealingKey.status(), { current: rotation.to, nodes: [{ keys }, { keys }, { keys }] });

  for (const file of files) writeFileSync(file, to);
  t.same(await second.keys.authority(), authority);
  t.match(await second.store.audit.verify(), { ok: true }, 'a thread that starts later has the key');
  await t.rejects(startNode(t, { database }, { SALLYPORT_SECRET_KEY: from }), { message: `needs ${rotation.to}` });

  await t.test('a node that missed it refuses access, and recovers when it gets the key', async (t) => {
    await nodes[2].close();
    const third = newKey();
    appendFileSync(files[0], third);
    await first.store.sealing.rotate({ to: await first.store.sealing.prepare(), confirmed: [second.node] }, ACTOR);
    await t.rejects(second.store.append({ type: 'admin.action', actor: ACTOR, action: 'test' }));
    t.match(await waitFor(() => second.notReady), /WRONG_SEALING_KEY/);
    t.match(
      second.logged.find(({ code }) => code === 'WRONG_SEALING_KEY'),
      { cause: `not in ${files[1]}` },
    );
    appendFileSync(files[1], third);
    await waitFor(() => second.notReady === undefined);
    t.equal(await second.store.passwords.get('user2'), 'hash');
  });
  await Promise.all(nodes.map((node) => node.close()));
});
