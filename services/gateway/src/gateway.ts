// What the API and the command see of a running node.
import type { HostPort, Policy, Question } from '@sallyport/policy';
import type { Certificate, Lock, NewLock, NodeInfo } from '@sallyport/store';
import type { MembershipChange, Page, PageQuery, Reinstatement, Store, Token } from '@sallyport/store';
import type { Logger } from 'pino';
import type { Registry } from 'prom-client';
import type { Config } from './config/schema.ts';
import type { LiveExplanation } from './control/access/explanation.ts';
import type { ShutOut, UserFacts } from './control/access/user-status.ts';
import type { Archiver } from './control/audit/archiver.ts';
import type { StorageStatus } from './control/audit/storage.ts';
import type { ClusterSessions } from './control/cluster/sessions.ts';
import type { TokenHolder } from './control/credentials/api-tokens.ts';
import type { CertificateOrder, CertificateState } from './control/credentials/certificates.ts';
import type { HostCertificate, HostCertificateOrder } from './control/credentials/host-certificates.ts';
import type { InventoryControl } from './control/inventories/types.ts';
import type { ScannedKey } from './control/keys/host-key-scan.ts';
import type { Authority, KeyKind, RotationStep } from './control/keys/rings.ts';
import type { SealingKeyControl } from './control/keys/sealing-key.ts';
import type { KeyTrial, TriedKind } from './control/keys/trial.ts';
import type {
  IdentityControl,
  Invitation,
  SelfService,
  Site,
  TargetChoice,
  WebAccess,
} from './control/identities/types.ts';
import type { MachineKeyDesk, RequestDesk } from './supervisor/approvals.ts';
import type { ClientSetup } from './supervisor/commands/client-setup.ts';
import type { ChangeTerms, PolicyInForce, PolicyRewrite } from './control/policy/revisions.ts';
import type { Reviews } from './control/reviews/types.ts';
import type { WebhookControl } from './control/webhooks/webhooks.ts';
import type { StoreThread } from './store-thread/index.ts';
import type { TargetTest } from './link/reports.ts';
import type { Supervisor } from './supervisor/types.ts';

export interface GatewayOptions {
  readonly log: Logger;
  /** Of the product. */
  readonly version: string;
}

export interface AcceptedPolicy extends PolicyInForce, MembershipChange {
  readonly shutOut: ShutOut[];
}

export interface PolicyControl {
  readonly current: PolicyInForce;
  /** Why the policy file, as it is now, is not in force. */
  readonly fileProblem: string | undefined;
  /** Compiles a draft, and applies nothing. */
  check(draft: Uint8Array): Promise<Policy>;
  /**
   * Makes the text or edit that `rewrite` gives the next revision, in force on this node when it resolves. `rewrite` sees
   * the latest revision, and is called again if another writer came first. A `conflict` when a file owns the policy.
   */
  change(rewrite: PolicyRewrite, actor: string, terms?: ChangeTerms): Promise<AcceptedPolicy>;
  /** As the policy's own `explain`, and denies what a lock or the user's room in the store would stop. */
  explain(question: Question): Promise<LiveExplanation>;
}

/**
 * A running node. Methods reject with a `GatewayError`, `PolicyError` or `StoreError`. One that takes an `actor`
 * writes its own audit event, and what it changes is in force on this node when it resolves.
 */
