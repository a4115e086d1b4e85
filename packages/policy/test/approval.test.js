import { compilePolicy } from '@sallyport/policy';
import t from 'tap';
import { NOON, allows, ask, policyOf, withRules } from './support.js';

const HOUR = 3_600_000;
const ALICE = { user: 'alice', source: '203.0.113.5' };
const SHELL = { action: 'shell', target: 'web1' };
const PROD = { targets: ['*'], logins: ['root', 'app'], allow: ['shell', 'exec', 'sftp'], approval: { by: ['bob'] } };
const EACH = { ...PROD, allow: ['exec'], approval: { by: ['bob'], each: 'command' } };
const grant = (more) => ({
  ...{ id: 'g1', rule: 'r0', target: 'web1', login: 'root', actions: ['shell', 'exec', 'sftp'], approvals: 1 },
  ...{ startsAt: NOON, endsAt: NOON + HOUR },
  ...more,
});
const messagesOf = (parts) => {
  try {
    return policyOf(parts)
      .warnings.map(({ message }) => `warning: ${message}`)
      .join('\n');
  } catch (error) {
    return error.problems.map(({ message }) => `error: ${message}`).join('\n');
  }
};

t.test('a rule with approval allows what a grant covers, and no more', async (t) => {
  const policy = withRules(PROD);
  t.match(ask(policy, SHELL), { decision: 'deny', rule: null, approval: { rule: 'r0', login: 'root', forMs: HOUR } });
  t.same(policy.reachableTargets(ALICE, NOON), []);
  t.match(ask(policy, { ...SHELL, grants: [grant()] }), { decision: 'allow', rule: 'r0', grantId: 'g1' });
  t.match(policy.reachableTargets({ ...ALICE, grants: [grant()] }, NOON), { length: 1, 0: { logins: ['root'] } });
  const misses = [
    { target: 'db1' },
    { login: 'app' },
    { actions: ['exec'] },
    { rule: 'other' },
    { approvals: 0 },
    { endsAt: NOON },
    { startsAt: NOON - HOUR },
    { command: Buffer.from('id') },
  ];
  for (const miss of misses)
    t.notOk(allows(policy, { ...SHELL, login: 'root', grants: [grant(miss)] }), JSON.stringify(miss));
  t.notOk(allows(policy, { ...SHELL, user: 'bob', grants: [grant()] }), 'the rule must still name its holder');
  const denied = withRules(PROD, { deny: ['shell'] });
  t.match(ask(denied, { ...SHELL, grants: [grant()] }), { decision: 'deny', rule: 'r1', approval: undefined });
});

t.test('a grant is used only where it adds something, and changes no default login', async (t) => {
  const policy = withRules(PROD, { targets: ['*'], logins: ['app', 'root'], allow: ['exec', 'sftp'], readOnly: true });
  const held = { target: 'web1', grants: [grant()] };
  t.match(ask(policy, { ...held, action: 'exec' }), { rule: 'r1', grantId: undefined, grant: { login: 'app' } });
  t.match(ask(policy, { ...held, action: 'sftp', login: 'root' }), { grantId: 'g1', grant: { readOnly: false } });
  t.match(ask(policy, { ...held, action: 'sftp', login: 'app' }), { grantId: undefined, grant: { readOnly: true } });
});

t.test('under `each: command` a grant is for its exact bytes', async (t) => {
  const policy = withRules({ ...EACH, allow: ['exec', 'shell'] });
  const held = { target: 'web1', grants: [grant({ command: Buffer.from([0x69, 0x64, 0xff]) })] };
  t.ok(allows(policy, { ...held, action: 'exec', command: Buffer.from([0x69, 0x64, 0xff]) }));
  for (const command of [Buffer.from([0x69, 0x64, 0xfe]), 'id', undefined])
    t.notOk(allows(policy, { ...held, action: 'exec', command }));
  t.match(ask(policy, { ...held, action: 'shell' }), { decision: 'deny', approval: undefined });
  t.notOk(
    allows(policy, { action: 'exec', target: 'web1', command: 'id', grants: [grant()] }),
    'a grant for time is none',
  );
});

t.test("a tunnel's grant is for one host and port, and its name is not looked up before", async (t) => {
  const policy = withRules({ allow: ['connect'], destinations: ['10.0.0.0/8:5432'], approval: { by: ['bob'] } });
  const { approval, ...scope } = policy.decideWish(ALICE, { endpoint: { host: 'DB.example.', port: 5432 } }, NOON);
  const grants = [grant({ target: undefined, login: undefined, ...scope, rule: approval.rule })];
  const to = (host, address) =>
    allows(policy, { action: 'connect', destination: { host, port: 5432, address }, grants });
  t.same(
    [to('db.example', '10.1.1.1'), to('db.example', '192.0.2.1'), to('other.example', '10.1.1.1')],
    [true, false, false],
  );
  const named = { host: 'db.example', port: 5432 };
  t.same(
    [ALICE, { ...ALICE, grants }].map((subject) => policy.mayResolve(subject, named, NOON)),
    [false, true],
  );
  t.match(policy.decideWish(ALICE, { endpoint: { host: '192.0.2.1', port: 5432 } }, NOON), 'no rule lets you');
});

