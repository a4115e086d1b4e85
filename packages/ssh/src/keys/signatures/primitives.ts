import { sign, verify } from 'node:crypto';
import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519.js';
import { ED448_TORSION_SUBGROUP, ed448 } from '@noble/curves/ed448.js';
import { p256, p384, p521 } from '@noble/curves/nist.js';
import { bytesToNumberLE } from '@noble/curves/utils.js';
import type { EdwardsCurve, NistCurve } from '../key-types.ts';
import { type PrivateKey, secretOf } from '../private-key.ts';
import { type PublicKey, materialOf } from '../public-key.ts';
import { leftPad } from '../public-material.ts';
import { mpint, struct } from '../../wire/message.ts';

/** The mathematics of one algorithm. Signatures are the inner string of a signature blob. `verify` may throw. */
export interface Primitive {
  readonly implementation: 'noble' | 'node';
  sign(key: PrivateKey, data: Buffer): Uint8Array;
  verify(key: PublicKey, data: Buffer, signature: Buffer): boolean;
}

/** ECDSA and DSA signatures are r ‖ s at fixed width. */
function nodePrimitive(hash: string | null): Primitive {
  const dsaEncoding = 'ieee-p1363';
  return {
    implementation: 'node',
    sign: (key, data) => sign(hash, data, { key: key.toKeyObject(), dsaEncoding }),
    verify: (key, data, signature) => verify(hash, data, { key: key.toKeyObject(), dsaEncoding }, signature),
  };
}

function pointOf(key: PublicKey): Buffer {
  const material = materialOf(key);
  if (!('point' in material)) throw new TypeError(`A key of type ${key.type} has no point`);
  return material.point;
}

interface NobleCurve<Options> {
  sign(data: Uint8Array, secret: Uint8Array): Uint8Array;
  verify(signature: Uint8Array, data: Uint8Array, point: Uint8Array, options: Options): boolean;
}

function noblePrimitive<Options>(curve: NobleCurve<Options>, options: Options): Primitive {
  return {
    implementation: 'noble',
    sign: (key, data) => curve.sign(data, secretOf(key).secret),
    verify: (key, data, signature) => curve.verify(signature, data, pointOf(key), options),
  };
}

/**
 * RFC 8709. Anyone can sign for a point of small order. noble refuses such keys, but the OpenSSL of older Nodes
 * does not, so they are told here by their y coordinate, however it is encoded.
 */
export function eddsa({ name, size }: EdwardsCurve): Primitive[] {
  const [curve, torsion] = name === 'Ed25519' ? [ed25519, ED25519_TORSION_SUBGROUP] : [ed448, ED448_TORSION_SUBGROUP];
  const yOf = (point: Buffer): bigint => BigInt.asUintN(size * 8 - 1, bytesToNumberLE(point)) % curve.Point.Fp.ORDER;
  const smallOrder = torsion.map((hex) => yOf(Buffer.from(hex, 'hex')));
  const inner = nodePrimitive(null);
  const node: Primitive = {
    ...inner,
    verify: (key, data, signature) => !smallOrder.includes(yOf(pointOf(key))) && inner.verify(key, data, signature),
  };
  return [node, noblePrimitive(curve, { zip215: false })];
}

const EcdsaSignature = struct({ r: mpint, s: mpint });

/** RFC 5656 §3.1.2. SSH peers send either of the two values of s. */
export function ecdsa({ name, hash, size }: NistCurve): Primitive[] {
  const noble = noblePrimitive({ 'P-256': p256, 'P-384': p384, 'P-521': p521 }[name], { lowS: false });
  return [nodePrimitive(hash), noble].map((inner) => ({
    implementation: inner.implementation,
    sign(key, data) {
      const pair = Buffer.from(inner.sign(key, data));
      return EcdsaSignature.encode({ r: pair.subarray(0, size), s: pair.subarray(size) });
    },
    verify(key, data, signature) {
      const { r, s } = EcdsaSignature.decode(signature);
      return inner.verify(key, data, Buffer.concat([leftPad(r, size), leftPad(s, size)]));
    },
  }));
}

/** RFC 8332. Some peers strip the leading zeros of a signature. */
export function rsa(hash: string): Primitive[] {
  const inner = nodePrimitive(hash);
  return [
    {
      ...inner,
      verify: (key, data, signature) => inner.verify(key, data, leftPad(signature, Math.ceil(key.bits / 8))),
    },
  ];
}

/** RFC 4253 §6.6. */
export function dsa(): Primitive[] {
  return [nodePrimitive('sha1')];
}
