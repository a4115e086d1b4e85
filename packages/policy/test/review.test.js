// The access review and the comparison of two policies, held against decide().
import assert from 'node:assert/strict';
import { ACTIONS, compilePolicy, globMatches } from '@sallyport/policy';
import fc from 'fast-check';
import t from 'tap';
import { NOON, policyOf, withRules } from './support.js';

const DAY = 86_400_000;
/** `alias` is a second entry for the server of web1. */
const HOSTS = ['web1', 'alias', 'db', 'a.lab.example', 'b.lab.example'];
const loginsOf = ({ user }) => ['root', 'deploy', 'db', user];
const DETAILS = { command: 'id', subsystem: 'x', destination: { host: '10.0.0.1', port: 80 } };
const TRIED = ['shell', 'exec', 'connect', 'sftp', 'watch'];
/** Between them, these meet and miss each condition that a generated rule can have. */
const MOMENTS = [NOON, NOON + 10 * 3_600_000, NOON + 10 * DAY, NOON + 10 * DAY + 10 * 3_600_000];
const SOURCES = ['10.0.0.1', '11.0.0.1'];

const some = (...values) => fc.shuffledSubarray(values, { minLength: 1, maxLength: Math.min(2, values.length) });
const seldom = (...values) => fc.constantFrom(...values, ...Array(values.length * 5).fill(undefined));
const common = {
  who: fc.oneof(some('ann', 'cy', 'group:a', 'group:b', '*'), fc.constant(['*', '!group:b'])),
  targets: fc.oneof(
    some('web*', 'env=prod', 'web?&env=test', '*', '*', 'db', '*.example', 'a.*', 'b.lab.example', '?.lab.example'),
    fc.constantFrom(undefined, ['*', '!env=prod'], ['*', '!a.lab.example']),
  ),
  logins: fc.oneof(some('root', 'deploy', '$user', 'd*', 'd?', '*'), fc.constantFrom(undefined, ['*', '!root'])),
  destinations: fc.constantFrom(
    undefined,
    ['*:80'],
    ['*:22'],
    ['192.0.2.0/24:22', '10.0.0.0/8:80'],
    ['*:*'],
    ['11.0.0.0/8:22'],
  ),
  commands: seldom(['id'], ['ls']),
  sources: seldom(['10.0.0.0/8']),
  hours: seldom({ timeZone: 'UTC', times: ['09:00-17:00'] }),
  validFrom: seldom('2029-01-01', '2030-01-01T00:00:00Z'),
  validUntil: seldom('2030-01-01', '2030-01-05'),
};
const allowRule = fc.record({
  ...common,
  allow: fc.oneof(some(...TRIED), fc.constant(TRIED)),
  mfa: seldom(true),
  approval: seldom({ reasonOnly: true }),
  later: seldom(true),
  moderated: seldom({ by: ['ben'] }, { by: ['group:a'], count: 2 }),
});
const anyRule = fc.oneof(
  { weight: 3, arbitrary: allowRule },
  {
    weight: 1,
    arbitrary: fc.record({ ...common, later: seldom(true), deny: fc.oneof(some(...TRIED), fc.constant(ACTIONS)) }),
  },
);
const anyPolicy = fc.record({
  rules: fc.array(anyRule, { maxLength: 7, size: 'max' }),
  groups: some('a', 'b'),
  env: fc.constantFrom('prod', 'test'),
});

function compile({ rules, groups, env }) {
  const dated = ({ later, moderated, ...rule }) => ({
    ...rule,
    ...(later && { validFrom: '2030-01-08', validUntil: undefined }),
    moderated: rule.targets && moderated,
  });
  return compilePolicy(
    JSON.stringify({
      version: 1,
      users: { ann: { groups }, ben: { groups: ['b'] } },
      targets: {
        web1: { address: '192.0.2.1', labels: { env } },
        alias: { address: '192.0.2.1' },
        web2: { address: '192.0.2.2', labels: { env: 'test' } },
        db: { address: '192.0.2.3', labels: { env: 'prod' }, jump: 'opaque' },
        '*.lab.example': { networks: ['198.51.100.0/24'], labels: { env: 'test' } },
      },
      rules: rules.map((rule, index) => ({ name: `r${index}`, ...dated(rule) })),
    }),
  );
}

const HOLDERS = [{ user: 'ann' }, { user: 'ben' }, { user: 'cy', groups: ['a'] }];
const accessOf = (policy, holder) => [...policy.review().of(holder, NOON)].flatMap((found) => found?.access ?? []);
const admits = ({ logins }, login) => logins.some((item) => globMatches(item, login));

