import { targetAcceptsAddress } from '@sallyport/policy';
import t from 'tap';
import { allows, errorOf, HOST_KEY, NOON, policyOf } from './support.js';

const policy = policyOf({
  targets: {
    Web1: {
      address: '192.0.2.10',
      hostKeys: [`${HOST_KEY.line} root@web1`],
      algorithms: { kex: ['+diffie-hellman-group1-sha1'] },
    },
    twin: { address: '[::ffff:192.0.2.10]:22', jump: 'opaque', credential: 'agent' },
    six: { address: '2001:DB8::0:1' },
    vault: { address: 'Vault.prod.example', labels: { secret: 'yes' } },
    inner: { address: 'inner.lan:2200', via: 'WEB1', viaLogin: 'jump' },
    web9: { registeredBy: 'bob' },
    '*.prod.example': { networks: ['10.0.0.0/8'], labels: { env: 'prod' } },
    '*.db.prod.example': { port: 2222 },
    '*.lab': { port: 2022, jump: 'opaque' },
  },
  rules: [
    { name: 'all', who: ['alice'], targets: ['*'], allow: ['shell'] },
    { name: 'secret', who: ['*'], targets: ['secret=yes'], deny: ['shell'] },
  ],
});
const namesAt = (...where) => policy.targetsAt(...where).map(({ name }) => name);

t.test('by name', async (t) => {
  t.match(policy.target('WEB1.'), {
    name: 'web1',
    address: { host: '192.0.2.10', port: 22 },
    credential: { kind: 'certificate' },
    jump: 'inspect',
    trustOnFirstUse: false,
  });
  t.strictSame(policy.target('web1').hostKeys, [HOST_KEY.line]);
  t.strictSame(policy.target('inner').via, { target: 'web1', login: 'jump' });
  t.strictSame(structuredClone(policy.targets), policy.targets);
});

t.test('by address', async (t) => {
  t.strictSame(namesAt('0xc000020a', 22), ['web1', 'twin']);
  t.strictSame(namesAt('192.0.2.10', 23), []);
  t.strictSame(namesAt('[2001:db8::1]', 22), ['six']);
  t.strictSame(namesAt('VAULT.prod.example.', 22), ['vault']);
  t.strictSame(namesAt('a.prod.example', 22), ['a.prod.example']);
  t.strictSame(namesAt('a.prod.example', 80), []);
  t.strictSame(namesAt('inner.lan', 2200), []);
  t.strictSame(namesAt('inner.lan', 2200, 'web1'), ['inner']);
});

t.test('patterns', async (t) => {
  const host = policy.target('A.prod.example');
  t.match(host, { name: 'a.prod.example', pattern: '*.prod.example', address: { host: 'a.prod.example', port: 22 } });
  const narrower = policy.target('a.db.prod.example');
  t.equal(narrower.address.port, 2222);
  const bad = [
    '*.prod.example',
    '.prod.example',
    'a b.prod.example',
    '-o.prod.example',
    'a@b.prod.example',
    'a.prod.example..',
    '[a.prod.example]',
    'prod.example',
  ];
  t.strictSame(bad.filter(policy.target), []);
  t.equal(policyOf({ targets: { '*': {} } }).target('127.1'), undefined);
  t.ok(allows(policy, { action: 'shell', target: 'a.prod.example' }));
  t.notOk(allows(policy, { action: 'shell', target: 'vault.prod.example' }), 'a pattern is no way around an entry');

  const addresses = ['10.0.0.1', '11.0.0.1', '127.0.0.1', 'name'];
  const accepted = (target) => addresses.filter((address) => targetAcceptsAddress(target, address));
  t.strictSame([host, narrower, policy.target('vault')].map(accepted), [
    addresses.slice(0, 1),
    addresses.slice(0, 2),
    addresses.slice(0, 3),
  ]);
  const places = [
    ['10.0.0.1', 22],
    ['11.0.0.1', 2222],
    ['11.0.0.1', 22],
    ['10.0.0.1', 80],
    ['10.0.0.1', 2022],
  ];
  t.strictSame(
    places.map((place) => policy.couldBePatternHost(...place)),
    [true, true, false, false, false],
  );
  t.ok(policy.reachableTargets({ user: 'alice' }, NOON).some(({ target }) => target.name === '*.lab'));
});

t.test('only the named user registers a target', async (t) => {
  const register = (user, target) => allows(policy, { user, action: 'register', target });
  t.strictSame(
    [register('bob', 'WEB9'), register('alice', 'web9'), register('bob', 'web1'), register('bob')],
    [true, false, false, false],
  );
  t.notOk(allows(policy, { user: 'bob', action: 'shell', target: 'web9' }));
});

