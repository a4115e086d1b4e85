import { ACTIONS, compilePolicy, EMPTY_POLICY } from '@sallyport/policy';
import t from 'tap';
import { allows, ask, examplePolicy, newKey, NOON, policyOf, withRules } from './support.js';

const SHELL = { action: 'shell', target: 'web1' };
const WEB1 = { targets: ['web1'] };
const DETAILS = {
  command: 'id',
  subsystem: 'netconf',
  destination: { host: '10.0.0.1', port: 80 },
  bind: { host: 'localhost', port: 80 },
};
const ENDPOINTS = { destinations: ['*:*'], binds: ['*:*'] };

t.test('the example policy', async (t) => {
  const policy = compilePolicy(examplePolicy(newKey()));
  t.strictSame(policy.warnings, []);
  t.strictSame(ask(policy, SHELL), {
    decision: 'allow',
    rule: 'ops-prod',
    reason: 'rule ops-prod allows shell on web1 as deploy',
    grant: {
      login: 'deploy',
      readOnly: false,
      record: { keystrokes: false, input: true, unlimited: false },
      idleTimeoutMs: undefined,
      maxDurationMs: undefined,
    },
  });
  t.match(ask(policy, { ...SHELL, login: 'root' }), { decision: 'deny', rule: 'no-root' });
  const database = { action: 'connect', destination: { host: 'localhost', port: 5432 } };
  t.ok(allows(policy, { ...database, target: 'web1' }));
  t.notOk(allows(policy, database), "the target's loopback is not the gateway's");
  const tunnel = { action: 'connect', destination: { host: '198.51.100.7', port: 5432 } };
  t.ok(allows(policy, tunnel));
  t.notOk(allows(policy, { ...tunnel, target: 'web1' }));
  t.ok(allows(policy, { action: 'listen', bind: { host: 'localhost', port: 0 } }));
  t.strictSame(policy.target('web1').credential, { kind: 'keyFile', path: '/etc/sallyport/web' });
});

t.test('each action is allowed only where listed, and a deny beats it in either order', async (t) => {
  for (const action of ACTIONS) {
    const others = ACTIONS.filter((other) => other !== action);
    const all = { ...WEB1, ...ENDPOINTS, allow: ACTIONS };
    const allowed = (...rules) =>
      ACTIONS.filter((one) => allows(withRules(...rules), { ...SHELL, ...DETAILS, action: one }));
    t.strictSame(allowed({ ...all, allow: [action] }), [action]);
    t.strictSame(allowed({ ...all, allow: others }), others);
    t.strictSame(allowed(all, { ...WEB1, deny: [action] }), others);
    t.strictSame(allowed({ ...WEB1, deny: [action] }, all), others);
    t.notOk(allows(compilePolicy(EMPTY_POLICY), { ...DETAILS, action }));
  }
});

t.test('malformed requests are denied', async (t) => {
  const policy = withRules(
    { targets: ['*'], logins: ['*'], ...ENDPOINTS, allow: ACTIONS },
    { ...ENDPOINTS, allow: ACTIONS },
  );
  t.ok(allows(policy, SHELL));
  for (const request of [
    { ...SHELL, user: 'Alice' },
    { ...SHELL, user: 'constructor' },
    { ...SHELL, target: '__proto__' },
    { ...SHELL, target: '' },
    { ...SHELL, action: 'reboot' },
    { action: 'shell' },
    { action: 'connect' },
    { action: 'listen' },
    { action: 'subsystem', target: 'web1' },
    ...['', 'root\0x', 'a\n', 'a\x9b', 'a\u202e', 'a\ud800', 'a\ufffd', 'a'.repeat(257)].map((login) => ({
      ...SHELL,
      login,
    })),
  ]) {
    t.notOk(allows(policy, request), JSON.stringify(request));
  }
  t.throws(() => policy.decide({ user: 'alice', ...SHELL }), TypeError);
  t.equal(ask(policy, { ...SHELL, target: '\x1b[2J' }).reason, 'no rule allows shell on \\x1b[2J');
});

