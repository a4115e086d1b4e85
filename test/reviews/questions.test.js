// The questions of an access review and of an incident, on both engines, after real ssh, sftp and scp.
import { randomBytes } from 'node:crypto';
import { readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { startSignOn } from '../sign-on/rig.js';
import { scimClient } from '../sign-on/scim-client.js';
import { followHowTo } from '../support/how-to.js';
import { needs } from '../support/peers.js';
import { startPostgres } from '../support/postgres.js';
import { run, runOk } from '../support/processes.js';

const PEERS = ['openssh-client', 'openssh-server'];

/** The records of RFC 4180 text, by its header. It throws on anything else. */
function readCsv(text) {
  const rows = [[]];
  const cell = /(?:"((?:[^"]|"")*)"|([^",\r\n]*))(,|\r\n)/y;
  while (cell.lastIndex < text.length) {
    const [, quoted, bare, end] = cell.exec(text);
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? bare);
    if (end !== ',') rows.push([]);
  }
  const [header, ...records] = rows.slice(0, -1);
  if (records.some((record) => record.length !== header.length)) throw new Error(`Ragged CSV: ${text}`);
  return records.map((record) => Object.fromEntries(header.map((name, at) => [name, record[at]])));
}

async function startSite(t, database) {
  const env = database && { SALLYPORT_SECRET_KEY: randomBytes(32).toString('hex') };
  const scene = await startSignOn(t, { config: { database }, env });
  const { gateway, sshd } = scene;
  const bobKey = await scene.newKey('bob');
  const rule = (name, who, more) => ({
    name,
    who,
    targets: ['*'],
    logins: [sshd.login],
    allow: ['shell', 'exec', 'sftp'],
    ...more,
  });
  const policyWith = (...rules) => ({
    version: 1,
    users: { alice: { groups: ['ops'], keys: [scene.key.publicLine] }, bob: { keys: [bobKey.publicLine] } },
    workloads: { job: { issuer: 'https://ci.example', audience: 'gw', claims: { sub: 'x' }, groups: ['ci'] } },
    targets: {
      web1: { address: `127.0.0.1:${sshd.port}`, hostKeys: sshd.hostKeys },
      db1: { address: '192.0.2.7', hostKeys: sshd.hostKeys },
    },
    rules: [rule('ops', ['group:ops']), ...rules],
  });
  await gateway.setPolicy(policyWith());
  const get = async (path, query) => (await gateway.api('GET', `${path}?${new URLSearchParams(query)}`)).body;
  const dana = (await gateway.api('POST', '/v1/tokens', { name: 'dana', role: 'admin' })).body.token;
  const apply = async (policy) => (await gateway.api('PUT', '/v1/policy?comment=Hotfix', policy, { token: dana })).body;
  const hotfix = await apply(policyWith(rule('hotfix', ['bob'])));

  const [source, file] = ['source', 'app.conf'].map((name) => join(realpathSync(scene.dir), name));
  const bob = scene.clientOf('bob', bobKey);
  writeFileSync(source, 'x');
  await runOk('scp', ['-F', bob.config, source, `proxied:${file}`]);
  await bob.ssh(['proxied', `chmod 666 ${file}`]);
  const shell = 'TERM=xterm HISTFILE= bash --norc -i';
  await bob.ssh(['-tt', 'proxied', shell], { input: `wc -c ${file}\nexit\n` });
  await gateway.waitForEvent({ type: 'shell.end,exec.end', user: 'bob' }, ({ command }) => command === shell);
  return { ...scene, rule, policyWith, get, apply, hotfix, source, file, bob };
}

