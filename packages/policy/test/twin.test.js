// The indexed decision against a plain reading of docs/policy.md, which shares no code with it.
import { ACTIONS, compilePolicy } from '@sallyport/policy';
import fc from 'fast-check';
import t from 'tap';
import { NOON } from './support.js';

const users = { ann: { groups: ['a'] }, ben: { groups: ['a', 'b'] }, cy: {} };
const targets = {
  web1: { address: '192.0.2.1', labels: { env: 'prod' } },
  web2: { address: '192.0.2.2', labels: { env: 'test' } },
  db: { address: '192.0.2.3', labels: { env: 'prod' } },
};
/** Each pattern with the values that it covers, written out. */
const COVERS = {
  '10.0.0.0/8': ['10.0.0.1', '10.1.0.1'],
  '10.1.0.0/16': ['10.1.0.1'],
  '*:80': ['10.0.0.1:80', '11.0.0.1:80'],
  '10.0.0.0/8:80-90': ['10.0.0.1:80', '10.0.0.1:90'],
  '11.0.0.1:*': ['11.0.0.1:80'],
};
const NARROWS = { connect: 'destinations', listen: 'binds', exec: 'commands', subsystem: 'subsystems' };

const some = (...values) => fc.shuffledSubarray(values, { minLength: 1, maxLength: Math.min(3, values.length) });
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const seldom = (arbitrary) => fc.oneof({ arbitrary, weight: 1 }, { arbitrary: fc.constant(undefined), weight: 4 });
const places = some('*:80', '10.0.0.0/8:80-90', '11.0.0.1:*');
const conditions = {
  who: fc.oneof(some('ann', 'cy', 'group:a', 'group:b', '*'), fc.constant(['*', '!group:b'])),
  targets: maybe(
    fc.oneof(
      some('web1', 'web*', 'env=prod', 'web?&env=test', '*', '*2', 'w*b1', '?e*', 'env=t*', 'env=prod&d*'),
      fc.constant(['*', '!env=prod']),
    ),
  ),
  logins: maybe(some('root', 'deploy', '$user', 'd*', '*')),
  destinations: maybe(places),
  binds: maybe(places),
  commands: seldom(some('id', 'ls')),
  subsystems: seldom(some('id', 'ls')),
  sources: seldom(some('10.0.0.0/8', '10.1.0.0/16')),
  validUntil: seldom(fc.constantFrom('2030-01-01', '2030-01-02')),
};
const allowRule = fc.record({
  ...conditions,
  allow: fc.subarray([...ACTIONS]),
  mfa: seldom(fc.boolean()),
  readOnly: maybe(fc.boolean()),
  idleTimeout: maybe(fc.constantFrom('1s', '2s', '3s')),
});
const denyRule = fc.record({ ...conditions, deny: some(...ACTIONS) });
const anyRules = fc.array(fc.oneof({ arbitrary: allowRule, weight: 6 }, { arbitrary: denyRule, weight: 1 }), {
  maxLength: 70,
  size: 'max',
});
const anyRequest = fc.record({
  user: fc.constantFrom(...Object.keys(users)),
  source: fc.constantFrom('10.0.0.1', '10.1.0.1', '11.0.0.1'),
  mfa: fc.boolean(),
  action: fc.constantFrom(...ACTIONS),
  target: fc.constantFrom(...Object.keys(targets), undefined),
  login: fc.constantFrom('root', 'deploy', 'ann', undefined),
  text: fc.constantFrom('id', 'ls', 'rm'),
  place: fc.constantFrom('10.0.0.1:80', '10.0.0.1:90', '11.0.0.1:80'),
});

const glob = (pattern, text) => new RegExp(`^${pattern.replaceAll('*', '.*').replaceAll('?', '.')}$`).test(text);
const selects = (items, test) =>
  items.some((item) => item[0] !== '!' && test(item)) && !items.some((item) => item[0] === '!' && test(item.slice(1)));

