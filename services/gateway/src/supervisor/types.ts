import type { Duplex } from 'node:stream';
import type { Redactor } from '@sallyport/audit';
import type { HostPort, Policy, Target } from '@sallyport/policy';
import type { PrivateKey, PublicKey } from '@sallyport/ssh';
import type { CredentialStamps, Lock, Recording } from '@sallyport/store';
import type { Logger } from 'pino';
import type { Registry } from 'prom-client';
import type { LinkRequest } from '../link/node-link.ts';
import type { Endpoint } from '../link/protocol.ts';
import type { Approvals, KnownMachineKeys, KnownRequests } from './approvals.ts';
import type { KnownIdentities, LoggedIn, ProvenIdentity } from './identity.ts';
import type { HeldTerminals, OtherTerminals, Terminals } from './terminals.ts';
import type { LiveSession, TargetTest, TerminalFrame } from '../link/reports.ts';
import type { SessionSettings } from '../link/settings.ts';
import type { RecordingCommands } from '../screen-thread/recording-commands.ts';
import type { StoreThread } from '../store-thread/index.ts';

/** Replaced as a whole when a key is rotated. */
export interface GatewayKeys {
  /** The first of each type is in use; the others are announced to clients. */
  readonly hostKeys: readonly PrivateKey[];
  /** Signs certificates for logging in to targets. */
  readonly userCa: PrivateKey;
  /** `userCa`, and others of the gateway's own whose certificates still count. */
  readonly trustedUserCas: readonly PublicKey[];
  /** Signs the host certificates of inspected jumps. */
  readonly hostCa: PrivateKey;
  /** `hostCa`, and the other side of a rotation. Nodes prove themselves to each other with these. */
  readonly trustedHostCas: readonly PublicKey[];
  /** Tried in order on targets whose credential is the gateway's client key. */
  readonly clientKeys: readonly PrivateKey[];
}

export interface LockSubject {
  readonly user?: string;
  /** A `SHA256:` fingerprint. */
  readonly key?: string;
  readonly target?: string;
  /** An IP address. */
  readonly source?: string;
}

/** What the supervisor needs to know in order to decide. Reads are from memory unless they return a promise. */
export interface ControlPlane {
  readonly store: StoreThread;
  readonly policy: Policy;
  readonly revision: number;
  readonly credentials: CredentialStamps;
  readonly identities: KnownIdentities;
  readonly requests: KnownRequests;
  readonly machineKeys: KnownMachineKeys;
  readonly keys: GatewayKeys;
  /** False while this node may have missed a change of policy, identities, grants, locks or revocations. No new access is granted then. */
  readonly isCurrent: boolean;
  /** An unexpired lock on any of the given things. */
  lockOn(subject: LockSubject, now: number): Lock | undefined;
  /** For certificates of the gateway's own user CAs. */
  isCertificateRevoked(serial: bigint): boolean;
  /**
   * Gives the stamp of a right password. Costs the same for a user who is unknown or has no password. Rejects when too
   * many hashes are waiting.
   */
  checkPassword(user: string, password: string): Promise<string | undefined>;
  hasTotp(user: string): Promise<boolean>;
  /** Gives the stamp of the secret, once for each right code across the cluster. */
  checkTotp(user: string, code: string): Promise<string | undefined>;
  /** `target` is the name or pattern in the policy. */
  targetPassword(target: Target): Promise<string | undefined>;
  /** Called after the policy, keys, locks, credentials or revocations changed. */
  onChange(listener: () => void): void;
}

/** A connection that has proved a key without a lease. */
export interface KeyAtDoor {
  readonly key: PublicKey;
  readonly source: string;
  readonly client: string;
  /** The id of the identity whose name it gave. Only that person can confirm its link. */
  readonly named?: string | undefined;
}

export interface SignInLink {
  readonly url: string;
  readonly token: string;
  readonly expiresAt: string;
}

/** What people do over SSH beside reaching targets. A refusal is a `GatewayError`, whose message is for the user. */
export interface SignOn {
  readonly hasProvider: boolean;
  /** What users type. */
  readonly address: HostPort;
  readonly targetDomains: readonly string[];
  readonly linkMs: number;
  /** Connections with one enrolled key and one address get the same link. */
  newLink(door: KeyAtDoor): Promise<SignInLink>;
  dropLink(link: SignInLink): Promise<void>;
  /** A right code enrols the key. It is `early` while nobody has confirmed the link. */
  enterCode(link: SignInLink, code: string): Promise<'right' | 'wrong' | 'early'>;
  webLink(login: LoggedIn, forConsole: boolean): Promise<{ url: string; site: string; expiresAt: string }>;
  /** What lets them enrol for TOTP now, if anything does. */
  totpOffer(login: LoggedIn): Promise<'invitation' | 'sign-in' | undefined>;
  beginTotp(login: LoggedIn, invitation: string | undefined): Promise<{ secret: string; uri: string }>;
  /** False for a wrong code. */
  finishTotp(login: LoggedIn, invitation: string | undefined, secret: string, code: string): Promise<boolean>;
}

