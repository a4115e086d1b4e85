// ML-DSA-44 (FIPS 204), from node:crypto where it has that, and from noble.
import { type KeyObject, createPrivateKey, createPublicKey, sign, verify } from 'node:crypto';
import { requirePackage } from '../require-package.ts';

export const ML_DSA_BYTES = { seed: 32, publicKey: 1312, signature: 2420 };

export interface MlDsaPair {
  readonly publicKey: Uint8Array;
  sign(message: Buffer, context: Buffer): Uint8Array;
}

export interface MlDsa {
  readonly implementation: 'noble' | 'node';
  expand(seed: Buffer): MlDsaPair;
  verify(publicKey: Buffer, message: Buffer, context: Buffer, signature: Buffer): boolean;
}

const asymmetricKeyType = 'ml-dsa-44';

function importPublic(key: Buffer): KeyObject {
  return createPublicKey({ key, format: 'raw-public', asymmetricKeyType });
}

const node: MlDsa = {
  implementation: 'node',
  expand(seed) {
    const key = createPrivateKey({ key: seed, format: 'raw-seed', asymmetricKeyType });
    return {
      publicKey: createPublicKey(key).export({ format: 'raw-public' }),
      sign: (message, context) => sign(null, message, { key, context }),
    };
  },
  verify: (key, message, context, signature) => verify(null, message, { key: importPublic(key), context }, signature),
};

type NobleModule = typeof import('@noble/post-quantum/ml-dsa.js');
let nobleModule: NobleModule | undefined;

/** On first use, since most programs never need it. By `require`, since keys are read and checked synchronously. */
function loadNoble(): NobleModule['ml_dsa44'] {
  nobleModule ??= requirePackage<NobleModule>('@noble/post-quantum/ml-dsa.js');
  return nobleModule.ml_dsa44;
}

const noble: MlDsa = {
  implementation: 'noble',
  expand(seed) {
    const { publicKey, secretKey } = loadNoble().keygen(seed);
    return { publicKey, sign: (message, context) => loadNoble().sign(message, secretKey, { context }) };
  },
  verify: (key, message, context, signature) => loadNoble().verify(signature, message, key, { context }),
};

function usable(): [MlDsa, ...MlDsa[]] {
  try {
    importPublic(Buffer.alloc(ML_DSA_BYTES.publicKey));
    return [node, noble];
  } catch {
    return [noble];
  }
}

/** Those that work on this runtime, the preferred one first. */
export const ML_DSAS: readonly [MlDsa, ...MlDsa[]] = usable();