function inScope(rule, { action, target }) {
  const forwards = action === 'connect' || action === 'listen';
  const list = rule[NARROWS[action]];
  if (rule.allow && forwards && !list) return false;
  if (!target) return forwards && !rule.targets && !(rule.deny && rule.logins);
  if (!rule.targets) return Boolean(rule.deny) && (Boolean(rule.logins) || !(forwards && list));
  const holds = (term) =>
    term.startsWith('env=') ? glob(term.slice(4), targets[target].labels.env) : glob(term, target);
  return selects(rule.targets, (item) => item.split('&').every(holds));
}

function matchesButForLogin(rule, request) {
  const { user, action, source, text, place } = request;
  const list = rule[NARROWS[action]];
  return (
    (rule.allow ?? rule.deny).includes(action) &&
    selects(rule.who, (item) => item === '*' || item === user || users[user].groups?.includes(item.slice(6))) &&
    inScope(rule, request) &&
    (!list || list.some((item) => (COVERS[item] ? COVERS[item].includes(place) : item === text))) &&
    (!rule.sources || rule.sources.some((item) => COVERS[item].includes(source))) &&
    (!rule.mfa || request.mfa) &&
    rule.validUntil !== '2030-01-01'
  );
}

function plainDecide(rules, request) {
  const { user, target, action } = request;
  const near = rules.filter((rule) => matchesButForLogin(rule, request));
  const loginsOf = (rule) => (rule.logins ?? [rule.deny ? '*' : user]).map((login) => login.replace('$user', user));
  const proposed = near
    .filter((rule) => rule.allow)
    .flatMap(loginsOf)
    .flatMap((login) => (login.includes('*') ? (glob(login, user) ? user : []) : login));
  for (const login of target ? (request.login ? [request.login] : proposed) : [undefined]) {
    const matching = near.filter((rule) => !target || loginsOf(rule).some((pattern) => glob(pattern, login)));
    if (matching.length === 0 || matching.some((rule) => rule.deny)) continue;
    const idle = Math.min(...matching.map((rule) => Number.parseInt(rule.idleTimeout ?? '99') * 1000));
    return { login, readOnly: action === 'sftp' && matching.every((rule) => rule.readOnly), idle };
  }
  return undefined;
}

t.test('decide agrees with its plain twin, and the other queries with decide', async (t) => {
  const seen = { allow: 0, 'deny by rule': 0, 'deny by default': 0 };
  const property = fc.property(
    anyRules,
    fc.array(anyRequest, { minLength: 60, maxLength: 60 }),
    (unnamed, requests) => {
      const rules = unnamed.map((rule, index) => ({ name: `r${index}`, ...rule }));
      const policy = compilePolicy(JSON.stringify({ version: 1, users, targets, rules }));
      return requests.every((request) => {
        const [host, port] = request.place.split(':');
        const place = { host, port: Number(port) };
        const details = { command: request.text, subsystem: request.text, destination: place, bind: place };
        const { decision, rule, grant } = policy.decide({ ...request, ...details }, NOON);
        seen[decision === 'allow' ? decision : rule ? 'deny by rule' : 'deny by default']++;
        const found = grant && { login: grant.login, readOnly: grant.readOnly, idle: grant.idleTimeoutMs ?? 99_000 };
        if (JSON.stringify(found) !== JSON.stringify(plainDecide(rules, request))) return false;
        if (!grant || !request.target || ['agent', 'x11', 'watch', 'join'].includes(request.action)) return true;
        const isListed = policy.reachableTargets(request, NOON).some(({ target }) => target.name === request.target);
        return isListed && policy.decideTarget({ ...request, login: grant.login }, NOON).decision === 'allow';
      });
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 20_300_102, numRuns: 200, endOnFailure: true }));
  for (const [outcome, count] of Object.entries(seen)) t.ok(count > 1000, `${count} × ${outcome}`);
});
