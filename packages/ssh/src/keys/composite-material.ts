// A composite key is an ML-DSA-44 key followed by an Ed25519 key, and so is its secret of two seeds.
import { randomBytes } from 'node:crypto';
import { ED25519 } from './key-types.ts';
import { ML_DSAS, ML_DSA_BYTES } from './ml-dsa.ts';
import type { PublicMaterial } from './public-material.ts';
import type { SecretMaterial } from './secret-material.ts';

export type CompositePublic = Extract<PublicMaterial, { family: 'composite' }>;
export type CompositeSecret = Extract<SecretMaterial, { family: 'composite' }>;
type EdwardsPublic = Extract<PublicMaterial, { family: 'eddsa' }>;
type EdwardsSecret = Extract<SecretMaterial, { family: 'eddsa' }>;

export function publicHalves({ keys }: CompositePublic): { mlDsa: Buffer; edwards: EdwardsPublic } {
  const point = keys.subarray(ML_DSA_BYTES.publicKey);
  return {
    mlDsa: keys.subarray(0, ML_DSA_BYTES.publicKey),
    edwards: { type: 'ssh-ed25519', family: 'eddsa', curve: ED25519, point },
  };
}

export function secretHalves(material: CompositeSecret): { mlDsa: Buffer; edwards: EdwardsSecret } {
  const { secret } = material;
  return {
    mlDsa: secret.subarray(0, ML_DSA_BYTES.seed),
    edwards: { ...publicHalves(material).edwards, secret: secret.subarray(ML_DSA_BYTES.seed) },
  };
}

export function mlDsaSeedFits(material: CompositeSecret): boolean {
  return publicHalves(material).mlDsa.equals(ML_DSAS[0].expand(secretHalves(material).mlDsa).publicKey);
}

/** `edwards` must be new: a half may not also serve as a key of its own. */
export function withNewMlDsaHalf(type: string, edwards: EdwardsSecret): CompositeSecret {
  const seed = randomBytes(ML_DSA_BYTES.seed);
  const keys = Buffer.concat([ML_DSAS[0].expand(seed).publicKey, edwards.point]);
  return { type, family: 'composite', keys, secret: Buffer.concat([seed, edwards.secret]) };
}
