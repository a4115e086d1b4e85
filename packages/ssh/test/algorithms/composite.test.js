// ML-DSA-44 with Ed25519, without a peer, so that it also runs on the oldest Node. keys/composite.test.js has OpenSSH.
import t from 'tap';
import { AlgorithmRegistry, PublicKey, checkCertificate, generateKey, issueCertificate } from '../../src/index.ts';
import { parsePrivateKey, parsePublicKey } from '../../src/keys/index.ts';
import { writeOpenSshFile } from '../../src/keys/openssh-file.ts';
import { secretOf } from '../../src/keys/private-key.ts';
import { Reader } from '../../src/wire/reader.ts';
import { Writer } from '../../src/wire/writer.ts';
import { implementationsOf, labelOf } from './records.js';

const ML_DSA = { key: 1312, signature: 2420 };
const DROPBEAR_MAX_NAMES = 50;
const CERTIFICATE_TYPES = {
  'mldsa44-ed25519': 'ssh-mldsa44-ed25519-cert',
  'mldsa44-ed25519@openssh.com': 'ssh-mldsa44-ed25519-cert-v01@openssh.com',
};

const data = Buffer.from('an exchange hash');
const named = (name, ...parts) => new Writer().text(name).bytes(Buffer.concat(parts)).finish();
const bodyOf = (blob) => new Reader(blob, 4 + blob.readUInt32BE(0)).bytes();
const halves = (bytes, at) => [bytes.subarray(0, at), bytes.subarray(at)];

for (const [type, certificateType] of Object.entries(CERTIFICATE_TYPES)) {
  const name = `ssh-${type}`;
  const key = await generateKey(type, { comment: 'alice' });
  const records = implementationsOf(name);

  t.test(`${name}: a signature holds only if both halves do`, async (t) => {
    for (const record of records) {
      const [mlDsa, edwards] = halves(bodyOf(record.sign(key, data)), ML_DSA.signature);
      const [otherMlDsa, otherEdwards] = halves(bodyOf(record.sign(key, Buffer.from('other'))), ML_DSA.signature);
      const holds = (...parts) => record.verify(key.publicKey, data, named(name, ...parts)) !== undefined;
      t.same(
        [holds(mlDsa, edwards), holds(otherMlDsa, edwards), holds(mlDsa, otherEdwards), holds(mlDsa), holds(edwards)],
        [true, false, false, false, false],
        labelOf(record),
      );
    }
  });

  t.test(`${name}: a key and its certificate are written and read`, async (t) => {
    const read = parsePrivateKey(key.export());
    t.ok(parsePublicKey(`${key.publicKey}`).equals(read.publicKey));
    const request = { role: 'user', keyId: '', principals: ['a'], validBefore: 'forever' };
    const certificate = issueCertificate({ ...request, key: key.publicKey, ca: read });
    t.same([certificate.type, certificate.plain.type], [certificateType, name]);
    t.ok(checkCertificate(certificate, { role: 'user', principal: 'a', authorities: [key.publicKey] }));
  });

  t.test(`${name}: what is damaged or cannot be done is refused by name`, async (t) => {
    const material = secretOf(key);
    const fileWith = (secret) => writeOpenSshFile({ material: { ...material, secret }, comment: '' });
    for (const at of [0, 63]) {
      const secret = Buffer.from(material.secret);
      secret[at] ^= 1;
      t.throws(() => parsePrivateKey(fileWith(secret)), { code: 'KEY_MALFORMED' }, `a changed seed, at ${at}`);
    }
    t.throws(() => parsePrivateKey(fileWith(material.secret.subarray(1))), { message: /wrong length/ });
    t.throws(() => PublicKey.fromBlob(named(name, Buffer.alloc(ML_DSA.key))), { message: /wrong length/ });
    for (const either of [key, key.publicKey]) t.throws(() => either.toKeyObject(), { message: /is two keys/ });
    await t.rejects(generateKey(type, { bits: 384 }), { message: /with 384 bits/ });
  });
}

t.test('Dropbear can read the longest list of signature algorithms', async (t) => {
  t.ok(new AlgorithmRegistry({ minSafety: 0 }).addDefaults().offer().signature.size <= DROPBEAR_MAX_NAMES);
});
