import { formatHostPort, networkMatcher, normalizeAddress, normalizeHost } from '@sallyport/policy';
import fc from 'fast-check';
import ipaddr from 'ipaddr.js';
import t from 'tap';
import { allows, ask, errorOf, NOON, withRules } from './support.js';

const LOOPBACK_SPELLINGS = [
  '127.0.0.1',
  '127.1',
  '127.0.1',
  '2130706433',
  '0x7f000001',
  '0X7F.0.0.1',
  '0177.0.0.01',
  '127.0.0.1.',
  '::ffff:127.0.0.1',
  '[::FFFF:7f00:1]',
  '0:0:0:0:0:ffff:7f00:0001',
];

/** `host port [address]`, or a path. */
function place(text) {
  const [host, port, address] = text.split(' ');
  return text.startsWith('/') ? { path: text } : { host, port: Number(port), address };
}

/** Checks that of these places the rules let exactly `inside` through. */
function check(t, { action = 'connect', target, allow, deny }, inside, outside) {
  const [list, field] = action === 'connect' ? ['destinations', 'destination'] : ['binds', 'bind'];
  const targets = target && [target];
  const denies = deny ? [{ targets, deny: [action], [list]: deny }] : [];
  const policy = withRules({ targets, allow: [action], [list]: allow }, ...denies);
  const passed = [...inside, ...outside].filter((text) => allows(policy, { action, target, [field]: place(text) }));
  t.strictSame(passed, inside, `${action} ${allow} but ${deny ?? 'nothing'}`);
}

t.test('spellings', async (t) => {
  for (const text of LOOPBACK_SPELLINGS) t.equal(normalizeAddress(text), '127.0.0.1', text);
  t.equal(normalizeAddress('0'), '0.0.0.0');
  t.equal(normalizeAddress('[FE80:0::01%eth0]'), 'fe80::1');
  t.equal(normalizeAddress('example.com'), undefined);
  t.strictSame(normalizeHost('DB_1.Example.'), { kind: 'name', host: 'db_1.example' });
  const bad = [
    '',
    '.',
    'a..b',
    'a.b..',
    '-a',
    'a b',
    'a\n',
    '127.0.0.1 x',
    'a\0',
    'a/b',
    'a@b',
    '1.2.3.256',
    '1.2.3.4.5',
    '08.0.0.1',
    '4294967296',
    'a.1',
    '１２７.0.0.1',
    '\u212aey',
    ':::',
    '::1]',
    '::1/8',
    'a:22',
    `${'a'.repeat(64)}.b`,
    'a.'.repeat(128),
  ];
  t.strictSame(bad.filter(normalizeHost), []);
  t.equal(formatHostPort('::1', 22), '[::1]:22');
});

t.test('networks agree with ipaddr.js', async (t) => {
  const byte = fc.constantFrom(0, 0, 0, 1, 127, 128, 254);
  const address = (length) => fc.array(byte, { minLength: length, maxLength: length }).map(ipaddr.fromByteArray);
  for (const length of [4, 16]) {
    const property = fc.property(address(length), address(length), fc.nat(length * 8), (base, other, prefix) => {
      const network = base.constructor.networkAddressFromCIDR(`${base}/${prefix}`);
      const matches = networkMatcher([`${network}/${prefix}`]);
      return matches(base.toNormalizedString()) && matches(other.toString()) === other.match(network, prefix);
    });
    t.doesNotThrow(() => fc.assert(property, { seed: 4, numRuns: 2000 }));
  }
  t.ok(networkMatcher(['::ffff:10.0.0.0/104'])('10.2.3.4'));
  t.notOk(networkMatcher(['::/0'])('::ffff:10.2.3.4'));
  t.notOk(networkMatcher(['0.0.0.0/0'])('example.com'));
  t.match(errorOf(() => networkMatcher(['10.0.0.0/33'])).message, /prefix length/);
});

t.test('from the gateway', async (t) => {
  check(
    t,
    { allow: ['10.0.0.0/8:80', '*.DB.example:5000-6000', '[2001:db8::]/32:*', 'one.example.:1'] },
    [
      '10.1.2.3 80',
      '0xa000001 80',
      'any.example 80 10.0.0.1',
      'A.db.example. 5000 8.8.8.8',
      'a.b.db.example 6000 8.8.8.8',
      '2001:db8::5 9',
      'one.example 1 8.8.8.8',
    ],
    [
      '10.1.2.3 81',
      '11.0.0.0 80',
      'a.db.example 5000',
      'db.example 5000 8.8.8.8',
      'a.db.example.evil 5000 8.8.8.8',
      'a.db.example 4999 8.8.8.8',
      'a.db.example 6001 8.8.8.8',
      '8.8.8.8 80 10.0.0.1',
      '2001:db8::5 0',
      '2001:db8::5 65616',
      'a.db.example 5000 junk',
      '/run/x',
    ],
  );
  check(
    t,
    { allow: ['*:*'], deny: ['10.0.0.0/8:22', 'secret.example:*'] },
    ['10.0.0.1 23', 'a.example 22 8.8.8.8'],
    ['10.0.0.1 22', '::ffff:a00:1 22', 'a.example 22 10.0.0.1', 'SECRET.example. 1 8.8.8.8'],
  );
});

