export {
  type AuthorizedKey,
  type AuthorizedKeyOption,
  parseAuthorizedKey,
  parseAuthorizedKeys,
} from './authorized-keys.ts';
export type { Certificate, CertificateRole } from './certificate.ts';
export type { HostAddress, HostVerifier } from './host-verifier.ts';
export {
  type GeneratedKeyType,
  type PassphraseOptions,
  PrivateKey,
  generateKey,
  parsePrivateKey,
} from './private-key.ts';
export { parsePublicKey } from './public-key-file.ts';
export { PublicKey } from './public-key.ts';
export type { Signer } from './signer.ts';
export { type LineProblem, decodeText } from './text.ts';
