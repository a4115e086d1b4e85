export interface EdwardsCurve {
  readonly name: 'Ed25519' | 'Ed448';
  readonly bits: number;
  /** Bytes in a point, and in a seed. */
  readonly size: number;
}

export interface NistCurve {
  readonly name: 'P-256' | 'P-384' | 'P-521';
  readonly sshName: string;
  readonly bits: number;
  /** Bytes in a coordinate, and in a scalar. */
  readonly size: number;
  readonly hash: string;
}

export const ED25519: EdwardsCurve = { name: 'Ed25519', bits: 256, size: 32 };
export const ED448: EdwardsCurve = { name: 'Ed448', bits: 448, size: 57 };
export const P256: NistCurve = { name: 'P-256', sshName: 'nistp256', bits: 256, size: 32, hash: 'sha256' };
export const P384: NistCurve = { name: 'P-384', sshName: 'nistp384', bits: 384, size: 48, hash: 'sha384' };
export const P521: NistCurve = { name: 'P-521', sshName: 'nistp521', bits: 521, size: 66, hash: 'sha512' };

export type KeyType = { readonly type: string; readonly securityKey?: true } & (
  | { readonly family: 'eddsa'; readonly curve: EdwardsCurve }
  | { readonly family: 'ecdsa'; readonly curve: NistCurve }
  | { readonly family: 'composite' }
  | { readonly family: 'rsa' }
  | { readonly family: 'dsa' }
);

export const KEY_TYPES: readonly KeyType[] = [
  { type: 'ssh-ed25519', family: 'eddsa', curve: ED25519 },
  { type: 'ssh-ed448', family: 'eddsa', curve: ED448 },
  // OpenSSH 10.4 and 10.5 have the second name, and later versions the first. Nothing else differs.
  { type: 'ssh-mldsa44-ed25519', family: 'composite' },
  { type: 'ssh-mldsa44-ed25519@openssh.com', family: 'composite' },
  { type: 'ecdsa-sha2-nistp256', family: 'ecdsa', curve: P256 },
  { type: 'ecdsa-sha2-nistp384', family: 'ecdsa', curve: P384 },
  { type: 'ecdsa-sha2-nistp521', family: 'ecdsa', curve: P521 },
  { type: 'sk-ssh-ed25519@openssh.com', family: 'eddsa', curve: ED25519, securityKey: true },
  { type: 'sk-ecdsa-sha2-nistp256@openssh.com', family: 'ecdsa', curve: P256, securityKey: true },
  { type: 'ssh-rsa', family: 'rsa' },
  { type: 'ssh-dss', family: 'dsa' },
];

/** The certificate form of a key type or of a signature algorithm's name. */
export function certificateName(plainName: string): string {
  if (plainName === 'ssh-mldsa44-ed25519') return `${plainName}-cert`;
  return `${plainName.replace('@openssh.com', '')}-cert-v01@openssh.com`;
}

export const PLAIN_TYPES: ReadonlyMap<string, KeyType> = new Map(KEY_TYPES.map((entry) => [entry.type, entry]));

/** Certificate type → the type of the key that it certifies. */
export const CERTIFICATE_TYPES: ReadonlyMap<string, KeyType> = new Map(
  KEY_TYPES.map((entry) => [certificateName(entry.type), entry]),
);

export function isKeyType(name: string): boolean {
  return PLAIN_TYPES.has(name) || CERTIFICATE_TYPES.has(name);
}