t.test('warnings', async (t) => {
  const warned = (entry) => policyOf({ targets: { a: { address: 'a', ...entry } } }).warnings;
  const withKex = (name) => ({ trustOnFirstUse: true, algorithms: { kex: [name] } });
  t.match(warned({}), [{ path: 'targets.a', message: /will not log in/ }]);
  t.strictSame(warned(withKex('+diffie-hellman-group14-sha1')), []);
  t.match(warned(withKex('+diffie-helman')), [{ path: 'targets.a.algorithms', message: /diffie-helman/ }]);
});

t.test('entries that do not add up', async (t) => {
  const chain = (hops) =>
    Object.fromEntries(
      Array.from({ length: hops + 1 }, (_, n) => [`h${n}`, { address: 'a', via: n ? `h${n - 1}` : undefined }]),
    );
  t.equal(policyOf({ targets: chain(4) }).targets.length, 5);
  for (const [targets, message] of [
    [chain(5), /h5.via: more than 4 hops/],
    [{ a: { address: 'a', via: 'b' }, b: { address: 'b', via: 'a' } }, /circle: a → b → a/],
    [{ '*.x': { via: 'jump.x' } }, /circle/],
    [{ a: { address: 'a', via: 'b' } }, /no target named "b"/],
    [{ a: {} }, /needs "address"/],
    [{ a: { address: 'a' }, A: { address: 'b' } }, /same name/],
    [{ a: { address: 'root@a' } }, /no user name/],
    [{ a: { address: 'a:0' } }, /not a port/],
    [{ a: { address: '010.0.0.1' } }, /would mean 8.0.0.1/],
    [{ a: { address: 'a', port: 22 } }, /for patterns/],
    [{ a: { address: 'a', registeredBy: 'bob' } }, /its own connection/],
    [{ '*.x': { address: 'a' } }, /name that the user asks for/],
    [{ 'a+b': { address: 'a' } }, /a target name takes/],
    [{ a: { address: 'a', credential: 'token' } }, /write certificate, clientKey/],
    [{ a: { address: 'a', hostKeys: [HOST_KEY.line], trustOnFirstUse: true } }, /one or the other/],
  ]) {
    t.match(errorOf(() => policyOf({ targets })).message, message);
  }
});

t.test('a target behind a hop is known by its address from every side', async (t) => {
  const behind = policyOf({
    targets: {
      hop: { address: '192.0.2.1' },
      db: { address: '192.0.2.2', via: 'hop' },
      box: { address: 'localhost:2201', via: 'hop' },
      nested: { address: '127.0.0.1:2202', via: 'box' },
      open: { address: '192.0.2.3', via: 'hop', jump: 'opaque' },
    },
    rules: [{ name: 'any', who: ['alice'], allow: ['connect'], destinations: ['*:*', 'localhost:*'] }],
  });
  const expected = {
    '192.0.2.2:22': 'deny',
    '192.0.2.2:80': 'allow',
    '192.0.2.1:2201': 'deny',
    '192.0.2.1:2202': 'deny',
    'localhost:2201': 'allow',
    '192.0.2.3:22': 'allow',
  };
  for (const [destination, decision] of Object.entries(expected)) {
    t.has(behind.explain({ user: 'alice', action: 'connect', destination }, NOON), { decision }, destination);
  }
});

t.test('a password for any host that fits a pattern draws a warning', async (t) => {
  const warnings = (name, more) =>
    policyOf({ targets: { [name]: { trustOnFirstUse: true, credential: 'password', ...more } } }).warnings;
  t.match(warnings('*.lab'), [{ message: 'is sent its password' }]);
  t.same(warnings('switch1', { address: '192.0.2.1' }), []);
});

t.test('how a target is logged in to', async (t) => {
  const read = (entry) => policyOf({ targets: { sw1: { address: '192.0.2.1', ...entry } } }).target('sw1');
  t.has(read({}), { credentials: [{ kind: 'certificate' }], keepaliveMs: undefined });
  t.has(read({ credential: [{ keyFile: '/key' }, 'ask'] }), {
    credential: { kind: 'keyFile', path: '/key' },
    credentials: [{ kind: 'keyFile', path: '/key' }, { kind: 'ask' }],
  });
  for (const keepalive of ['off', 'Off', false, 0, '0s']) t.equal(read({ keepalive }).keepaliveMs, 0, `${keepalive}`);
  t.equal(read({ keepalive: '1m30s' }).keepaliveMs, 90_000);
  for (const [entry, message] of [
    [{ keepalive: 'soon' }, /neither off nor a duration/],
    [{ keepalive: true }, /neither off nor a duration/],
    [{ credential: [] }, /credential/],
    [{ credential: ['password', 'token'] }, /write certificate, clientKey/],
    [{ prompts: [{ match: 'Code:' }] }, /either "answer" or "from"/],
    [{ prompts: [{ match: 'Code:', answer: '1', from: 'user' }] }, /either "answer" or "from"/],
    [{ prompts: [{ match: 'Secret:', from: 'password' }] }, /needs "password" in the "credential"/],
  ]) {
    t.throws(() => read(entry), message, JSON.stringify(entry));
  }
});
