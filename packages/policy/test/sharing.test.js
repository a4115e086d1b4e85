// Guests and moderation, as the policy decides them.
import { compilePolicy, editPolicy } from '@sallyport/policy';
import t from 'tap';
import { allows, ask, errorOf, HOST_KEY, NOON, policyOf, withRules } from './support.js';

const ON_WEB = { target: 'web1', login: 'deploy' };
const SHELL = { ...ON_WEB, action: 'shell', terminal: true };
const EVERY_LOGIN = { targets: ['*'], logins: ['*'] };
const ANYWHERE = { destinations: ['*:*', '127.0.0.0/8:*'] };
const ALL = {
  name: 'all',
  who: ['*'],
  ...EVERY_LOGIN,
  allow: ['shell', 'exec', 'sftp', 'subsystem', 'connect', 'listen', 'agent', 'x11', 'watch', 'join'],
  ...ANYWHERE,
  binds: ['*:*'],
};
const TUNNELS = { name: 'tunnels', who: ['*'], allow: ['connect'], ...ANYWHERE };
const EYES = { name: 'eyes', who: ['alice'], targets: ['web1'], allow: ['shell'], moderated: { by: ['bob'] } };
const BY_EYES = { decision: 'deny', rule: 'eyes', reason: /^rule eyes requires a moderator, so /, approval: undefined };
const moderationOf = (policy, request, now) => ask(policy, request, now).grant.moderated;
const warningsOf = (policy) => policy.warnings.map(({ message }) => message).join('\n');

t.test('watch and join are permissions of their own, and no way into a target', async (t) => {
  const policy = withRules({ ...EVERY_LOGIN, allow: ['join'] });
  const allowed = (one) => ALL.allow.filter((action) => allows(one, { ...SHELL, action, subsystem: 'x' }));
  t.same(allowed(policy), ['join']);
  t.same(allowed(withRules({ ...EVERY_LOGIN, allow: ['shell'] })), ['shell']);
  t.equal(policy.decideTarget({ user: 'alice', ...ON_WEB }, NOON).decision, 'deny');
  t.same(policy.reachableTargets({ user: 'alice' }, NOON), []);
  t.ok(policy.hasRights({ user: 'alice' }, NOON));
  t.same([policy.hasSharing, withRules({ deny: ['watch'] }).hasSharing], [true, false]);
  const own = withRules({ targets: ['*'], allow: ['watch'] });
  t.same(
    ['alice', 'deploy'].map((login) => allows(own, { target: 'web1', login, action: 'watch' })),
    [true, false],
  );
  t.match(warningsOf(own), 'own login');
});

t.test('an invitation', async (t) => {
  const rule = { ...EVERY_LOGIN, allow: ['watch'], invited: true, mfa: true, sources: ['203.0.113.0/24'] };
  const policy = withRules(rule, { deny: ['watch'], logins: ['root'] }, { deny: ['watch'], sources: ['10.0.0.0/8'] });
  const watch = { ...ON_WEB, action: 'watch', mfa: true };
  t.same([allows(policy, watch), allows(policy, { ...watch, invited: true })], [false, true]);
  t.match(policy.explain({ user: 'alice', source: '203.0.113.1', ...watch }, NOON).reason, 'needs an invitation');
  const may = (user, more) => policy.mayInvite({ user }, { ...ON_WEB, action: 'watch', ...more }, NOON);
  t.ok(may('alice'));
  t.notOk(may('bob') || may('nobody') || may('alice', { action: 'join' }) || may('alice', { login: 'ROOT' }));
});

t.test('a guest may have to ask', async (t) => {
  const policy = withRules({ ...EVERY_LOGIN, allow: ['watch', 'join'], approval: { by: ['bob'] } }, { deny: ['join'] });
  const wish = (more) => policy.decideWish({ user: 'alice' }, { ...ON_WEB, ...more }, NOON);
  t.match(ask(policy, { ...ON_WEB, action: 'watch' }), { decision: 'deny', approval: { rule: 'r0' } });
  t.match([wish(), wish({ actions: ['join'] })], [/no rule lets/, /no rule lets/]);
  t.same(wish({ rule: 'r0' }).actions, ['watch']);
  const grant = {
    id: 'G',
    rule: 'r0',
    ...wish({ actions: ['watch'] }),
    approvals: 1,
    startsAt: NOON,
    endsAt: NOON + 9,
  };
  t.match(ask(policy, { ...ON_WEB, action: 'watch', grants: [grant] }), { decision: 'allow', grantId: 'G' });
  t.same(policy.reachableTargets({ user: 'alice', grants: [grant] }, NOON), []);
});

