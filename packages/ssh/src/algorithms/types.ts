import type { AlgorithmRecord } from '../algorithm-record.ts';
import type { Awaitable } from '../awaitable.ts';
import type { SignatureAlgorithm } from '../keys/signatures/index.ts';

/** Returns `length` unpredictable bytes. */
export type Random = (length: number) => Buffer;

/** One round trip that agrees on a secret: DH, ECDH and the hybrids. Shares are the contents of an SSH string. */
export interface KeyAgreement {
  /** The client's half. `finish` checks the server's share and returns K, encoded as it is hashed. */
  offer(random: Random): Awaitable<{ share: Buffer; finish(serverShare: Buffer): Awaitable<Buffer> }>;
  /** The server's half. It checks the client's share; `secret` is K, encoded as it is hashed. */
  answer(clientShare: Buffer, random: Random): Awaitable<{ share: Buffer; secret: Buffer }>;
}

/** Big-endian magnitudes. */
export interface DhGroup {
  readonly prime: Buffer;
  readonly generator: Buffer;
}

export interface GroupSizes {
  readonly min: number;
  readonly preferred: number;
  readonly max: number;
}

interface KexRecord extends AlgorithmRecord {
  readonly kind: 'kex';
  hash(data: Buffer): Buffer;
}

export interface AgreementKex extends KexRecord, KeyAgreement {
  readonly family: 'agreement';
}

/** RFC 4419. */
export interface GroupExchangeKex extends KexRecord {
  readonly family: 'group-exchange';
  /** What a client asks for. */
  readonly sizes: GroupSizes;
  /** The server's choice. Throws when it has no acceptable group in the range. */
  chooseGroup(sizes: GroupSizes): DhGroup;
  /** Throws when the group is malformed or outside `sizes`. */
  inGroup(group: DhGroup): KeyAgreement & { readonly bits: number };
}

/** RFC 4432. Secrets are K, encoded as it is hashed. */
export interface RsaKex extends KexRecord {
  readonly family: 'rsa';
  transientKey(): Promise<{ blob: Buffer; bits: number; decrypt(ciphertext: Buffer): Buffer }>;
  encrypt(transientKey: Buffer, random: Random): { ciphertext: Buffer; secret: Buffer; bits: number };
}

export type KexAlgorithm = AgreementKex | GroupExchangeKex | RsaKex;

/** Protects one direction's outgoing packets. */
export interface PacketSealer {
  /** At least 8. */
  readonly blockSize: number;
  /** Whether the four length bytes count toward block alignment: not with AEAD or EtM. */
  readonly alignsLength: boolean;
  /**
   * `packet` is length ‖ padding length ‖ payload ‖ padding, in a buffer that the caller reuses and that
   * the sealer may overwrite. What it appends to `output` must be fresh memory.
   */
  seal(packet: Buffer, sequence: number, output: Buffer[]): void;
}

/** Checks and decrypts one direction's incoming packets. It never keeps or changes the buffers that it is given. */
export interface PacketOpener {
  readonly blockSize: number;
  readonly alignsLength: boolean;
  /** How many bytes `readLength` needs. */
  readonly headLength: number;
  readonly tagLength: number;
  /** Called once for each packet, before `open`, with its first `headLength` bytes. */
  readLength(head: Buffer, sequence: number): number;
  /**
   * `packet` is the whole packet as sent, from the length to the tag. Returns padding length ‖ payload ‖ padding
   * in fresh memory, or throws a ProtocolError with reason `mac-error`.
   */
  open(packet: Buffer, sequence: number): Buffer;
}

export interface MacAlgorithm extends AlgorithmRecord {
  readonly kind: 'mac';
  readonly keyLength: number;
  readonly tagLength: number;
  readonly encryptThenMac: boolean;
  /** Returns the function that tags uint32 sequence ‖ parts. */
  create(key: Buffer): (sequence: number, ...parts: Buffer[]) => Buffer;
}

export interface CipherKeys {
  readonly key: Buffer;
  readonly iv: Buffer;
  /** Present unless the cipher is AEAD. */
  readonly mac?: { readonly algorithm: MacAlgorithm; readonly key: Buffer };
}

export interface CipherAlgorithm extends AlgorithmRecord {
  readonly kind: 'cipher';
  readonly keyLength: number;
  readonly ivLength: number;
  readonly aead: boolean;
  /** When deleting a packet prefix goes unnoticed without strict kex (CVE-2023-48795). */
  readonly needsStrictKex: 'always' | 'with-etm' | 'never';
  /** The most bytes that one key may protect, where the block size makes that few (RFC 4344 §3.2). */
  readonly maxBytesPerKey?: number;
  sealer(keys: CipherKeys): PacketSealer;
  opener(keys: CipherKeys): PacketOpener;
}

/** One direction's stream. `process` is synchronous, keeps nothing of its input and returns fresh memory. */
export interface Compressor {
  process(payload: Buffer): Buffer;
  close(): void;
}

export interface CompressionAlgorithm extends AlgorithmRecord {
  readonly kind: 'compression';
  readonly starts: 'never' | 'with-keys' | 'after-auth';
  deflater(): Compressor;
  /** Throws a ProtocolError as soon as one payload inflates past `maxLength`. */
  inflater(maxLength: number): Compressor;
}

export interface AlgorithmClasses {
  kex: KexAlgorithm;
  signature: SignatureAlgorithm;
  cipher: CipherAlgorithm;
  mac: MacAlgorithm;
  compression: CompressionAlgorithm;
}

export type AlgorithmKind = keyof AlgorithmClasses;
export type Algorithm = AlgorithmClasses[AlgorithmKind];

/** What one connection offers: for each class, wire name → record, in order of preference. */
export type AlgorithmOffer = { readonly [Kind in AlgorithmKind]: ReadonlyMap<string, AlgorithmClasses[Kind]> };
