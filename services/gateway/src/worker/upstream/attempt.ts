import type { Duplex } from 'node:stream';
import { MessageChannel } from 'node:worker_threads';
import { formatHostPort } from '@sallyport/policy';
import type { Agent, Client, ConnectOptions, ConnectionOptions, HostVerifier, PublicKey } from '@sallyport/ssh';
import { AuthenticationError, ChannelOpenError, SshError, connect, printable } from '@sallyport/ssh';
import { PortStream } from '../../link/port-stream.ts';
import type { Failure, Hop, HopReport, StartupOutcome, UpstreamFault } from '../../link/protocol.ts';
import { Refusal, messageOf } from '../../link/refusal.ts';
import type { WorkerContext } from '../context.ts';
import { unlessAborted, withDeadline } from '../deadline.ts';
import { describeAlgorithms } from '../describe.ts';
import { targetKeepalive } from '../net/keepalive.ts';
import { ResetAtOnce, dial } from '../net/sockets.ts';
import { Conversation } from './conversation.ts';
import type { Step } from './credentials.ts';
import type { Dialogue, Question } from './dialogue.ts';
import { Greeting } from './greeting.ts';
import type { Transcript } from './transcript.ts';

/** On top of the time to connect, for a person to confirm a signature or a password on another device. */
const CONFIRMATION_MS = 60_000;
/** Less than sshd's two minutes for a login, at whose end it would hold the delay against the gateway's address. */
const ANSWER_MS = 90_000;
/** However often the target asks. */
const MAX_LOGIN_MS = 600_000;
/** As long as a key may be used at all (RFC 4344 §3.2), and as a timer can wait. */
const NO_REKEY = { bytes: 2 ** 36, interval: 2 ** 31 - 1 };
/** It may name two nodes and a setting. */
const MAX_REFUSAL_LENGTH = 1000;

export interface LoginPlan extends Pick<ConnectionOptions, 'onChannel'> {
  readonly options: ConnectionOptions;
  readonly signal?: AbortSignal;
  /** Absent when there is no user. */
  readonly dialogue?: Dialogue;
  agent(hop: Hop, first: string | undefined): Promise<Agent>;
  report(report: HopReport): void;
}

let nextTurn = 0;

/** One connection to a hop, from the wait for its turn to the end of the login. It notes how far it got. */
export class Attempt {
  readonly greeting = new Greeting();
  readonly conversation: Conversation;
  stage: StartupOutcome['stage'] = 'undialled';
  address: string | undefined;
  hostKey: string | undefined;
  hostAuthority: string | undefined;
  kex: string | undefined;
  readonly #context: WorkerContext;
  readonly #hop: Hop;
  readonly #plan: LoginPlan;
  readonly #transcript: Transcript;
  readonly #turn = nextTurn++;
  /** Set while a step is under way whose failure has only one meaning. */
  #fault: UpstreamFault | undefined = 'unreachable';
  #isLast = false;
  #deadline!: { readonly signal: AbortSignal; restart(milliseconds: number): void };