t.test('under moderation only a terminal starts, whichever rule allows', async (t) => {
  const policy = policyOf({ rules: [ALL, EYES] });
  const details = {
    command: 'id',
    subsystem: 'x',
    destination: { host: '10.0.0.1', port: 80 },
    bind: { host: '', port: 80 },
  };
  for (const action of ALL.allow.filter((one) => one !== 'watch')) {
    const request = { ...ON_WEB, ...details, action };
    t.match(ask(policy, request), BY_EYES, action);
    t.equal(allows(policy, { ...request, terminal: true }), action === 'shell' || action === 'exec');
    t.ok(allows(policy, { ...request, user: 'bob' }) && allows(policy, { ...request, target: 'db1' }));
  }
  t.strictSame(moderationOf(policy, SHELL), [{ rule: 'eyes', by: ['bob'], count: 1 }]);
  t.notOk('moderated' in ask(policy, { ...SHELL, user: 'bob' }).grant);
  t.ok(allows(policy, { ...ON_WEB, action: 'join', terminalRules: ['eyes'] }));
  t.match(ask(policy, { ...ON_WEB, action: 'join', terminalRules: ['other'] }), BY_EYES);
  const two = policyOf({ rules: [ALL, EYES, { ...EYES, name: 'more', moderated: { by: ['*'], count: 2 } }] });
  t.match(moderationOf(two, SHELL), { length: 2, 1: { rule: 'more', count: 2 } });
});

t.test('only the account and the time lift it', async (t) => {
  const covers = (rule, request, now) =>
    !!moderationOf(policyOf({ rules: [ALL, { ...EYES, ...rule }] }), { ...SHELL, ...request }, now);
  for (const rule of [
    { mfa: true },
    { sources: ['10.0.0.0/8'] },
    { approval: { by: ['bob'] } },
    { allow: [] },
    { allow: ['exec'], commands: ['id'] },
  ]) {
    t.ok(covers(rule), JSON.stringify(rule));
  }
  t.same(
    ['root', 'ROOT', 'root:x', 'deploy'].map((login) => covers({ logins: ['root'] }, { login })),
    [true, true, true, false],
  );
  t.same(
    [NOON, NOON + 86_400_000].map((now) => covers({ validUntil: '2030-01-02' }, {}, now)),
    [true, false],
  );
  const tests = [{ user: 'alice', action: 'sftp', ...ON_WEB, expect: 'deny' }];
  t.match(
    errorOf(() => policyOf({ rules: [ALL, { ...EYES, validUntil: '2030-01-02' }], tests })).message,
    'depends on the time',
  );
});

t.test('nobody is offered a grant that moderation would refuse', async (t) => {
  const onRequest = (allow, more) => policyOf({ rules: [EYES, { ...ALL, allow, approval: { by: ['bob'], ...more } }] });
  const offered = (policy) =>
    policy.requestable({ user: 'alice' }, NOON).filter(({ target }) => target.name === 'web1');
  const mixed = onRequest(['shell', 'sftp']);
  t.same(mixed.decideWish({ user: 'alice' }, ON_WEB, NOON).actions, ['shell']);
  t.same(offered(mixed)[0].actions, ['shell']);
  t.match(onRequest(['sftp']).decideWish({ user: 'alice' }, ON_WEB, NOON), 'rule eyes requires a moderator');
  const each = onRequest(['exec'], { each: 'command' });
  t.same(offered(each), []);
  t.match(ask(each, { ...SHELL, action: 'exec', command: 'id' }), BY_EYES);
});

t.test('moderators', async (t) => {
  const workloads = { ci: { issuer: 'https://ci.example', audience: 'a', claims: { sub: 's' }, groups: ['leads'] } };
  const rules = [
    { ...EYES, moderated: { by: ['bob', 'group:leads'] } },
    { name: 'no', who: ['*'], logins: ['root'], deny: ['watch'] },
  ];
  const policy = policyOf({ workloads, rules });
  const moderate = { user: 'bob', ...ON_WEB, action: 'watch', moderates: 'eyes' };
  t.ok(allows(policy, moderate) && allows(policy, { ...moderate, user: 'eve', groups: ['leads'] }));
  for (const other of [
    { user: 'alice' },
    { user: 'ci', groups: ['leads'] },
    { login: 'root' },
    { moderates: 'no' },
    { moderates: undefined },
    { action: 'join' },
  ]) {
    t.notOk(allows(policy, { ...moderate, ...other }), JSON.stringify(other));
  }
  t.ok(policy.hasRights({ user: 'bob' }, NOON));
  t.match(policy.explain({ user: 'bob', ...ON_WEB, action: 'watch' }, NOON).reason, 'except as a moderator');
  t.match(policy.review().at('web1', NOON)({ user: 'bob' }), [
    {
      rule: 'eyes',
      actions: ['watch'],
      conditions: ['as a moderator of the terminals of alice', /rule no denies watch as root/],
    },
  ]);
});

