// What the supervisor and its workers say to each other. Keys travel as OpenSSH lines. Payload does not travel here,
// except for a terminal that an operator watches.
import type { Socket } from 'node:net';
import type { MessagePort } from 'node:worker_threads';
import type { Bind, Grant, HostPort, SocketPath, Target } from '@sallyport/policy';
import type { EvidenceEvent, SniffedProtocol } from '../evidence/index.ts';
import type { LinkWorkerApi } from './node-link.ts';
import type { Algorithms, LiveSession, TargetTest, TerminalFrame } from './reports.ts';
import type { SessionSettings } from './settings.ts';
import type { SharingSessionApi, SharingWorkerApi } from './sharing.ts';

export const HEARTBEAT_MS = 1000;

export interface WorkerData {
  readonly id: number;
  readonly settings: SessionSettings;
  readonly recordingPort: MessagePort;
}

export interface Endpoint {
  readonly address: string;
  readonly port: number;
}

/** An account on a target. */
export interface Account {
  readonly target: string;
  readonly login: string;
}

/** What a user name asks for. Without a login, the policy picks one, once for the session. */
export interface WantedAccount {
  readonly target: string;
  readonly login: string | undefined;
}

export interface Claim {
  /** The whole SSH user name, such as `alice+deploy+web1`. */
  readonly name: string;
  readonly client: string;
  readonly algorithms: Algorithms;
}

/**
 * The worker has verified a key's signature before it sends the key here. `none` is for an identity already proven,
 * and `lease` for a login that is held until its user has signed in.
 */
export type Factor =
  | { readonly method: 'none' | 'lease' }
  | {
      readonly method: 'publickey';
      readonly key: string;
      readonly securityKey?: { touched: boolean; verified: boolean };
    }
  | { readonly method: 'password'; readonly password: string }
  | { readonly method: 'keyboard-interactive'; readonly code: string };

/**
 * The client is told that it has logged in, since only then do all clients wait and show text. It is no session, and
 * counts as a stranger. With a `link`, it becomes one when its user has signed in there. Without, it is confined to one
 * command of the gateway.
 */
export interface Hold {
  readonly link: string | undefined;
  readonly forMs: number;
}

export type LoginAnswer =
  | { readonly wanted: WantedAccount | undefined }
  | { readonly hold: Hold }
  | 'partial'
  | 'reject';

/** What one of the gateway's own commands does next. Its text is safe for a terminal. */
export type CommandStep =
  | { readonly kind: 'output'; readonly text: string; readonly isStderr: boolean }
  | { readonly kind: 'read'; readonly prompt: string }
  | { readonly kind: 'exit'; readonly status: number }
  /** The channel is to become a guest in a terminal. */
  | { readonly kind: 'enter' }
  /** The end of `openAsking`: the program may be tried again. */
  | { readonly kind: 'granted'; readonly commandGrant: string | undefined };

export type Destination = HostPort | SocketPath;

/** `channel` is the number of the activity that the supervisor has opened, which the worker must `finish`. */
export type ForwardRoute = { readonly channel: number } & (
  | { readonly route: 'tunnel'; readonly addresses: readonly string[]; readonly port: number }
  | { readonly route: 'upstream'; readonly destination: Destination }
  | { readonly route: 'inspect'; readonly target: string; readonly hostCertificate: string }
);

/** Keys are the text of private key files. A certificate is for the worker's own key. */
export type HopCredential =
  | { readonly kind: 'certificate'; readonly certificate: string; readonly serial: string }
  | { readonly kind: 'clientKey' | 'keyFile'; readonly keys: readonly string[] }
  | { readonly kind: 'password'; readonly password: string }
  /** `first` is the fingerprint of the key that the user logged in to the gateway with. */
  | { readonly kind: 'agent'; readonly first: string | undefined }
  | { readonly kind: 'ask' | 'none' };

/** A new connection to a server that all users share. It waits for its turn. */
export interface Startup {
  /** Targets at one address are one server. */
  readonly server: string;
  readonly account: string;
  readonly user: string;
  /** How many the server may have under way. */
  readonly limit: number | undefined;
}

export interface Failure {
  readonly reason: UpstreamFault;
  readonly detail: string;
  readonly passwordExpired?: true | undefined;
}

export interface StartupOutcome {
  /** How far it came. `turned-away` is a close before the server's version, and `attempted` is with a credential. */
  readonly stage: 'undialled' | 'turned-away' | 'connected' | 'attempted' | 'logged-in';
  readonly version?: string | undefined;
  /** Absent if it has passed, or if our side gave it up. */
  readonly failure?: Failure | undefined;
}

