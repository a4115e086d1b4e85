import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { verifyExport } from '@sallyport/audit';
import { exportAudit, openStore, restoreBackup } from '@sallyport/store';
import t from 'tap';
import { tempDir } from '../../../test/support/processes.js';
import { connect } from '../src/database/connect.ts';
import { SealingKey } from '../src/sealing.ts';
import { unlock } from '../src/sealing/key-ring.ts';
import { SEALED_COLUMNS } from '../src/sealing/sealed-columns.ts';
import { collect, command, onBothEngines, site } from './engines.js';

const OWN_FILE = { secretKey: undefined };
const newKey = () => randomBytes(32).toString('hex');
const keyOf = (hex) => new SealingKey(Buffer.from(hex, 'hex'));
const keysIn = (file) => fs.readFileSync(file, 'utf8').trim().split('\n');

/** The options of a node that has these keys in a file of its own. */
function withKeys(t, ...keys) {
  const secretKeyFile = join(tempDir(t), 'key');
  fs.writeFileSync(secretKeyFile, `${keys.join('\n')}\n`);
  return { secretKey: undefined, secretKeyFile };
}

async function rotate(store, confirmed = []) {
  return store.sealing.rotate({ to: await store.sealing.prepare(), confirmed }, 'ann');
}

async function fill(store) {
  await store.secrets.set('ca', 'private', 'ann');
  await store.passwords.set('alice', 'hash', 'ann');
  await store.totp.set('alice', 'JBSWY3DP', 'ann');
  await store.totp.consume('alice', 7);
}

const FILLED = ['private', 'hash', 'JBSWY3DP'];
const readBack = (store) =>
  Promise.all([store.secrets.get('ca'), store.passwords.get('alice'), store.totp.get('alice')]);

/** Every value under the sealing key, as `[name, sealed]`. */
async function sealedValues(sql) {
  const [{ value }] = await sql(`select value from meta where name = 'audit-seed'`);
  const values = [['audit-seed', value]];
  for (const [table, nameOf] of Object.entries(SEALED_COLUMNS)) {
    const rows = await sql(`select * from "${table}" where sealed is not null`);
    values.push(...rows.map((row) => [nameOf(row), row.sealed]));
  }
  return values;
}

async function openedBy(key, sql) {
  return (await sealedValues(sql)).filter((value) => keyOf(key).open(...value) !== undefined).length;
}

/** Reads through another process, since closing the database here would drop the store's locks on it. */
function leftInFiles(dataDir, values) {
  const bytes = execFileSync('sh', ['-c', 'cat sallyport.db*'], { cwd: dataDir, maxBuffer: Infinity });
  const text = [...new Set(bytes.toString('latin1').match(/[\w+/]{40,}=*/g))].join();
  return values.filter(([, sealed]) => text.includes(sealed.slice(-40))).length;
}

