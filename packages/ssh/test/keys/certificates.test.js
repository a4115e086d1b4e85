import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { knownHostLines, sshConfig, startSshd } from '../../../../test/support/openssh.js';
import { needs } from '../../../../test/support/peers.js';
import { run, tempDir } from '../../../../test/support/processes.js';
import { PublicKey, checkCertificate, generateKey, issueCertificate } from '../../src/keys/index.ts';
import { availableTypes, craftCertificate, opensshCertificate, opensshKey, sshKeygen, strings } from './fixtures.js';

const [ca, user, stranger] = await Promise.all([generateKey(), generateKey(), generateKey()]);
const [validAfter, validBefore] = [new Date('2030-01-01T00:00:00Z'), new Date('2030-01-02T00:00:00Z')];

const issue = (changes) =>
  issueCertificate({
    key: user.publicKey,
    ca,
    role: 'user',
    keyId: 'id',
    principals: ['alice'],
    validAfter,
    validBefore,
    ...changes,
  });
const check = (key, changes) =>
  checkCertificate(key, { role: 'user', principal: 'alice', authorities: [ca.publicKey], now: validAfter, ...changes });
const craft = (fields) => PublicKey.fromBlob(craftCertificate(user.publicKey, ca, fields));

t.test('accepts what ssh-keygen issues, for and by every type', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const dir = tempDir(t);
  const terms = [
    'clear',
    'permit-pty',
    'force-command=echo a,b',
    'source-address=10.0.0.0/8,::1',
    'verify-required',
    'extension:x@example.com=y',
  ];
  const args = [
    '-n',
    'bob,alice',
    '-z',
    '18446744073709551615',
    '-V',
    '20300101:20300102',
    ...terms.flatMap((term) => ['-O', term]),
  ];
  for (const type of await availableTypes()) {
    const pair = await opensshKey(dir, type, type);
    const key = await opensshCertificate(pair, pair, ...args);
    t.ok(key.plain.equals(pair.publicKey), type);
    t.same(
      [key.certificate.serial, key.certificate.keyId, key.certificate.validBefore],
      [2n ** 64n - 1n, 'id', BigInt(validBefore / 1000)],
    );
    const { safety: _safety, ...grant } = check(key, {
      authorities: [pair.publicKey],
      minSafety: type === 'dsa' ? 0 : undefined,
    });
    t.strictSame(grant, {
      principal: 'alice',
      forceCommand: 'echo a,b',
      sourceAddresses: ['10.0.0.0/8', '::1'],
      verifyRequired: true,
      extensions: new Set(['permit-pty']),
    });
  }
});

t.test('ssh-keygen verifies what we issue, for and by every type', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const file = join(tempDir(t), 'id-cert.pub');
  for (const type of await availableTypes()) {
    const [family, bits] = type.split('-');
    const pair = await generateKey(family, { bits: bits && Number(bits) });
    const extensions = { 'permit-pty': true, 'permit-user-rc': false, 'permit-X11-forwarding': true };
    writeFileSync(
      file,
      `${issue({ key: pair.publicKey, ca: pair, serial: 42, criticalOptions: { 'force-command': 'id -u' }, extensions })}\n`,
    );
    const listing = (await sshKeygen('-L', '-f', file)).replace(/\s+/g, ' ').trim();
    const terms =
      'Principals: alice Critical Options: force-command id -u Extensions: permit-X11-forwarding permit-pty';
    t.equal(
      listing.slice(listing.indexOf('Key ID')),
      `Key ID: "id" Serial: 42 Valid: from 2030-01-01T00:00:00 to 2030-01-02T00:00:00 ${terms}`,
      type,
    );
    if (family === 'rsa') t.match(listing, 'using rsa-sha2-512');
  }
});

t.test('sshd logs in with our key file and certificate, and obeys it', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const dir = tempDir(t);
  const sshd = await startSshd(t, { trustedUserCa: `${ca.publicKey}` });
  const identity = join(dir, 'id');
  const criticalOptions = { 'source-address': '127.0.0.0/8', 'force-command': 'echo forced' };
  writeFileSync(identity, user.export(), { mode: 0o600 });
  writeFileSync(
    `${identity}-cert.pub`,
    `${issue({ principals: [sshd.login], validAfter: undefined, validBefore: 'forever', criticalOptions })}\n`,
  );
  const hosts = { target: { HostName: '127.0.0.1', Port: sshd.port, User: sshd.login } };
  const config = sshConfig(dir, { identity, knownHosts: knownHostLines(sshd), hosts });
  t.match(await run('ssh', ['-F', config, 'target', 'echo asked']), { code: 0, stdout: 'forced\n' });
});

