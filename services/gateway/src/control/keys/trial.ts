// Finds the targets that a step of a key rotation would shut the gateway out of, by logging in with the key that it keeps.
import { setImmediate as breathe } from 'node:timers/promises';
import { formatHostPort, type Policy, type Target } from '@sallyport/policy';
import { causeOf } from '../../errors.ts';
import { Semaphore } from '../../semaphore.ts';
import { within } from '../../link/deadline.ts';
import type { TargetTest } from '../../link/reports.ts';

const LOGINS_AT_ONCE = 64;
/** sshd drops connections at random once 10 are logging in (MaxStartups), which would look like a target that is down. */
const LOGINS_AT_ONCE_PER_SERVER = 6;
const MAX_LOGINS_PER_TARGET = 16;
/** At the fourth, OpenSSH 9.8 and later shut the gateway's address out for a while (PerSourcePenalties). */
const MAX_REFUSALS_PER_TARGET = 3;

/** The keys that the gateway logs in to targets with, and the credential that uses each. */
export const CREDENTIAL_OF = { userCa: 'certificate', clientKey: 'clientKey' } as const;
export type TriedKind = keyof typeof CREDENTIAL_OF;

/** `kept` is the key that the step leaves in use, alone. `other` also has, or is, the one that it gives up. */
export type Side = 'kept' | 'other';

export interface TargetFinding {
  target: string;
  cause: string;
}

export interface KeyTrial {
  /** How many targets took the key for every login. */
  passed: number;
  /** These take only the other key. They block the step. */
  failed: TargetFinding[];
  /** The gateway did not get to these. They block the step. */
  unfinished: TargetFinding[];
  /** Nothing can be said of these. They do not block the step. */
  untried: TargetFinding[];
}

export type Verdict = { result: 'passed' } | { result: Exclude<keyof KeyTrial, 'passed'>; cause: string };

export interface TrialOrder {
  readonly kind: TriedKind;
  /** As causes name the kept key. */
  readonly age: 'new' | 'old';
  /** By `performance.now()`. */
  readonly deadline: number;
  /** The verdicts of an earlier trial of the same keys, which this one takes over and adds to. */
  readonly verdicts: Map<string, Verdict>;
  /** Rejects when the fault lies with this node. */
  logIn(target: string, login: string, side: Side): Promise<TargetTest>;
}

type Failure = Extract<TargetTest, { ok: false }>;

const OUT_OF_TIME = 'the time ran out';
const PASSED: Verdict = { result: 'passed' };
const untried = (cause: string): Verdict => ({ result: 'untried', cause });

/** From the target itself back to the server that the gateway dials. */
function chainOf(policy: Policy, target: Target): Target[] {
  return [target, ...(target.via ? chainOf(policy, policy.target(target.via.target)!) : [])];
}

/** Whether the target, or a hop before it, is logged in to with this key. */
export function usesKey(policy: Policy, target: Target, kind: TriedKind): boolean {
  return chainOf(policy, target).some(({ credentials }) => credentials.some((one) => one.kind === CREDENTIAL_OF[kind]));
}

/** One pass over the targets of one policy. */
class Sweep {
  readonly #policy: Policy;
  readonly #order: TrialOrder;
  readonly #loginsOn: (target: Target) => readonly string[];
  readonly #attempts = new Map<string, Promise<Verdict>>();
  readonly #refusals = new Map<string, number>();
  readonly #semaphores = new Map<string, Semaphore>();

  constructor(policy: Policy, order: TrialOrder) {
    this.#policy = policy;
    this.#order = order;
    this.#loginsOn = policy.possibleLogins(Date.now());
  }

