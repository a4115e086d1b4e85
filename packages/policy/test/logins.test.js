import { compilePolicy, importOpenSsh } from '@sallyport/policy';
import fc from 'fast-check';
import t from 'tap';
import { allows, ask, errorOf, NOON, policyOf, withRules } from './support.js';

const SHELL = { action: 'shell', target: 'web1' };
const allow = (logins, more) => ({ targets: ['web1'], logins, allow: ['shell'], ...more });
const deny = (logins) => ({ targets: ['web1'], logins, deny: ['shell'] });
const passing = (policy, logins) => logins.filter((login) => allows(policy, { ...SHELL, login }));

const UNUSUAL = [
  'admin+ct',
  'admin:port05',
  'Jo Doe',
  'jo#db1',
  'CORP\\jane',
  'jane@corp',
  'Jose\u0301',
  'सुनील',
  'a,b',
];
const ROOTS = [
  [
    'ROOT',
    'ｒｏｏｔ',
    '𝐫oot',
    'röot',
    'ro\u0308ot',
    'ro\u00adot',
    'ro\u1806ot',
    'root\u200b',
    '\ufeffroot',
    'root\u3164',
  ],
  ['root:x', 'root:', 'root/sysadm_r', 'root+ct', 'root#db1', 'root%x', 'root,x', 'x,root', 'root：x', 'root$x'],
  ['root \\x', 'x@ root', ' root', 'root ', 'root\u00a0', '\u3000root', '"root"', '-froot', '-f root', ' -froot'],
  ['CORP\\root', '.\\root', 'CORP/root', 'CORP+root', 'root@corp', 'CORP\\Root@x:y', 'a@b\\root', 'CORP＼root'],
].flat();
const NOT_ROOTS = [
  'rooty',
  'root-ro',
  'root.x',
  'root_',
  'root$',
  'groot',
  'jane@root',
  'root\\jane',
  'ro ot',
  'x:rooty',
];

t.test('"*" allows any login, and grants it as written', async (t) => {
  const policy = withRules(allow(['*']));
  const all = [...UNUSUAL, ...ROOTS];
  t.strictSame(
    all.map((login) => ask(policy, { ...SHELL, login }).grant?.login),
    all,
  );
  t.match(ask(policy, { ...SHELL, login: 'a\x1b[2J' }).reason, /not a valid name: it has a control character/);
  t.match(ask(policy, { ...SHELL, login: '\ufdfa:'.repeat(128) }).reason, /not a valid name/);
});

t.test('no spelling gets round a deny or an exclusion', async (t) => {
  for (const rules of [[allow(['*']), deny(['root'])], [allow(['*', '!root'])], [allow(['*']), deny(['r??t', '!x'])]]) {
    const policy = withRules(...rules);
    t.strictSame(passing(policy, ROOTS), []);
    t.strictSame(passing(policy, [...UNUSUAL, ...NOT_ROOTS]), [...UNUSUAL, ...NOT_ROOTS]);
    t.notOk(ROOTS.some((login) => policy.decideTarget({ user: 'alice', target: 'web1', login }, NOON).grant));
  }
  const cases = [
    ['$user', ['ALICE:x', 'CORP\\alice'], ['alice2']],
    ['*-adm', ['x-adm:y', 'X-ADM@corp'], ['x-adm2', 'jane@x.example']],
    ['adm*', ['CORP\\admin', 'admın'], ['jane@admin.example']],
    ['Jo Doe', ['jo  doe', 'CORP\\Jo\u00a0Doe'], ['Jo', 'JoDoe']],
    ['straße', ['STRASSE', 'STRAẞE'], ['strase']],
    [
      'CORP\\jane',
      ['jane', '\\jane', 'jane:@x', 'jane@example.com', 'corp/jane', 'corp.example\\jane', 'CORP \\\\jane'],
      ['OTHER\\jane', 'CORP\\jo'],
    ],
    ['jane@corp.example', ['jane', 'jane@', 'EXAMPLE\\jane', 'jane@corp'], ['jane@other.example']],
    ['CORP\\*', ['jo@corp', 'jo@CORP.example', 'CORP+jo', 'CORP\\Jo Doe'], ['jo', 'jo@corporate', 'OTHER\\jo']],
    ['=a*b', ['A*B', 'a＊b'], ['axb']],
  ];
  for (const [item, denied, allowed] of cases) {
    t.strictSame(passing(withRules(allow(['*']), deny([item])), [...denied, ...allowed]), allowed, item);
  }
});