/** Calls `found` for each request that is allowed, or may be asked for, in some circumstances. */
function eachAllowed(policy, holder, found) {
  const tunnel = { action: 'connect', destination: { host: '192.0.2.3', port: 22 } };
  const onTargets = HOSTS.flatMap((target) =>
    loginsOf(holder).flatMap((login) => TRIED.map((action) => ({ ...DETAILS, target, login, action, terminal: true }))),
  );
  for (const request of [tunnel, ...onTargets]) {
    for (const [at, now] of MOMENTS.entries()) {
      for (const source of SOURCES) {
        const { decision, rule, approval, grant } = policy.decide({ ...holder, ...request, source, mfa: true }, now);
        const when = `${at} ${source} ${!approval}`;
        if (decision === 'allow' || approval) found(request, approval?.rule ?? rule, when, grant?.moderated);
      }
    }
  }
}

t.test('a review misses nothing that decide() allows, and what it lists without conditions is allowed', async (t) => {
  const seen = { allowed: 0, tunnels: 0, plain: 0, conditional: 0, moderated: 0 };
  const property = fc.property(anyPolicy, fc.constantFrom(...HOLDERS), (written, holder) => {
    const policy = compile(written);
    const byUser = accessOf(policy, holder);
    // After some questions, a review goes through groups of targets.
    for (let count = 0; count < 25; count++) accessOf(policy, holder);
    assert.deepEqual(accessOf(policy, holder), byUser);
    const byTarget = Object.fromEntries(HOSTS.map((name) => [name, policy.review().at(name, NOON)(holder)]));
    eachAllowed(policy, holder, ({ target, login, action }, rule, _when, moderated) => {
      const fits = (item) =>
        item.rule === rule && item.actions.includes(action) && (target ? admits(item, login) : item.route === 'tunnel');
      const listedAs = policy.target(target ?? 'db').pattern ?? target ?? 'db';
      const isListed =
        byTarget[target ?? 'db'].some(fits) && byUser.some((item) => item.target === listedAs && fits(item));
      if (!isListed) throw new Error(`missed ${action} on ${target} as ${login}, under ${rule}`);
      if (
        moderated &&
        ++seen.moderated &&
        !byTarget[target].some((item) => fits(item) && /moderated by/.test(item.conditions))
      ) {
        throw new Error(`missed the moderation of ${action} on ${target} as ${login}`);
      }
      seen[target ? 'allowed' : 'tunnels']++;
    });
    for (const item of [...Object.values(byTarget).flat(), ...byUser.filter(({ route }) => route === 'login')]) {
      const rule = policy.document.rules.find(({ name }) => name === item.rule);
      const conditions = item.conditions.filter((text) => !text.startsWith('connect only for'));
      seen[conditions.length > 0 ? 'conditional' : 'plain']++;
      if (conditions.length > 0) continue;
      const hosts = item.target.includes('*') ? HOSTS.slice(3) : [item.target];
      const requests =
        item.route === 'tunnel'
          ? [{ action: 'connect', destination: { host: '192.0.2.3', port: 22 } }]
          : hosts.flatMap((target) =>
              loginsOf(holder)
                .filter((login) => admits(item, login))
                .flatMap((login) =>
                  item.actions
                    .filter((action) => action !== 'connect')
                    .map((action) => ({ ...DETAILS, target, login, action })),
                ),
            );
      for (const request of requests) {
        const verdicts = MOMENTS.flatMap((now) =>
          SOURCES.map((source) => policy.decide({ ...holder, ...request, source }, now)),
        );
        const denied = verdicts.find(({ decision }) => decision === 'deny');
        if (denied) throw new Error(`${rule.name} is listed without conditions, but ${denied.reason}`);
      }
    }
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 20_300_102, numRuns: 200, endOnFailure: true }));
  for (const [what, count] of Object.entries(seen)) t.ok(count > 30, `${count} × ${what}`);
});

t.test('a comparison names everyone for whom decide() changes', async (t) => {
  const seen = { gain: 0, loss: 0 };
  const property = fc.property(
    anyPolicy,
    anyPolicy,
    fc.nat(6),
    fc.constantFrom(...HOLDERS),
    (first, other, at, holder) => {
      const rules = first.rules.toSpliced(at, 1, ...other.rules.slice(0, 1));
      const [before, after] = [first, { ...other, rules }].map(compile);
      const changesOf = (from, to) =>
        [...to.review().changesSince(from.review(), [[holder, holder]], NOON)].flatMap((one) => one ?? []);
      if (changesOf(before, compile(first)).length > 0) throw new Error('a policy differs from itself');
      const changes = changesOf(before, after);
      const [old, fresh] = [before, after].map((policy) => {
        const allowed = new Map();
        eachAllowed(policy, holder, (request, _rule, circumstances) =>
          allowed.set(JSON.stringify([request, circumstances]), request),
        );
        return allowed;
      });
      for (const [kind, has, lacks] of [
        ['gain', fresh, old],
        ['loss', old, fresh],
      ]) {
        for (const [key, { target, login, action }] of has) {
          // What needed a request and no longer does is a gain, and no loss.
          if (lacks.has(key) || lacks.has(key.replace(' false', ' true'))) continue;
          const fits = ({ change, targets, route, logins, actions }) =>
            (change === kind || change === 'terms') &&
            actions.includes(action) &&
            (target
              ? targets.names.includes(before.target(target).pattern ?? target) &&
                admits({ logins: logins.map((item) => item.replace('$user', holder.user)) }, login)
              : route === 'tunnel');
          if (!changes.some(fits)) throw new Error(`missed the ${kind} of ${key}`);
          seen[kind]++;
        }
      }
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 20_300_102, numRuns: 80, endOnFailure: true }));
  for (const [what, count] of Object.entries(seen)) t.ok(count > 100, `${count} × ${what}`);
});

