import assert from 'node:assert/strict';
import { createHash, createHmac } from 'node:crypto';
import fc from 'fast-check';
import t from 'tap';
import { signatureAlgorithms } from '../../src/keys/signatures/index.ts';
import * as keys from '../../src/keys/index.ts';
import { findPemBlock } from '../../src/keys/pem-file.ts';
import { secretOf } from '../../src/keys/private-key.ts';
import { armor } from '../../src/keys/text.ts';
import { matchesHostPattern } from '../../src/wildcard.ts';
import { Writer } from '../../src/wire/writer.ts';
import { algorithm, krl, krlSection, savedForms, softwareToken, strings } from './fixtures.js';
import { fuzz, mutationsOf } from './fuzzing.js';

// The seed fixes the edits but not the keys, which are new each run: a failure prints its whole input.
const pairs = await Promise.all(
  [['ed25519'], ['ed448'], ['ecdsa'], ['rsa', 1024], ['dsa']].map(([type, bits]) => keys.generateKey(type, { bits })),
);
const [ca] = pairs;
const token = softwareToken(ca);
const plainKeys = [...pairs, token].map((pair) => pair.publicKey);
const terms = {
  criticalOptions: { 'force-command': 'id', 'source-address': '::1' },
  extensions: { 'permit-pty': true },
};
const certificates = plainKeys.map((key) =>
  keys.issueCertificate({
    key,
    ca,
    role: 'user',
    keyId: 'id',
    serial: 9,
    principals: ['a', 'b'],
    validBefore: 'forever',
    ...terms,
  }),
);
const line = `${ca.publicKey} comment\n`;
const allKeysIn = (input) => [...plainKeys, ...certificates].map(input);

fuzz(t, 'key and certificate blobs', mutationsOf(allKeysIn((key) => key.blob)), keys.PublicKey.fromBlob, (key) => {
  assert.ok(keys.parsePublicKey(`${key}`).equals(key));
  assert.equal(key.plain.fingerprint, key.fingerprint);
});

fuzz(
  t,
  'no changed certificate is accepted',
  mutationsOf(certificates.map((key) => key.blob)),
  (blob) =>
    keys.checkCertificate(keys.PublicKey.fromBlob(blob), { role: 'user', principal: 'a', authorities: () => true }),
  (_grant, blob) => assert.ok(certificates.some((key) => key.blob.equals(blob))),
);

const data = Buffer.from('signed');
const tokenSignature = token.sign(data, 1);
const signatures = pairs.map((pair) => algorithm(pair.publicKey.type).sign(pair, data));
fuzz(t, 'no changed signature is accepted', mutationsOf([...signatures, tokenSignature]), Buffer.from, (blob) => {
  const accepted = signatureAlgorithms.some((record) => plainKeys.some((key) => record.verify(key, data, blob)));
  assert.equal(
    accepted,
    [...signatures, tokenSignature].some((signature) => signature.equals(blob)),
  );
});

fuzz(t, 'text', mutationsOf(savedForms('é: 1\n🔑\n').map(([, saved]) => saved)), keys.decodeText, (text) =>
  assert.ok(!text.includes('\0')),
);

const block = `---- BEGIN SSH2 PUBLIC KEY ----\nComment: "a\\\nb"\n${ca.publicKey.blob.toString('base64')}\n---- END SSH2 PUBLIC KEY ----\n`;
fuzz(t, 'public key files', mutationsOf([line, block, ...allKeysIn(String)]), keys.parsePublicKey);

const authorized = String.raw`restrict,pty,command="a \"b\"",permitopen="h:1",permitopen="h:2" ${line}`;
fuzz(t, 'authorized_keys lines', mutationsOf([authorized, line, block]), keys.parseAuthorizedKey);
fuzz(t, 'authorized_keys files', mutationsOf([`# a\n${authorized}${line}`]), keys.parseAuthorizedKeys);

const hashed = `|1|${Buffer.alloc(20).toString('base64')}|${Buffer.alloc(20, 1).toString('base64')}`;
const knownHosts = ['a,[b]:2,!c?,*.d', hashed, '@revoked *', '@cert-authority *.e'].map((hosts) => `${hosts} ${line}`);
fuzz(t, 'known_hosts', mutationsOf([...knownHosts, knownHosts.join('')]), keys.parseKnownHosts, ({ entries }) => {
  for (const entry of entries) assert.equal(typeof entry.matches({ host: 'x.d', port: 22 }), 'boolean');
});