t.test('what grants is not widened', async (t) => {
  const cases = [
    ['admin', ['admin'], ['Admin', 'admin+ct', 'admin:x', 'admin ', 'CORP\\admin', 'admin@corp', 'ａdmin']],
    ['*-ro', ['db-ro'], ['root:x-ro', 'root/x-ro', 'root+-ro', 'root -ro', '-froot-ro', '-ro']],
    ['app-*', ['app-1'], ['app-x+root', 'app-x,root', 'app-x/root', 'app-x root']],
    ['admin:port??', ['admin:port05'], ['admin:port:5', 'admin:port5']],
    ['*+ct', ['admin+ct'], ['root:x+ct', 'root+x+ct', '-froot+ct']],
    ['CORP\\* *', ['CORP\\Jo Doe'], ['CORP\\Jo Doe:x']],
    ['=a*b', ['a*b'], ['axb']],
    ['=$user', ['$user'], ['alice']],
    ['=!x', ['!x'], ['x']],
    ['==x', ['=x'], ['x']],
    ['= Doe, Jo? ', [' Doe, Jo? '], ['Doe, Jo?']],
  ];
  for (const [item, allowed, denied] of cases) {
    t.strictSame(passing(withRules(allow([item])), [...allowed, ...denied]), allowed, item);
    t.strictSame(
      passing(withRules(allow(['*']), deny(['*', `!${item}`])), [...allowed, ...denied]),
      allowed,
      `!${item}`,
    );
  }
});

t.test("another spelling does not shed a login's limits", async (t) => {
  const limits = { maxDuration: '1m', idleTimeout: '1s', record: { keystrokes: true, input: false, redact: false } };
  const policy = withRules(allow(['*']), allow(['root'], limits), allow(['root+free']));
  const grant = (login) => ask(policy, { ...SHELL, login }).grant;
  t.has(grant('root:x'), { maxDurationMs: 60_000, idleTimeoutMs: 1000, record: { keystrokes: true, input: true } });
  t.same([grant('root:x').record.redact, grant('jane').record.redact], [false, undefined]);
  for (const login of ['jane', 'root+free'])
    t.has(grant(login), { maxDurationMs: undefined, record: { keystrokes: false } });
  const readOnly = withRules(
    allow(['*'], { allow: ['sftp'], readOnly: true }),
    allow(['root'], { allow: ['sftp'], ...limits }),
  );
  t.equal(ask(readOnly, { ...SHELL, action: 'sftp', login: 'root:x' }).grant.readOnly, true, 'nor gain its rights');
});

t.test('defaults, lists, hops, tests and explanations', async (t) => {
  const policy = withRules(allow(['root:x', '=a*b', 'Jo Doe', '$user', '!alice']), deny(['root']));
  t.equal(ask(policy, SHELL).grant.login, 'a*b');
  t.strictSame(policy.reachableTargets({ user: 'alice' }, NOON)[0].logins, ['a*b', 'Jo Doe']);
  t.match(policy.explain({ user: 'alice', ...SHELL, login: 'root:x' }, NOON), { decision: 'deny', rule: 'r1' });
  const behind = (viaLogin) =>
    policyOf({ targets: { hop: { address: 'h' }, far: { address: 'f', via: 'hop', viaLogin } } });
  t.equal(behind('admin+ct').target('far').via.login, 'admin+ct');
  t.match(errorOf(() => behind('a\tb')).message, /not a login/);

  const text = JSON.stringify({
    ...policy.document,
    tests: [{ user: 'alice', ...SHELL, login: 'Jo Doe', expect: 'deny' }],
  });
  t.match(errorOf(() => compilePolicy(text)).message, /test failed/);
  t.ok(compilePolicy(text, { wasAccepted: true }).warnings.some(({ message }) => message.includes('test failed')));
});

t.test('a jump opens if any login would be allowed inside it', async (t) => {
  const opens = (isJump, ...rules) =>
    withRules(...rules).decideTarget({ user: 'alice', target: 'web1', isJump }, NOON).decision === 'allow';
  t.ok(opens(true, allow(['admin+*'])));
  t.ok(opens(true, allow(['*']), deny(['$user'])));
  t.notOk(opens(false, allow(['admin+*'])), 'a proxied session needs its login now');
  t.notOk(opens(true, allow(['admin+*']), deny(['admin'])));
  t.notOk(opens(true, allow(['*']), deny(undefined)));
});

