import { compilePolicy } from '@sallyport/policy';
import t from 'tap';
import { errorOf, examplePolicy, newKey, NOON, policyOf, withRules } from './support.js';

const example = compilePolicy(examplePolicy(newKey()));
const SHELL = { user: 'alice', action: 'shell', target: 'web1' };
const connect = (destination, more) =>
  example.explain({ user: 'alice', action: 'connect', destination, ...more }, NOON);

t.test('the deciding rule', async (t) => {
  t.match(example.explain(SHELL, NOON), { decision: 'allow', rule: 'ops-prod' });
  t.strictSame(example.explain({ ...SHELL, login: 'root' }, NOON), {
    decision: 'deny',
    rule: 'no-root',
    reason: 'rule no-root denies shell on web1 as root',
  });
  t.equal(connect('a.db.example:5000').rule, 'ops-tunnels');
  t.equal(connect('x.example:5432', { address: '198.51.100.1' }).rule, 'ops-tunnels');
  t.match(connect('192.0.2.10:22'), { rule: 'ops-prod', reason: /target web1, so the jump is inspected/ });
  t.equal(example.explain({ user: 'alice', action: 'listen', bind: 'localhost:0' }, NOON).decision, 'allow');
  const wide = policyOf({
    targets: { '*.lan': {} },
    rules: [{ name: 'r', who: ['*'], allow: ['connect'], destinations: ['*:*'] }],
  });
  t.match(wide.explain({ user: 'bob', action: 'connect', destination: '10.0.0.1:22' }, NOON), {
    decision: 'deny',
    reason: /pattern/,
  });
});

t.test('the nearest miss', async (t) => {
  t.strictSame(example.explain({ ...SHELL, login: 'www' }, NOON), {
    decision: 'deny',
    rule: null,
    reason: 'no rule allows shell on web1 as www; nearest is rule ops-prod, but its logins are deploy',
    nearest: { rule: 'ops-prod', lacks: ['its logins are deploy'] },
  });
  t.match(connect('x.example:5432').nearest, {
    rule: 'ops-tunnels',
    lacks: [/its destinations are 198.*give "address"/],
  });
  t.match(connect('a.db.example:5000', { address: '127.0.0.1' }).reason, /named outright/);
  t.match(example.explain({ ...SHELL, user: 'eve' }, NOON).reason, /no user eve/);
  t.match(example.explain({ ...SHELL, target: 'web2' }, NOON).reason, /no target "web2"/);
  for (const [rule, lack] of [
    [{ who: ['bob'] }, 'it is for bob'],
    [{ targets: ['db1'] }, 'its targets are db1'],
    [{ allow: ['exec'] }, 'it allows exec, not shell'],
    [{ sources: ['10.0.0.0/8'] }, 'its sources are 10.0.0.0/8, and no source was given'],
    [{ mfa: true }, 'it needs a TOTP code'],
    [{ validUntil: '2029-12-31' }, 'it was valid until 2029-12-31'],
    [{ validFrom: '2031-01-01' }, 'it starts at 2031-01-01'],
    [{ hours: { timeZone: 'UTC', times: ['Sat'] } }, 'its hours are Sat in UTC'],
  ]) {
    const policy = withRules({ who: ['bob'], allow: ['listen'] }, { targets: ['web1'], allow: ['shell'], ...rule });
    t.strictSame(policy.explain(SHELL, NOON).nearest, { rule: 'r1', lacks: [lack] });
  }
});

t.test('a malformed question is refused', async (t) => {
  for (const [question, message] of [
    [null, /mapping/],
    [{ ...SHELL, action: 'fly' }, /^action: this must be one of/],
    [{ ...SHELL, command: 'id' }, /goes with exec/],
    [{ ...SHELL, action: 'connect' }, /needs "destination"/],
    [{ ...SHELL, action: 'listen', bind: '80' }, /not HOST:PORT/],
    [{ ...SHELL, source: 'home' }, /not an IP address/],
    [{ ...SHELL, at: 'noon' }, /not a date/],
  ]) {
    t.match(errorOf(() => example.explain(question, NOON)).message, message);
  }
});

t.test('embedded tests', async (t) => {
  const rules = [
    { name: 'week', who: ['alice'], targets: ['*'], allow: ['shell'], hours: { timeZone: 'UTC', times: ['Mon-Fri'] } },
  ];
  const testing = (test) => policyOf({ rules, groups: { ops: { mfa: true } }, tests: [{ ...SHELL, ...test }] });
  const at = '2030-01-02T12:00:00Z';
  t.strictSame(testing({ at, expect: 'allow', rule: 'week' }).warnings, []);
  t.strictSame(testing({ at, mfa: false, expect: 'deny' }).warnings, []);
  t.strictSame(testing({ user: 'bob', expect: 'deny' }).warnings, []);
  t.match(testing({ user: 'bobby', expect: 'deny' }).warnings, [{ message: /no user "bobby"/ }]);
  t.match(
    errorOf(() => testing({ at, expect: 'deny' })).message,
    /^line \d+.*tests\[0\]: test failed: expected deny, got allow \(rule week/,
  );
  t.match(errorOf(() => testing({ at, expect: 'allow', rule: 'other' })).message, /expected allow by rule other/);
  t.match(errorOf(() => testing({ at: '2030-01-05', expect: 'allow' })).message, /its hours are Mon-Fri/);
  for (const expect of ['allow', 'deny']) t.match(errorOf(() => testing({ expect })).message, /depends on the time/);
});