/** What a node does for the others with the targets behind NAT that have registered with it. */
export interface HeldRegistrations {
  /** Opens a link to `node`, and joins it to a new connection to the target. Rejects with words that a user may read. */
  link(request: LinkRequest, node: string): Promise<void>;
  /** The target has registered with another node. Ends its registration here, unless that connection still answers. */
  probe(target: string): void;
}

/** The same, asked of another node. */
export interface OtherNodes extends OtherTerminals {
  /** A link that opens, and a node that is silent, are not reported. Gives the function that stops listening. */
  link(node: string, request: LinkRequest, onFailure: (cause: string) => void): () => void;
  probe(node: string, target: string): void;
}

export interface SupervisorOptions {
  readonly settings: SessionSettings;
  readonly control: ControlPlane;
  readonly signOn: SignOn;
  readonly approvals: Approvals;
  readonly redactor: Redactor;
  readonly log: Logger;
  /** Gets the metrics of sessions, channels, logins and workers. */
  readonly metrics: Registry;
  /** The ports that this process listens on besides SSH, which no wildcard may reach. */
  otherPorts(): readonly number[];
  /** They need the supervisor, so a user may log in before they are there. */
  readonly otherNodes: Promise<OtherNodes>;
  /** `ssh.nodeAddress`. Port 0 stands for the one that it listens on. */
  readonly nodeAddress: HostPort | undefined;
}

export interface WorkerStatus {
  readonly id: number;
  readonly sessions: number;
  readonly startedAt: string;
  readonly heapBytes: number;
  readonly eventLoopDelayMs: number;
}

export interface TerminalWatcher {
  /** The first frame is a size. The next ones draw the screen as it was when the watch began, and the rest are live. */
  frame(frame: TerminalFrame): void;
  end(reason: string): void;
}

/** The running SSH side of a node. */
export interface Supervisor {
  /** Where it listens, with the real port. */
  readonly address: { readonly host: string; readonly port: number };
  /** Whether it listens and has a worker. */
  readonly serving: boolean;
  readonly registrations: HeldRegistrations;
  readonly terminals: Terminals;
  readonly heldTerminals: HeldTerminals & Pick<HeldRegistrations, 'link'>;
  /**
   * Serves SSH on any stream, for someone who has proved elsewhere who they are. The stream's client logs in with the
   * method `none`, as `NAME`, `NAME+TARGET` or `NAME+LOGIN+TARGET`. Policy, locks, limits and audit are as for a socket.
   * So is the question for a one-time code, unless the identity has `mfa`. Gives the session's id. Throws if the node
   * takes no connection from `source` now.
   */
  openSession(stream: Duplex, identity: ProvenIdentity, source: Endpoint): string;
  /** The ids of this node's logged-in sessions, or of one user's. */
  sessionIds(user?: string): string[];
  /** Leaves out those that are not running here. */
  inspect(ids: readonly string[]): Promise<LiveSession[]>;
  /**
   * Ends a session or one of its channels, shows the user `reason`, and writes `session.kill`. Resolves once the closing
   * event is in the store or the store has failed, with false when there is no such thing here.
   */
  kill(
    id: string,
    order: { readonly actor: string; readonly reason: string; readonly channel?: number },
  ): Promise<boolean>;
  /**
   * Follows the output of a terminal: the given channel, or the session's newest. Writes `session.watch` first. Gives the
   * function that stops, or undefined when there is no such terminal here. A watcher that falls behind is ended.
   */
  watch(
    id: string,
    order: { readonly actor: string; readonly channel?: number },
    watcher: TerminalWatcher,
  ): Promise<(() => void) | undefined>;
  /** Reads the commands of any node's recording from its screen. */
  commandsOf(recording: Recording): Promise<RecordingCommands>;
  /** Logs in to a target as a session would, and leaves at once. */
  testTarget(target: string, login: string, actor: string): Promise<TargetTest>;
  /**
   * Runs one connection of a host key scan when that server can bear it. It gives the server's version. `place` is an
   * address, or the name of a target behind NAT.
   */
  paceScan(place: HostPort | string, actor: string, connection: () => Promise<string | undefined>): Promise<void>;
  /** A new connection to the sshd of a target behind NAT. The stream fails with the cause if there is none. */
  dialRegistered(target: string): Duplex;
  /** Tells the other nodes of a change in `otherPorts`. */
  announcePorts(): Promise<void>;
  /** The same, with only `keys` at each hop that has this credential. Rejects when the fault lies with this node. */
  tryKey(
    target: string,
    login: string,
    actor: string,
    credential: 'certificate' | 'clientKey',
    keys: readonly PrivateKey[],
  ): Promise<TargetTest>;
  workers(): WorkerStatus[];
  /** Releases the SSH port and the ports of listeners at once, and resolves when the last session has ended. */
  drain(): Promise<void>;
  /** Ends every session with this notice, and the workers. */
  close(notice: string): Promise<void>;
}
