import { type KeyObject, createPrivateKey } from 'node:crypto';
import { malformed } from '../wire/reader.ts';
import { INTEGER, SEQUENCE, derAt, derElements } from './der.ts';
import { malformedKey, requirePassphrase, tooCostly, unsupportedKey, wrongPassphrase } from './errors.ts';
import { type KeyFileContents, exportSecretMaterial } from './secret-material.ts';
import { armor, fromBase64 } from './text.ts';

/** Some seconds of work, and over ten times what is advised today. OpenSSL bounds scrypt's memory itself. */
const MAX_KDF_ITERATIONS = 10_000_000;
const MAX_PARAMETER_DEPTH = 8;

export interface PemBlock {
  readonly label: string;
  /** The cipher and IV of a traditional encrypted key (RFC 1421 §4.6.1.3). */
  readonly dekInfo: string | undefined;
  readonly body: Buffer;
}

/** Finds the first private key block, however it is indented or wrapped, even with `\n` spelled out as in JSON. */
export function findPemBlock(text: string): PemBlock | undefined {
  const begin = /-----BEGIN ((?:[A-Z]{1,16} )?PRIVATE KEY)-----/.exec(text);
  if (!begin?.[1]) return undefined;
  const label = begin[1];
  const end = text.indexOf(`-----END ${label}-----`, begin.index);
  if (end < 0) throw malformedKey('The private key is cut short: its END line is missing');
  const inside = text.slice(begin.index + begin[0].length, end).replace(/\\[nr]/g, '\n');
  const headers = /Proc-Type: *4, *ENCRYPTED\s+DEK-Info: *([\w-]+,[0-9A-Fa-f]+)/.exec(inside);
  const body = fromBase64(inside.replace(headers?.[0] ?? '', '').replace(/\s/g, ''));
  if (!body) throw malformedKey('The private key is not whole base64: part is missing, or it has a stray character');
  return { label, dekInfo: headers?.[1], body };
}

/** Whichever KDF an encrypted PKCS#8 key uses, its costs are the integers among its parameters. */
function checkCosts(parameters: Buffer, depth = 0): void {
  if (depth > MAX_PARAMETER_DEPTH) throw malformed('the encryption parameters nest too deeply');
  for (const { tag, body } of derElements(parameters)) {
    if (tag === SEQUENCE) checkCosts(body, depth + 1);
    const cost = tag === INTEGER ? body.reduce((sum, digit) => sum * 256 + digit, 0) : 0;
    if (cost > MAX_KDF_ITERATIONS) throw tooCostly('KDF iterations', cost, MAX_KDF_ITERATIONS);
  }
}

function decrypt(pem: string, passphrase: Buffer): KeyObject {
  try {
    return createPrivateKey({ key: pem, passphrase });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_OSSL_EVP_UNSUPPORTED') throw wrongPassphrase();
    throw unsupportedKey(
      'The private key is encrypted with a cipher that OpenSSL has retired: encrypt it anew with AES',
    );
  }
}

/** PKCS#8, and the traditional RSA, EC and DSA forms, each plain or encrypted. */
export function readPemFile({ label, dekInfo, body }: PemBlock, passphrase: Buffer | undefined): KeyFileContents {
  const pem = armor(label, body, 64, dekInfo ? `Proc-Type: 4,ENCRYPTED\nDEK-Info: ${dekInfo}\n\n` : '');
  const isEncryptedPkcs8 = label === 'ENCRYPTED PRIVATE KEY';
  if (isEncryptedPkcs8) checkCosts(derAt(body, 0, 0));
  const key = isEncryptedPkcs8 || dekInfo ? decrypt(pem, requirePassphrase(passphrase)) : createPrivateKey(pem);
  return { material: exportSecretMaterial(key), comment: '' };
}
