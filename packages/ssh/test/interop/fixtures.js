// What the matrix and its peers share: keys of every type as objects and as files, and the accounts' secrets.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../../../../test/support/processes.js';
import { AlgorithmRegistry, generateKey, issueCertificate } from '../../src/index.ts';
import { softwareToken } from '../keys/fixtures.js';

export const HOST = '127.0.0.1';
/** Each scripted server has one account for each way to log in, named after it, and takes these. */
export const SECRETS = { password: 'pässword', newPassword: 'nëw', answers: ['first', 'second'] };
export const registry = new AlgorithmRegistry({ minSafety: 0 }).addDefaults();

const KEY_TYPES = [
  ['ed25519'],
  ['ed448'],
  ['ecdsa', 256],
  ['ecdsa', 384],
  ['ecdsa', 521],
  ['rsa', 2048],
  ['dsa'],
  ['mldsa44-ed25519'],
  ['mldsa44-ed25519@openssh.com'],
];
const TOUCHED = 1;

/** Gives `{ dir, ca, host, user }`. The last two map a key type to `{ signer, file, certificateFile }`. */
export async function makeKeys(t, login) {
  const dir = tempDir(t);
  const ca = await generateKey();
  const keys = { dir, ca, host: {}, user: {} };
  const write = (name, content) => {
    writeFileSync(join(dir, name), `${content}\n`, { mode: 0o600 });
    return join(dir, name);
  };
  for (const [type, bits] of KEY_TYPES) {
    // paramiko misreads an unpadded file whose comment is empty.
    const key = await generateKey(type, { bits, comment: 'matrix' });
    for (const role of ['host', 'user']) {
      const principals = role === 'host' ? [HOST] : ['publickey', login];
      const certify = (publicKey) =>
        issueCertificate({ key: publicKey, ca, role, keyId: 'matrix', principals, validBefore: 'forever' });
      const certificate = certify(key.publicKey);
      const file = write(`${role}-${key.publicKey.type}`, key.export().trim());
      // OpenSSH's client finds a certificate by the name of its key's file.
      const certified = write(`${role}-${certificate.type}`, key.export().trim());
      const certificateFile = write(`${role}-${certificate.type}-cert.pub`, certificate);
      keys[role][key.publicKey.type] = { signer: key, file };
      keys[role][certificate.type] = { signer: key.withCertificate(certificate), file: certified, certificateFile };
      if (role === 'host' || !(type === 'ed25519' || bits === 256)) continue;
      const token = softwareToken(key);
      for (const publicKey of [token.publicKey, certify(token.publicKey)]) {
        keys.user[publicKey.type] = { signer: { publicKey, sign: (data) => token.sign(data, TOUCHED) } };
      }
    }
  }
  return keys;
}