t.test('says why it refuses', async (t) => {
  const good = issue();
  const altered = Buffer.from(good.blob);
  altered.write('admin', altered.indexOf('alice'));
  const revoking = (revoked) => ({ isRevoked: (key) => key.equals(revoked) });
  const cases = [
    ['MISSING', user.publicKey],
    ['UNTRUSTED', issue({ ca: stranger })],
    ['UNTRUSTED', good, { authorities: [] }],
    ['UNTRUSTED', good, { authorities: async () => false }],
    ['BAD_SIGNATURE', PublicKey.fromBlob(altered), { principal: 'admin' }],
    ['BAD_SIGNATURE', PublicKey.fromBlob(craftCertificate(user.publicKey, stranger, { authority: ca.publicKey.blob }))],
    ['REVOKED', good, revoking(good)],
    ['REVOKED', good, revoking(user.publicKey)],
    ['REVOKED', good, revoking(ca.publicKey)],
    ['WRONG_ROLE', issue({ role: 'host' })],
    ['WRONG_ROLE', good, { role: 'host' }],
    ['NOT_YET_VALID', good, { now: new Date(validAfter - 1) }],
    ['EXPIRED', good, { now: validBefore }],
    ['WRONG_PRINCIPAL', good, { principal: 'Alice' }],
    ['WRONG_PRINCIPAL', good, { principal: [] }],
    ['WRONG_PRINCIPAL', issue({ principals: ['*'] })],
    ['WRONG_PRINCIPAL', craft({ principals: strings('alice,root') })],
    ['WRONG_PRINCIPAL', craft({ principals: '' })],
    ['WRONG_PRINCIPAL', craft({ principals: strings('') }), { principal: '' }],
    ['WRONG_PRINCIPAL', craft({ role: 2, principals: '' }), { role: 'host' }],
    ['BAD_OPTION', issue({ criticalOptions: { 'new@example.com': true } })],
    ['BAD_OPTION', craft({ critical: strings('force-command', 'not nested') })],
    ['BAD_OPTION', craft({ critical: strings('source-address', '') })],
    ['BAD_OPTION', craft({ critical: strings('force-command', strings('a\0b')) })],
    ['BAD_OPTION', craft({ role: 2, critical: strings('verify-required', '') }), { role: 'host' }],
  ];
  for (const [code, key, changes] of cases) t.throws(() => check(key, changes), { code: `CERTIFICATE_${code}` }, code);
  t.throws(() => check(good, { now: validBefore }), { message: /expired at 2030-01-02T00:00:00Z/ });
  t.throws(() => check(good, { now: new Date(Number.NaN) }), { code: 'INVALID_ARGUMENT' });
  t.equal(
    check(good, { now: new Date(validBefore - 1), principal: ['bob', 'alice'], ...revoking(stranger.publicKey) })
      .principal,
    'alice',
  );
  t.equal(check(craft(), { authorities: (authority) => authority.equals(ca.publicKey) }).extensions.size, 0);
  t.strictSame(check(issue({ criticalOptions: { 'source-address': '' } })).sourceAddresses, [], 'admits nobody');
});

t.test('refuses an authority that signs with SHA-1 or a short key, unless asked not to', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const dir = tempDir(t);
  for (const [type, signature] of [
    ['rsa-2048', 'ssh-rsa'],
    ['rsa-1024', 'rsa-sha2-512'],
  ]) {
    const pair = await opensshKey(dir, type, type);
    const key = await opensshCertificate(pair, pair, '-n', 'alice', '-t', signature);
    t.throws(() => check(key, { authorities: [pair.publicKey] }), { code: 'CERTIFICATE_WEAK' }, signature);
    t.equal(check(key, { authorities: [pair.publicKey], minSafety: 0 }).safety, 20);
  }
});

t.test('host principals take wildcards and any case', async (t) => {
  const key = issue({ role: 'host', principals: ['*.Prod.example', 'db?'] });
  for (const principal of ['web1.prod.example', 'A.B.PROD.EXAMPLE', 'db1'])
    t.ok(check(key, { role: 'host', principal }), principal);
  for (const principal of ['prod.example', 'a.prod.example.org', 'db', 'db12', '*']) {
    t.throws(() => check(key, { role: 'host', principal }), { code: 'CERTIFICATE_WRONG_PRINCIPAL' }, principal);
  }
});

t.test('does not even parse an ambiguous or oversized certificate', async (t) => {
  t.throws(() => craft({ authority: issue().blob }), { message: /authority is itself a certificate/ });
  t.throws(() => craft({ critical: strings('force-command', strings('a'), 'force-command', strings('b')) }), {
    message: /twice/,
  });
  t.throws(() => craft({ principals: strings(...Array.from({ length: 257 }, () => 'a')) }), { message: /over 256/ });
  t.throws(() => craft({ role: 3 }), { message: /neither a user nor a host/ });
});

t.test('does not issue what would be misread', async (t) => {
  const cases = {
    'no principals': { principals: [] },
    'one string as principals': { principals: 'alice' },
    'an empty principal': { principals: [''] },
    'a comma': { principals: ['alice,root'] },
    'a NUL': { principals: ['root\0alice'] },
    'no end': { validBefore: undefined },
    'an end before the start': { validBefore: validAfter },
    'an invalid date': { validAfter: new Date(Number.NaN) },
    'another role': { role: 'admin' },
    'a negative serial': { serial: -1 },
    'a huge serial': { serial: 2n ** 64n },
    'options on a host': { role: 'host', criticalOptions: { 'force-command': 'id' } },
  };
  for (const [name, changes] of Object.entries(cases))
    t.throws(() => issue(changes), { code: 'INVALID_ARGUMENT' }, name);
  t.ok(
    issue({ ca: user.withCertificate(issue()) }).certificate.authority.equals(user.publicKey),
    'a CA signs as its plain key',
  );
  t.notOk(issue().equals(issue()), 'each has its own nonce');
});