  get #timeLeft(): number {
    return this.#order.deadline - performance.now();
  }

  async run(): Promise<KeyTrial> {
    const verdicts = new Map<string, Promise<Verdict>>();
    for (const target of this.#policy.targets) {
      if (!usesKey(this.#policy, target, this.#order.kind)) continue;
      verdicts.set(target.name, this.#judgeTarget(target));
      // Finding a target's logins goes through every user, on the thread that decides for all sessions.
      await breathe();
    }
    const trial: KeyTrial = { passed: 0, failed: [], unfinished: [], untried: [] };
    for (const [target, pending] of verdicts) {
      const verdict = await pending;
      if (verdict.result === 'passed') trial.passed++;
      else trial[verdict.result].push({ target, cause: verdict.cause });
    }
    return trial;
  }

  /** Each login has its own authorized_keys, so one says nothing of another. */
  async #judgeTarget(target: Target): Promise<Verdict> {
    if (this.#timeLeft <= 0) return { result: 'unfinished', cause: OUT_OF_TIME };
    const logins = this.#loginsOn(target);
    if (logins.length === 0) {
      const ofHop = await this.#judgeHop(target, undefined);
      return ofHop.result === 'passed' ? untried('no rule names a login on it') : ofHop;
    }
    let doubt: Verdict | undefined;
    for (const login of logins.slice(0, MAX_LOGINS_PER_TARGET)) {
      const verdict = await this.#judgeLogin(target, login);
      if (verdict.result === 'untried') doubt ??= verdict;
      else if (verdict.result !== 'passed') return verdict;
    }
    if (doubt || logins.length <= MAX_LOGINS_PER_TARGET) return doubt ?? PASSED;
    return untried(`only the first ${MAX_LOGINS_PER_TARGET} of its ${logins.length} logins were tried, and passed`);
  }

  /** A hop that refuses the key is asked once, not once for each target behind it. */
  async #judgeHop({ via }: Target, login: string | undefined): Promise<Verdict> {
    const hop = via && this.#policy.target(via.target)!;
    if (!hop || !usesKey(this.#policy, hop, this.#order.kind)) return PASSED;
    const hopLogin = via.login ?? login;
    const verdict = await (hopLogin === undefined ? this.#judgeHop(hop, undefined) : this.#judgeLogin(hop, hopLogin));
    return verdict.result === 'passed' ? verdict : { ...verdict, cause: `its hop ${hop.name}: ${verdict.cause}` };
  }

  #judgeLogin(target: Target, login: string): Promise<Verdict> {
    const name = `${login}@${target.name}`;
    if (!this.#attempts.has(name)) this.#attempts.set(name, this.#attempt(target, login));
    return this.#attempts.get(name)!;
  }

  async #attempt(target: Target, login: string): Promise<Verdict> {
    const ofHop = await this.#judgeHop(target, login);
    if (ofHop.result !== 'passed') return ofHop;
    if (target.pattern === target.name) return untried('it is a pattern, whose hosts are not known');
    if (target.credentials.every(({ kind }) => kind === 'agent'))
      return untried("its hop takes the key, but its own login needs a user's agent");
    const chain = chainOf(this.#policy, target);
    // An entry that is edited in any way is tried again.
    const subject = JSON.stringify([login, chain]);
    const known = this.#order.verdicts.get(subject);
    if (known) return known;
    const { address, name } = chain.at(-1)!;
    const server = address ? formatHostPort(address.host, address.port) : name;
    try {
      const verdict = await this.#take(`target ${target.name}`, 1, () =>
        this.#take(`server ${server}`, LOGINS_AT_ONCE_PER_SERVER, () =>
          this.#take('all', LOGINS_AT_ONCE, () => this.#compare(target, login)),
        ),
      );
      this.#order.verdicts.set(subject, verdict);
      return verdict;
    } catch (error) {
      return { result: 'unfinished', cause: causeOf(error) };
    }
  }

  #take(what: string, atOnce: number, task: () => Promise<Verdict>): Promise<Verdict> {
    const maxWaiting = this.#policy.targets.length * MAX_LOGINS_PER_TARGET;
    if (!this.#semaphores.has(what)) this.#semaphores.set(what, new Semaphore('logins', { atOnce, maxWaiting }));
    return this.#semaphores.get(what)!.take(task);
  }

  /** A target that fails with both keys is no worse off after the step. */
  async #compare(target: Target, login: string): Promise<Verdict> {
    const refusals = this.#refusals.get(target.name) ?? 0;
    if (refusals >= MAX_REFUSALS_PER_TARGET) return untried(`as ${login}: left out, after ${refusals} refused logins`);
    const failsAnyway = ({ reason, detail }: Failure): Verdict =>
      untried(reason === 'credential' ? `as ${login}, both keys fail: ${detail}` : `${reason}: ${detail}`);
    // Once a target has refused, the other key goes first: then no login costs more than one refusal.
    const early = refusals > 0 ? await this.#logIn(target, login, 'other') : undefined;
    if (early && !early.ok) return untried(`as ${login}, it fails already: ${early.detail}`);
    const kept = await this.#logIn(target, login, 'kept');
    if (kept.ok) return PASSED;
    const wasOffered = target.via !== undefined || (kept.hostKey !== undefined && kept.reason !== 'host-key');
    if (!wasOffered && !early) return failsAnyway(kept);
    const other = early ?? (await this.#logIn(target, login, 'other'));
    // A target that refused the key and then fell silent has not shown that it refuses both.
    if (!other.ok && (kept.reason !== 'credential' || other.reason === 'credential')) return failsAnyway(kept);
    return { result: 'failed', cause: `as ${login}, the ${this.#order.age} key fails: ${kept.detail}` };
  }

  async #logIn({ name }: Target, login: string, side: Side): Promise<TargetTest> {
    if (this.#timeLeft <= 0) throw new Error(OUT_OF_TIME);
    const test = await within(this.#timeLeft, this.#order.logIn(name, login, side), OUT_OF_TIME);
    if (!test.ok && test.reason === 'credential') this.#refusals.set(name, (this.#refusals.get(name) ?? 0) + 1);
    return test;
  }
}

/** Ends by the deadline. Targets that enter the policy meanwhile are tried too. */
export async function tryKey(policyNow: () => Policy, order: TrialOrder): Promise<KeyTrial> {
  for (;;) {
    const policy = policyNow();
    const trial = await new Sweep(policy, order).run();
    if (policy === policyNow() || trial.unfinished.length > 0) return trial;
  }
}
