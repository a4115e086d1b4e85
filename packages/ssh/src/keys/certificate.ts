import { bytes, repeated, struct, text } from '../wire/message.ts';
import { Reader, malformed } from '../wire/reader.ts';
import type { PublicKey } from './public-key.ts';

/** As in OpenSSH. */
export const MAX_PRINCIPALS = 256;
const MAX_OPTIONS = 256;

/** The `validBefore` of a certificate that never expires. */
export const FOREVER = 0xffff_ffff_ffff_ffffn;

/** In the order of their codes, which start at 1. */
export const ROLES = ['user', 'host'] as const;

export type CertificateRole = (typeof ROLES)[number];

/** What an OpenSSH certificate claims. None of it is to be believed before `checkCertificate` accepts it. */
export interface Certificate {
  readonly serial: bigint;
  readonly role: CertificateRole;
  readonly keyId: string;
  readonly principals: readonly string[];
  /** Seconds since 1970. The certificate holds from `validAfter` up to, but not at, `validBefore`. */
  readonly validAfter: bigint;
  readonly validBefore: bigint;
  /** Name → data as it is on the wire: empty for a flag, else usually one SSH string. */
  readonly criticalOptions: ReadonlyMap<string, Buffer>;
  readonly extensions: ReadonlyMap<string, Buffer>;
  /** The key that signed it, which is never a certificate itself. */
  readonly authority: PublicKey;
  /** The authority's signature blob, over everything before it. */
  readonly signature: Buffer;
}

const principalList = repeated(text, MAX_PRINCIPALS);
const optionList = repeated(struct({ name: text, data: bytes }), MAX_OPTIONS);

function readOptions(data: Buffer): Map<string, Buffer> {
  const list = optionList.read(new Reader(data));
  const options = new Map(list.map((option) => [option.name, option.data]));
  if (options.size < list.length) throw malformed('a certificate names an option twice');
  return options;
}

/** Reads what follows the certified key's fields (PROTOCOL.certkeys). */
export function readCertificate(reader: Reader, parseAuthority: (blob: Buffer) => PublicKey): Certificate {
  const serial = reader.uint64();
  const role = ROLES[reader.uint32() - 1];
  if (!role) throw malformed('a certificate is for neither a user nor a host');
  const claims = {
    serial,
    role,
    keyId: reader.text(),
    principals: principalList.read(new Reader(reader.bytes())),
    validAfter: reader.uint64(),
    validBefore: reader.uint64(),
    criticalOptions: readOptions(reader.bytes()),
    extensions: readOptions(reader.bytes()),
  };
  reader.bytes(); // reserved
  return { ...claims, authority: parseAuthority(reader.bytes()), signature: reader.bytes() };
}