async function askQuestions(t, site) {
  const { gateway, sshd, rule, policyWith, get, apply, source, file, bob } = site;
  const pairs = ({ items }) => items.map(({ user, target, rule: name }) => `${user} ${target} ${name}`);

  await t.test('who touched a path', async (t) => {
    await runOk('scp', ['-O', '-F', site.sshConfig, source, `proxied:${file}.new`]);
    await run('sftp', ['-F', site.sshConfig, '-b', '-', 'proxied'], { input: `rename ${file}.new ${file}\n` });
    await gateway.waitForEvent({ type: 'file.rename' });
    const { items, terminals } = await get('/v1/audit', { path: file, type: 'file.write,file.rename,exec.start' });
    t.same(
      items.map(({ user, type }) => `${user} ${type}`),
      ['bob file.write', 'bob exec.start', 'alice file.rename'],
    );
    t.match((await gateway.api('GET', terminals)).body.items[0], { terminal: true, hits: [{ text: `wc -c ${file}` }] });
    t.match(await gateway.audit({ path: `${file}.new`, type: 'file.write' }), [{ user: 'alice', protocol: 'scp' }]);
    await bob.ssh(['proxied', `=1+1 "a,b" ${file}`]);
    const rows = readCsv(await get('/v1/audit/path/export', { path: file, user: 'bob' }));
    t.ok(rows.some(({ type, text }) => type === 'terminal' && text.includes('wc -c')));
    t.ok(
      rows.some(({ text }) => text === `'=1+1 "a,b" ${file}`),
      'a formula stays text',
    );
  });

  await t.test('who can reach what', async (t) => {
    await site.enrol('carol');
    const scim = scimClient(
      gateway.url,
      (await gateway.api('POST', '/v1/tokens', { name: 's', role: 'scim' })).body.token,
    );
    const [erin, fred] = [
      await scim.must('POST', '/Users', { userName: 'erin' }),
      await scim.must('POST', '/Users', { userName: 'fred', active: false }),
    ];
    await scim.must('POST', '/Groups', { displayName: 'ops', members: [{ value: erin.id }, { value: fred.id }] });
    const onDb = { targets: ['db1'] };
    await apply(
      policyWith(
        rule('ask', ['bob'], { ...onDb, approval: { reasonOnly: true } }),
        rule('ci', ['group:ci'], { ...onDb, logins: ['+x'] }),
      ),
    );
    await bob.ssh(['gw', 'request', 'db1', '--reason', 'test']);
    const whole = await get('/v1/access', { target: 'DB1' });
    t.same(
      whole.items.map(({ user, kind, state }) => `${user} ${kind} ${state}`),
      [
        'alice user standing',
        'bob user on-request',
        'bob user granted',
        'carol identity standing',
        'erin identity standing',
        'job workload standing',
      ],
    );
    t.has(whole.items[0], { target: 'db1', logins: [sshd.login], rule: 'ops', conditions: [] });
    t.match(whole.notes, [/never signed in/, /blocked/]);
    t.same(pairs(await get('/v1/access', { user: 'carol' })), ['carol db1 ops', 'carol web1 ops']);

    const paged = [];
    for (let cursor = ''; cursor !== null;) {
      const page = await get('/v1/access', { limit: 1, cursor });
      paged.push(...page.items);
      cursor = page.next;
    }
    t.same(paged, (await get('/v1/access', {})).items, 'pages of one row add up to the whole');
    const rows = readCsv(await get('/v1/access/export', {}));
    t.same(pairs({ items: rows }), pairs({ items: paged }));
    t.equal(rows.at(-1).logins, "'+x");
    t.has((await gateway.audit({ actor: 'admin' })).at(-1), { type: 'admin.action', action: 'access.export' });

    const lock = async (what) => (await gateway.api('POST', '/v1/locks', what)).body.id;
    const locks = [await lock({ target: 'db1' }), await lock({ user: 'alice', expiresIn: '1h' })];
    t.same((await get('/v1/access', { target: 'db1' })).items, []);
    t.match((await get('/v1/access', { user: 'alice' })).items, { length: 1, 0: { conditions: [/^after .* locked/] } });
    t.match((await get('/v1/access', { user: 'fred', blocked: true })).items[0], {
      blocked: 'this account is disabled',
    });
    for (const id of locks) await gateway.api('DELETE', `/v1/locks/${id}`);

    await gateway.api('PUT', '/v1/targets/old-db', { address: '192.0.2.7' });
    t.match((await get('/v1/access', { target: 'db1', user: 'bob' })).notes, [/same address.*: old-db/]);
    await gateway.api('DELETE', '/v1/targets/old-db');
    t.has(await get('/v1/access', { target: 'db9' }), { missing: 'There is no target db9' });
    t.has(await get('/v1/access/export', { user: 'nobody' }), { status: 404 });
    t.has(await get('/v1/access', { cursor: 'x' }), { status: 400 });
  });

  await t.test('unused access', async (t) => {
    const young = await get('/v1/access/unused', { user: 'alice' });
    t.match(young, { items: { length: 1, 0: { target: 'db1', doubt: /log begins at/ } }, notes: [/does not cover/] });

    const since = new Date().toISOString();
    await apply(
      policyWith(rule('renamed', ['bob'], { approval: { reasonOnly: true }, logins: [sshd.login, 'spare'] })),
    );
    await site.ssh(['proxied', 'true']);
    const unused = async (user) => (await get('/v1/access/unused', { since, user })).items;
    t.has(await unused('alice'), { length: 1, 0: { target: 'db1', lastUsedAt: null, doubt: null } });
    const [, onWeb] = await unused('bob');
    t.match(onWeb, { target: 'web1', logins: [sshd.login, 'spare'], doubt: /newer than/ });
    t.ok(onWeb.lastUsedAt < since);
    t.same(
      readCsv(await get('/v1/access/unused/export', { since, user: 'carol' })).map(({ doubt }) => doubt),
      ['', ''],
    );
  });

  await t.test('who gains and who loses', async (t) => {
    const check = async (policy) => (await gateway.api('POST', '/v1/policy/validate', policy)).body.access;
    await apply(policyWith());
    const moved = policyWith();
    Object.assign(moved.users.bob, { groups: ['ops'] });
    moved.rules[0].targets = ['web1'];
    const as = `as ${sshd.login} (rule ops)`;
    const { items } = await check(moved);
    t.match(items, {
      length: 2,
      0: { text: `bob gains shell, exec, sftp on web1 ${as}` },
      1: { text: ` lose shell, exec, sftp on db1 ${as}` },
    });
    t.same(items[1].users.names.toSorted(), ['alice', 'carol', 'erin']);
    const many = await check(
      policyWith(...Array.from({ length: 40 }, (_, at) => rule(`r${at}`, ['bob'], { logins: [`l${at}`] }))),
    );
    t.match(many, { items: { length: 30 }, cutShort: /first 30/, users: { gain: { count: 1 }, loss: { count: 0 } } });
  });
}

await t.test('on SQLite', async (t) => {
  if (!needs(t, ...PEERS)) return;
  const site = await startSite(t);
  const { gateway, sshd, file, hotfix } = site;
  const cwd = join(site.dir, 'incident');
  await followHowTo(t, 'how-to/investigate-an-incident.md', {
    gateway,
    cwd,
    replace: {
      '/srv/app/app.conf': file,
      deploy: sshd.login,
      '01JC8Z3K-0': /\S+/,
      117: hotfix.revision,
    },
  });
  t.ok(readCsv(readFileSync(join(cwd, 'app-conf.csv'), 'utf8')).some(({ type }) => type === 'terminal'));
  await gateway.api('DELETE', `/v1/locks/${(await site.get('/v1/locks')).items[0].id}`);
  await askQuestions(t, site);
  t.match(await gateway.cli(['access', 'unused', '--user', 'alice']), {
    stdout: /alice +db1 .* no record +the audit log begins/,
  });
  t.match(await gateway.cli(['access', 'who', 'db9']), { code: 5, stderr: 'no target db9' });
});

await t.test('on PostgreSQL', async (t) => {
  if (needs(t, ...PEERS, 'postgresql')) await askQuestions(t, await startSite(t, (await startPostgres(t)).url));
});
