// Keys made by outside tools, and hand-built ones that no tool would write.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runOk } from '../../../../test/support/processes.js';
import { signatureAlgorithms } from '../../src/keys/signatures/index.ts';
import { PublicKey, parsePublicKey } from '../../src/keys/index.ts';
import { Reader } from '../../src/wire/reader.ts';
import { Writer } from '../../src/wire/writer.ts';

export const OPENSSH_TYPES = ['ed25519', 'ecdsa-256', 'ecdsa-384', 'ecdsa-521', 'rsa-2048', 'dsa'];

export const sshKeygen = (...args) => runOk('ssh-keygen', args, { env: { TZ: 'UTC' } });

export async function opensshKey(dir, name, type = 'ed25519', ...args) {
  const file = join(dir, name);
  const [family, bits] = type.split('-');
  await sshKeygen('-q', '-t', family, ...(bits ? ['-b', bits] : []), '-N', '', '-C', name, '-f', file, ...args);
  const line = readFileSync(`${file}.pub`, 'utf8').trim();
  return { file, line, publicKey: parsePublicKey(line) };
}

/** Has ssh-keygen certify a key that `opensshKey` made. */
export async function opensshCertificate(ca, subject, ...args) {
  await sshKeygen('-q', '-s', ca.file, '-I', 'id', ...args, `${subject.file}.pub`);
  return parsePublicKey(readFileSync(`${subject.file}-cert.pub`));
}

/** The types that the installed ssh-keygen still makes: OpenSSH 10 dropped DSA. */
export async function availableTypes() {
  const hasDsa = (await runOk('ssh', ['-Q', 'key'])).includes('ssh-dss');
  return OPENSSH_TYPES.filter((type) => type !== 'dsa' || hasDsa);
}

export const algorithm = (name) => signatureAlgorithms.find((record) => record.names[0].name === name);

/** Each part as an SSH string. */
export const strings = (...parts) =>
  parts.reduce((writer, part) => writer.bytes(Buffer.from(part)), new Writer()).finish();

/** The fields of a plain key, without its type. */
export const keyFields = (key) => key.blob.subarray(4 + key.type.length);

const sha256 = (data) => createHash('sha256').update(data).digest();

/** Plays a FIDO token with an Ed25519 or P-256 key. */
export function softwareToken(privateKey, application = 'ssh:') {
  const { publicKey } = privateKey;
  const type = `sk-${publicKey.type}@openssh.com`;
  return {
    publicKey: PublicKey.fromBlob(Buffer.concat([strings(type), keyFields(publicKey), strings(application)])),
    sign(data, flags) {
      const trailer = new Writer().byte(flags).uint32(7).finish();
      const assertion = Buffer.concat([sha256(application), trailer, sha256(data)]);
      const reader = new Reader(algorithm(publicKey.type).sign(privateKey, assertion));
      reader.text();
      return Buffer.concat([strings(type, reader.bytes()), trailer]);
    },
  };
}

/** A well-signed certificate for an Ed25519 key by an Ed25519 CA, with whatever raw fields are given. */
export function craftCertificate(key, ca, fields = {}) {
  const {
    role = 1,
    principals = strings('alice'),
    critical = '',
    extensions = '',
    authority = ca.publicKey.blob,
  } = fields;
  const body = new Writer()
    .raw(strings('ssh-ed25519-cert-v01@openssh.com', Buffer.alloc(32)))
    .raw(keyFields(key))
    .uint64(1n)
    .uint32(role)
    .raw(strings('id', principals))
    .uint64(0n)
    .uint64(2n ** 64n - 1n)
    .raw(strings(critical, extensions, '', authority))
    .finish();
  return Buffer.concat([body, strings(algorithm('ssh-ed25519').sign(ca, body))]);
}

const utf16le = (text) => Buffer.from(text, 'utf16le');

/** Name → the same text as some editor or shell would save it. */
export function savedForms(text) {
  const crlf = text.replaceAll('\n', '\r\n');
  return Object.entries({
    CRLF: crlf,
    CR: text.replaceAll('\n', '\r'),
    'a BOM in a string': `\ufeff${text}`,
    'UTF-8 with a BOM': Buffer.from(`\ufeff${crlf}`),
    'UTF-16LE with a BOM': utf16le(`\ufeff${crlf}`),
    'UTF-16BE with a BOM': utf16le(`\ufeff${crlf}`).swap16(),
    'UTF-16LE': utf16le(text),
    'UTF-16BE': utf16le(text).swap16(),
    'a Uint8Array': new Uint8Array(Buffer.from(`xx${text}`)).subarray(2),
  });
}

/** As `savedForms`, and with the stray space that pasting leaves. */
export function pastedForms(text) {
  return [
    ...savedForms(text),
    ['indented', text.replace(/^/gm, '    ')],
    ['trailing spaces', text.replaceAll('\n', ' \t\n')],
    ['blank lines around', `\n\n${text}\n\n`],
    ['no final newline', text.trimEnd()],
  ];
}

/** What `action` throws, or undefined. */
export function thrownBy(action) {
  try {
    action();
    return undefined;
  } catch (error) {
    return error;
  }
}

export const krlSection = (type, body) => Buffer.concat([Buffer.of(type), strings(body)]);

export const krl = (...sections) => Buffer.concat([Buffer.from('SSHKRL\n\0\0\0\0\x01'), Buffer.alloc(32), ...sections]);