onBothEngines((test) => {
  test('a rotation seals everything again, and the evidence still verifies', async (t, place) => {
    const [from, to] = [place.options.secretKey, newKey()];
    const store = await place.open({ secretKey: `${from},${to}` });
    await fill(store);
    const checkpoint = await store.audit.checkpoint();
    const exported = (await collect(exportAudit(store))).join('').trim().split('\n');
    const listed = await store.secrets.list();
    t.equal(await openedBy(from, place.sql), 4);

    const ids = { from: keyOf(from).id, to: keyOf(to).id };
    t.match(await rotate(store), { ...ids, values: 4, oldKeyFile: null });
    t.same([await openedBy(from, place.sql), await openedBy(to, place.sql)], [0, 4]);
    await t.rejects(place.open(), {
      code: 'WRONG_SEALING_KEY',
      message: `has ${ids.from}, and the store needs ${ids.to}`,
    });

    const restarted = await place.open({ secretKey: to });
    t.same(await readBack(restarted), FILLED);
    t.same(await restarted.secrets.list(), listed);
    t.equal(await restarted.totp.consume('alice', 7), false, 'a used code stays used');
    t.match(await restarted.audit.verify({ checkpoint }), { ok: true });
    t.match(await verifyExport(exported, { publicKey: await restarted.audit.publicKey() }), { ok: true });
    t.match((await restarted.audit.list({ type: 'sealingkey.rotate' })).items, [{ actor: 'ann', ...ids, values: 4 }]);

    const behind = await place.behind();
    t.notMatch(JSON.stringify(await behind.save()), new RegExp(`${from}|${to}`), 'no key is in the store');
    const sealing = Object.keys(behind.columns).filter((table) =>
      behind.columns[table].some(({ name }) => /sealed/i.test(name)),
    );
    t.same(sealing.sort(), ['digests', ...Object.keys(SEALED_COLUMNS)].sort(), 'no sealed column is left out');

    const mistaken = await place.open({ secretKey: `${to},${from}` });
    await t.rejects(rotate(mistaken), { code: 'CONFLICT', message: /no new sealing key/ }, 'it never goes back');
  });

  test('other nodes follow, or fail closed until they have the key', async (t, { open, sql, options }) => {
    const [from, to] = [options.secretKey, newKey()];
    const late = withKeys(t, from);
    const store = await open(withKeys(t, from, to));
    const [reader, writer, lacking] = [
      await open(withKeys(t, from, to)),
      await open(withKeys(t, from, to)),
      await open(late),
    ];
    await fill(store);
    const { id } = keyOf(to);
    t.same([await writer.sealing.confirm(id), await lacking.sealing.confirm(id)], [true, false]);
    await writer.nodes.join();
    await t.rejects(rotate(store), { code: 'CONFLICT', message: `${writer.node} has not confirmed` });

    const busy = async () => {
      for (let user = 0; user < 20; user++) await writer.passwords.set(`user${user}`, 'hash', 'ann');
    };
    await Promise.all([busy(), rotate(store, [writer.node])]);
    await writer.secrets.set('after', 'value', 'ann');
    t.same(await readBack(reader), FILLED, 'a node reads before it has heard of the rotation');

    const refusal = { code: 'WRONG_SEALING_KEY', message: `rotated to ${id}, which is not in ${late.secretKeyFile}` };
    await t.rejects(lacking.secrets.set('stale', 'value', 'ann'), refusal);
    await t.rejects(lacking.audit.append([command('ls')]), refusal);
    await t.rejects(lacking.secrets.get('ca'), { message: /key that this node lacks/ });
    fs.appendFileSync(late.secretKeyFile, to);
    await lacking.secrets.set('mended', 'value', 'ann');
    t.same([await openedBy(from, sql), await openedBy(to, sql)], [0, 26]);
    t.match(await store.audit.verify(), { ok: true });
  });

  test('a value that does not open stops the rotation, and nothing changes', async (t, { open, sql, options }) => {
    const store = await open({ secretKey: `${options.secretKey},${newKey()}` });
    await fill(store);
    await sql(`update totp set sealed = (select sealed from passwords)`);
    const before = await sealedValues(sql);
    await t.rejects(rotate(store), { code: 'CONFLICT', message: '"totp:alice" was changed' });
    t.same(await sealedValues(sql), before);
    await store.totp.delete('alice', 'ann');
    t.match(await rotate(store), { values: 3 });
    t.match(await store.audit.verify(), { ok: false }, 'a rotation hides no tampering');
  });
});

t.test('a node that still has the old key stops trusting it', async (t) => {
  const { open, sql, options } = site(t);
  const store = await open({ secretKey: `${options.secretKey},${newKey()}` });
  await fill(store);
  const old = new Map(await sealedValues(sql));
  await rotate(store);
  await sql(`update secrets set sealed = '${old.get('secret:ca')}'`);
  t.equal(await store.secrets.get('ca'), 'private', 'but for a read that may have been under way');
  const now = performance.now.bind(performance);
  t.capture(performance, 'now', () => now() + 15_000);
  await t.rejects(store.secrets.get('ca'), { code: 'STORE_DAMAGED' });
  await sql(`update meta set value = '${old.get('audit-seed')}' where name = 'audit-seed'`);
  await t.rejects(store.secrets.set('new', 'value', 'ann'), { code: 'WRONG_SEALING_KEY', message: /put back/ });
});

t.test('nothing is sealed outside a transaction', async (t) => {
  const { open, options } = site(t);
  await open();
  const database = await connect(options);
  t.teardown(() => database.close());
  const ring = await unlock(database, options);
  t.throws(() => ring.seal('name', 'value'), /outside a transaction/);
});

t.test("the node's own key file is rotated, and the old values are erased", async (t) => {
  const { open, sql, options } = site(t);
  const file = join(options.dataDir, 'secret.key');
  const store = await open(OWN_FILE);
  // More than one page of rows, in an order that makes SQLite move them about.
  await Promise.all(Array.from({ length: 520 }, () => store.passwords.set(newKey(), 'hash', 'ann')));
  await fill(store);
  const [from] = keysIn(file);
  const old = await sealedValues(sql);
  const backup = join(tempDir(t), 'backup.db');
  await store.backups.create(backup);
  t.equal(leftInFiles(options.dataDir, old), 524);

  const abandoned = await store.sealing.prepare();
  const { to, values, oldKeyFile, warnings } = await rotate(store);
  t.not(to, abandoned, 'a key that lay in the file beforehand is not used');
  t.same([values, warnings, leftInFiles(options.dataDir, old)], [524, [], 0]);
  t.same(
    keysIn(file).map((key) => keyOf(key).id),
    [to],
  );
  t.same(keysIn(oldKeyFile), [from]);
  for (const path of [file, oldKeyFile]) t.equal(fs.statSync(path).mode & 0o777, 0o600);
  t.match(await (await open(OWN_FILE)).audit.verify(), { ok: true });

  const { dataDir } = site(t).options;
  await t.rejects(restoreBackup(backup, { dataDir, secretKeyFile: file }), { message: `needs ${keyOf(from).id}` });
  await t.resolves(restoreBackup(backup, { dataDir, secretKeyFile: oldKeyFile }), 'an older backup has the older key');
});

