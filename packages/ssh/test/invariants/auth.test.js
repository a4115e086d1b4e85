// What a misbehaving client cannot do to authentication.
import t from 'tap';
import { AuthFailure, AuthRequest, InfoResponse, ServiceRequest, authRequest } from '../../src/auth/messages.ts';
import { GlobalRequest } from '../../src/channel/messages.ts';
import { PublicKey, checkCertificate, generateKey, issueCertificate, parseRevocationList } from '../../src/index.ts';
import { Disconnect } from '../../src/transport/messages.ts';
import { Writer } from '../../src/wire/writer.ts';
import { algorithm, craftCertificate, softwareToken, strings } from '../keys/fixtures.js';
import { hostKey, userKey } from '../support/pair.js';
import { NOTHING, facingRogue, interactiveRequest, keyQuery, openMessage } from '../support/rogue.js';
import { passwordRequest, settle, verdictOf } from '../support/rogue.js';

const [otherKey, ca, rsaKey, p256Key] = await Promise.all([
  generateKey(),
  generateKey(),
  generateKey('rsa', { bits: 2048 }),
  generateKey('ecdsa', { bits: 256 }),
]);
const ANSWERS = { 51: 'failure', 52: 'success', 60: 'more' };
const ANY_KEY = { publickey: () => 'accept' };

/** `answerTo(...payloads)` gives the server's next answer, and `seen` what its handlers were told. */
async function atAuth(t, auth, options) {
  const seen = { opens: 0, requests: 0, logins: [] };
  const { ours, rogue } = facingRogue(t, 'server', {
    auth,
    onChannel: () => seen.opens++,
    onRequest: () => seen.requests++,
    onAuthenticated: (result) => seen.logins.push(result),
    ...options,
  });
  await rogue.reachAuth();
  const answerTo = async (...payloads) => {
    if (payloads.length > 0) rogue.send(...payloads);
    const payload = await rogue.expect(1, 51, 52, 60);
    if (payload[0] === Disconnect.number) return (await ours.closed).code;
    return payload[0] === AuthFailure.number && AuthFailure.decode(payload).partial ? 'partial' : ANSWERS[payload[0]];
  };
  return { ours, rogue, seen, answerTo };
}

t.test('what follows a request waits for its verdict (CVE-2025-32433, CVE-2018-10933)', async (t) => {
  const request = GlobalRequest.encode({ type: 'tcpip-forward', wantReply: true, data: NOTHING });
  for (const verdict of ['reject', 'partial']) {
    for (const payload of [openMessage(), request, Buffer.of(52)]) {
      const decision = Promise.withResolvers();
      const { ours, rogue, seen } = await atAuth(t, { password: () => decision.promise });
      rogue.send(passwordRequest('x'), payload);
      t.equal(await verdictOf(ours), undefined);
      decision.resolve(verdict);
      t.has(await ours.closed, { code: 'UNEXPECTED_MESSAGE' });
      t.strictSame(seen, { opens: 0, requests: 0, logins: [] });
    }
  }
  const { rogue, seen, answerTo } = await atAuth(t, ANY_KEY);
  t.equal(await answerTo(rogue.keyRequest(), passwordRequest('x', 'root'), openMessage()), 'success');
  await settle();
  t.has(seen, { opens: 1, logins: { length: 1, 0: { user: 'alice' } } }, 'after success, a request is ignored');
});

t.test('identity comes from the key that signed, never from one asked about (CVE-2024-45337)', async (t) => {
  const { rogue, seen, answerTo } = await atAuth(t, ANY_KEY);
  t.equal(await answerTo(keyQuery(otherKey)), 'more');
  t.equal(await answerTo(keyQuery(userKey)), 'more');
  t.equal(await answerTo(rogue.keyRequest(otherKey, { blob: userKey.publicKey.blob })), 'failure');
  t.equal(await answerTo(rogue.keyRequest(otherKey)), 'success');
  t.strictSame(
    seen.logins[0].passed.map(({ key }) => key.fingerprint),
    [otherKey.publicKey.fingerprint],
  );
});

t.test('a signature counts for one session and one host', async (t) => {
  const first = await atAuth(t, ANY_KEY);
  const second = await atAuth(t, ANY_KEY);
  t.equal(await second.answerTo(first.rogue.keyRequest()), 'failure');
  t.equal(await second.answerTo(second.rogue.keyRequest(userKey, { boundTo: otherKey.publicKey })), 'WRONG_HOST');
  t.equal(await first.answerTo(first.rogue.keyRequest(userKey, { boundTo: hostKey.publicKey })), 'success');
});

