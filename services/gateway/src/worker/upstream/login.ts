import type { Duplex } from 'node:stream';
import { MessageChannel } from 'node:worker_threads';
import { formatHostPort } from '@sallyport/policy';
import type { Agent, Client, ConnectionOptions, Credential, HostVerifier, PrivateKey } from '@sallyport/ssh';
import { AuthenticationError, ChannelOpenError, SshError, connect, parsePrivateKey, printable } from '@sallyport/ssh';
import type { Hop, HopReport, UpstreamFault } from '../../link/protocol.ts';
import { Refusal, messageOf } from '../../link/refusal.ts';
import type { TargetTest } from '../../link/reports.ts';
import type { WorkerContext } from '../context.ts';
import { withDeadline } from '../deadline.ts';
import { describeAlgorithms } from '../describe.ts';
import { PortStream } from '../../link/port-stream.ts';
import { dial } from '../net/sockets.ts';

/** On top of the time to connect, for a person to confirm a signature or touch a security key. */
const AGENT_ALLOWANCE_MS = 60_000;
const MAX_CACHED_KEYS = 256;

const SUMMARIES: Record<UpstreamFault, string> = {
  unreachable: 'is unreachable',
  'host-key': 'failed host key verification',
  credential: 'refused the credential',
  protocol: 'could not be logged in to',
};

export interface LoginPlan extends Pick<ConnectionOptions, 'onChannel'> {
  readonly options: ConnectionOptions;
  readonly signal?: AbortSignal;
  agent(hop: Hop, signal: AbortSignal): Promise<Agent>;
  report(report: HopReport): void;
}

const parsedKeys = new Map<string, PrivateKey>();

function keyFrom(text: string): PrivateKey {
  if (parsedKeys.size >= MAX_CACHED_KEYS) parsedKeys.clear();
  const key = parsedKeys.get(text) ?? parsePrivateKey(text);
  parsedKeys.set(text, key);
  return key;
}

/** Answers one hidden prompt, once: a second would be asking for something else, such as a new password. */
function passwordCredentials(password: string): Credential[] {
  let answered = false;
  return [
    { password },
    {
      keyboardInteractive: ({ prompts }) =>
        prompts.map(({ echo }) => {
          if (echo || answered) return '';
          answered = true;
          return password;
        }),
    },
  ];
}

/** One SSH login. It notes how far it got, which is what the user is told if it fails. */
class HopLogin {
  readonly #context: WorkerContext;
  readonly #hop: Hop;
  readonly #plan: LoginPlan;
  #fault: UpstreamFault = 'credential';
  #address: string | undefined;
  #hostKey: string | undefined;
  #hostAuthority: string | undefined;
  #agent: Agent | undefined;

  constructor(context: WorkerContext, hop: Hop, plan: LoginPlan) {
    this.#context = context;
    this.#hop = hop;
    this.#plan = plan;
  }

