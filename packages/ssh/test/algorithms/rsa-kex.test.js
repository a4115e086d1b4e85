import { createPublicKey, generateKeyPair, publicEncrypt, subtle } from 'node:crypto';
import { promisify } from 'node:util';
import t from 'tap';
import { Reader } from '../../src/wire/reader.ts';
import { Writer } from '../../src/wire/writer.ts';
import { hex, implementationsOf, seeded } from './records.js';

const BAD_SHARE = { code: 'BAD_KEY_SHARE', reason: 'key-exchange-failed', fault: 'peer' };
const [kex] = implementationsOf('rsa2048-sha256');
const random = seeded('rsa');
const blobOf = (exponent, modulus, type = 'ssh-rsa') => new Writer().text(type).mpint(exponent).mpint(modulus).finish();

t.test('the server recovers the secret, and fails in one way only', async (t) => {
  const key = await kex.transientKey();
  const { ciphertext, secret, bits } = kex.encrypt(key.blob, random);
  t.same(key.decrypt(ciphertext), secret);
  t.same([bits, key.bits], [2048, 2048]);

  const reader = new Reader(key.blob);
  t.equal(reader.text(), 'ssh-rsa');
  const jwk = { kty: 'RSA', e: reader.mpint().toString('base64url'), n: reader.mpint().toString('base64url') };
  const publicKey = createPublicKey({ key: jwk, format: 'jwk' });
  const encrypt = (plaintext, oaepHash = 'sha256') => publicEncrypt({ key: publicKey, oaepHash }, hex(plaintext));
  t.same(key.decrypt(encrypt('00000002 0102')), hex('00000002 0102'));
  const failures = {
    empty: Buffer.alloc(0),
    changed: Buffer.from(ciphertext).fill(ciphertext[100] ^ 1, 100, 101),
    long: Buffer.concat([ciphertext, hex('00')]),
    'OAEP with SHA-1': encrypt('00000002 0102', 'sha1'),
    negative: encrypt('00000001 80'),
    'trailing byte': encrypt('00000001 01 00'),
  };
  for (const [what, bad] of Object.entries(failures)) {
    t.throws(() => key.decrypt(bad), { ...BAD_SHARE, message: /it does not decrypt$/ }, what);
  }
});

t.test('the client encrypts an mpint of the allowed size with OAEP and SHA-256', async (t) => {
  const encodings = { publicKeyEncoding: { format: 'jwk' }, privateKeyEncoding: { format: 'jwk' } };
  const { privateKey } = await promisify(generateKeyPair)('rsa', { modulusLength: 2048, ...encodings });
  const oaep = { name: 'RSA-OAEP', hash: 'SHA-256' };
  const oracle = await subtle.importKey('jwk', privateKey, oaep, false, ['decrypt']);
  const blob = blobOf(hex('010001'), Buffer.from(privateKey.n, 'base64url'));
  const { ciphertext, secret } = kex.encrypt(blob, (length) => Buffer.alloc(length, 0xff));
  t.same(Buffer.from(await subtle.decrypt(oaep, oracle, ciphertext)), secret);
  const largest = BigInt(`0x${new Reader(secret).mpint().toString('hex')}`);
  t.ok(largest < 2n ** 1487n && largest > 2n ** 1479n);
});

t.test('the client bounds the key before it uses it', async (t) => {
  const [exponent, modulus] = [hex('010001'), Buffer.alloc(256, 0xff)];
  t.equal(kex.encrypt(blobOf(exponent, Buffer.alloc(2048, 0xff)), random).bits, 16384);
  const blobs = {
    empty: Buffer.alloc(0),
    'wrong type': blobOf(exponent, modulus, 'ssh-dss'),
    'trailing byte': Buffer.concat([blobOf(exponent, modulus), hex('00')]),
    small: blobOf(exponent, Buffer.from(modulus).fill(0x7f, 0, 1)),
    large: blobOf(exponent, Buffer.alloc(2049, 1)),
    'even modulus': blobOf(exponent, Buffer.alloc(256, 0xfe)),
    'exponent 1': blobOf(hex('01'), modulus),
    'even exponent': blobOf(hex('04'), modulus),
    'huge exponent': blobOf(Buffer.alloc(9, 1), modulus),
  };
  for (const [what, blob] of Object.entries(blobs)) t.throws(() => kex.encrypt(blob, random), BAD_SHARE, what);
});

t.test('a burst of exchanges costs one key, and a later one gets another', async (t) => {
  const burst = await Promise.all(Array.from({ length: 20 }, () => kex.transientKey()));
  t.equal(new Set(burst).size, 1);
  t.notSame((await kex.transientKey()).blob, burst[0].blob);
});