t.test('the user and the service cannot change (CVE-2026-46705)', async (t) => {
  const changes = [
    [passwordRequest('x', 'root'), 'BAD_USER_NAME'],
    [AuthRequest.encode({ user: 'alice', service: 'other', method: 'none', fields: NOTHING }), 'UNKNOWN_SERVICE'],
    [ServiceRequest.encode({ service: 'ssh-connection' }), 'UNKNOWN_SERVICE'],
  ];
  for (const [payload, code] of changes) {
    const { rogue, answerTo } = await atAuth(t, { publickey: () => 'partial', password: () => 'accept' });
    t.equal(await answerTo(rogue.keyRequest()), 'partial');
    t.equal(await answerTo(payload), code);
  }
});

t.test('a method that is not offered now is not judged, and a passed key is kept (CVE-2026-39828)', async (t) => {
  const methods = ({ passed }) => (passed.length === 0 ? ['publickey'] : ['password']);
  const { rogue, seen, answerTo } = await atAuth(t, { methods, publickey: () => 'partial', password: () => 'accept' });
  t.equal(await answerTo(passwordRequest('x')), 'failure');
  t.equal(await answerTo(rogue.keyRequest(rsaKey, { name: 'rsa-sha2-512' })), 'partial');
  t.equal(await answerTo(rogue.keyRequest()), 'failure');
  t.equal(await answerTo(passwordRequest('x')), 'success');
  const [{ passed, failures, safety }] = seen.logins;
  t.strictSame(
    passed.map(({ method, key }) => [method, key?.type]),
    [
      ['publickey', 'ssh-rsa'],
      ['password', undefined],
    ],
  );
  t.equal(failures, 2);
  t.ok(safety < algorithm('rsa-sha2-512').safety, 'the size of the key lowers the safety');
});

t.test(
  'a certificate is held to its terms (CVE-2026-35414, CVE-2024-7594, CVE-2025-49825, CVE-2026-42508)',
  async (t) => {
    const attempt = async (blob, check) => {
      let cause;
      const publickey = ({ key }, { user }) => {
        try {
          cause = checkCertificate(key, { role: 'user', principal: user, authorities: [ca.publicKey], ...check });
          return 'accept';
        } catch (error) {
          cause = error.code;
          return 'reject';
        }
      };
      const { rogue, answerTo } = await atAuth(t, { publickey });
      const sign = (data) => algorithm('ssh-ed25519').sign(userKey, data);
      return [
        await answerTo(rogue.keyRequest(userKey, { name: 'ssh-ed25519-cert-v01@openssh.com', blob, sign })),
        cause,
      ];
    };
    const crafted = (fields) => craftCertificate(userKey.publicKey, ca, fields);
    t.match(await attempt(crafted()), ['success', { principal: 'alice' }]);
    t.match(await attempt(crafted({ principals: strings('alice,root') })), ['failure', /PRINCIPAL/]);
    t.match(await attempt(crafted({ principals: '' })), ['failure', /PRINCIPAL/]);
    const terms = { key: ca.publicKey, ca, role: 'user', keyId: 'ca', principals: ['alice'], validBefore: 'forever' };
    t.throws(() => issueCertificate({ ...terms, principals: [] }), { code: 'INVALID_ARGUMENT' });
    const chained = crafted({ authority: issueCertificate(terms).blob });
    t.strictSame(await attempt(chained, { authorities: () => true }), ['failure', undefined], 'no handler sees it');
    const revoked = parseRevocationList(`${ca.publicKey}\n`);
    t.match(await attempt(crafted(), { isRevoked: (key) => revoked.isRevoked(key) }), ['failure', /REVOKED/]);
    const [, grant] = await attempt(crafted({ critical: strings('source-address', strings('')) }));
    t.ok(
      typeof grant === 'string' || grant.sourceAddresses.every((source) => source === ''),
      'an empty source list admits nobody',
    );
  },
);

t.test('the replies do not depend on who the user is (CVE-2018-15473)', async (t) => {
  const transcript = async (user) => {
    const auth = { acceptsKey: () => false, publickey: () => 'reject', password: () => 'reject' };
    const { rogue } = await atAuth(t, auth);
    const truncated = keyQuery(userKey, user).subarray(0, -1);
    rogue.send(authRequest(user, 'none', NOTHING), keyQuery(userKey, user), passwordRequest('x', user), truncated);
    return rogue.drain();
  };
  const known = await transcript('alice');
  t.strictSame(
    known.map(([number]) => number),
    [51, 51, 51, 1],
  );
  t.strictSame(await transcript('nobody'), known);
});