  async run(before: Client | undefined, isLast: boolean): Promise<Client> {
    const { target, login, credential } = this.#hop;
    const plan = this.#plan;
    const startedAt = performance.now();
    const limit = this.#context.settings.limits.connectMs + (credential.kind === 'agent' ? AGENT_ALLOWANCE_MS : 0);
    const silence = (): Refusal => {
      this.#fault = 'unreachable';
      return new Refusal(`it did not answer within ${limit / 1000} s`);
    };
    try {
      const client = await withDeadline(this.#context.clock, limit, silence, plan.signal, (signal) =>
        this.#connect(before, isLast, signal),
      );
      plan.report({
        ok: true,
        ...this.#facts,
        credential: credential.kind,
        serial: credential.kind === 'certificate' ? credential.serial : undefined,
        hostAuthority: this.#hostAuthority,
        server: printable(client.kex!.peerVersion),
        durationMs: performance.now() - startedAt,
        algorithms: describeAlgorithms(client.kex!),
      });
      return client;
    } catch (error) {
      plan.signal?.throwIfAborted();
      const reason = this.#faultOf(error);
      const detail = printable(error instanceof ChannelOpenError ? error.description : messageOf(error));
      plan.report({ ok: false, ...this.#facts, reason, detail });
      const whose = reason === 'credential' ? ` for ${printable(login)}` : '';
      // Until the target is dialled, the fault can only lie with the credential itself.
      const summary = this.#fault === 'credential' ? 'has no usable credential' : `${SUMMARIES[reason]}${whose}`;
      throw new Refusal(`${target} ${summary}: ${detail}`, 'connect-failed');
    } finally {
      this.#agent?.close();
    }
  }

  get #facts(): Pick<HopReport, 'target' | 'login' | 'address' | 'hostKey'> {
    const { target, login } = this.#hop;
    return { target, login, address: this.#address, hostKey: this.#hostKey };
  }

  #faultOf(error: unknown): UpstreamFault {
    if (error instanceof AuthenticationError) return 'credential';
    if (this.#fault !== 'protocol' || !(error instanceof SshError)) return this.#fault;
    if (this.#hostKey === undefined) return error.code === 'CONNECTION_LOST' ? 'unreachable' : 'protocol';
    return error.code === 'DISCONNECTED' || error.code.startsWith('AGENT_') ? 'credential' : 'protocol';
  }

  async #connect(before: Client | undefined, isLast: boolean, signal: AbortSignal): Promise<Client> {
    const { target, login, algorithms } = this.#hop;
    const context = this.#context;
    const auth = await this.#credentials(signal);
    this.#fault = 'unreachable';
    const stream = await this.#reach(before, signal);
    this.#fault = 'protocol';
    try {
      return await connect({
        ...this.#plan.options,
        stream,
        host: target,
        user: login,
        auth,
        algorithms,
        signal,
        verifyHost: this.#verifier(),
        onKex: countRekeys(context),
        onChannel: isLast ? this.#plan.onChannel : undefined,
      });
    } catch (error) {
      stream.destroy();
      throw error;
    } finally {
      // The connection keeps its options for life, and has no more use for these.
      auth.length = 0;
    }
  }

  async #credentials(signal: AbortSignal): Promise<Credential[]> {
    const { credential } = this.#hop;
    if (credential.kind === 'certificate') return [this.#context.ownKey.withCertificate(credential.certificate)];
    if (credential.kind === 'password') return passwordCredentials(credential.password);
    if (credential.kind === 'agent') return [(this.#agent = await this.#plan.agent(this.#hop, signal))];
    return credential.keys.map(keyFrom);
  }

  async #reach(before: Client | undefined, signal: AbortSignal): Promise<Duplex> {
    const { way, target } = this.#hop;
    if ('through' in way) {
      this.#address = formatHostPort(way.through.host, way.through.port);
      return before!.dial(way.through, { signal });
    }
    if ('registered' in way) {
      const { port1, port2 } = new MessageChannel();
      this.#context.supervisor.give('joinRegistered', target, port2);
      return new PortStream(port1);
    }
    const { socket, address } = await dial(way, this.#context.settings.limits.connectMs, signal);
    this.#address = address;
    return socket;
  }

  #verifier(): HostVerifier {
    const { target, hostKeyTypes, pinned } = this.#hop;
    const context = this.#context;
    const verify: HostVerifier = async (key) => {
      this.#hostKey = key.fingerprint;
      if (pinned.revision === context.policyRevision && pinned.keys.includes(key.plain.fingerprint)) return true;
      this.#fault = 'host-key';
      this.#hostAuthority = await context.supervisor.call('checkHostKey', target, key.toString());
      this.#fault = 'protocol';
      return true;
    };
    return Object.assign(verify, { keyTypes: () => hostKeyTypes });
  }
}

function countRekeys(context: WorkerContext): ConnectionOptions['onKex'] {
  return ({ first }) => void (first || context.rekeys++);
}

/** Logs in to each hop through the one before. Closing the client that it gives closes them all. */
export async function logIn(context: WorkerContext, hops: readonly Hop[], plan: LoginPlan): Promise<Client> {
  let client: Client | undefined;
  for (const hop of hops) {
    const before = client;
    try {
      client = await new HopLogin(context, hop, plan).run(before, hop === hops.at(-1));
    } catch (error) {
      before?.close();
      throw error;
    }
    if (before) void client.closed.then(() => before.close());
  }
  return client!;
}

export async function testTarget(context: WorkerContext, hops: readonly Hop[]): Promise<TargetTest> {
  const startedAt = performance.now();
  const reports: HopReport[] = [];
  const client = await logIn(context, hops, {
    options: { registry: context.registry },
    agent: () => Promise.reject(new Refusal("its credential is the user's own agent, which a test does not have")),
    report: (report) => reports.push(report),
  }).catch(() => undefined);
  client?.close();
  const last = reports.at(-1)!;
  const { address = 'registered', hostKey } = last;
  if (last.ok) return { ok: true, address, hostKey: hostKey!, durationMs: performance.now() - startedAt };
  const detail = reports.length < hops.length ? `${last.target}, on the way: ${last.detail}` : last.detail;
  return { ok: false, reason: last.reason, detail, hostKey };
}