t.test('other entries for the server, and tunnels to it', async (t) => {
  const opaque = { jump: 'opaque' };
  const targets = {
    web1: { address: '192.0.2.10:2200', ...opaque },
    alias: { address: '192.0.2.10:2200' },
    inside: { address: 'localhost:22', via: 'web1' },
    container: { address: '127.0.0.1:2222', via: 'web1' },
    hop: { address: '192.0.2.11' },
    far: { address: '192.0.2.10:2200', via: 'hop' },
    behind: { address: '10.0.0.5', via: 'hop', ...opaque },
    '*.lab.example': { networks: ['198.51.100.0/24'], ...opaque },
  };
  const under = (...names) =>
    policyOf({ targets, rules: [ALL, TUNNELS, { ...EYES, targets: names, logins: ['root'] }] });
  const covered = (policy) =>
    Object.keys(targets)
      .slice(0, -1)
      .filter((target) => moderationOf(policy, { ...SHELL, target, login: 'root' }));
  for (const name of ['web1', 'alias', 'inside']) t.same(covered(under(name)), [name], name);

  const policy = under('web1', 'behind', 'a.lab.example');
  const tunnel = (host, port, target, more) => ({
    action: 'connect',
    destination: { host, port },
    target,
    login: 'deploy',
    ...more,
  });
  for (const request of [
    tunnel('192.0.2.10', 2200),
    tunnel('::ffff:192.0.2.10', 2200, 'hop'),
    tunnel('localhost', 2200, 'web1'),
    tunnel('127.0.0.1', 22, 'container'),
    tunnel('in-its-hosts-file', 2200, 'hop'),
    tunnel('10.0.0.5', 22),
    tunnel('10.0.0.5', 22, 'hop'),
    tunnel('198.51.100.7', 22),
    tunnel('192.0.2.99', 2200, undefined, { reaches: ['alias'] }),
  ]) {
    t.match(ask(policy, request), BY_EYES, JSON.stringify(request));
    t.ok(allows(policy, { ...request, user: 'bob' }));
  }
  for (const request of [
    tunnel('192.0.2.10', 5432),
    tunnel('192.0.2.99', 22),
    tunnel('localhost', 22, 'hop'),
    tunnel('sql.example', 5432, 'hop'),
  ]) {
    t.ok(allows(policy, request), JSON.stringify(request));
  }
});

t.test('a second entry for a moderated server is warned of, where the user can get in by it', async (t) => {
  const entry = { address: '192.0.2.10', hostKeys: [HOST_KEY.line] };
  const targets = { web1: entry, alias: entry, apart: { ...entry, address: '192.0.2.10:2200' } };
  const eyes = { ...EYES, logins: ['root'] };
  const open = { name: 'open', who: ['alice'], targets: ['alias', 'apart'], logins: ['*'], allow: ['exec'] };
  const warned = (...rules) =>
    policyOf({ targets, rules }).warnings.flatMap(({ message }) => (/same address/.test(message) ? message : []));
  t.match(warned(eyes, open), { length: 1, 0: /^alice can log in as root without a moderator through alias, .* web1/ });
  const deny = { name: 'no', who: ['*'], targets: ['alias'], deny: ['exec'] };
  t.equal(warned(eyes, open, { ...deny, validUntil: '2031-01-01' }).length, 1);
  t.equal(warned({ ...eyes, who: ['group:dba'] }, { ...open, who: ['group:dev'] }).length, 1, "a provider's groups");
  for (const rules of [
    [eyes, { ...open, who: ['bob'] }],
    [eyes, { ...open, logins: ['deploy'] }],
    [eyes, open, deny],
    [eyes, open, { ...eyes, name: 'more', targets: ['alias'] }],
    [{ ...eyes, targets: ['web1', 'alias'] }, open],
  ]) {
    t.same(warned(...rules), [], JSON.stringify(rules));
  }
  const many = (name, value) => Object.fromEntries(Array.from({ length: 400 }, (_, at) => [`${name}${at}`, value]));
  const large = {
    users: many('u', {}),
    targets: { web1: entry, ...many('t', entry) },
    rules: [{ ...eyes, who: ['*'] }],
  };
  t.match(warningsOf(policyOf(large)), 'too large to search');
});