t.test('names, key and signature must agree and be allowed (CVE-2026-35387, CVE-2026-39829)', async (t) => {
  const signedAs = (name, key) => (data) => algorithm(name).sign(key, data);
  const hugeRsa = new Writer()
    .text('ssh-rsa')
    .mpint(Buffer.of(1, 0, 1))
    .mpint(Buffer.alloc(2049, 0x7f))
    .finish();
  const short = await generateKey('rsa', { bits: 1024 });
  const claims = {
    'SHA-1, which is not offered': [rsaKey, { name: 'ssh-rsa' }],
    'SHA-1 under the name of SHA-2': [rsaKey, { name: 'rsa-sha2-512', sign: signedAs('ssh-rsa', rsaKey) }],
    'another hash than was named': [rsaKey, { name: 'rsa-sha2-512', sign: signedAs('rsa-sha2-256', rsaKey) }],
    'another curve': [p256Key, { name: 'ecdsa-sha2-nistp384', sign: signedAs('ecdsa-sha2-nistp256', p256Key) }],
    'another type of key': [userKey, { name: 'rsa-sha2-512', sign: signedAs('ssh-ed25519', userKey) }],
    'a short key': [short, { name: 'rsa-sha2-512' }],
    'a key over 16,384 bits': [rsaKey, { name: 'rsa-sha2-512', blob: hugeRsa }],
    'no key at all': [userKey, { blob: Buffer.from('junk') }],
  };
  t.throws(() => PublicKey.fromBlob(hugeRsa));
  const { rogue, answerTo } = await atAuth(t, ANY_KEY, { maxAuthFailures: 20 });
  for (const [name, claim] of Object.entries(claims))
    t.equal(await answerTo(rogue.keyRequest(...claim)), 'failure', name);
  t.equal(await answerTo(rogue.keyRequest(rsaKey, { name: 'rsa-sha2-256' })), 'success', 'each cost one attempt only');
});

t.test('a security key must be touched (CVE-2026-39831)', async (t) => {
  const token = softwareToken(userKey);
  const attempt = async (flags, handlers) => {
    const { rogue, answerTo } = await atAuth(t, { ...ANY_KEY, ...handlers });
    return answerTo(rogue.keyRequest(token, { sign: (data) => token.sign(data, flags) }));
  };
  t.equal(await attempt(1), 'success');
  t.equal(await attempt(4), 'failure');
  t.equal(await attempt(0, { waivesTouch: () => true }), 'success');
});

t.test('every kind of request is capped', async (t) => {
  const auth = {
    publickey: () => 'partial',
    password: () => 'reject',
    keyboardInteractive: (ask) => ask({ prompts: [] }),
  };
  const requests = {
    probes: [() => authRequest('alice', 'none', NOTHING), 256],
    queries: [() => keyQuery(userKey), 256],
    'partial successes': [(rogue) => rogue.keyRequest(), 256],
    'abandoned prompts': [interactiveRequest, 256],
    failures: [() => passwordRequest('x'), 6],
    'unknown methods': [() => authRequest('alice', 'constructor', NOTHING), 6],
  };
  for (const [name, [request, limit]] of Object.entries(requests)) {
    const { rogue, answerTo } = await atAuth(t, auth);
    let count = 1;
    while ((await answerTo(request(rogue))) !== 'TOO_MANY_ATTEMPTS' && count <= limit) count++;
    t.equal(count, limit, name);
  }
});

t.test('handlers run one at a time, and a verdict belongs to its request', async (t) => {
  const events = [];
  const late = Promise.withResolvers();
  const auth = {
    async keyboardInteractive(ask) {
      await ask({ prompts: [{ text: 'Code', echo: false }] }).catch(({ code }) => events.push(code));
      await late.promise;
      events.push('first returns');
      return 'accept';
    },
    async password({ password }) {
      events.push(`${password} starts`);
      await settle();
      events.push(`${password} returns`);
      return 'reject';
    },
  };
  const { rogue, seen, answerTo } = await atAuth(t, auth);
  t.equal(await answerTo(interactiveRequest()), 'more');
  rogue.send(passwordRequest('a'), passwordRequest('b'));
  await settle();
  late.resolve();
  t.strictSame([await answerTo(), await answerTo()], ['failure', 'failure']);
  t.strictSame(events, ['ATTEMPT_ABANDONED', 'first returns', 'a starts', 'a returns', 'b starts', 'b returns']);
  t.strictSame(seen.logins, []);
});

t.test('answers must match the prompts', async (t) => {
  const { answerTo } = await atAuth(t, {
    keyboardInteractive: (ask) => ask({ prompts: [{ text: '?', echo: false }] }),
  });
  t.equal(await answerTo(interactiveRequest()), 'more');
  t.equal(await answerTo(InfoResponse.encode({ answers: [] })), 'MALFORMED');
});

t.test('a handler that errs denies, and the client learns nothing of why', async (t) => {
  for (const verdict of [true, undefined, null, 'ACCEPT', 1]) {
    const { answerTo } = await atAuth(t, { password: () => verdict });
    t.equal(await answerTo(passwordRequest('x')), 'failure', `${verdict}`);
  }
  const { ours, rogue } = await atAuth(t, { password: () => Promise.reject(new Error('a secret')) });
  rogue.send(passwordRequest('x'));
  t.notMatch(Disconnect.decode(await rogue.expect(1)).description, 'secret');
  t.has(await ours.closed, { code: 'HANDLER_FAILED', message: 'a secret' });
});