export interface Gateway {
  readonly node: string;
  readonly version: string;
  readonly config: Config;
  /** Where SSH listens, with the real port. */
  readonly address: HostPort;
  /** What users type. */
  readonly publicAddress: HostPort;
  /** Undefined when the token comes from the environment. */
  readonly adminTokenFile: string | undefined;
  /** Why SSH logins are not served now; undefined when they are. */
  readonly notReady: string | undefined;
  readonly metrics: Registry;
  /** For reading, tokens and backups. Change all else through the members below. */
  readonly store: Store & Pick<StoreThread, 'append'>;
  /** The room left in the store, and who takes it. */
  storage(): Promise<StorageStatus>;
  readonly archive: Pick<Archiver, 'status' | 'acknowledge'>;
  readonly policy: PolicyControl;
  readonly reviews: Reviews;
  /** Of every node. */
  readonly sessions: Omit<ClusterSessions, 'killHere' | 'otherNodes'>;
  readonly terminals: Supervisor['terminals'];
  readonly commandsOf: Supervisor['commandsOf'];
  readonly inventories: InventoryControl;
  readonly locks: {
    create(lock: NewLock, actor: string): Promise<Lock>;
    delete(id: string, actor: string): Promise<boolean>;
    /** On the target itself, its pattern or a hop on the way to it. */
    onTarget(name: string): Lock | undefined;
    /** Says of each why it can match nothing now. */
    withWarnings(locks: readonly Lock[]): Promise<(Lock & { warnings: string[] })[]>;
  };
  readonly users: {
    facts(): Promise<UserFacts>;
    /** Of a user of the policy or an identity, for the targets that they may reach now. Undefined if there is none. */
    clientSetup(name: string, source?: string, choose?: TargetChoice): ClientSetup | undefined;
    /** Gives a departure's dormant credentials to the user who has its name now. */
    reinstate(departure: number, actor: string): Promise<Reinstatement & { warnings: string[] }>;
  };
  readonly identities: IdentityControl;
  /** People in browsers: at the portal, and at the console. */
  readonly web: WebAccess;
  readonly self: SelfService;
  readonly requests: Omit<RequestDesk, 'askCommand' | 'granted' | 'release'>;
  readonly machineKeys: Omit<MachineKeyDesk, 'trade' | 'addAgent'>;
  readonly tokens: {
    /** One is `suspended` while its owner is locked, disabled, or an identity that is not signed in. */
    list(query: PageQuery): Promise<Page<Token & { suspended: boolean }>>;
    /** Without `owner`, a token that is named as a user or an identity is theirs. Null gives it none. */
    create: Store['tokens']['create'];
  };
  readonly certificates: {
    list(query: PageQuery & { user?: string }): Promise<Page<Certificate & { state: CertificateState }>>;
    issue(order: CertificateOrder, actor: string): Promise<Certificate & { certificate: string }>;
    issueForTarget(order: HostCertificateOrder, actor: string): Promise<HostCertificate>;
    revoke(serial: string, actor: string, reason?: string): Promise<boolean>;
  };
  readonly keys: {
    authority(): Promise<Authority>;
    /** A `conflict` when the step's trial on the targets fails, unless `force` leaves that out. Gives the trial. */
    rotate(kind: KeyKind, step: RotationStep, actor: string, force?: boolean): Promise<KeyTrial | undefined>;
    /** That trial alone. */
    tryStep(kind: TriedKind, step: Exclude<RotationStep, 'begin'>, actor: string): Promise<KeyTrial>;
  };
  readonly sealingKey: Pick<SealingKeyControl, 'status' | 'rotate'>;
  readonly webhooks: WebhookControl;
  readonly credentials: {
    setPassword(user: string, password: string, actor: string): Promise<void>;
    deletePassword(user: string, actor: string): Promise<boolean>;
    /** Also for an identity. */
    deleteTotp(user: string, actor: string): Promise<boolean>;
    /**
     * Lets a user or an identity enrol their own TOTP secret, once, with `command`. A `conflict` if they have one, unless
     * `replace` removes it.
     */
    inviteTotp(user: string, terms: { lifetimeMs: number; replace: boolean }, actor: string): Promise<Invitation>;
    /** Replaces any earlier enrolment. `secret` is base32; default: a new one. */
    enrolTotp(user: string, secret: string | undefined, actor: string): Promise<{ secret: string; uri: string }>;
    /** Undefined removes it. Gives whether there was anything to change. */
    setTargetPassword(target: string, password: string | undefined, actor: string): Promise<boolean>;
  };

  authenticate(token: string): Promise<TokenHolder | undefined>;
  nodes(query: PageQuery): Promise<Page<NodeInfo>>;
  openSession: Supervisor['openSession'];
  testTarget(target: string, login: string, actor: string): Promise<TargetTest>;
  /** The host keys that `host[:port]` shows, best first. Nothing is trusted by this. */
  scanHostKeys(address: string, actor: string): Promise<ScannedKey[]>;
  /** The same for a target behind NAT, through its registration with any node. */
  scanRegistered(target: string, actor: string): Promise<ScannedKey[]>;
  /** Tells of another listener in this process: no wildcard reaches its port, and a drain or close calls `release`. */
  attach(listener: { readonly site?: Site; readonly port: number; readonly url: string; release(): void }): void;
  /**
   * Releases every port at once, and resolves when the last session has ended or `drainTime` has passed. Until then
   * sessions are audited and follow policy and locks. Call `close` afterwards.
   */
  drain(): Promise<void>;
  /** Ends every session with this notice, and stops all threads. It may be called during a drain, and more than once. */
  close(notice?: string): Promise<void>;
}
