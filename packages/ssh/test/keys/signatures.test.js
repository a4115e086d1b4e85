import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { PYTHON, needs } from '../../../../test/support/peers.js';
import { run, runOk, tempDir } from '../../../../test/support/processes.js';
import { signatureAlgorithms } from '../../src/keys/signatures/index.ts';
import { PublicKey, generateKey, issueCertificate } from '../../src/keys/index.ts';
import { sign } from '../../src/keys/signer.ts';
import { armor } from '../../src/keys/text.ts';
import { Reader } from '../../src/wire/reader.ts';
import { algorithm, softwareToken, strings } from './fixtures.js';

const data = Buffer.from('an exchange hash');
const plainKeys = await Promise.all(
  [
    ['ed25519'],
    ['ed448'],
    ['ecdsa', 256],
    ['ecdsa', 384],
    ['ecdsa', 521],
    ['rsa', 1024],
    ['dsa'],
    ['mldsa44-ed25519'],
    ['mldsa44-ed25519@openssh.com'],
  ].map(([type, bits]) => generateKey(type, { bits })),
);
const [ed25519, ed448, p256, , , rsa] = plainKeys;
const certify = (key) =>
  issueCertificate({ key, ca: ed25519, role: 'user', keyId: '', principals: ['a'], validBefore: 'forever' });
const keys = plainKeys.flatMap((key) => [key, key.withCertificate(certify(key.publicKey))]);

const twinsOf = (name) => signatureAlgorithms.filter((record) => record.names[0].name === name);
const innerSignature = (blob) => new Reader(blob, 4 + blob.readUInt32BE(0)).bytes();

t.test('each signature is accepted by the implementations of its own name, and by no other record', async (t) => {
  for (const signer of signatureAlgorithms.filter((record) => record.sign)) {
    const { name } = signer.names[0];
    const key = keys.find(({ publicKey }) => publicKey.type === signer.keyType);
    const signature = signer.sign(key, data);
    const accepting = (message, blob) =>
      signatureAlgorithms.filter((record) => record.verify(key.publicKey, message, blob));
    const labels = (records) => records.map((record) => `${record.names[0].name} ${record.implementation}`);
    t.same(labels(accepting(data, signature)), labels(twinsOf(name)), `${name} by ${signer.implementation}`);
    const flipped = Buffer.from(signature);
    flipped[flipped.length - 3] ^= 1;
    const damaged = [
      flipped,
      signature.subarray(0, -1),
      Buffer.concat([signature, Buffer.of(0)]),
      strings(signer.signatureName, Buffer.concat([innerSignature(signature), Buffer.of(0)])),
      strings(signer.signatureName, ''),
      strings(`${signer.signatureName}-cert-v01@openssh.com`, innerSignature(signature)),
    ];
    t.same(
      labels([...damaged.flatMap((blob) => accepting(data, blob)), ...accepting(Buffer.from('other'), signature)]),
      [],
    );
  }
});

t.test('noble and node:crypto make the same EdDSA signatures', async (t) => {
  for (const key of [ed25519, ed448]) {
    const [node, noble] = twinsOf(key.publicKey.type);
    t.same([node.implementation, noble.implementation, node.priority > noble.priority], ['node', 'noble', true]);
    t.same(noble.sign(key, data), node.sign(key, data));
  }
});

t.test('noble accepts ECDSA signatures whatever their s and leading bytes', async (t) => {
  const [node, noble] = twinsOf('ecdsa-sha2-nistp521');
  const key = plainKeys[4];
  for (let round = 0; round < 16; round++) t.ok(noble.verify(key.publicKey, data, node.sign(key, data)));
});

t.test('a point off its curve verifies nothing', async (t) => {
  const key = PublicKey.fromBlob(strings('ecdsa-sha2-nistp256', 'nistp256', Buffer.alloc(65, 4)));
  for (const record of twinsOf(key.type)) t.equal(record.verify(key, data, record.sign(p256, data)), undefined);
});

t.test('a point of small order, for which anyone can sign, verifies nothing', async (t) => {
  const identity = Buffer.concat([Buffer.of(1)], 32);
  const key = PublicKey.fromBlob(strings('ssh-ed25519', identity));
  const forged = strings('ssh-ed25519', Buffer.concat([identity], 64));
  for (const record of twinsOf(key.type)) t.equal(record.verify(key, data, forged), undefined, record.implementation);
});