t.test('who and targets', async (t) => {
  const reach = (rule) => {
    const policy = withRules({ allow: ['shell'], targets: ['*'], ...rule });
    const pairs = ['alice', 'bob'].flatMap((user) => ['web1', 'DB1'].map((target) => ({ user, target })));
    return pairs
      .filter((pair) => allows(policy, { ...SHELL, ...pair }))
      .map(({ user, target }) => `${user}>${target}`)
      .join(' ');
  };
  t.equal(reach({ who: ['group:ops'] }), 'alice>web1 alice>DB1');
  t.equal(reach({ who: ['ops', 'group:alice'] }), '');
  t.equal(reach({ who: ['*', '!group:ops'], targets: ['WEB?'] }), 'bob>web1');
  t.equal(reach({ targets: ['env=prod', 'env=test'] }), 'alice>web1 alice>DB1');
  t.equal(reach({ targets: ['env=* & role=web'] }), 'alice>web1');
  t.equal(reach({ targets: ['*', '!env=prod'] }), 'alice>DB1');
  t.equal(reach({ targets: ['constructor=*', 'web'] }), '');
  t.equal(reach({ who: [' alice '], targets: [' env = test ', ' WEB1. '] }), 'alice>web1 alice>DB1');
  t.equal(reach({ targets: [] }), '');
});

t.test('logins', async (t) => {
  const shell = (logins) => ({ ...WEB1, logins, allow: ['shell'] });
  const noRoot = { logins: ['root'], deny: ['shell'] };
  const login = (...rules) => ask(withRules(...rules), SHELL).grant?.login;
  t.equal(login(shell(undefined)), 'alice');
  t.notOk(allows(withRules(shell(undefined)), { ...SHELL, login: 'root' }));
  t.equal(login(shell(['a', 'b']), shell(['c'])), 'a');
  t.equal(login(shell(['root', 'b']), noRoot), 'b');
  t.equal(login(shell(['root']), shell(['$user']), noRoot), 'alice');
  t.equal(login(shell(['*'])), 'alice');
  t.equal(ask(withRules(shell(['root']), noRoot), SHELL).rule, 'r1');
  t.match(ask(withRules(shell(['app-*'])), SHELL).reason, /needs a login/);
  t.ok(allows(withRules(shell(['app-*'])), { ...SHELL, login: 'app-1' }));
  t.notOk(allows(withRules(shell(['*']), { ...noRoot, logins: ['Admin*', '$user'] }), { ...SHELL, login: 'ALICE' }));
  t.notOk(allows(withRules(shell(['*']), { ...noRoot, logins: ['Admin*'] }), { ...SHELL, login: 'aDMINistrator' }));
  t.notOk(allows(withRules(shell(['deploy'])), { ...SHELL, login: 'Deploy' }));
  t.notOk(allows(withRules(shell(['*']), noRoot), { ...SHELL, login: 'ROOT' }));
});

t.test('a deny without targets', async (t) => {
  const open = [
    { ...WEB1, ...ENDPOINTS, allow: ['shell', 'connect'] },
    { ...ENDPOINTS, allow: ['connect'] },
  ];
  const results = (deny) =>
    [SHELL, { ...DETAILS, action: 'connect', target: 'web1' }, { ...DETAILS, action: 'connect' }].map((request) =>
      allows(withRules(...open, deny), request),
    );
  t.strictSame(results({ deny: ['shell', 'connect'] }), [false, false, false]);
  t.strictSame(results({ deny: ['connect'], destinations: ['10.0.0.0/8:*'] }), [true, true, false]);
  t.strictSame(results({ deny: ['connect'], targets: ['*'] }), [true, false, true]);
});

