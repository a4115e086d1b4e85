import {
  certificateRestrictions,
  checkKeyBind,
  checkKeyDestination,
  checkKeyLogin,
  UNRESTRICTED,
} from '@sallyport/policy';
import { generateKey } from '@sallyport/ssh';
import t from 'tap';
import { errorOf, HOST_KEY, newKey, NOON, policyOf } from './support.js';

const [key, ca, other] = [newKey(), newKey(), newKey()];
const NOTHING = { pty: false, agentForwarding: false, x11Forwarding: false, portForwarding: false, userRc: false };

const withKeys = (...keys) => policyOf({ users: { alice: { keys }, bob: {} } });
const restrictionsOf = (options) => withKeys(`${options} ${key.line} a@b`).authorizeKey('alice', key.blob).restrictions;
const certificate = (claims) => ({
  key: key.blob,
  authority: ca.blob,
  principals: ['alice'],
  criticalOptions: [],
  extensions: ['permit-pty'],
  ...claims,
});

t.test('a key logs in its own user only', async (t) => {
  const policy = withKeys(key.line, `cert-authority ${ca.line}`);
  t.strictSame(policy.authorizeKey('alice', new Uint8Array(key.blob)), { accepted: true, restrictions: UNRESTRICTED });
  for (const [user, { blob }] of [
    ['bob', key],
    ['nobody', key],
    ['toString', key],
    ['alice', other],
    ['alice', ca],
  ]) {
    t.equal(policy.authorizeKey(user, blob).accepted, false);
  }
  t.match(errorOf(() => withKeys(key.line, `no-pty ${key.line}`)).message, /already listed with other options/);
});

t.test('user settings', async (t) => {
  const { users } = policyOf({
    defaults: { maxSessions: 9 },
    groups: { a: { maxSessions: 5, mfa: true }, b: { maxSessions: 3 } },
    users: {
      own: { groups: ['a'], maxSessions: 7, mfa: false },
      both: { groups: ['a', 'b', 'constructor'] },
      none: { password: true },
    },
  });
  t.strictSame(
    users.map(({ maxSessions, mfa, password }) => [maxSessions, mfa, password]),
    [
      [7, true, false],
      [3, true, false],
      [9, false, true],
    ],
  );
  t.equal(policyOf({ defaults: { mfa: true } }).user('bob').mfa, true);
});

t.test('options', async (t) => {
  for (const [options, expected] of [
    ['restrict', NOTHING],
    ['restrict,pty', { ...NOTHING, pty: true }],
    ['pty,restrict', NOTHING],
    ['no-pty,no-agent-forwarding,no-X11-forwarding,no-port-forwarding,no-user-rc', NOTHING],
    ['no-touch-required,verify-required', { touchRequired: false, verifyRequired: true }],
    ['command="echo \\"a, b\\""', { command: 'echo "a, b"' }],
    ['command=""', { command: '' }],
    ['expiry-time="20300102",expiry-time="203101021200Z"', { expiresAt: Date.parse('2030-01-02T00:00Z') }],
  ]) {
    t.strictSame(restrictionsOf(options), { ...UNRESTRICTED, ...expected }, options);
  }
  for (const options of [
    'environment="A=b"',
    'tunnel="0"',
    'frobnicate',
    'principals="a"',
    'from="*.example.com"',
    'from="*,!bad.example"',
    'from=""',
    'from="10.0.0.1/8"',
    'expiry-time="20300230"',
    'permitopen="db"',
    'permitlisten="x"',
  ]) {
    t.match(errorOf(() => restrictionsOf(options)).message, `"${options.split('=')[0]}"`, options);
  }
});

t.test('source and expiry', async (t) => {
  const from = restrictionsOf('from="10.0.0.0/8,!10.9.*,192.0.2.?,2001:DB8::/32"');
  const inside = ['10.0.0.1', '::ffff:10.0.0.1', '192.0.2.1', '2001:db8::1'];
  t.strictSame(
    [...inside, '10.9.0.1', '192.0.2.10', '', undefined].filter((source) => !checkKeyLogin(from, source, NOON)),
    inside,
  );
  const expiring = restrictionsOf('expiry-time="203001021200"');
  t.equal(checkKeyLogin(expiring, undefined, NOON - 1), undefined);
  t.match(checkKeyLogin(expiring, undefined, NOON), /expired/);
});

t.test('permitopen and permitlisten', async (t) => {
  const limited = restrictionsOf(
    'permitopen="DB:5432",permitopen="[::1]:*",permitopen="*:80",permitlisten="8080",permitlisten="localhost:*"',
  );
  const passes = (check, restrictions, places) => places.map(([host, port]) => !check(restrictions, { host, port }));
  t.strictSame(
    passes(checkKeyDestination, limited, [
      ['db.', 5432],
      ['0::1', 1],
      ['x', 80],
      ['db', 543],
      ['db2', 5432],
    ]),
    [true, true, true, false, false],
  );
  t.strictSame(
    passes(checkKeyBind, limited, [
      ['', 8080],
      ['localhost', 0],
      ['', 80],
      ['127.0.0.1', 80],
    ]),
    [true, true, false, false],
  );
  for (const check of [checkKeyDestination, checkKeyBind]) {
    t.match(check(limited, { path: '/run/x' }), /does not list/);
    t.equal(check(UNRESTRICTED, { path: '/run/x' }), undefined);
    t.match(
      check(restrictionsOf('restrict,permitopen="a:1",permitlisten="1"'), { host: 'a', port: 1 }),
      /port forwarding/,
    );
  }
});

