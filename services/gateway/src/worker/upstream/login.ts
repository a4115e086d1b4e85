import { type Agent, type Client, printable } from '@sallyport/ssh';
import type { Failure, Hop, HopReport, UpstreamFault } from '../../link/protocol.ts';
import { Refusal, messageOf } from '../../link/refusal.ts';
import type { TargetTest } from '../../link/reports.ts';
import type { WorkerContext } from '../context.ts';
import { orNothingAfter, unlessAborted } from '../deadline.ts';
import { describeAlgorithms } from '../describe.ts';
import { Attempt, type LoginPlan } from './attempt.ts';
import { type Step, prepareSteps } from './credentials.ts';
import { Transcript, quoted } from './transcript.ts';

/** For a server that closes the connection without naming a limit, as Dropbear does beyond five logins of one address. */
const MAX_UNEXPLAINED_ATTEMPTS = 4;
const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 2000;

const SUMMARIES: Record<UpstreamFault, string> = {
  unreachable: 'is unreachable',
  'host-key': 'failed host key verification',
  credential: 'refused the credential',
  protocol: 'could not be logged in to',
};

/** One SSH login, which takes further connections if the server turns the first away. It reports how it ended. */
class HopLogin {
  readonly #context: WorkerContext;
  readonly #hop: Hop;
  readonly #plan: LoginPlan;
  readonly #transcript: Transcript;
  readonly #unusable: string[];
  #attempt: Attempt | undefined;
  #attempts = 0;
  #agent: Agent | undefined;

  constructor(context: WorkerContext, hop: Hop, plan: LoginPlan) {
    this.#context = context;
    this.#hop = hop;
    this.#plan = plan;
    this.#transcript = new Transcript((text) => plan.dialogue?.say(text));
    this.#unusable = [...hop.unusable];
  }

  async run(before: Client | undefined, isLast: boolean): Promise<Client> {
    const { signal } = this.#plan;
    const startedAt = performance.now();
    // At once, since the session may be ending, and has no event after its end.
    const left = (): void => {
      const failure = this.#attempt?.conversation.failure;
      if (failure) this.#refuse(failure);
    };
    signal?.addEventListener('abort', left);
    try {
      const result = await this.#connect(await this.#prepare(), before, isLast);
      if (!('client' in result)) throw this.#refuse(result);
      const { kex } = result.client;
      const { conversation, hostAuthority } = this.#attempt!;
      this.#plan.report({
        ok: true,
        ...this.#facts,
        credential: [...new Set(conversation.used.map(({ kind }) => kind))].join('+') || 'none',
        serial: conversation.used.find((credential) => credential.kind === 'certificate')?.serial,
        hostAuthority,
        server: printable(kex!.peerVersion),
        durationMs: performance.now() - startedAt,
        algorithms: describeAlgorithms(kex!),
      });
      return result.client;
    } finally {
      signal?.removeEventListener('abort', left);
      this.#agent?.close();
    }
  }

  async #prepare(): Promise<Step[]> {
    const hop = this.#hop;
    const agent = async (first: string | undefined): Promise<Agent> =>
      (this.#agent ??= await this.#plan.agent(hop, first));
    try {
      const { steps, unusable } = await prepareSteps(hop.credentials, { ownKey: this.#context.ownKey, agent });
      this.#unusable.push(...unusable.map((why) => printable(why)));
      return steps;
    } catch (error) {
      this.#plan.signal?.throwIfAborted();
      throw this.#refuse({ reason: 'credential', detail: printable(messageOf(error)) }, 'has no usable credential');
    }
  }

  /** A server that names a limit is tried again for as long as a login may take. */
  async #connect(steps: Step[], before: Client | undefined, isLast: boolean): ReturnType<Attempt['run']> {
    const { clock, settings } = this.#context;
    const { signal } = this.#plan;
    let limit: string | undefined;
    for (let waited = 0; ;) {
      signal?.throwIfAborted();
      const attempt = (this.#attempt = new Attempt(this.#context, this.#hop, this.#plan, steps, this.#transcript));
      this.#attempts++;
      const result = await attempt.run(before, isLast);
      if (attempt.stage !== 'turned-away') return result;
      limit ??= attempt.greeting.limit;
      const delay = Math.min(MAX_RETRY_MS, FIRST_RETRY_MS * 2 ** (this.#attempts - 1)) * (0.5 + Math.random() / 2);
      if ((waited += delay) >= settings.limits.connectMs || (!limit && this.#attempts >= MAX_UNEXPLAINED_ATTEMPTS)) {
        return limit ? { reason: 'unreachable', detail: limit } : result;
      }
      await orNothingAfter(clock, delay, unlessAborted(new Promise(() => undefined), signal));
    }
  }

  get #facts(): Omit<HopReport, 'ok'> {
    const { target, login } = this.#hop;
    const { address, hostKey } = this.#attempt ?? {};
    const attempts = this.#attempts > 1 ? this.#attempts : undefined;
    return { target, login, address, hostKey, attempts, ...this.#transcript.facts };
  }

  /** Reports the failure, and gives what the user is told. A client may hide banners, so that quotes the target. */
  #refuse(failure: Failure, summary?: string): Refusal {
    const { reason, detail: cause } = failure;
    const { target, login } = this.#hop;
    const { greeting, conversation } = this.#attempt ?? {};
    if (greeting && greeting.version === undefined) this.#transcript.note(greeting.words);
    const facts = this.#facts;
    const others = reason === 'credential' ? this.#unusable.map((why) => `Not tried: ${why}`) : [];
    const detail = [cause, ...others, ...(facts.said ? [`It said: ${quoted(facts.said)}`] : [])].join('. ');
    const question = conversation?.unanswered;
    const firstPassed = conversation?.used.slice(0, -1).includes(this.#hop.credentials[0]!);
    this.#plan.report({ ok: false, ...facts, ...failure, detail, question, firstPassed, kex: this.#attempt?.kex });
    const verb = question === undefined ? SUMMARIES[reason] : 'needs more than the credential';
    const whose = reason === 'credential' ? ` for ${printable(login)}` : '';
    return new Refusal(`${target} ${summary ?? verb + whose}: ${detail}`, 'connect-failed');
  }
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
  const hasPassedTrial =
    !last.ok && last.question && last.firstPassed && reports.length === hops.length && hops.at(-1)!.onTrial;
  if (last.ok || hasPassedTrial)
    return { ok: true, address, hostKey: hostKey!, durationMs: performance.now() - startedAt };
  const { reason, detail, question, passwordExpired } = last;
  const failed = { ok: false, reason, hostKey, question } as const;
  if (reports.length < hops.length) return { ...failed, detail: `${last.target}, on the way: ${detail}` };
  return { ...failed, detail, passwordExpired };
}