t.test('a wish gets the rule that people approve, and leaves out what is denied', async (t) => {
  const policy = withRules({ ...PROD, approval: { reasonOnly: true } }, PROD, { deny: ['sftp'] });
  const wish = (more) => policy.decideWish(ALICE, { target: 'WEB1', ...more }, NOON);
  t.strictSame(
    { ...wish(), approval: wish().approval.rule },
    { target: 'web1', login: 'root', actions: ['shell', 'exec'], approval: 'r1' },
  );
  t.match(wish({ rule: 'r0' }), { approval: { reasonOnly: true, count: 0 } });
  t.match(wish({ actions: ['sftp'] }), 'no rule lets you');
  t.equal(
    wish({ target: 'nowhere' }).replace('nowhere', 'web1'),
    withRules().decideWish(ALICE, { target: 'web1' }, NOON),
  );
  const globs = withRules({ ...PROD, logins: ['svc-*'] });
  t.match(globs.decideWish(ALICE, { target: 'web1' }, NOON), 'needs a login to be named');
  t.match(globs.decideTarget({ ...ALICE, target: 'web1', isJump: true }, NOON), {
    decision: 'deny',
    approval: { rule: 'r0' },
  });
  t.match(ask(globs, { ...SHELL, grants: [grant({ login: 'svc-a' })] }), { grant: { login: 'svc-a' } });
});

t.test('tests cover approval', async (t) => {
  const rules = [{ name: 'prod', who: ['alice'], ...PROD }];
  const test = (more) => messagesOf({ rules, tests: [{ user: 'alice', ...SHELL, ...more }] });
  for (const passing of [{ expect: 'approval', rule: 'prod' }, { expect: 'deny' }, { approved: true, expect: 'allow' }])
    t.equal(test(passing), '');
  t.match(test({ expect: 'allow' }), /got deny .*needs approval/);
  t.match(test({ expect: 'approval', rule: 'other' }), 'test failed');
  t.match(test({ expect: 'approval', user: 'bob' }), 'test failed');
});

t.test('slips in `approval` are named', async (t) => {
  const check = (more, ...others) =>
    messagesOf({ rules: [{ name: 'prod', who: ['alice'], ...PROD, ...more }, ...others] });
  t.match(check({ approval: {} }), 'error: say who approves');
  t.match(check({ approval: { reasonOnly: false } }), 'error: say who approves');
  t.match(check({ approval: { reasonOnly: true, by: ['bob'] } }), 'error: "by" does not go with');
  t.match(check({ approval: { by: ['bob'], count: 0 } }), 'error');
  t.match(check({ allow: undefined, deny: ['shell'] }), 'error: "approval" has no meaning');
  t.match(check({ ...EACH, allow: ['shell'] }), 'error: this needs a rule that allows exec');
  t.match(check({ approval: { by: ['bob'], count: 2 } }), 'warning: "by" names fewer than 2');
  t.match(check({ approval: { by: ['group:leeds'] } }), 'warning: no user matches "group:leeds"');
  const standing = { name: 'all', who: ['*'], targets: ['*'], logins: ['root'], allow: ['exec'] };
  t.match(check({}, standing), 'warning: rule all lifts this limit');
  t.equal(check({}, { ...standing, commands: ['uptime'] }), '');
});

t.test('a workload must say whose its tokens are', async (t) => {
  const check = (claims, issuer = 'https://ci.example', name = 'job') =>
    messagesOf({ workloads: { [name]: { issuer, audience: 'sallyport', claims } } });
  for (const claims of [undefined, {}, { sub: '*' }, { sub: ['a', '*'] }, { aud: 'sallyport' }])
    t.match(check(claims), 'error: this pins no claim');
  const github = 'https://token.actions.githubusercontent.com';
  for (const claims of [
    { ref: 'refs/heads/main' },
    { sub: 'repo:*' },
    { repository: 'acme*' },
    { repository_id: '47*' },
  ]) {
    t.match(check(claims, github), 'error: anyone can get such a token');
  }
  t.match(check({ ref: 'main' }, 'https://gitlab.com'), 'pin project_id or namespace_id');
  t.match(check({ repository: 'acme/*' }, github), 'warning: a name can pass to someone else');
  t.equal(check({ repository_id: 4711 }, github), '');
  t.match(check({ sub: 'a' }, 'http://ci.example'), 'Only loopback may have http://');
  for (const name of ['Alice', 'login']) t.match(check({ sub: 'a' }, undefined, name), 'error: this name is taken');
  const text =
    'version: 1\nworkloads:\n  job: { issuer: "https://ci.example", audience: a, claims: { count: 007, ok: true } }';
  t.same(compilePolicy(text).workload('job').claims, { count: ['007'], ok: ['true'] });
});

t.test('a workload has its groups, and nothing that is for people', async (t) => {
  const policy = policyOf({
    defaults: { mfa: true },
    roles: { admin: ['*'] },
    agents: { who: ['*'] },
    workloads: { job: { issuer: 'https://ci.example', audience: 'a', claims: { sub: 'a' }, groups: ['ci'] } },
    rules: [{ name: 'prod', who: ['group:ci'], ...PROD, approval: { by: ['*'] } }],
    tests: [{ user: 'job', ...SHELL, expect: 'approval' }],
  });
  const rights = (name, groups) => [
    policy.roleOf(name, groups),
    policy.agentTime(name, groups),
    policy.mayApprove('prod', name, groups),
  ];
  t.same(
    [policy.warnings, rights('job', ['ci']), rights('bob')],
    [[], [undefined, undefined, false], ['admin', 8 * HOUR, true]],
  );
});
