import { hash } from 'node:crypto';
import { ed25519 } from '@noble/curves/ed25519.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { EVENT_VERSION, type AuditEvent, type Draft, type EventFilter, type EventRecord } from './event.ts';

/** The last event of a chain. */
export interface ChainHead {
  seq: number;
  hash: string;
}

export const EMPTY_CHAIN: ChainHead = { seq: 0, hash: '0'.repeat(64) };

export type Checkpoint = AuditEvent<'audit.checkpoint'>;

/** What an export holds. Its last line carries this, signed, so that no line can be dropped from either end. */
export interface ExportSummary {
  /** The `seq` of the first line. */
  first: number;
  count: number;
  /** SHA-256 over the `hash` of every line, as text. */
  digest: string;
  /** Empty for an export of everything. */
  filter: EventFilter;
}

export type ExportSeal = ExportSummary & { signature: string };

/** RFC 8709 §4: what precedes the 32 key bytes in an OpenSSH public key. */
const KEY_PREFIX = Buffer.from('\0\0\0\x0bssh-ed25519\0\0\0\x20', 'latin1');
const CHECKPOINT_CONTEXT = 'sallyport-checkpoint-v1\n';
const SEAL_CONTEXT = 'sallyport-export-v1\n';

/** JSON with sorted keys and no spaces (RFC 8785), without the fields named. */
function canonicalJson(record: object, ...without: string[]): string {
  const names = Object.keys(record).filter((name) => !without.includes(name));
  names.sort();
  // A copy in that order is faster, but an object puts numeric keys first and gives `__proto__` a meaning.
  if (names[0]! < 'a') return JSON.stringify(record, names);
  const sorted: Record<string, unknown> = {};
  for (const name of names) sorted[name] = (record as Record<string, unknown>)[name];
  return JSON.stringify(sorted);
}

export function hashEvent(event: object): string {
  return hash('sha256', canonicalJson(event, 'hash'));
}

/** Gives a draft the place after `head`. With a key, the event is signed, which makes it a checkpoint. */
export function chainEvent(head: ChainHead, node: string, draft: Draft, key?: SigningKey): AuditEvent {
  const event: EventRecord = Object.assign({ seq: head.seq + 1, time: draft.time, node }, draft);
  event.v = EVENT_VERSION;
  event.prev = head.hash;
  if (key) {
    event.key = key.publicKey;
    event.signature = key.sign(checkpointMessage(event));
  }
  event.hash = hashEvent(event);
  return event as unknown as AuditEvent;
}

function checkpointMessage(event: object): string {
  return CHECKPOINT_CONTEXT + canonicalJson(event, 'hash', 'signature');
}

function sealMessage({ filter, ...rest }: ExportSummary): string {
  return `${SEAL_CONTEXT}${canonicalJson(rest)}\n${canonicalJson(filter)}`;
}

/** The Ed25519 key that signs checkpoints. */
export class SigningKey {
  readonly #seed: Uint8Array;
  #publicKey: string | undefined;

  /** @param seed 32 random bytes */
  constructor(seed: Uint8Array) {
    this.#seed = seed;
  }

  /** An OpenSSH public key line. Derived on first use, since the curve's tables take a while to build. */
  get publicKey(): string {
    this.#publicKey ??= `ssh-ed25519 ${Buffer.concat([KEY_PREFIX, ed25519.getPublicKey(this.#seed)]).toString('base64')}`;
    return this.#publicKey;
  }

  sign(message: string): string {
    return Buffer.from(ed25519.sign(Buffer.from(message), this.#seed)).toString('base64');
  }

  seal(summary: ExportSummary): ExportSeal {
    return { ...summary, signature: this.sign(sealMessage(summary)) };
  }
}

/** The public half, which checks checkpoints and seals. */
export class VerifyingKey {
  readonly #key: Uint8Array;

  constructor(line: string) {
    const blob = Buffer.from(/^\s*ssh-ed25519\s+(\S+)/.exec(line)?.[1] ?? '', 'base64');
    if (blob.length !== KEY_PREFIX.length + 32 || !blob.subarray(0, KEY_PREFIX.length).equals(KEY_PREFIX)) {
      throw new TypeError('The audit public key must be a line that starts with "ssh-ed25519 AAAA"');
    }
    this.#key = blob.subarray(KEY_PREFIX.length);
  }

  signedCheckpoint(checkpoint: Checkpoint): boolean {
    return this.#signed(checkpointMessage(checkpoint), checkpoint.signature);
  }

  signedSeal({ signature, ...summary }: ExportSeal): boolean {
    return this.#signed(sealMessage(summary), signature);
  }

  #signed(message: string, signature: unknown): boolean {
    const bytes = Buffer.from(String(signature), 'base64');
    if (bytes.length !== 64 || bytes.toString('base64') !== signature) return false;
    return ed25519.verify(bytes, Buffer.from(message), this.#key, { zip215: false });
  }
}

/** Sums up the lines of an export as they pass. */
export class ExportTally {
  readonly #digest = sha256.create();
  #first = 0;
  #count = 0;

  add(event: ChainHead): void {
    if (this.#count++ === 0) this.#first = event.seq;
    this.#digest.update(Buffer.from(event.hash));
  }

  summary(filter: EventFilter): ExportSummary {
    const digest = Buffer.from(this.#digest.clone().digest()).toString('hex');
    return { first: this.#first, count: this.#count, digest, filter };
  }
}