t.test('commands are matched whole', async (t) => {
  const policy = withRules({ ...WEB1, allow: ['exec'], commands: ['uptime', 'echo \ufffd', 'ls *'] });
  const runs = (command) => allows(policy, { ...SHELL, action: 'exec', command });
  t.ok(runs('uptime'));
  t.ok(runs(new TextEncoder().encode('xuptime').subarray(1)));
  t.ok(runs(Buffer.from('echo \ufffd')));
  for (const command of ['uptime; id', 'uptime ', ' uptime', 'uptim', 'uptime\nid', 'UPTIME', 'ls /', '', undefined]) {
    t.notOk(runs(command), JSON.stringify(command));
  }
  t.notOk(runs(Buffer.from('echo \xff', 'latin1')));
  t.notOk(runs(Buffer.from('\ufeffuptime')));
  const two = withRules(
    { ...WEB1, allow: ['exec'], logins: ['root'], commands: ['uptime'] },
    { ...WEB1, allow: ['exec'], logins: ['guest'] },
  );
  t.notOk(allows(two, { ...SHELL, action: 'exec', login: 'root', command: 'id' }), 'no pieces from two rules');
});

t.test('sftp and subsystems', async (t) => {
  const subsystem = (rule, name) =>
    allows(withRules({ ...WEB1, ...rule }), { ...SHELL, action: 'subsystem', subsystem: name });
  t.ok(subsystem({ allow: ['sftp'] }, 'sftp'));
  for (const name of ['sftp', 'SFTP', 'sftp\0', 'sftp ']) t.notOk(subsystem({ allow: ['subsystem'] }, name));
  t.ok(subsystem({ allow: ['subsystem'], subsystems: ['netconf'] }, 'netconf'));
  t.notOk(subsystem({ allow: ['subsystem'], subsystems: ['netconf'] }, 'powershell'));
  for (const command of ['scp -t /tmp', '/usr/lib/openssh/sftp-server']) {
    t.notOk(allows(withRules({ ...WEB1, allow: ['sftp'] }), { ...SHELL, action: 'exec', command }));
  }
});

t.test('how grants combine', async (t) => {
  const sftp = (...rules) =>
    ask(withRules(...rules.map((rule) => ({ ...WEB1, allow: ['sftp'], ...rule }))), { ...SHELL, action: 'sftp' });
  const readOnly = { readOnly: true };
  t.equal(sftp(readOnly).grant.readOnly, true);
  for (const other of [
    { allow: ['shell'] },
    { logins: ['other'] },
    { mfa: true },
    { targets: ['db1'] },
    { who: ['bob'] },
  ]) {
    t.equal(sftp(readOnly, other).grant.readOnly, true, JSON.stringify(other));
  }
  t.match(sftp(readOnly, {}), { rule: 'r1', grant: { readOnly: false } });
  t.match(sftp({}, { idleTimeout: '1h', maxDuration: '1h30m' }, { idleTimeout: '90s', maxDuration: '2d' }).grant, {
    idleTimeoutMs: 90_000,
    maxDurationMs: 5_400_000,
  });
  const record = (...options) => sftp(...options.map((one) => ({ record: one }))).grant.record;
  t.strictSame(record({}, { input: false, keystrokes: true }), { keystrokes: true, input: false, unlimited: false });
  t.strictSame(record({ input: true, unlimited: true }, { input: false }), {
    keystrokes: false,
    input: true,
    unlimited: true,
  });
  t.equal(record({ redact: true }, { redact: false }, {}).redact, false);
  t.equal(record({ redact: true }).redact, undefined);
});

t.test('sources and MFA', async (t) => {
  const office = withRules({ ...WEB1, allow: ['shell'], sources: ['10.0.0.0/8', '!10.9.0.0/16', '2001:db8::/32'] });
  const sources = ['10.1.1.1', '::ffff:10.1.1.1', '2001:db8::1', '10.9.0.1', '11.0.0.1', 'junk', undefined];
  t.strictSame(
    sources.map((source) => allows(office, { ...SHELL, source })),
    [true, true, true, false, false, false, false],
  );
  const outside = withRules({ ...WEB1, allow: ['shell'] }, { deny: ['shell'], sources: ['*', '!10.0.0.0/8'] });
  t.strictSame(
    sources.map((source) => allows(outside, { ...SHELL, source })),
    [true, true, false, true, false, false, false],
  );

  const byRule = withRules({ ...WEB1, allow: ['shell'], mfa: true });
  t.strictSame(
    [true, false, undefined].map((mfa) => allows(byRule, { ...SHELL, mfa })),
    [true, false, false],
  );
  t.strictSame(
    byRule.users.map(({ mfa, mfaUnlocksRules }) => [mfa, mfaUnlocksRules]),
    [
      [false, true],
      [false, false],
    ],
  );
  const byGroup = policyOf({
    groups: { ops: { mfa: true } },
    rules: [{ name: 'r', who: ['*'], ...WEB1, allow: ['shell'] }],
  });
  t.match(ask(byGroup, SHELL).reason, /TOTP/);
  t.ok(allows(byGroup, { ...SHELL, mfa: true }));
  t.ok(allows(byGroup, { ...SHELL, user: 'bob' }));
});

