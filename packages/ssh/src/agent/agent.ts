import { once } from 'node:events';
import { connect } from 'node:net';
import type { Duplex } from 'node:stream';
import { SshError, asSshError } from '../errors.ts';
import { PublicKey } from '../keys/public-key.ts';
import type { Signer } from '../keys/signer.ts';
import { AgentFrameSplitter } from './frames.ts';
import { type AgentMessage, decodeAgentMessage, encodeAgentMessage } from './messages.ts';

/** Long enough for a person to confirm a signature or touch a security key. */
const DEFAULT_TIMEOUT_MS = 60_000;
const MAX_WAITING_REQUESTS = 256;
const WINDOWS_AGENT_PIPE = String.raw`\\.\pipe\openssh-ssh-agent`;
const SIGN_FLAGS = new Map([
  ['rsa-sha2-256', 2],
  ['rsa-sha2-512', 4],
]);

export interface AgentOptions {
  /** How long each request may take. Default: 60 s. Replies carry no ids, so a timeout closes the connection. */
  readonly timeoutMs?: number | undefined;
}

/** Ties an agent connection to an SSH session. All but `forwarding` come from its first key exchange. */
export interface SessionBinding {
  readonly hostKey: PublicKey;
  readonly sessionId: Buffer;
  /** The host's signature blob. */
  readonly signature: Buffer;
  /** True when the connection is passed on to that host, false when it is used to log in there. */
  readonly forwarding: boolean;
}

interface Request {
  readonly frame: Buffer;
  resolve(reply: AgentMessage): void;
  reject(error: SshError): void;
}

/** The client side of an SSH agent, over a socket or a forwarded channel. It owns the stream. */
export class Agent {
  readonly #stream: Duplex;
  readonly #timeoutMs: number;
  readonly #splitter = new AgentFrameSplitter();
  /** Only the first has been sent: not every agent reads ahead. */
  readonly #requests: Request[] = [];
  #timer: NodeJS.Timeout | undefined;
  #failure: SshError | undefined;

  constructor(stream: Duplex, options: AgentOptions = {}) {
    this.#stream = stream;
    this.#timeoutMs = options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    const lost = (cause?: unknown): void => {
      this.#fail(new SshError('AGENT_CLOSED', 'peer', 'The agent closed the connection', { cause }));
    };
    stream.on('data', (chunk: Buffer) => this.#receive(chunk));
    stream.on('error', lost).on('end', lost).on('close', lost);
    if (stream.destroyed || stream.readableEnded) lost();
    else stream.resume();
  }

  /** A signer for each key and certificate in the agent, in its order. Keys of unsupported types are left out. */
  async signers(): Promise<Signer[]> {
    const reply = await this.#request({ type: 'list' });
    if (reply.type !== 'identities') throw new SshError('AGENT_REFUSED', 'peer', 'The agent refused to list its keys');
    return reply.identities.flatMap(({ key, comment }) => {
      try {
        return this.#signer(PublicKey.fromBlob(key, comment), key);
      } catch (error) {
        if (error instanceof SshError) return [];
        throw error;
      }
    });
  }

  /**
   * Tells the agent which host the connection serves, so that it can enforce `ssh-add -h` limits.
   * Gives false if the agent lacks the extension or refuses, and the connection stays usable.
   */
  async bind({ hostKey, sessionId, signature, forwarding }: SessionBinding): Promise<boolean> {
    const reply = await this.#request({ type: 'bind', hostKey: hostKey.blob, sessionId, signature, forwarding });
    return reply.type === 'success';
  }

  /** Destroys the stream. Requests in progress, and its signers from now on, reject with `AGENT_CLOSED`. */
  close(): void {
    this.#fail(new SshError('AGENT_CLOSED', 'caller', 'The agent connection was closed'));
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** `key` is the blob as the agent listed it. */
  #signer(publicKey: PublicKey, key: Buffer): Signer {
    return {
      publicKey,
      sign: async (data, algorithm) => {
        const reply = await this.#request({ type: 'sign', key, data, flags: SIGN_FLAGS.get(algorithm) ?? 0 });
        if (reply.type === 'signature') return reply.signature;
        const causes = 'the key is gone, locked or limited to other hosts, or its use was not confirmed';
        throw new SshError(
          'AGENT_REFUSED',
          'peer',
          `The agent refused to sign with ${publicKey.fingerprint}: ${causes}`,
        );
      },
    };
  }

  #request(message: AgentMessage): Promise<AgentMessage> {
    return new Promise((resolve, reject) => {
      if (this.#failure) throw this.#failure;
      if (this.#requests.length >= MAX_WAITING_REQUESTS) {
        throw new SshError(
          'AGENT_BUSY',
          'caller',
          `${MAX_WAITING_REQUESTS} requests are already waiting for the agent`,
        );
      }
      if (this.#requests.push({ frame: encodeAgentMessage(message), resolve, reject }) === 1) this.#sendFirst();
    });
  }

  #sendFirst(): void {
    const [request] = this.#requests;
    if (!request) return;
    this.#timer = setTimeout(() => {
      this.#fail(new SshError('AGENT_TIMEOUT', 'peer', `The agent did not answer within ${this.#timeoutMs} ms`));
    }, this.#timeoutMs);
    this.#stream.write(request.frame);
  }

  #receive(chunk: Buffer): void {
    try {
      const [frame, surplus] = this.#splitter.push(chunk);
      if (!frame) return;
      if (surplus || this.#requests.length === 0) {
        throw new SshError('MALFORMED', 'peer', 'The agent sent a reply that nothing asked for');
      }
      const reply = decodeAgentMessage(frame);
      clearTimeout(this.#timer);
      this.#requests.shift()?.resolve(reply);
      this.#sendFirst();
    } catch (error) {
      this.#fail(asSshError(error, 'AGENT_CLOSED', 'local'));
    }
  }

  #fail(error: SshError): void {
    if (this.#failure) return;
    this.#failure = error;
    clearTimeout(this.#timer);
    for (const request of this.#requests.splice(0)) request.reject(error);
    this.#stream.destroy();
  }
}

export function agentAddress(path: string | undefined): string {
  const address = path || (process.platform === 'win32' ? WINDOWS_AGENT_PIPE : undefined);
  if (address) return address;
  throw new SshError('AGENT_UNAVAILABLE', 'caller', 'SSH_AUTH_SOCK is not set: start ssh-agent, or give its path');
}

/**
 * Connects to a local agent: by default the one in `SSH_AUTH_SOCK`, or on Windows the system's.
 * An idle connection does not keep the process alive.
 *
 * @example
 * using agent = await connectAgent();
 * const signers = await agent.signers();
 */
export async function connectAgent(
  path: string | undefined = process.env['SSH_AUTH_SOCK'],
  options: AgentOptions = {},
): Promise<Agent> {
  const address = agentAddress(path);
  const socket = connect({ path: address });
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(options.timeoutMs ?? DEFAULT_TIMEOUT_MS) });
  } catch (cause) {
    socket.destroy();
    const message = `Cannot reach the agent at ${address} (${(cause as NodeJS.ErrnoException).code}): is it running?`;
    throw new SshError('AGENT_UNAVAILABLE', 'local', message, { cause });
  }
  return new Agent(socket.unref(), options);
}