t.test('conditions are said in words, and what is always denied is left out', async (t) => {
  const rule = { targets: ['web1'], logins: ['root', 'www'], allow: ['shell', 'exec'] };
  const listed = (...rules) => accessOf(withRules(...rules), { user: 'alice' });
  const hours = { timeZone: 'UTC', times: ['Mon-Fri 09:00-17:00'] };
  t.match(listed({ ...rule, sources: ['10.0.0.0/8'], hours, mfa: true, validFrom: '2031-01-01', commands: ['id'] }), [
    {
      from: '2031-01-01T00:00:00.000Z',
      conditions: [
        'with a one-time code',
        'from 10.0.0.0/8',
        'during Mon-Fri 09:00-17:00 (UTC)',
        'starting 2031-01-01',
        'exec only for id',
      ],
    },
  ]);
  t.equal(listed({ ...rule, logins: ['a*'] }, { deny: ['shell', 'exec'], logins: ['a?'] }).length, 1, 'abc is left');
  t.same(listed({ ...rule, validUntil: '2029-12-31' }), []);
  t.same(listed({ ...rule, logins: ['app-*'] }, { deny: ['shell', 'exec'], logins: ['a*'] }), []);
  t.same(
    listed(rule, { deny: ['shell', 'exec'], logins: ['ROOT'] }).map(({ logins, conditions }) => [logins, conditions]),
    [[['www'], []]],
  );
  t.same(listed(rule, { deny: ['shell'], logins: ['root'] })[0].conditions, ['as root only exec']);
  t.same(listed(rule, { deny: ['shell'], validUntil: '2030-02-01' })[0].conditions, [
    'rule r1 denies shell until 2030-02-01',
  ]);
});

t.test('grants, linked users and tunnels by address', async (t) => {
  const policy = policyOf({
    rules: [
      {
        name: 'ask',
        who: ['bob'],
        targets: ['db1'],
        logins: ['*'],
        allow: ['shell', 'exec'],
        approval: { by: ['alice'] },
      },
      { name: 'sre', who: ['group:sre'], targets: ['web1'], allow: ['shell'] },
      { name: 'sql', who: ['alice'], allow: ['connect'], destinations: ['10.0.0.0/8:5432'] },
    ],
  });
  const grant = { id: 'G', rule: 'ask', target: 'db1', login: 'dba', actions: ['exec'], approvals: 1, startsAt: NOON };
  const grants = [
    { ...grant, endsAt: NOON + 1000 },
    { ...grant, id: 'over', endsAt: NOON },
  ];
  t.same(
    accessOf(policy, { user: 'bob', linkedGroups: ['sre'], grants }).map(({ state, logins, conditions }) => [
      state,
      logins,
      conditions,
    ]),
    [
      ['on-request', ['*'], ['on request, approved by 1 of alice']],
      ['granted', ['dba'], ['granted until 2030-01-02T12:00:01.000Z']],
      ['standing', ['bob'], ['after a sign-in at the provider']],
    ],
  );
  const conditionsAt = (place) =>
    policy
      .review()
      .at(
        place,
        NOON,
      )({ user: 'alice' })
      .map((item) => item.conditions);
  t.same(['10.1.1.1:5432', 'sql.example:5432', '11.1.1.1:5432'].map(conditionsAt), [
    [[]],
    [['if 10.0.0.0/8:5432 leads there']],
    [],
  ]);
  t.equal(policy.review().at('nothing', NOON), undefined);
});

t.test('a renamed rule changes nothing, and a new condition is a loss', async (t) => {
  const rule = { targets: ['*'], allow: ['shell'] };
  const changes = (after) =>
    [
      ...withRules(after)
        .review()
        .changesSince(withRules(rule).review(), [[HOLDER, HOLDER]], NOON),
    ].flatMap((one) => one ?? []);
  const HOLDER = { user: 'alice' };
  t.same(changes({ ...rule, name: 'other' }), []);
  t.match(changes({ ...rule, mfa: true }), {
    length: 1,
    0: { change: 'loss', targets: { count: 2 }, logins: ['$user'], after: ['with a one-time code'] },
  });
});