t.test('a node may die at any step of a rotation', async (t) => {
  const { open, sql, options } = site(t);
  const store = await open(OWN_FILE);
  await fill(store);
  const old = await sealedValues(sql);
  const [steps, images] = [[], []];
  const note = (step) => {
    steps.push(step);
    images.push(tempDir(t));
    execFileSync('sh', ['-c', 'cp secret.key* sallyport.db sallyport.db-wal "$0"', images.at(-1)], {
      cwd: options.dataDir,
    });
  };
  const { renameSync, fsyncSync } = fs;
  fs.renameSync = (from, to) => (renameSync(from, to), note(basename(to).replace(/\w{16}/, 'ID')));
  fs.fsyncSync = (descriptor) => (
    fsyncSync(descriptor),
    note(fs.fstatSync(descriptor).isFile() ? 'file' : 'directory')
  );
  syncBuiltinESMExports();
  store.on('events', () => note('commit'));
  await rotate(store).finally(() => {
    Object.assign(fs, { renameSync, fsyncSync });
    syncBuiltinESMExports();
  });
  const [written, keptAside] = ['secret.key', 'secret.key.ID.old'].map((name) => ['file', name, 'directory']);
  t.same(steps, [...written, 'file', 'directory', 'commit', ...keptAside, ...written], 'each key is flushed in time');

  const [committed] = images.splice(steps.indexOf('commit'), 1);
  for (const [index, dataDir] of images.entries()) {
    const revived = await openStore({ dataDir });
    t.same([await readBack(revived), (await revived.audit.verify()).ok], [FILLED, true], `moment ${index}`);
    await revived.close();
  }
  const cutShort = await open({ ...OWN_FILE, dataDir: committed });
  t.same([await readBack(cutShort), (await cutShort.audit.verify()).ok], [FILLED, true], 'just after the commit');
  t.equal(leftInFiles(committed, old), 4);
  await cutShort.audit.prune({});
  t.equal(leftInFiles(committed, old), 0, 'retention finishes the erasure');
  t.match((await cutShort.sealing.held()).keys, [{ state: 'old' }, { state: 'current' }]);
  const { oldKeyFile } = await rotate(cutShort);
  t.match((await cutShort.sealing.held()).keys, { length: 1 }, 'the next rotation tidies up');
  t.equal(fs.readdirSync(dirname(oldKeyFile)).filter((name) => name.endsWith('.old')).length, 2, 'and loses no key');
});

t.test('a key file elsewhere is never made or changed', async (t) => {
  const { open, options } = site(t);
  const named = withKeys(t, options.secretKey);
  const missing = { ...named, secretKeyFile: `${named.secretKeyFile}.missing` };
  await t.rejects(open(missing), { code: 'WRONG_SEALING_KEY', message: /key\.missing is missing/ }, 'for a new store');
  const store = await open(named);
  await t.rejects(open(missing), { code: 'WRONG_SEALING_KEY', message: /key\.missing is missing/ });
  t.notOk(fs.existsSync(missing.secretKeyFile) || fs.existsSync(join(options.dataDir, 'secret.key')));
  await t.rejects(rotate(store), { code: 'CONFLICT', message: /no new sealing key/ });

  await t.rejects(open({ ...named, secretKeyFile: options.dataDir }), { message: /not a regular file/ });
  await t.rejects(open(withKeys(t, '')), { code: 'INVALID' });
  await t.rejects(open(withKeys(t, options.secretKey, 'hunter2')), { message: /^(?!.*hunter2).*64 hex digits/ });
  await t.rejects(open(withKeys(t, ...Array.from({ length: 40 }, newKey))), { message: /over 2048 bytes/ });
  await t.rejects(open({ secretKeyFile: named.secretKeyFile }), { code: 'INVALID', message: /not both/ });

  fs.symlinkSync(named.secretKeyFile, join(options.dataDir, 'secret.key'));
  await t.rejects(rotate(await open(OWN_FILE)), { message: /no new sealing key/ }, 'nor is one behind a link');
});

t.test('no nonce is used twice, by one key or by two', async (t) => {
  const keys = [new SealingKey(), new SealingKey()];
  const sealed = Array.from({ length: 1000 }, (_, at) => keys[at % 2].seal('name', 'value'));
  t.equal(new Set(sealed.map((text) => text.slice(0, 'v1.'.length + 32))).size, sealed.length);
  t.ok(sealed.every((text, at) => keys[at % 2].open('name', text) === 'value'));
});
