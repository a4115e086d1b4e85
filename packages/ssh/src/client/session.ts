import type { Channel } from '../channel/channel.ts';
import { payloads } from '../channel/payloads.ts';
import type { Connection } from '../connection/connection.ts';
import { SshError, printable } from '../errors.ts';
import { inviteAgent } from './agent-forwarding.ts';
import type { Invitations } from './invitations.ts';
import { type RemoteProcess, sizeFields } from './process.ts';
import { type X11Options, inviteX11 } from './x11.ts';

export interface TerminalOptions {
  /** Default: `xterm`, 80 by 24. */
  readonly term?: string;
  readonly columns?: number;
  readonly rows?: number;
  /** RFC 4254 §8, opcode → value: `new Map([[53, 0]])` turns echo off. */
  readonly modes?: ReadonlyMap<number, number>;
}

/** If the server refuses any of these, the program is not started. */
export interface SessionOptions {
  /** OpenSSH takes only the names in its `AcceptEnv`. */
  readonly env?: Readonly<Record<string, string>>;
  /** A terminal, in which stderr joins stdout. */
  readonly pty?: boolean | TerminalOptions;
  /** Lets the server use the agent in `SSH_AUTH_SOCK`, or at this path, while the session lasts. */
  readonly forwardAgent?: boolean | string;
  readonly x11?: X11Options;
  /** Sends the program `TERM`, closes the channel, and rejects with the signal's reason. */
  readonly signal?: AbortSignal;
}

export interface SessionRequest {
  readonly type: string;
  readonly data?: Buffer;
  /** Completes "The server refused …". */
  readonly what: string;
}

export function execRequest(command: string | Uint8Array): SessionRequest {
  const bytes = typeof command === 'string' || command instanceof Uint8Array ? Buffer.from(command) : undefined;
  if (!bytes || bytes.includes(0)) throw new SshError('INVALID_ARGUMENT', 'caller', 'A command is text without NUL');
  return { type: 'exec', data: payloads.exec.encode({ command: bytes }), what: 'the command' };
}

export function subsystemRequest(name: string): SessionRequest {
  return { type: 'subsystem', data: payloads.subsystem.encode({ name }), what: `the subsystem ${printable(name)}` };
}

function settingRequests({ env = {}, pty }: SessionOptions): SessionRequest[] {
  const requests: SessionRequest[] = Object.entries(env).map(([name, value]) => {
    if (typeof value !== 'string' || `${name}${value}`.includes('\0')) {
      throw new SshError('INVALID_ARGUMENT', 'caller', `The variable ${printable(name)} must be text without NUL`);
    }
    const data = payloads.env.encode({ name: Buffer.from(name), value: Buffer.from(value) });
    return { type: 'env', data, what: `the variable ${printable(name)}` };
  });
  if (!pty) return requests;
  const { term = 'xterm', columns = 80, rows = 24, modes = new Map() } = pty === true ? {} : pty;
  const data = payloads['pty-req'].encode({ term, ...sizeFields({ columns, rows }), modes });
  return [{ type: 'pty-req', data, what: 'a terminal' }, ...requests];
}

/** RFC 4254 §6: opens a session, sets it up, and starts its program. */
export async function startSession<Process extends RemoteProcess>(
  connection: Connection,
  invitations: Invitations,
  program: SessionRequest,
  options: SessionOptions,
  wrap: (channel: Channel) => Process,
): Promise<Process> {
  const { signal, forwardAgent, x11 } = options;
  const requests = settingRequests(options);
  const withdrawals: (() => void)[] = [];
  const withdraw = (): void => withdrawals.splice(0).forEach((each) => each());
  let started: Process | undefined;
  try {
    const channel = await connection.openChannel('session', undefined, { signal });
    const remote = (started = wrap(channel));
    if (forwardAgent) {
      withdrawals.push(inviteAgent(connection, invitations, forwardAgent));
      requests.push({ type: 'auth-agent-req@openssh.com', what: 'agent forwarding' });
    }
    if (x11) {
      const invited = inviteX11(invitations, x11);
      withdrawals.push(invited.withdraw);
      requests.push({ type: 'x11-req', data: invited.data, what: 'X11 forwarding' });
    }
    remote.exited.then(withdraw, withdraw);
    const demand = async ({ type, data, what }: SessionRequest): Promise<void> => {
      if (await channel.request(type, data, { signal })) return;
      // A channel that was cut has a better reason to give.
      if (channel.state === 'closed' || signal?.aborted) await remote.exited;
      throw new SshError('REQUEST_REFUSED', 'peer', `The server refused ${what}`);
    };
    await Promise.all(requests.map(demand));
    await demand(program);
    return remote;
  } catch (error) {
    started?.close();
    withdraw();
    throw error;
  }
}
