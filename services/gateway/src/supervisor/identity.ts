import type { KeyRestrictions } from '@sallyport/policy';
import { type PublicKey, parsePublicKey } from '@sallyport/ssh';
import type { NewAgentKey, StoredIdentity } from '@sallyport/store';

/** Who someone is. A user of the policy has the groups that it lists at any moment; anyone else carries their own. */
export type ProvenIdentity = {
  readonly name: string;
  /** How the first factor was proven, as the audit names it. */
  readonly method: string;
  /** Whether a second factor was given. */
  readonly mfa: boolean;
} & (
  | { readonly origin: 'policy'; readonly groups?: undefined; readonly id?: undefined }
  /** With `id` it is an identity of the store, whose groups it follows. A key is then one with a lease. */
  | { readonly origin: 'provider' | 'workload'; readonly groups: readonly string[]; readonly id?: string }
);

/** Who a session is, with what must stay valid for it to remain so. */
export type Identity = ProvenIdentity & {
  readonly key?: PublicKey;
  /** Of the password and the TOTP secret that it logged in with. */
  readonly passwordStamp?: string;
  readonly totpStamp?: string;
  /** When the first factor passed, by the wall clock. */
  readonly provedAt: number;
  /** The policy's revision at that moment. A user of this name who has left since is not who has it now. */
  readonly revision: number;
  /** The id of the workload's lease or the agent's key that it logged in with. */
  readonly machineKey?: string;
  /** All else is then its owner's, as they were logged in when they made it: `key` too. */
  readonly agent?: Omit<NewAgentKey, 'basis'> & { readonly keyType: string };
};

/** The `method` of a session that the portal opens for a browser. */
export const PORTAL_METHOD = 'portal';

/** An identity as JSON, with its key as a line. */
export type StoredLogin = Omit<Identity, 'key'> & { readonly key?: string | undefined };

export const storedLogin = (identity: Identity): StoredLogin => ({ ...identity, key: identity.key?.toString() });

export function identityOf(stored: StoredLogin): Identity {
  return { ...stored, key: stored.key === undefined ? undefined : parsePublicKey(stored.key) } as Identity;
}

/** Whatever rests on a login: an SSH session, or a browser's. Judging it again brings its first two members up to date. */
export interface LoggedIn {
  identity: Identity;
  restrictions: KeyRestrictions;
  readonly source: { readonly address: string };
}

/** An identity of the store, as a node keeps it in memory. */
export interface KnownIdentity extends StoredIdentity {
  /** Those of its groups that count, by their names here. */
  readonly chosenGroups: readonly string[];
  /** It has signed in at the provider that this node is configured with. */
  readonly isOfProvider: boolean;
}

export interface KnownLease {
  readonly owner: KnownIdentity;
  readonly leasedAt: number;
  /** 0 if it was ended before its time. */
  readonly endsAt: number;
  readonly proven: boolean;
}

/** Rows of the store that a node keeps in memory. */
export interface Known<Item> {
  get(id: string): Item | undefined;
  /** `ids` is undefined when any may have changed. Gives the function that stops listening. */
  onChange(listener: (ids: ReadonlySet<string> | undefined) => void): () => void;
}

export interface KnownIdentities extends Known<KnownIdentity> {
  /** The one that holds the name. */
  named(name: string): KnownIdentity | undefined;
  lease(fingerprint: string): KnownLease | undefined;
}