t.test('loopback and link-local need to be named outright', async (t) => {
  const guarded = [
    ...LOOPBACK_SPELLINGS,
    '127.9.9.9',
    '0.0.0.0',
    '0',
    '::',
    '::1',
    '169.254.169.254',
    'fe80::1%eth0',
  ].map((host) => `${host} 80`);
  const wide = ['*:*', '0.0.0.0/0:*', '[::]/0:80', '126.0.0.0/7:80', 'local*:80', 'a.example:80'];
  check(
    t,
    { allow: wide },
    ['8.8.8.8 80'],
    [...guarded, 'localhost 80 127.0.0.1', 'a.example 80 127.0.0.1', 'a.example 80 169.254.169.254'],
  );
  check(
    t,
    { allow: wide, target: 'web1' },
    ['b.example 80'],
    [...guarded, 'localhost 80', 'a.localhost 80', 'ip6-localhost 80'],
  );
  check(
    t,
    { allow: ['localhost:80'] },
    ['127.1 80', '::1 80', 'localhost 80 ::1'],
    ['0.0.0.0 80', '127.0.0.2 80', 'localhost 80 8.8.8.8'],
  );
  check(
    t,
    { allow: ['127.0.0.0/8:*', '169.254.169.254:80'] },
    ['127.9.9.9 1', '169.254.169.254 80'],
    ['::1 1', '169.254.0.1 80'],
  );
  check(
    t,
    { allow: ['0.0.0.0:*', '127.0.0.0/8:*'], deny: ['localhost:80'] },
    ['0.0.0.0 81'],
    ['0.0.0.0 80', '127.0.0.2 80'],
  );
});

t.test("the gateway's own ports need address and port", async (t) => {
  const reaches = (host, pattern) =>
    allows(withRules({ allow: ['connect'], destinations: [pattern] }), {
      action: 'connect',
      destination: { host, port: 8022, gatewayPort: true },
    });
  const patterns = [
    '*:8022',
    '127.0.0.1:*',
    '127.0.0.0/8:8022',
    'localhost:8000-9000',
    '127.0.0.1:8022',
    'localhost:8022',
    '10.0.0.0/8:8022',
    '10.0.0.1:8022',
  ];
  t.strictSame(
    patterns.filter((pattern) => reaches('127.0.0.1', pattern)),
    ['127.0.0.1:8022', 'localhost:8022'],
  );
  t.strictSame(
    patterns.filter((pattern) => reaches('10.0.0.1', pattern)),
    ['10.0.0.1:8022'],
  );
});

t.test('from a target', async (t) => {
  const target = 'web1';
  check(
    t,
    { target, allow: ['10.0.0.0/8:80', 'db:1'] },
    ['10.0.0.1 80', 'DB 1'],
    ['a.example 80', 'a.example 80 10.0.0.1'],
  );
  check(
    t,
    { target, allow: ['*:*', 'localhost:*'], deny: ['10.0.0.5:22'] },
    ['a.example 80', '10.0.0.6 22', 'localhost 22'],
    ['a.example 22', '10.5 22'],
  );
  check(t, { target, allow: ['localhost:*'], deny: ['[::1]:22'] }, ['127.0.0.1 22'], ['localhost 22']);
  const policy = withRules({ targets: ['*'], deny: ['connect'], destinations: ['10.0.0.5:22'] });
  t.match(ask(policy, { action: 'connect', target, destination: place('a.example 22') }).reason, /cannot resolve/);
});

t.test('Unix sockets', async (t) => {
  for (const action of ['connect', 'listen']) {
    check(
      t,
      { action, target: 'web1', allow: ['/run/app/*', '/tmp/one', '*:*'], deny: ['/run/app/admin'] },
      ['/run/app/x.sock', '/tmp/one'],
      [
        '/run/app/admin',
        '/run/app/./admin',
        '/run/app//admin',
        '/run/app/admin/',
        '/run/app/admin\0x',
        '/run/app/..',
        '/run/app/a/b',
        '/tmp/ONE',
      ],
    );
  }
});

t.test('binds', async (t) => {
  const action = 'listen';
  const everywhere = [' 80', '* 80', '0.0.0.0 80', ':: 80'];
  check(
    t,
    { action, allow: ['127.0.0.1:*'] },
    ['localhost 80', '127.0.0.1 0'],
    [...everywhere, '::1 80', 'a.example 80'],
  );
  check(t, { action, allow: ['0.0.0.0:80-90'] }, everywhere.slice(0, 3), ['0.0.0.0 0', '10.0.0.1 80']);
  check(
    t,
    { action, allow: ['*:*'], deny: ['10.0.0.1:1-1023'] },
    ['localhost 80', ' 1024', ' 0'],
    [...everywhere, 'a.example 80'],
  );
  check(t, { action, allow: ['*:*'], deny: ['*:40000'] }, ['localhost 80'], ['localhost 0']);
});

t.test('a name is looked up only if some address could be allowed', async (t) => {
  const policy = withRules({ allow: ['connect'], destinations: ['10.0.0.0/8:80', '*.db.example:5432'] });
  const places = ['a.example 80', 'a.db.example 5432', 'a.example 5432', 'a.example 81'];
  t.strictSame(
    places.map((text) => policy.mayResolve({ user: 'alice' }, place(text), NOON)),
    [true, true, false, false],
  );
  t.notOk(policy.mayResolve({ user: 'bob' }, place(places[0]), NOON));
});