t.test('slips are refused or warned of', async (t) => {
  for (const item of ['root,admin', '$USER', '$user-ro', 'x-${user}', '!!root']) {
    t.match(errorOf(() => withRules(deny(['a', item]))).message, /write "=/, item);
  }
  t.match(errorOf(() => withRules(allow(['!root']))).message, /exclusions alone/);
  const warnings = (...rules) => withRules(...rules).warnings.map(({ message }) => message);
  t.match(warnings(deny(['root admin'])), [/one login, not several/]);
  t.match(warnings(allow(['*', '!root admin'])), [/write "!=root admin"/]);
  t.match(warnings(allow(['CORP\\admin']), deny(['admin'])), [/rule r1 denies "CORP\\admin" too/]);
  t.match(warnings(allow(['$user']), deny(['CORP\\alice'])), [/rule r1 denies "alice" too/]);
  t.strictSame(warnings(allow(['Jo Doe', 'root']), deny(['=Al Doe', 'root'])), []);
});

t.test('an import keeps logins as ssh reads them', async (t) => {
  const users = ['"jane doe"', 'CORP\\\\jane', 'CORP\\jo', 'a*b', 'admin+ct', '%u'];
  const content = users.map((user, at) => `Host h${at}\n  User ${user}\n`).join('');
  const { text } = importOpenSsh({ sshConfig: [{ name: 'config', content }] });
  const { rules } = compilePolicy(text.replace(/^# (?=rules:| )/gm, '')).document;
  t.strictSame(
    rules.flatMap(({ logins }) => logins),
    ['jane doe', 'CORP\\jane', 'CORP\\jo', '=a*b', 'admin+ct', '$user'],
  );
});

t.test('against the first release, which knew only Unix names', async (t) => {
  const wasValid = (login) => /^[\p{L}\p{N}_][\p{L}\p{N}_.@\\-]{0,127}\$?$/u.test(login);
  const fits = (item, login) =>
    new RegExp(
      `^${item
        .replace('$user', 'alice')
        .replace(/[.\\$]/g, '\\$&')
        .replaceAll('*', '.*')
        .replaceAll('?', '.')}$`,
    ).test(login);
  const wasAllowed = (allowed, denied, login) =>
    wasValid(login) &&
    allowed.some((item) => fits(item, login)) &&
    !denied.some((item) => fits(item.toLowerCase(), login.toLowerCase()));

  const plain = (text) => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();
  const accounts = (login) => [login, login.replace(/^.*\\/, '')].flatMap((one) => [one, one.replace(/@.*/, '')]);
  /** The only ways in which a name that was allowed may now be denied. */
  const BYPASSES = {
    'another Unicode form, or an accent': (item, login) => fits(plain(item), plain(login)),
    'a domain around a denied name': (item, login) => accounts(plain(login)).some((one) => fits(plain(item), one)),
    'a denied domain account, bare or in its other form': (item, login) =>
      item === 'CORP\\app' && /^app$|(^|\\)app@/.test(plain(login)),
  };
  const some = (...values) => fc.constantFrom(...values);
  const name = some(
    'root',
    'Root',
    'ｒoot',
    'rööt',
    'app',
    'app-1',
    'db-ro',
    'alice',
    'ALICE',
    'İz',
    'x.y',
    '𝐫',
    'pc$',
  );
  const login = fc
    .tuple(
      some('', '', '', 'CORP\\', 'root\\', 'x+', '-', ' '),
      name,
      some('', '', '', '@corp', '@root', '-ro', '$', ':x-ro', '/x'),
    )
    .map((parts) => parts.join(''));
  const items = some('root', 'Root', 'app', 'app-*', '*-ro', '$user', 'r??t', '??', '*$', 'İ*', 'CORP\\app', 'x.y');
  const lists = [
    fc.array(fc.oneof(items, some('*')), { minLength: 1, maxLength: 3 }),
    fc.array(items, { maxLength: 2 }),
  ];
  const seen = new Map();
  const count = (outcome) => Boolean(seen.set(outcome, (seen.get(outcome) ?? 0) + 1));
  const property = fc.property(
    ...lists,
    fc.array(login, { minLength: 80, maxLength: 80 }),
    (allowed, denied, logins) => {
      const policy = withRules(allow(allowed), ...(denied.length > 0 ? [deny(denied)] : []));
      return logins.every((one) => {
        const [was, is] = [wasAllowed(allowed, denied, one), allows(policy, { ...SHELL, login: one })];
        if (was === is) return count(is ? 'still allowed' : 'still denied');
        if (is) return !wasValid(one) && allowed.includes('*') && count('a new name, under "*"');
        const [bypass] = Object.entries(BYPASSES).find(([, holds]) => denied.some((item) => holds(item, one))) ?? [];
        return bypass !== undefined && count(bypass);
      });
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 20_300_102, numRuns: 400 }));
  for (const outcome of ['still allowed', 'still denied', 'a new name, under "*"', ...Object.keys(BYPASSES)]) {
    t.ok(seen.get(outcome) > 10, `${seen.get(outcome)} × ${outcome}`);
  }
});