/** One SSH login on the way to a target. */
export interface Hop extends Account {
  /** `addresses` are checked ones for the gateway to dial; `through` is for the hop before to dial. */
  readonly way:
    | { readonly addresses: readonly string[]; readonly port: number }
    | { readonly through: HostPort }
    | { readonly registered: true };
  readonly hostKeyTypes: readonly string[];
  /** The fingerprints that need no `checkHostKey`, for as long as this revision of the policy is in force. */
  readonly pinned: { readonly revision: number; readonly keys: readonly string[] };
  readonly credentials: readonly HopCredential[];
  /** Why others that the target lists cannot be used. */
  readonly unusable: readonly string[];
  readonly prompts: Target['prompts'];
  /** Whether the login is likely to have a question for the user. */
  readonly mayAsk: boolean;
  readonly keepaliveMs: number;
  readonly rekey: boolean;
  readonly startup: Startup;
  /** Only the first credential is of interest: it must be accepted, and a question after it does no harm. */
  readonly onTrial?: true;
  readonly algorithms: Target['algorithms'];
}

export type UpstreamFault = Extract<TargetTest, { ok: false }>['reason'];

interface HopFacts extends Account {
  readonly address?: string;
  readonly hostKey?: string;
  /** What the target wrote for people, and what it asked. Both are safe for a terminal. */
  readonly said?: string | undefined;
  readonly questions?: readonly string[] | undefined;
  /** How many connections it took, if more than one. */
  readonly attempts?: number | undefined;
}

export type HopReport = HopFacts &
  (
    | {
        readonly ok: true;
        readonly credential: string;
        readonly serial?: string;
        /** What `checkHostKey` gave. */
        readonly hostAuthority?: string | undefined;
        readonly server: string;
        readonly durationMs: number;
        readonly algorithms: Algorithms;
      }
    | ({
        readonly ok: false;
        /** That nobody could answer. */
        readonly question?: string | undefined;
        /** The target had accepted the first credential by then. */
        readonly firstPassed?: boolean;
        /** If it came that far. */
        readonly kex?: string | undefined;
      } & Failure)
  );

export type Program =
  | { readonly kind: 'shell' }
  | { readonly kind: 'exec'; readonly command: Uint8Array }
  | { readonly kind: 'subsystem'; readonly name: string };

export interface ProgramSetup {
  readonly terminal: boolean;
  /** The names that have passed `permitVariable`. */
  readonly variables: readonly string[];
  /** It runs as a single approved command, which gets no input. */
  readonly commandGrant?: string | undefined;
}

export interface ProgramRoute {
  readonly channel: number;
  readonly recording: string;
  /** Whose room in the store the recording takes. */
  readonly user: string;
  readonly grant: Grant;
  /** The key's forced command, which runs in place of what was asked for. */
  readonly forced: string | undefined;
  /** If it is moderated: what moderators run to enter it. */
  readonly howToJoin?: string;
}

export type ListenRoute =
  | { readonly route: 'listen'; readonly bind: Bind }
  | { readonly route: 'register'; readonly channel: number };

export interface MenuEntry {
  readonly name: string;
  readonly isPattern: boolean;
  readonly logins: readonly string[];
  readonly about: string;
  /** It is not allowed yet. */
  readonly isOnRequest?: true;
}

export interface MenuQuery {
  /** As typed in the menu. The page may also have entries that it does not match. */
  readonly filter?: string;
  /** Only what may be reached, from after this name. */
  readonly after?: string;
}

export interface MenuPage {
  readonly entries: readonly MenuEntry[];
  readonly hasMore: boolean;
}

export interface Counts {
  readonly bytesIn: number;
  readonly bytesOut: number;
}

export interface Ending extends Counts, Partial<SniffedProtocol> {
  readonly reason: string;
  /** The address that was dialled in the end. */
  readonly address?: string;
  readonly exitStatus?: number;
  readonly signal?: string;
}

export type Progress = Partial<Ending> & Counts & { readonly session: string; readonly channel: number };

/** Sent each second. A worker that stops sending it has hung. */
export interface Heartbeat {
  readonly progress: readonly Progress[];
  readonly rekeys: number;
  readonly heapBytes: number;
  readonly eventLoopDelayMs: number;
}

/** A session's calls. Each that grants something rejects with a Refusal otherwise, and has committed its event by then. */
export interface SessionApi extends SharingSessionApi {
  /** For a connection through a load balancer, once its header is read. */
  identify(source: Endpoint): void;
  wouldTakeKey(claim: Claim, key: string): boolean;
  prove(claim: Claim, factor: Factor): Promise<LoginAnswer>;
  /** A signature was wrong, or a method that is not offered was tried. */
  failedUnseen(claim: Claim, method: string): void;
  /** The last word on a session. `misbehaved` when the peer broke the protocol or ran out of time. */
  ended(reason: string, misbehaved: boolean): void;

