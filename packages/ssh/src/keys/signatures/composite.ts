// draft-miller-sshm-mldsa44-ed25519-composite-sigs: both halves sign one message, and both signatures must hold.
import { hash } from 'node:crypto';
import { type CompositePublic, type CompositeSecret, publicHalves, secretHalves } from '../composite-material.ts';
import { ED25519 } from '../key-types.ts';
import { ML_DSAS, ML_DSA_BYTES, type MlDsa, type MlDsaPair } from '../ml-dsa.ts';
import { type PrivateKey, fromContents, secretOf } from '../private-key.ts';
import { PublicKey, encodePublicMaterial, materialOf } from '../public-key.ts';
import { type Primitive, eddsa } from './primitives.ts';

const PREFIX = Buffer.from('CompositeAlgorithmSignatures2025');
const LABEL = Buffer.from('COMPSIG-MLDSA44-Ed25519-SHA512');
const EMPTY_CONTEXT = Buffer.of(0);
const SIGNATURE_BYTES = ML_DSA_BYTES.signature + 2 * ED25519.size;

/** M′ of draft-ietf-lamps-pq-composite-sigs. Its label keeps either half from passing as a signature on its own. */
function messageFor(data: Buffer): Buffer {
  return Buffer.concat([PREFIX, LABEL, EMPTY_CONTEXT, hash('sha512', data, 'buffer')]);
}

function combine(mlDsa: MlDsa, edwards: Primitive): Primitive {
  const expanded = new WeakMap<CompositeSecret, [MlDsaPair, PrivateKey]>();

  function signersOf(material: CompositeSecret): [MlDsaPair, PrivateKey] {
    let signers = expanded.get(material);
    if (!signers) {
      const halves = secretHalves(material);
      signers = [mlDsa.expand(halves.mlDsa), fromContents({ material: halves.edwards, comment: '' })];
      expanded.set(material, signers);
    }
    return signers;
  }

  return {
    implementation: mlDsa.implementation,
    sign(key, data) {
      const [pair, edwardsKey] = signersOf(secretOf(key) as CompositeSecret);
      const message = messageFor(data);
      return Buffer.concat([pair.sign(message, LABEL), edwards.sign(edwardsKey, message)]);
    },
    verify(key, data, signature) {
      if (signature.length !== SIGNATURE_BYTES) return false;
      const halves = publicHalves(materialOf(key) as CompositePublic);
      const edwardsKey = PublicKey.fromBlob(encodePublicMaterial(halves.edwards));
      const message = messageFor(data);
      return (
        edwards.verify(edwardsKey, message, signature.subarray(ML_DSA_BYTES.signature)) &&
        mlDsa.verify(halves.mlDsa, message, LABEL, signature.subarray(0, ML_DSA_BYTES.signature))
      );
    },
  };
}

/** One for each ML-DSA, with the same provider's Ed25519. */
export function composite(): Primitive[] {
  const halves = eddsa(ED25519);
  return ML_DSAS.map((mlDsa) =>
    combine(
      mlDsa,
      halves.find(({ implementation }) => implementation === mlDsa.implementation)!,
    ),
  );
}