t.test("any name in a pattern may be another one for a moderated pattern's host", async (t) => {
  const at = (network, more) => ({ networks: [network], hostCas: [HOST_KEY.line], ...more });
  const targets = {
    '*.prod.example': at('10.1.0.0/16', { labels: { env: 'prod' } }),
    '*.example': at('10.2.0.0/16'),
    '*.wide.test': at('10.0.0.0/15'),
    '*.port.test': at('10.1.0.0/16', { port: 2222 }),
    'own.prod.example': { address: '10.1.0.9', hostKeys: [HOST_KEY.line] },
  };
  const hosts = ['db.prod.example', 'web.prod.example', 'a.example', 'a.wide.test', 'a.port.test', 'own.prod.example'];
  const under = (...names) => policyOf({ targets, rules: [ALL, { ...EYES, targets: names }] });
  for (const [names, covered, warning] of [
    [['env=prod'], [0, 1, 3], /^this also moderates \*.wide.test, .* do not overlap$/],
    [['db*.prod.example'], [0, 1, 3], /moderates all of \*.prod.example/],
    [['*.prod.example', '!web.prod.example'], [0, 3, 5], /also moderates \*.wide.test/],
    [['db.prod.example'], [0], /^$/],
    [['own.prod.example'], [5], /^rule all allows tunnels.*$/],
  ]) {
    const policy = under(...names);
    const expected = covered.map((one) => hosts[one]);
    const isReviewed = (host) => /moderated by/.test(policy.review().at(host, NOON)({ user: 'alice' })[0].conditions);
    t.same(
      [hosts.filter((target) => moderationOf(policy, { ...SHELL, target })), hosts.filter(isReviewed)],
      [expected, expected],
      `${names}`,
    );
    t.match(warningsOf(policy), warning);
    t.ok(hosts.every((target) => allows(policy, { ...ON_WEB, user: 'bob', action: 'sftp', target })));
  }
  const before = under('env=prod');
  const after = compilePolicy(before.text.replace('10.2.0.0/16', '10.1.2.0/24'));
  const changes = after.review().changesSince(before.review(), [[{ user: 'alice' }, { user: 'alice' }]], NOON);
  t.match(JSON.stringify([...changes]), /"loss".*"\*\.example"/, 'new networks show as a loss');
});

t.test('a name that the gateway cannot follow is warned of', async (t) => {
  const trust = { hostCas: [HOST_KEY.line] };
  const base = { hop: { address: '192.0.2.1', ...trust }, far: { address: '10.1.0.5', via: 'hop', ...trust } };
  const warned = (patterns, names, more) =>
    warningsOf(
      policyOf({
        targets: { ...base, ...patterns },
        rules: [
          { ...ALL, allow: ['exec'], destinations: undefined, binds: undefined },
          { ...EYES, targets: names },
        ],
        ...more,
      }),
    );
  const [behind, direct] = [
    { via: 'hop', ...trust },
    { networks: ['10.1.0.0/16'], ...trust },
  ];
  t.match(warned({ '*.in': behind }, ['far']), 'a name in *.in may lead to far');
  t.match(warned({ '*.in': behind }, ['db.in']), 'a name in *.in may lead to *.in');
  t.match(warned({ '*.out': direct }, ['far']), 'a name in *.out may lead to far');
  t.match(warned({ '*.in': behind, '*.out': direct }, ['*.in']), 'a name in *.out may lead to *.in');
  t.match(warned({ '*.in': behind, '*.out': direct }, ['*.out']), 'a name in *.in may lead to *.out');
  t.match(warned({ '*.in': behind, hop: { registeredBy: 'bob', ...trust } }, ['hop']), 'may lead to hop');
  t.notMatch(warned({ '*.in': behind }, ['far', '*.in']), 'may lead');
  t.notMatch(warned({ '*.out': { ...direct, networks: ['10.2.0.0/16'] } }, ['far']), 'may lead');
  const inventories = { cloud: { file: '/hosts', format: 'prometheus', networks: ['10.0.0.0/8'], ...trust } };
  t.match(warned({ '*.out': trust }, ['*.out'], { inventories }), 'and one of an inventory');
  t.notMatch(warned({ '*.out': direct }, ['*.out'], { inventories }), 'and one of an inventory');
});

