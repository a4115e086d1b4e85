export interface AlgorithmSettings {
  readonly minSafety: number;
  readonly weight?: number;
  readonly provider: 'auto' | 'noble';
  /** These four and `compression` are OpenSSH lists, and apply to inbound connections. */
  readonly kex?: string | readonly string[];
  readonly signature?: string | readonly string[];
  readonly cipher?: string | readonly string[];
  readonly mac?: string | readonly string[];
  readonly compression?: string | readonly string[];
}

export interface Limits {
  /** Connections that have not logged in. When it is reached, the oldest of the busiest source makes room. */
  readonly unauthenticated: number;
  /** The same for one IPv4 address or IPv6 /64. */
  readonly unauthenticatedPerSource: number;
  /** From the TCP connection to the end of authentication. */
  readonly loginMs: number;
  /** Wrong signatures, passwords and codes on one connection. Keys that are only offered do not count. */
  readonly authFailures: number;
  /** Connections of one source that may fail to log in before each further one shuts it out, for longer each time. */
  readonly failuresBeforePenalty: number;
  readonly maxPenaltyMs: number;
  readonly sessions: number;
  readonly channelsPerSession: number;
  readonly listenersPerSession: number;
  /** To reach a destination, or to reach a target and log in. */
  readonly connectMs: number;
  readonly workerHeapMb: number;
  /** A worker that does not answer for this long is replaced. */
  readonly workerHangMs: number;
}

/** The part of the configuration that sessions run by. It is plain data, and workers get a copy. */
export interface SessionSettings {
  readonly listen: { readonly host: string; readonly port: number };
  readonly workers: number;
  readonly algorithms: AlgorithmSettings;
  readonly banner: string | undefined;
  /** What follows `SSH-2.0-` for clients, if not the gateway's own name. */
  readonly software?: string | undefined;
  /** Connections from these networks must begin with a PROXY header. */
  readonly proxyProtocolFrom: readonly string[];
  /** The time between probes. 0 is off. */
  readonly keepaliveMs: { readonly client: number; readonly target: number };
  readonly rekey: { readonly bytes: number; readonly intervalMs: number };
  /** How long a certificate for logging in to a target is good. */
  readonly certificateMs: number;
  /** Kept of each stream of a program without a terminal, unless a rule lifts it. */
  readonly recordingBytes: number;
  /** With `false`, no text is extracted from recordings. */
  readonly search?: boolean;
  /** The operator's patterns of secrets. */
  readonly redactPatterns?: readonly string[];
  readonly limits: Limits;
}
