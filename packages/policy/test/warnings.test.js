// Restrictions that miss a route, slips that widen access, and who is left without any right.
import t from 'tap';
import { HOST_KEY, NOON, errorOf, newKey, policyOf } from './support.js';

const key = newKey().line;
const hostKeys = [HOST_KEY.line];
const SHELL = { name: 'shell', who: ['*'], targets: ['*'], allow: ['shell'] };
const TUNNELS = { name: 'tunnels', who: ['*'], allow: ['connect'], destinations: ['192.0.2.0/24:*'] };
const warningsOf = (parts) => policyOf(parts).warnings.map(({ path, message }) => `${path}: ${message}`);
const withKey = (options) => ({ alice: { keys: [`${options} ${key}`] } });
const web1 = (more) => ({ web1: { address: '192.0.2.10', hostKeys, ...more } });

function warns(t, parts, pattern) {
  const warnings = warningsOf(parts);
  t.equal(warnings.length, 1, `${pattern}`, { warnings });
  t.match(warnings[0], pattern);
}

t.test('a key option that cannot hold on some route is named', async (t) => {
  const permitOpen = withKey('permitopen="other.example:22"');
  warns(t, { users: permitOpen, rules: [SHELL] }, /^users.alice.keys\[0]: permitopen .* alice\+web1/);
  t.same(warningsOf({ users: permitOpen, rules: [TUNNELS] }), [], 'with forwards alone it holds');

  for (const option of ['no-user-rc', 'restrict']) {
    const parts = { users: withKey(option), rules: [SHELL] };
    warns(t, { ...parts, targets: web1({ credential: { keyFile: '/k' } }) }, /no-user-rc.* web1.* keyFile/);
    t.same(warningsOf({ ...parts, targets: web1() }), [], 'a certificate carries it');
  }

  const targets = web1({ jump: 'opaque' });
  for (const option of ['no-pty', 'command="true"', 'no-agent-forwarding', 'no-X11-forwarding']) {
    warns(
      t,
      { users: withKey(option), targets, rules: [TUNNELS] },
      `${option.split('=')[0]} cannot hold inside a tunnel`,
    );
    t.same(warningsOf({ users: withKey(`${option},no-port-forwarding`), targets, rules: [TUNNELS] }), []);
  }
});

t.test('a rule that cannot hold inside a tunnel to an opaque target is named', async (t) => {
  const targets = web1({ jump: 'opaque' });
  for (const rule of [
    { logins: ['root'], deny: ['shell'] },
    { targets: ['web1'], allow: ['exec'], commands: ['uptime'] },
    { targets: ['web1'], allow: ['shell'], record: { keystrokes: true } },
  ]) {
    const limit = { name: 'limit', who: ['bob'], ...rule };
    warns(t, { targets, rules: [limit, TUNNELS] }, /^rules\[0]: .* tunnel to web1.* bob may open one/);
    t.same(warningsOf({ targets, rules: [limit, { ...TUNNELS, who: ['alice'] }] }), []);
  }
});

t.test('slips', async (t) => {
  warns(
    t,
    { users: { alice: { keys: [key] }, bob: { keys: [`no-pty ${key}`] } } },
    /^users.bob.keys\[0]: alice has this key/,
  );
  const authority = { keys: [`cert-authority ${key}`] };
  t.same(warningsOf({ users: { alice: authority, bob: authority } }), [], 'an authority may vouch for many');

  for (const env of ['prod,role=db', 'prod role=db']) warns(t, { targets: web1({ labels: { env } }) }, /is one label/);
  t.same(warningsOf({ targets: web1({ labels: { place: 'Berlin, rack 7' } }) }), []);

  const targets = { ...web1({ labels: { env: 'Prod' } }), db1: { address: 'db1', hostKeys, labels: { env: 'prod' } } };
  const deny = { name: 'no', who: ['*'], targets: ['env=prod'], deny: ['shell'] };
  warns(t, { targets, rules: [deny] }, /rule no names "env=prod", and misses "env=Prod"/);
  const users = { alice: { groups: ['interns'] }, bob: { groups: ['Interns'] } };
  warns(t, { users, rules: [{ ...SHELL, who: ['*', '!group:interns'] }] }, /^users.bob.groups\[0]: .*letter case/);
});

t.test("a connection's age and its end at expiry come from the user, their groups and the defaults", async (t) => {
  const policy = policyOf({
    defaults: { maxSessionAge: '12h' },
    groups: { ops: { maxSessionAge: '2h', endAtExpiry: true }, dba: { maxSessionAge: '1h' } },
    users: {
      own: { groups: ['ops'], maxSessionAge: '1d', endAtExpiry: false },
      both: { groups: ['ops', 'dba'] },
      plain: {},
    },
  });
  const terms = policy.users.map(({ maxSessionAgeMs, endAtExpiry }) => [maxSessionAgeMs / 3_600_000, endAtExpiry]);
  t.same(terms, [
    [24, true],
    [1, true],
    [12, false],
  ]);
  t.match(
    errorOf(() => policyOf({ defaults: { maxSessionAge: 'long' } })).message,
    /defaults.maxSessionAge: .* not a duration/,
  );
});

t.test('who has any right at all', async (t) => {
  const has = (rules, more, mfa) => policyOf({ rules, ...more }).hasRights({ user: 'alice', mfa }, NOON);
  const deny = (more) => ({ name: 'no', who: ['alice'], deny: ['shell', 'connect'], ...more });
  const hours = { timeZone: 'UTC', times: ['Sun'] };
  const many = Array.from({ length: 40 }, (_, index) => `host${index}`);
  const fleet = { targets: Object.fromEntries(many.map((name) => [name, { address: name, hostKeys }])) };
  const singly = many.map((name) => ({ name, who: ['bob'], targets: [name], allow: ['exec'] }));
  for (const [what, expected, ...question] of [
    ['no rule', false, []],
    ["another's rule", false, [{ ...SHELL, who: ['bob'] }]],
    ['a rule for no target', false, [{ ...SHELL, targets: ['gone'] }]],
    ['a rule that has ended', false, [{ ...SHELL, validUntil: '2029-01-01' }]],
    ['a rule for other hours and places', true, [{ ...SHELL, hours, sources: ['10.0.0.0/8'] }]],
    ['a rule for codes, without one', false, [{ ...SHELL, mfa: true }]],
    ['a rule for codes, with one', true, [{ ...SHELL, mfa: true }], {}, true],
    ['tunnels', true, [TUNNELS]],
    ['registering', true, [], { targets: { nat: { registeredBy: 'alice', hostKeys } } }],
    ['a deny of everything', false, [SHELL, TUNNELS, deny()]],
    ['a deny of one target', true, [SHELL, deny({ targets: ['web1'] })]],
    ['a deny on Sundays', true, [SHELL, deny({ hours })]],
    ['a deny of everything in a fleet', false, [SHELL, deny(), ...singly], fleet],
    ['a deny that spares the last of a fleet', true, [SHELL, deny({ targets: many.slice(0, -1) }), ...singly], fleet],
  ]) {
    t.equal(has(...question), expected, what);
  }
});
