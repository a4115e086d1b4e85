export {
  type AuthorizedKey,
  type AuthorizedKeyOption,
  parseAuthorizedKey,
  parseAuthorizedKeys,
} from './authorized-keys.ts';
export { type CertificateCheck, type CertificateGrant, checkCertificate } from './certificate-check.ts';
export { type CertificateOptions, type CertificateRequest, issueCertificate } from './certificate-issue.ts';
export type { Certificate, CertificateRole } from './certificate.ts';
export { type HostAddress, type HostVerifier, knownHosts, pinnedKeys } from './host-verifier.ts';
export { type KnownHost, parseKnownHosts } from './known-hosts.ts';
export {
  type GeneratedKeyType,
  type PassphraseOptions,
  PrivateKey,
  generateKey,
  parsePrivateKey,
} from './private-key.ts';
export { parsePublicKey } from './public-key-file.ts';
export { PublicKey } from './public-key.ts';
export { type RevocationList, parseRevocationList } from './revocation-list.ts';
export type { Signer } from './signer.ts';
export { type LineProblem, decodeText } from './text.ts';
