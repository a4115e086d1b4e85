import { type DecipherGCM, createCipheriv, createDecipheriv, randomBytes, timingSafeEqual } from 'node:crypto';
import { poly1305 } from '@noble/ciphers/_poly1305.js';
import { chacha20orig } from '@noble/ciphers/chacha.js';
import bcrypt from 'bcrypt-pbkdf';
import { printable } from '../errors.ts';
import { bytes, rest, struct, text, uint32 } from '../wire/message.ts';
import { Reader, malformed } from '../wire/reader.ts';
import { Writer } from '../wire/writer.ts';
import { requirePassphrase, tooCostly, unsupportedKey, wrongPassphrase } from './errors.ts';
import { encodePublicMaterial } from './public-key.ts';
import { type KeyFileContents, readSecretMaterial, writeSecretMaterial } from './secret-material.ts';
import { armor, asBuffer } from './text.ts';

export const OPENSSH_LABEL = 'OPENSSH PRIVATE KEY';
const MAGIC = 'openssh-key-v1\0';
/** Guides advise `ssh-keygen -a 100`, and a few go to 1000. A round blocks the thread for about 10 ms. */
const MAX_BCRYPT_ROUNDS = 2048;
/** What ssh-keygen writes today. */
const WRITTEN = { cipher: 'aes256-ctr', rounds: 24, saltLength: 16, lineWidth: 70 };

/** PROTOCOL.key, after the magic. */
const Envelope = struct({
  cipher: text,
  kdf: text,
  kdfOptions: bytes,
  count: uint32,
  publicBlob: bytes,
  sealed: bytes,
  tag: rest,
});
const BcryptOptions = struct({ salt: bytes, rounds: uint32 });

interface FileCipher {
  readonly name: string;
  readonly keyLength: number;
  readonly ivLength: number;
  readonly blockSize: number;
  readonly tagLength: number;
}

const CHACHA = 'chacha20-poly1305@openssh.com';

function fileCipher(sshName: string): FileCipher {
  if (sshName === CHACHA) return { name: CHACHA, keyLength: 64, ivLength: 0, blockSize: 8, tagLength: 16 };
  if (sshName === '3des-cbc') return { name: 'des-ede3-cbc', keyLength: 24, ivLength: 8, blockSize: 8, tagLength: 0 };
  const [, bits, mode] = /^aes(128|192|256)-(ctr|cbc|gcm)(?:@openssh\.com)?$/.exec(sshName) ?? [];
  if (!bits) throw unsupportedKey(`The private key's cipher, ${printable(sshName, 40)}, is not supported`);
  const [ivLength, tagLength] = mode === 'gcm' ? [12, 16] : [16, 0];
  return { name: `aes-${bits}-${mode}`, keyLength: Number(bits) / 8, ivLength, blockSize: 16, tagLength };
}

function deriveKey(cipher: FileCipher, kdfOptions: Buffer, passphrase: Buffer): [key: Buffer, iv: Buffer] {
  const { salt, rounds } = BcryptOptions.decode(kdfOptions);
  if (rounds > MAX_BCRYPT_ROUNDS) throw tooCostly('bcrypt rounds', rounds, MAX_BCRYPT_ROUNDS);
  const derived = Buffer.alloc(cipher.keyLength + cipher.ivLength);
  if (bcrypt.pbkdf(passphrase, passphrase.length, salt, salt.length, derived, derived.length, rounds) !== 0) {
    throw malformed('the bcrypt salt or rounds are missing');
  }
  return [derived.subarray(0, cipher.keyLength), derived.subarray(cipher.keyLength)];
}

/** The packet cipher at sequence number 0, with no length field. */
function openChacha(key: Buffer, sealed: Buffer, tag: Buffer): Buffer {
  const [mainKey, nonce] = [key.subarray(0, 32), new Uint8Array(8)];
  const expected = poly1305(sealed, chacha20orig(mainKey, nonce, new Uint8Array(32)));
  if (!timingSafeEqual(expected, tag)) throw wrongPassphrase();
  return asBuffer(chacha20orig(mainKey, nonce, sealed, undefined, 1));
}

function decrypt(envelope: ReturnType<typeof Envelope.decode>, passphrase: Buffer | undefined): Buffer {
  const { kdf, kdfOptions, sealed, tag } = envelope;
  if (kdf !== 'bcrypt') throw unsupportedKey(`The private key's KDF, ${printable(kdf, 40)}, is not supported`);
  const cipher = fileCipher(envelope.cipher);
  if (tag.length !== cipher.tagLength || sealed.length % cipher.blockSize !== 0) {
    throw malformed('the encrypted part has the wrong length');
  }
  const [key, iv] = deriveKey(cipher, kdfOptions, requirePassphrase(passphrase));
  if (cipher.name === CHACHA) return openChacha(key, sealed, tag);
  const decipher = createDecipheriv(cipher.name, key, iv).setAutoPadding(false);
  if (tag.length > 0) (decipher as DecipherGCM).setAuthTag(tag);
  try {
    return Buffer.concat([decipher.update(sealed), decipher.final()]);
  } catch {
    throw wrongPassphrase();
  }
}

export function readOpenSshFile(data: Buffer, passphrase: Buffer | undefined): KeyFileContents {
  if (data.toString('latin1', 0, MAGIC.length) !== MAGIC) throw malformed('it does not start as an OpenSSH key does');
  const envelope = Envelope.decode(data.subarray(MAGIC.length));
  if (envelope.count !== 1) throw unsupportedKey(`The file holds ${envelope.count} keys, and must hold one`);
  const encrypted = envelope.cipher !== 'none';
  const reader = new Reader(encrypted ? decrypt(envelope, passphrase) : envelope.sealed);
  const check = reader.uint32();
  if (reader.uint32() !== check) throw encrypted ? wrongPassphrase() : malformed('its check numbers differ');
  const material = readSecretMaterial(reader);
  const comment = reader.bytes().toString();
  if (!reader.rest().every((value, index) => value === index + 1)) throw malformed('its padding is wrong');
  return { material, comment, publicBlob: envelope.publicBlob };
}

export function writeOpenSshFile({ material, comment }: KeyFileContents, passphrase: Buffer | undefined): string {
  const cipher = fileCipher(WRITTEN.cipher);
  const check = randomBytes(4);
  const writer = writeSecretMaterial(new Writer().raw(check).raw(check), material).text(comment);
  const blockSize = passphrase?.length ? cipher.blockSize : 8;
  for (let pad = 1; writer.finish().length % blockSize !== 0; pad++) writer.byte(pad);
  let protection = { cipher: 'none', kdf: 'none', kdfOptions: Buffer.alloc(0) as Buffer, sealed: writer.finish() };
  if (passphrase?.length) {
    const kdfOptions = BcryptOptions.encode({ salt: randomBytes(WRITTEN.saltLength), rounds: WRITTEN.rounds });
    const sealed = createCipheriv(cipher.name, ...deriveKey(cipher, kdfOptions, passphrase)).update(protection.sealed);
    protection = { cipher: WRITTEN.cipher, kdf: 'bcrypt', kdfOptions, sealed };
  }
  const publicBlob = encodePublicMaterial(material);
  const envelope = Envelope.encode({ ...protection, count: 1, publicBlob, tag: Buffer.alloc(0) });
  return armor(OPENSSH_LABEL, Buffer.concat([Buffer.from(MAGIC), envelope]), WRITTEN.lineWidth);
}