t.test('what a certificate permits', async (t) => {
  const read = (...criticalOptions) => certificateRestrictions(certificate({ criticalOptions }));
  t.strictSame(read().restrictions, { ...UNRESTRICTED, ...NOTHING, pty: true });
  const { restrictions } = read(['force-command', 'id'], ['verify-required', ''], ['source-address', '10.0.0.0/8,::1']);
  t.match(restrictions, { command: 'id', verifyRequired: true });
  t.strictSame(
    ['::1', '11.0.0.1'].map((source) => !checkKeyLogin(restrictions, source, NOON)),
    [true, false],
  );
  for (const option of [
    ['new-thing', ''],
    ['source-address', ''],
    ['source-address', '*'],
  ])
    t.equal(read(option).accepted, false);
});

t.test('authorities and principals', async (t) => {
  const policy = policyOf({
    users: { alice: { groups: ['ops'] }, bob: {}, cy: { groups: ['ops'], principals: ['cy@corp'] } },
    userCas: [{ key: ca.line, who: ['group:ops'] }],
  });
  const accepts = (user, claims, own) => policy.authorizeCertificate(user, certificate(claims), own).accepted;
  t.ok(accepts('alice'));
  t.ok(accepts('cy', { principals: ['x', 'cy@corp'] }));
  t.notOk(accepts('cy', { principals: ['cy'] }));
  t.notOk(accepts('bob', { principals: ['bob'] }));
  for (const principals of [[], ['*'], ['alice,bob'], ['Alice']]) t.notOk(accepts('alice', { principals }));
  t.notOk(accepts('alice', { authority: other.blob }));
  t.ok(accepts('bob', { authority: other.blob, principals: ['bob'] }, other.blob));
  t.notOk(accepts('bob', { authority: other.blob }, other.blob));
  t.notOk(accepts('nobody', { authority: other.blob, principals: ['nobody'] }, other.blob));
  t.notOk(withKeys(ca.line).authorizeCertificate('alice', certificate()).accepted, 'a plain key is no authority');
});

t.test('a cert-authority line adds its options to the certificate', async (t) => {
  const policy = policyOf({
    users: {
      alice: {
        keys: [`cert-authority,principals="a,alice",no-pty,command="id",from="10.*",no-touch-required ${ca.line}`],
      },
    },
    userCas: [{ key: ca.line }],
  });
  const verdict = (claims) => policy.authorizeCertificate('alice', certificate(claims));
  t.strictSame(verdict({ criticalOptions: [['source-address', '10.1.0.0/16']] }).restrictions, {
    ...UNRESTRICTED,
    ...NOTHING,
    command: 'id',
    from: [['10.*'], ['10.1.0.0/16']],
  });
  t.ok(verdict({ principals: ['a'] }).accepted);
  t.notOk(verdict({ principals: ['b'] }).accepted);
  t.match(verdict({ criticalOptions: [['force-command', 'sh']] }).reason, /different commands/);
});

t.test('revocation covers keys, certified keys, authorities and hosts', async (t) => {
  const revoking = (...revokedKeys) =>
    policyOf({ users: { alice: { keys: [key.line] } }, userCas: [{ key: ca.line }], revokedKeys });
  for (const entry of [key.line, key.fingerprint]) {
    t.match(revoking(entry).authorizeKey('alice', key.blob).reason, /revoked/);
    t.match(revoking(entry).authorizeCertificate('alice', certificate()).reason, /revoked/);
  }
  t.match(revoking(ca.line).authorizeCertificate('alice', certificate(), ca.blob).reason, /authority is revoked/);
  const hosts = revoking(HOST_KEY.fingerprint);
  t.strictSame(
    [hosts.target('web1').hostKeys, hosts.isRevoked(HOST_KEY.blob), hosts.isRevoked(key.blob)],
    [[], true, false],
  );
  t.match(errorOf(() => revoking('SHA256:short')).message, /43 characters/);
});

t.test('an ML-DSA key is one key under both its names', async (t) => {
  const { type, blob } = (await generateKey('mldsa44-ed25519')).publicKey;
  const [first, second] = ['ssh-mldsa44-ed25519', 'ssh-mldsa44-ed25519@openssh.com'].map((name) => {
    const renamed = Buffer.concat([Buffer.of(0, 0, 0, name.length), Buffer.from(name), blob.subarray(4 + type.length)]);
    return { blob: renamed, line: `${name} ${renamed.toString('base64')}` };
  });
  t.ok(policyOf({ revokedKeys: [first.line] }).isRevoked(second.blob));
  t.ok(policyOf({ revokedKeys: [second.line] }).isRevoked(first.blob));
  t.throws(() => policyOf({ users: { alice: { keys: [first.line, second.line] } } }), /under its other name/);
});
