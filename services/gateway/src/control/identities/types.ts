// What the API and the portal see of identities, and of people in browsers. Methods reject with a `GatewayError`.
import type { ReachableTarget } from '@sallyport/policy';
import type { Page, PageQuery } from '@sallyport/store';
import type { ClientSetup } from '../../supervisor/commands/client-setup.ts';
import type { LoggedIn } from '../../supervisor/identity.ts';

/** Limits a client's setup to some of the reachable targets. It then has none of those that must be asked for. */
export type TargetChoice = (reachable: ReachableTarget[]) => ReachableTarget[];

export type Site = 'portal' | 'console';

export interface KeyView {
  fingerprint: string;
  /** Such as `ssh-ed25519`. Null for a key of the policy. */
  type: string | null;
  comment: string;
  /** One of the policy has no lease, and only an operator changes it. */
  origin: 'lease' | 'policy';
  /** `lapsed` is an enrolled key whose lease has ended; `expired` is for a key of the policy. */
  state: 'valid' | 'lapsed' | 'expired' | 'revoked' | 'locked';
  createdAt: string | null;
  expiresAt: string | null;
}

export interface IdentityView {
  id: string;
  name: string;
  /**
   * `provisioned`: SCIM made it, and the person has yet to sign in. `conflict`: its name is someone else's or not valid,
   * so it needs `link`. `disabled` and `deleted` are SCIM's doing.
   */
  state: 'active' | 'provisioned' | 'conflict' | 'disabled' | 'deleted';
  issuer: string | null;
  subject: string | null;
  externalId: string | null;
  /** It is the same person as the policy's user of this name. */
  linked: boolean;
  /** As rules see them, and as the provider names them. */
  groups: string[];
  providerGroups: string[];
  role: 'admin' | 'auditor' | null;
  locked: boolean;
  totp: boolean;
  /** Whether the provider gave a refresh token, so that `sso.refresh` applies. */
  checked: boolean;
  createdAt: string;
  signedInAt: string | null;
  /** When and why all its leases were ended, unless it has signed in since. */
  signedOut: { at: string; reason: string } | null;
  keys: KeyView[];
}

export interface ProviderFinding {
  result: 'ok' | 'warn' | 'fail';
  check: 'discovery' | 'client' | 'redirect' | 'claims' | 'refresh' | 'names';
  detail: string;
  hint?: string;
}

/** `which` is an id, or a name. An unknown one is `not-found`, and a name that several have is a `conflict`. */
export interface IdentityControl {
  list(query: PageQuery & { q?: string | undefined }): Promise<Page<IdentityView>>;
  get(which: string): IdentityView;
  /** The groups that the provider gives to each identity that is not disabled or deleted. */
  memberships(): { name: string; groups: readonly string[] }[];
  /** Says that it is the same person as the user or identity `name`. If nobody has that name, it renames. */
  link(which: string, name: string, actor: string): Promise<IdentityView>;
  /** Ends every lease and browser session. The person can sign in again. */
  signOut(which: string, actor: string): Promise<void>;
  removeKey(which: string, fingerprint: string, actor: string): Promise<void>;
  /** Removes all of it, and frees its name. */
  forget(which: string, actor: string): Promise<void>;
  /** Resolves when what was written through `store.directory` is in force on this node. */
  applied(): Promise<void>;
  /** Asks the provider. Undefined without `sso.issuer`. */
  checkProvider(): Promise<{ issuer: string; redirectUri: string; findings: ProviderFinding[] } | undefined>;
}

/** Who a browser's cookie stands for at this moment. */
export interface Person {
  readonly name: string;
  readonly groups: readonly string[];
  /** Its id. Null for a user of the policy who came without the provider. */
  readonly identity: string | null;
  readonly role: 'admin' | 'auditor' | null;
  /** `link` is `ssh gw web`. */
  readonly method: 'provider' | 'link';
  readonly signedInAt: string;
  readonly expiresAt: string;
  /** They have just signed in at the provider. Adding or renewing a key and enrolling for TOTP need that. */
  readonly isFresh: boolean;
  readonly totp: 'enrolled' | 'required' | 'optional';
}

export interface BrowserSession {
  /** The cookie's value. It is good for one site. */
  readonly secret: string;
  readonly person: Person;
}

/** `source` is the browser's IP address. A refusal is `forbidden`, and its message is for the person. */
export interface WebAccess {
  readonly hasProvider: boolean;
  /** The origin that browsers use. Undefined for a portal that is not configured. */
  url(site: Site): string | undefined;
  /** Where to send the browser. `flow` is text for a cookie, which `finish` needs. It writes nothing. */
  begin(): Promise<{ url: string; flow: string }>;
  /** For the portal's `/sign-in/callback`, with its query. Gives a session of the portal. */
  finish(query: URLSearchParams, flow: string, source: string): Promise<BrowserSession>;
  /** For a site's `/sign-in/link/TOKEN`. It works once. */
  redeem(site: Site, token: string, source: string): Promise<BrowserSession>;
  /** Undefined once it has ended: by time, a lock, a lost key, or at the console a lost role. */
  person(site: Site, secret: string): Promise<Person | undefined>;
  /**
   * What a session of the portal rests on, for `Gateway.openSession`. It has the key, password and limits of the login
   * behind it, and no second factor: each SSH session gives its own. With `whyRefused`, it does not hold at `source`.
   */
  login(secret: string, source: string): Promise<LoggedIn & { readonly whyRefused: string | undefined }>;
  /** Calls back once, when that session of the portal has ended on any node. Gives the function that stops. */
  onEnd(secret: string, listener: (reason: string) => void): () => void;
  /** For a session of the portal whose person has a role: a one-time link to the console. */
  consoleLink(secret: string): Promise<{ url: string; token: string }>;
  signOut(site: Site, secret: string): Promise<void>;
}

/** What a link from `ssh` asks for. Such a link is the portal's `/link/TOKEN`. */
export interface KeyLink {
  fingerprint: string;
  type: string;
  /** The address and the software of the SSH client. */
  source: string;
  client: string;
  /** The key is not this person's yet, so `confirm` gives a code. */
  isNew: boolean;
  expiresAt: string;
  leaseMs: number;
}

export interface Invitation {
  user: string;
  /** Shown this once. It is of no use without the user's key or password. */
  invitation: string;
  /** What the user runs. */
  command: string;
  expiresAt: string;
}

/** What people do for themselves in the portal. */
export interface SelfService {
  setup(person: Person, source: string, choose?: TargetChoice): ClientSetup;
  keys(person: Person): KeyView[];
  /** Sessions under their name from before then were someone else's. */
  since(person: Person): Promise<string | undefined>;
  /** Enrols a public key line, or renews it, and starts its lease. */
  addKey(person: Person, line: string, source: string): Promise<KeyView>;
  removeKey(person: Person, fingerprint: string): Promise<void>;
  /** `not-found` once it is used or expired, and `forbidden` if it is for someone else. */
  link(person: Person, token: string): Promise<KeyLink>;
  /** Starts the lease, or gives the code that the person must type in their terminal. */
  confirm(person: Person, token: string, source: string): Promise<{ code: string } | { expiresAt: string }>;
  /** A new secret. Nothing is stored until `finishTotp` gets it back with a right code. */
  beginTotp(person: Person): Promise<{ secret: string; uri: string }>;
  finishTotp(person: Person, secret: string, code: string): Promise<void>;
}