  constructor(context: WorkerContext, hop: Hop, plan: LoginPlan, steps: readonly Step[], transcript: Transcript) {
    this.#context = context;
    this.#hop = hop;
    this.#plan = plan;
    this.#transcript = transcript;
    const expectDelay = (): void => this.#deadline.restart(context.settings.limits.connectMs + CONFIRMATION_MS);
    this.conversation = new Conversation(hop, steps, {
      transcript,
      ask: (question) => this.#ask(question).finally(expectDelay),
      expectDelay,
      usesAgent: () => {
        context.supervisor.tell('turnHeld', this.#turn);
        expectDelay();
      },
    });
  }

  /** Rejects only when the plan's signal aborts. */
  async run(before: Client | undefined, isLast: boolean): Promise<{ readonly client: Client } | Failure> {
    const { supervisor, clock, settings } = this.#context;
    const { signal } = this.#plan;
    this.#isLast = isLast;
    const silence = (milliseconds: number): Refusal => {
      this.#fault = 'unreachable';
      return new Refusal(`it did not answer within ${milliseconds / 1000} s`);
    };
    let failure: Failure | undefined;
    try {
      const obstacle = await unlessAborted(supervisor.call('awaitTurn', this.#turn, this.#hop.startup), signal);
      if (obstacle) return obstacle;
      const client = await withDeadline(clock, settings.limits.connectMs, silence, signal, (deadline, restart) => {
        this.#deadline = { signal: deadline, restart };
        return this.#connect(before);
      });
      this.stage = 'logged-in';
      return { client };
    } catch (error) {
      signal?.throwIfAborted();
      return (failure = this.#explain(error));
    } finally {
      supervisor.tell('turnEnded', this.#turn, { stage: this.stage, version: this.greeting.version, failure });
    }
  }

  #explain(error: unknown): Failure {
    const message = error instanceof ChannelOpenError ? error.description : messageOf(error);
    const detail = printable(this.#transcript.safe(message));
    const code = error instanceof SshError ? error.code : '';
    if (this.conversation.failure) return this.conversation.failure;
    if (error instanceof AuthenticationError) return { reason: 'credential', detail };
    if (error instanceof ResetAtOnce) this.stage = 'turned-away';
    if (this.#fault) return { reason: this.#fault, detail };
    if (this.hostKey !== undefined) {
      return { reason: code === 'DISCONNECTED' || code.startsWith('AGENT_') ? 'credential' : 'protocol', detail };
    }
    if (code !== 'CONNECTION_LOST') return { reason: 'protocol', detail };
    const { cause } = error as SshError;
    if (cause instanceof Refusal) {
      // The way to a target behind NAT failed, and its server saw nothing.
      this.stage = 'undialled';
      return { reason: 'unreachable', detail: printable(cause.message, MAX_REFUSAL_LENGTH) };
    }
    if (this.greeting.version === undefined) this.stage = 'turned-away';
    return { reason: 'unreachable', detail };
  }

  async #ask(question: Question): Promise<readonly string[] | undefined> {
    const { dialogue } = this.#plan;
    if (!dialogue) return undefined;
    this.#context.supervisor.tell('turnHeld', this.#turn);
    this.#deadline.restart(ANSWER_MS);
    // A client that sends a password unasked means the target, and not a hop on the way.
    return dialogue.ask({ ...question, isPassword: question.isPassword && this.#isLast }, this.#deadline.signal);
  }

  async #connect(before: Client | undefined): Promise<Client> {
    const { target, login, algorithms, keepaliveMs, hostKeyTypes } = this.#hop;
    const { signal } = this.#deadline;
    const stream = await this.#reach(before, signal);
    this.stage = 'connected';
    this.#fault = undefined;
    const holder: Holder = { attempt: this };
    try {
      return await connect({
        ...this.#plan.options,
        ...(!this.#hop.rekey && { rekey: NO_REKEY }),
        ...callbacksOf(holder, this.#context, hostKeyTypes),
        stream,
        host: target,
        user: login,
        algorithms,
        signal,
        deadlines: { greeting: this.#context.settings.limits.connectMs, auth: MAX_LOGIN_MS },
        keepalive: targetKeepalive(keepaliveMs, stream),
        onChannel: this.#isLast ? this.#plan.onChannel : undefined,
      });
    } catch (error) {
      stream.destroy();
      throw error;
    } finally {
      holder.attempt = undefined;
    }
  }

  async #reach(before: Client | undefined, signal: AbortSignal): Promise<Duplex> {
    const { way, target } = this.#hop;
    if ('through' in way) {
      this.address = formatHostPort(way.through.host, way.through.port);
      return before!.dial(way.through, { signal });
    }
    if ('registered' in way) {
      const { port1, port2 } = new MessageChannel();
      this.#context.supervisor.give('joinRegistered', target, port2);
      return new PortStream(port1);
    }
    const { socket, address } = await dial(way, this.#context.settings.limits.connectMs, signal);
    this.address = address;
    return socket;
  }

  takeGreeting(line: string): void {
    this.greeting.take(line);
    if (this.greeting.version !== undefined) this.#transcript.say(this.greeting.words);
  }

  takeBanner(text: string): void {
    this.#transcript.say(text);
  }

  async verifyHost(key: PublicKey): Promise<true> {
    const { target, pinned } = this.#hop;
    const context = this.#context;
    this.hostKey = key.fingerprint;
    if (pinned.revision !== context.policyRevision || !pinned.keys.includes(key.plain.fingerprint)) {
      this.#fault = 'host-key';
      this.hostAuthority = await context.supervisor.call('checkHostKey', target, key.toString());
      this.#fault = undefined;
    }
    this.stage = 'attempted';
    return true;
  }
}

/** A connection keeps its options for life. Through this, they do not keep the credentials and the answers too. */
interface Holder {
  attempt: Attempt | undefined;
}

function callbacksOf(
  holder: Holder,
  context: WorkerContext,
  hostKeyTypes: readonly string[],
): Pick<ConnectOptions, 'verifyHost' | 'onKex' | 'onGreeting' | 'onBanner' | 'auth'> {
  const verify: HostVerifier = (key) => holder.attempt?.verifyHost(key) ?? false;
  return {
    verifyHost: Object.assign(verify, { keyTypes: () => hostKeyTypes }),
    onKex(report) {
      if (!report.first) context.rekeys++;
      else if (holder.attempt) holder.attempt.kex = describeAlgorithms(report).kex;
    },
    onGreeting: (line) => holder.attempt?.takeGreeting(line),
    onBanner: (text) => holder.attempt?.takeBanner(text),
    auth: ({ methods, passed }) => holder.attempt?.conversation.choose(methods, passed),
  };
}