t.test('dates and hours', async (t) => {
  const holds = (rule, inside, outside) => {
    const policy = withRules({ ...WEB1, allow: ['shell'], ...rule });
    t.strictSame(
      [...inside, ...outside].filter((time) => allows(policy, SHELL, Date.parse(time))),
      inside,
      JSON.stringify(rule),
    );
  };
  const hours = (timeZone, ...times) => ({ hours: { timeZone, times } });
  holds(
    { validFrom: '2030-01-02', validUntil: '2030-01-02' },
    ['2030-01-02T00:00Z', '2030-01-02T23:59:59.999Z'],
    ['2030-01-01T23:59:59.999Z', '2030-01-03T00:00Z'],
  );
  holds({ validUntil: '2030-01-02T12:00:00.5-05:30' }, ['2030-01-02T17:30:00.499Z'], ['2030-01-02T17:30:00.5Z']);
  holds(
    hours('Europe/Berlin', 'Mon-Fri 09:00-17:30'),
    ['2030-01-02T08:00Z', '2030-01-04T16:29:59Z', '2030-07-01T07:00Z'],
    ['2030-01-02T07:59:59Z', '2030-01-04T16:30Z', '2030-07-01T15:30Z', '2030-01-05T12:00Z'],
  );
  holds(
    hours('UTC', 'sunday 22:00-06:00'),
    ['2030-01-06T22:00Z', '2030-01-07T05:59Z'],
    ['2030-01-06T05:00Z', '2030-01-07T06:00Z'],
  );
  holds(
    hours('Asia/Kathmandu', 'Sat-Mon, Wed'),
    ['2030-01-01T18:15Z', '2030-01-07T18:14Z'],
    ['2030-01-01T18:14Z', '2030-01-07T18:15Z'],
  );
  holds(hours('America/New_York', '01:00-02:00'), ['2030-11-03T05:30Z', '2030-11-03T06:30Z'], ['2030-11-03T07:00Z']);
});

t.test('whether a target is of any use', async (t) => {
  const all = { targets: ['*'], logins: ['root', 'deploy'], allow: ['shell', 'exec', 'agent'] };
  const policy = withRules(
    all,
    { ...WEB1, logins: ['root'], deny: ['shell', 'exec'] },
    { deny: ['exec'], commands: ['reboot'] },
  );
  const open = (target, login, from = policy) => from.decideTarget({ user: 'alice', target, login }, NOON);
  t.equal(open('web1').grant.login, 'deploy');
  t.equal(open('db1').grant.login, 'root');
  t.match(open('web1', 'root'), { decision: 'deny', rule: 'r1' });
  t.equal(open('web1', 'other').decision, 'deny');
  t.equal(open('nope').reason, 'no rule allows access to nope');
  t.equal(open('web1', undefined, withRules({ ...WEB1, allow: ['agent', 'x11', 'connect'] })).decision, 'deny');

  const menu = (from, user = 'alice') =>
    from.reachableTargets({ user }, NOON).map(({ target, logins }) => [target.name, ...logins]);
  t.strictSame(menu(policy), [
    ['db1', 'root', 'deploy'],
    ['web1', 'deploy'],
  ]);
  t.strictSame(menu(policy, 'bob'), []);
  t.strictSame(menu(withRules({ ...all, logins: ['app-*'] }, { ...WEB1, deny: ['shell', 'exec'] })), [['db1']]);
  t.strictSame(menu(withRules({ ...all, validUntil: '2020-01-01' })), []);
});
