import type { PublicKey } from '@sallyport/ssh';

/** Who someone is. A user of the policy has the groups that it lists at any moment; anyone else carries their own. */
export type ProvenIdentity = {
  readonly name: string;
  /** How the first factor was proven, as the audit names it. */
  readonly method: string;
  /** Whether a second factor was given. */
  readonly mfa: boolean;
} & (
  | { readonly origin: 'policy'; readonly groups?: undefined }
  | { readonly origin: 'provider' | 'workload'; readonly groups: readonly string[] }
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
};