t.test('an RSA signature may lack its leading zero', async (t) => {
  const record = algorithm('rsa-sha2-256');
  let [message, signature] = [];
  for (let count = 0; signature?.[0] !== 0; count++) {
    message = Buffer.from(`${count}`);
    signature = innerSignature(record.sign(rsa, message));
  }
  t.equal(signature.length, 128, 'ours keep it');
  t.ok(record.verify(rsa.publicKey, message, strings('rsa-sha2-256', signature.subarray(1))));
});

t.test('security key signatures: ssh-keygen takes the same ones, and the flags are reported', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const file = join(tempDir(t), 'signature');
  const magic = Buffer.from('SSHSIG');
  const signed = Buffer.concat([magic, strings('test', '', 'sha512', createHash('sha512').update(data).digest())]);
  for (const key of [ed25519, p256]) {
    const { publicKey, sign: signAsToken } = softwareToken(key);
    const fields = strings(publicKey.blob, 'test', '', 'sha512', signAsToken(signed, 1));
    writeFileSync(file, armor('SSH SIGNATURE', Buffer.concat([magic, Buffer.of(0, 0, 0, 1), fields]), 70));
    t.match(await run('ssh-keygen', ['-Y', 'check-novalidate', '-n', 'test', '-s', file], { input: data }), {
      code: 0,
    });
    for (const presented of [publicKey, certify(publicKey)]) {
      t.equal(twinsOf(presented.type).length, 2);
      for (const record of twinsOf(presented.type)) {
        const flagsOf = (signature) => record.verify(presented, data, signature)?.securityKey;
        t.equal(record.sign, undefined);
        t.strictSame(flagsOf(signAsToken(data, 0)), { touched: false, verified: false });
        t.strictSame(flagsOf(signAsToken(data, 1)), { touched: true, verified: false });
        t.strictSame(flagsOf(signAsToken(data, 5)), { touched: true, verified: true });
        const forged = signAsToken(data, 0);
        forged[forged.length - 5] = 1;
        t.equal(flagsOf(forged), undefined, 'a touch cannot be added afterwards');
        t.equal(flagsOf(softwareToken(key, 'ssh:other').sign(data, 1)), undefined, 'another application');
      }
    }
  }
});

t.test('asyncssh reads our Ed448 key and certificate, and signs alike', async (t) => {
  if (!needs(t, 'python3-asyncssh')) return;
  const script = `
import asyncssh, json, sys
key, certificate, data = json.load(sys.stdin)
asyncssh.import_certificate(certificate).validate(1, 'a')
print(asyncssh.import_private_key(key).sign(data.encode(), b'ssh-ed448').hex())`;
  const certificate = issueCertificate({
    key: ed448.publicKey,
    ca: ed448,
    role: 'user',
    keyId: '',
    principals: ['a'],
    validBefore: 'forever',
  });
  const theirs = await runOk(PYTHON, ['-c', script], {
    input: JSON.stringify([ed448.export(), certificate, `${data}`]),
  });
  t.equal(theirs.trim(), algorithm('ssh-ed448').sign(ed448, data).toString('hex'));
});

t.test('Ed25519 ranks first under every weight, and only SHA-1 is weak', async (t) => {
  const others = signatureAlgorithms.filter((record) => record.names[0].name !== 'ssh-ed25519');
  const { safety, speed } = signatureAlgorithms[0];
  t.equal(signatureAlgorithms[0].names[0].name, 'ssh-ed25519');
  t.ok(others.every((record) => record.safety <= safety && record.speed < speed));
  t.same(
    [...new Set(others.filter((record) => record.safety < 26).map((record) => record.signatureName))],
    ['ssh-rsa', 'ssh-dss'],
  );
});

t.test('sign() holds a signer to the algorithm that was asked for', async (t) => {
  const wanted = algorithm('rsa-sha2-512-cert-v01@openssh.com');
  const expected = wanted.sign(rsa, data);
  const honest = (message, name) => algorithm(name).sign(rsa, message);
  t.same(sign(rsa, wanted, data), expected, 'at once for a private key');
  t.same(sign({ sign: honest }, wanted, data), expected);
  t.same(await sign({ sign: async (...args) => honest(...args) }, wanted, data), expected);
  await t.rejects(sign({ sign: async (message) => honest(message, 'ssh-rsa') }, wanted, data), {
    code: 'SIGNING_FAILED',
    message: /gave ssh-rsa/,
  });
  await t.rejects(sign({ sign: () => undefined }, wanted, data), { code: 'SIGNING_FAILED' });
  t.throws(() => sign(ed25519, wanted, data), { code: 'SIGNING_FAILED' });
  t.throws(() => sign(ed25519, algorithm('sk-ssh-ed25519@openssh.com'), data), { code: 'SIGNING_FAILED' });
});
