import type { Awaitable } from '../awaitable.ts';
import type { PublicKey } from '../keys/public-key.ts';
import type { Verification } from '../keys/signatures/index.ts';

export type AuthMethodName = 'none' | 'publickey' | 'password' | 'keyboard-interactive' | 'hostbased';

/** `partial` means that this factor passed and another is needed. Anything unexpected counts as `reject`. */
export type Verdict = 'accept' | 'partial' | 'reject';

/** How far a client has come. The user name cannot change within a connection. */
export interface AuthProgress {
  readonly user: string;
  /** The factors that passed, in order. A key is here only if its signature verified. */
  readonly passed: readonly { readonly method: AuthMethodName; readonly key?: PublicKey }[];
  readonly failures: number;
  /** The lowest safety among the signatures that passed. Absent when there were none. */
  readonly safety?: number;
}

/** A key whose signature of this request has been verified. */
export interface KeyProof extends Verification {
  readonly key: PublicKey;
  readonly algorithm: string;
  readonly safety: number;
}

export interface Prompt {
  readonly text: string;
  /** Whether the answer may be shown as it is typed. */
  readonly echo: boolean;
}

/** One round of keyboard-interactive. */
export interface Challenge {
  readonly name?: string;
  readonly instruction?: string;
  readonly prompts: readonly Prompt[];
}

/**
 * A server's decisions. A method without a handler is not offered. Handlers run one at a time, and one that throws
 * ends the connection. A certificate arrives unchecked: pass it to `checkCertificate`.
 */
export interface AuthHandlers {
  /** The methods that may be tried next, asked anew for each attempt. Default: all that have a handler. */
  methods?(progress: AuthProgress): readonly AuthMethodName[];
  /** Text to show before the first answer. */
  banner?(progress: AuthProgress): Awaitable<string | undefined>;
  none?(progress: AuthProgress): Awaitable<Verdict>;
  /** Answers "would this key do?". It proves nothing, so grant nothing here. Default: yes. */
  acceptsKey?(key: PublicKey, progress: AuthProgress): Awaitable<boolean>;
  publickey?(proof: KeyProof, progress: AuthProgress): Awaitable<Verdict>;
  /** Whether a security key may sign without being touched. Default: no. */
  waivesTouch?(key: PublicKey, progress: AuthProgress): Awaitable<boolean>;
  /** Return `{ changePrompt }` to ask for a new password, which then arrives as `newPassword`. */
  password?(
    attempt: { readonly password: string; readonly newPassword?: string },
    progress: AuthProgress,
  ): Awaitable<Verdict | { readonly changePrompt: string }>;
  /** Call `ask` once for each round. It rejects when the client gives the attempt up. */
  keyboardInteractive?(ask: (challenge: Challenge) => Promise<string[]>, progress: AuthProgress): Awaitable<Verdict>;
  /** `host` and `user` are the client's claims, signed by the host key in the proof. */
  hostbased?(
    proof: KeyProof & { readonly host: string; readonly user: string },
    progress: AuthProgress,
  ): Awaitable<Verdict>;
  /** Told of each failed attempt, those that no handler saw included. Declined key queries are not attempts. */
  failed?(method: string, progress: AuthProgress): void;
}