const word = (...letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 7 });
fuzz(
  t,
  'host patterns agree with a RegExp',
  fc.tuple(word('a', 'B', '*', '?'), word('a', 'b', '*')),
  ([pattern, host]) => matchesHostPattern(pattern, host),
  (matched, [pattern, host]) =>
    assert.equal(matched, new RegExp(`^${pattern.replaceAll('?', '.').replaceAll('*', '.*')}$`, 'i').test(host)),
);

const serial = (value) => new Writer().uint64(value).finish();
const subsections = [
  krlSection(0x20, serial(5n)),
  krlSection(0x21, Buffer.concat([serial(20n), serial(30n)])),
  krlSection(0x22, Buffer.concat([serial(2n), strings([1, 0x7f])])),
  krlSection(0x23, strings('lost')),
];
const lists = [
  krl(krlSection(1, Buffer.concat([strings('', ''), ...subsections]))),
  krl(
    krlSection(2, strings(plainKeys[1].blob)),
    krlSection(3, strings(Buffer.alloc(20))),
    krlSection(5, strings(Buffer.alloc(32))),
  ),
  line,
];
fuzz(t, 'revocation lists', mutationsOf(lists), keys.parseRevocationList, ({ isRevoked }) => {
  assert.equal(typeof isRevoked(certificates[0]), 'boolean');
});

/** A version 2 file with a good MAC, so that edits to the secret get past it. */
function puttyFile({ type, blob }, secret) {
  const macKey = createHash('sha1').update('putty-private-key-file-mac-key').digest();
  const mac = createHmac('sha1', macKey)
    .update(strings(type, 'none', '', blob, secret))
    .digest('hex');
  const blobs = `Public-Lines: 1\n${blob.toString('base64')}\nPrivate-Lines: 1\n${secret.toString('base64')}`;
  return `PuTTY-User-Key-File-2: ${type}\nEncryption: none\nComment: \n${blobs}\nPrivate-MAC: ${mac}\n`;
}

function puttySecret(pair) {
  const { family, secret, p, q, iqmp } = secretOf(pair);
  if (family === 'eddsa') return strings(secret);
  return (family === 'rsa' ? [secret, p, q, iqmp] : [secret])
    .reduce((writer, value) => writer.mpint(value), new Writer())
    .finish();
}

const pemFiles = pairs.flatMap((pair) => [pair.export(), pair.toKeyObject().export({ format: 'pem', type: 'pkcs8' })]);
const encrypted = pairs[2]
  .toKeyObject()
  .export({ format: 'pem', type: 'sec1', cipher: 'aes-128-cbc', passphrase: 'x' });
const argon2 =
  'Key-Derivation: Argon2id\nArgon2-Memory: 8\nArgon2-Passes: 1\nArgon2-Parallelism: 1\nArgon2-Salt: 0011223344556677';
const puttyVersion3 = puttyFile(ca.publicKey, Buffer.alloc(48))
  .replace('File-2', 'File-3')
  .replace('none', `aes256-cbc\n${argon2}`)
  .replace('MAC: ', `MAC: ${'0'.repeat(24)}`);
const privateFiles = fc.oneof(
  mutationsOf([...pemFiles, encrypted]),
  mutationsOf([puttyFile(ca.publicKey, puttySecret(ca)), puttyVersion3]),
  fc.oneof(
    ...pemFiles
      .map(findPemBlock)
      .map(({ label, body }) => mutationsOf([body]).map((changed) => armor(label, changed, 64))),
  ),
  fc.oneof(...pairs.map((pair) => mutationsOf([puttySecret(pair)]).map((secret) => puttyFile(pair.publicKey, secret)))),
);
fuzz(
  t,
  'a private key that loads can sign',
  privateFiles,
  (file) => keys.parsePrivateKey(file, { passphrase: 'x' }),
  (key) => {
    const record = algorithm(key.publicKey.type);
    assert.ok(record.verify(key.publicKey, data, record.sign(key, data)));
  },
);