  /** For a session without a target, which is refused any program but a shell. */
  listTargets(asked: Program, query: MenuQuery): Promise<MenuPage>;
  /** For a command in a session without a target, and for anything on a confined connection. The worker numbers them. */
  openCommand(command: number, program: Program, hasTerminal: boolean): Promise<void>;
  /** After a refusal that `isLiftable`: asks, and waits for the answer. It goes on as a command does. */
  openAsking(command: number, wanted: WantedAccount, program: Program, hasTerminal: boolean): Promise<void>;
  commandStep(command: number): Promise<CommandStep>;
  /** Once for each `read`, while further steps may come. Undefined at the end of the input. */
  commandInput(command: number, line: string | undefined): void;
  /** Once for each `openCommand` and `openAsking`, whatever came of it. */
  closeCommand(command: number): void;
  /** The worker numbers its upstreams. The last hop has the login that was chosen. */
  planUpstream(upstream: number, wanted: WantedAccount): Promise<Hop[]>;
  /** Once for each `planUpstream`, whatever came of it. */
  upstreamClosed(upstream: number): void;
  reportHop(report: HopReport, route: 'proxied' | 'inspected'): void;

  permit(what: 'login' | 'pty' | 'agent' | 'x11', account: Account): Promise<void>;
  mayRunAnything(account: Account): boolean;
  permitVariable(name: string, account: Account): Promise<void>;
  routeProgram(account: Account, program: Program, setup: ProgramSetup): Promise<ProgramRoute>;
  routeForward(destination: Destination, from: WantedAccount | undefined): Promise<ForwardRoute>;
  routeListen(bind: Bind, from: WantedAccount | undefined): Promise<ListenRoute>;
  /** `address` is what the gateway bound. */
  openListener(bind: Bind, from: Account | undefined, address?: Endpoint): Promise<number>;
  openAccepted(listener: number, bound: string, origin: string | undefined): Promise<number>;
  linkClosed(registration: number): void;
  openBackChannel(kind: 'agent' | 'x11', account: Account, origin?: string): Promise<number>;

  /** These two resolve to whether the event is durable. */
  evidence(channel: number, event: EvidenceEvent): Promise<boolean>;
  agentSigned(account: Account, key: string, result: string, channel?: number): Promise<boolean>;
  finish(channel: number, ending: Ending): void;
}

/** On the way, each of a session's calls has the session's id in front. */
type WithSession = {
  [Name in keyof SessionApi]: (session: string, ...args: Parameters<SessionApi[Name]>) => ReturnType<SessionApi[Name]>;
};

export interface SupervisorApi extends WithSession {
  /** `publicKey` is the one that certificates for targets are issued to. */
  ready(publicKey: string): void;
  heartbeat(beat: Heartbeat): void;
  bug(session: string | undefined, message: string): void;
  keyed(algorithms: Algorithms, seconds: number): void;
  /** The worker numbers its turns. Gives why there is to be none, or nothing when the connection may be made. */
  awaitTurn(turn: number, startup: Startup): Promise<Failure | undefined>;
  /** The login now waits for its user: for their agent, or for an answer. */
  turnHeld(turn: number): void;
  /** Once for each `awaitTurn`, even if that has not been answered. */
  turnEnded(turn: number, outcome: StartupOutcome): void;
  /** Gives the fingerprint of the authority, if the trust rests on one. */
  checkHostKey(target: string, key: string): Promise<string | undefined>;
  /** Joins `port` to a new channel of the session that registered the target. */
  joinRegistered(target: string, port: MessagePort): void;
  /** Hands `port` to the screen thread, which starts if it must. */
  joinScreens(port: MessagePort): void;
  /** Resolves once the watcher has taken it. */
  terminalFrame(watch: number, frame: TerminalFrame): void;
  watchEnded(watch: number, reason: string): void;
}

export interface WorkerApi extends LinkWorkerApi, SharingWorkerApi {
  configure(hostKeys: readonly string[], passwords: boolean): void;
  /** Whether the store takes the evidence of users now. Sent at the start, and at each change. */
  storeHealth(isUp: boolean): void;
  /** Sent at the start, and at each change. */
  policyChanged(revision: number): void;
  accept(session: string, isBehindBalancer: boolean, socket: Socket): void;
  /** A session over a `PortStream`, whose identity the supervisor holds. */
  acceptProven(session: string, port: MessagePort): void;
  end(session: string, reason: string): void;
  /** As `end`, without waiting for the peer to read the reason. */
  drop(session: string, reason: string): void;
  stop(session: string, channel: number, reason: string): void;
  /** Gives whether any of them was still open. */
  stopUpstreams(session: string, upstreams: readonly number[], reason: string): boolean;
  /** Joins `port` to the machine behind a registration, or to a terminal as a guest. */
  dial(session: string, channel: number, port: MessagePort): void;
  inspect(sessions: readonly string[]): LiveSession[];
  /** The terminal's screen, or undefined if there is none. Its frames follow that without a gap, and may arrive first. */
  watch(watch: number, session: string, channel: number): Promise<TerminalFrame[]> | undefined;
  unwatch(watch: number): void;
  testTarget(hops: readonly Hop[]): Promise<TargetTest>;
}