t.test('hosts of an inventory', async (t) => {
  const inventories = { cloud: { file: '/hosts', format: 'prometheus', networks: ['10.0.0.0/8'], jump: 'opaque' } };
  const waiting = policyOf({ inventories, rules: [ALL, TUNNELS, { ...EYES, targets: ['role=db'] }] });
  const hosts = [
    { name: 'a', host: '10.0.0.1', labels: { role: 'db' } },
    { name: 'b', host: '10.0.0.2', labels: {} },
    { name: 'twin', host: '10.0.0.1', labels: {} },
  ];
  const listed = await waiting.withHosts(new Map([['cloud', { hosts, leftOut: { count: 0, hosts: [] } }]]));
  const open = (policy) =>
    hosts.map(({ host }) => allows(policy, { action: 'connect', destination: { host, port: 22 } }));
  t.same(open(waiting), [false, false, false], 'until its list is known, any of them may be moderated');
  t.same(open(listed), [false, true, false]);
  for (const target of ['a', 'twin']) t.match(ask(listed, { action: 'sftp', target }), BY_EYES);
});

t.test('errors and warnings', async (t) => {
  for (const [rule, message] of [
    [{ invited: true }, 'only with watch and join'],
    [{ allow: undefined, deny: ['shell'] }, '"moderated" has no meaning in a deny rule'],
    [{ targets: undefined }, 'needs "targets"'],
    [{ moderated: { by: [] } }, 'moderated.by'],
    [{ moderated: { by: ['bob'], count: 9 } }, 'moderated.count'],
    [{ allow: ['exec'], approval: { by: ['bob'], each: 'command' } }, 'has no terminal'],
  ]) {
    t.match(errorOf(() => withRules({ ...EYES, ...rule })).message, message);
  }
  const onWeb = { targets: ['web1'], logins: ['deploy'] };
  t.equal(warningsOf(withRules(EYES, { ...onWeb, allow: ['join', 'watch'] }, { ...EVERY_LOGIN, allow: ['sftp'] })), '');
  const fromThere = { ...onWeb, allow: ['shell', 'connect'], destinations: ['192.0.2.0/24:5432'] };
  t.notMatch(warningsOf(withRules(EYES, fromThere)), 'other ports', 'a forward from the account is refused');
  for (const [rules, message] of [
    [[EYES, { ...fromThere, targets: ['*'] }], 'other ports of web1'],
    [[{ ...EYES, moderated: { by: ['bob'], count: 2 } }], 'no terminal ever starts'],
    [[{ ...EYES, moderated: { by: ['alice'] } }], 'alice never gets a terminal'],
    [[{ ...EYES, moderated: { by: ['group:none'] } }], 'no user matches "group:none"'],
    [[{ ...EYES, allow: ['shell', 'sftp'] }], 'only shell and exec, not sftp'],
    [[{ ...onWeb, allow: ['join'] }], 'needs the right to a shell'],
    [[EYES, { ...onWeb, allow: ['sftp'] }], 'allows nothing: rule eyes'],
    [[EYES, { allow: ['connect'], destinations: ['192.0.2.0/24:5432'] }], 'other ports of web1, such as 5432'],
  ]) {
    t.match(warningsOf(withRules(...rules)), message);
  }
});

t.test('an edit and a comparison', async (t) => {
  const all = { ...ALL, targets: ['web1'], allow: ['shell', 'sftp'] };
  const before = compilePolicy(editPolicy(policyOf({ rules: [all] }).text, { op: 'setUser', name: 'cy', user: {} }));
  const after = compilePolicy(editPolicy(before.text, { op: 'setRule', rule: EYES }));
  const changesOf = (user) =>
    [...after.review().changesSince(before.review(), [[{ user }, { user }]], NOON)].flatMap((one) => one ?? []);
  t.match(changesOf('alice'), {
    length: 2,
    0: { change: 'loss', actions: ['shell'], after: ['only in a terminal, moderated by 1 of bob'] },
    1: { change: 'loss', actions: ['sftp'], after: null },
  });
  t.match(changesOf('bob'), { length: 1, 0: { change: 'gain', actions: ['watch'] } });
  t.same(changesOf('cy'), []);
});
