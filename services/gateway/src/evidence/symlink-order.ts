// SFTP's draft puts the link first in a `symlink` request, and OpenSSH puts it last. Some programs choose by their peer's
// version line, which through the gateway is ours.

/** A program's own version line, and those of the peers for which it puts the link last. */
type Habit = readonly [own: RegExp, linkLastFor: RegExp];

const ASYNCSSH: Habit = [/^SSH-2\.0-AsyncSSH_/, /OpenSSH|paramiko/];
const NODE_SSH2: Habit = [/^SSH-2\.0-ssh2js/, /^SSH-2\.0-(OpenSSH|dropbear)/];
const SERVERS: readonly Habit[] = [ASYNCSSH, NODE_SSH2];
const CLIENTS: readonly Habit[] = [
  ASYNCSSH,
  NODE_SSH2,
  [/^SSH-2\.0-phpseclib_/, /^SSH-2\.0-OpenSSH/],
  [/^SSH-2\.0-WinSCP_/, /^SSH-2\.0-OpenSSH/],
  [/^SSH-2\.0-libssh[_-]\d/, /OpenSSH.\d/],
];

/** The version lines of both ends. */
export interface Peers {
  readonly client: string;
  readonly target: string;
  /** What the gateway showed the client, if not its own name. A target always sees that. */
  readonly announced: string | undefined;
}

/** Where the two paths of a `symlink` change places. Between the two, the link is last as far as the gateway knows. */
export interface SymlinkOrder {
  readonly swapsFromClient: boolean;
  readonly swapsToTarget: boolean;
}

/** Makes a link come out as it would without the gateway. A command is not the target's own SFTP server. */
export function symlinkOrder({ client, target, announced = '' }: Peers, isSubsystem: boolean): SymlinkOrder {
  const ofClient = CLIENTS.find(([own]) => own.test(client))?.[1];
  const ofTarget = isSubsystem ? SERVERS.find(([own]) => own.test(target))?.[1] : undefined;
  const clientIsMisled = ofClient !== undefined && ofClient.test(announced) !== ofClient.test(target);
  const wouldReadLinkFirst = ofTarget !== undefined && !ofTarget.test(client);
  return { swapsFromClient: clientIsMisled !== wouldReadLinkFirst, swapsToTarget: ofTarget !== undefined };
}
