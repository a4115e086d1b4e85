// Takes the steps of key rotations, each only after the key that it keeps was tried on the targets.
import { GatewayError } from '../../errors.ts';
import { Semaphore } from '../../semaphore.ts';
import type { ControlPlane, Supervisor } from '../../supervisor/types.ts';
import { type KeyKind, planStep, type PlannedStep, type RotationStep, takeStep } from './rings.ts';
import {
  CREDENTIAL_OF,
  type KeyTrial,
  type TargetFinding,
  type TriedKind,
  tryKey,
  usesKey,
  type Verdict,
} from './trial.ts';

const MAX_WAITING_ROTATIONS = 16;
/** From the request on. The command waits 120 s for its answer. */
const TRIAL_MS = 90_000;
/** From the start of a trial that did not finish, how long the next ones may go on from its verdicts. */
const RESUME_MS = 30 * 60_000;
/** In a refusal or an audit event, for each kind of finding. */
const MAX_NAMED_TARGETS = 5;
const MAX_CAUSE_LENGTH = 200;

interface Plane extends Pick<ControlPlane, 'store' | 'policy'> {
  /** Resolves when the change is in force on this node. */
  apply(topic: 'secrets', change: Promise<void>): Promise<void>;
}

const isTried = (kind: KeyKind): kind is TriedKind => Object.hasOwn(CREDENTIAL_OF, kind);

function named(title: string, findings: readonly TargetFinding[]): string[] {
  if (findings.length === 0) return [];
  const shown = findings
    .slice(0, MAX_NAMED_TARGETS)
    .map(({ target, cause }) => `${target} (${cause.slice(0, MAX_CAUSE_LENGTH)})`);
  const more = findings.length > shown.length ? ` and ${findings.length - shown.length} more` : '';
  return [`${title}: ${shown.join(', ')}${more}.`];
}

function summaryOf({ passed, failed, unfinished, untried }: KeyTrial): string {
  return [
    ...named('Failed', failed),
    ...named('Not tried yet', unfinished),
    ...named('Could not be tried', untried),
    `Passed: ${passed}.`,
  ].join(' ');
}

export class Rotations {
  readonly #plane: Plane;
  readonly #supervisor: Pick<Supervisor, 'tryKey'>;
  readonly #trialMs: number;
  readonly #steps = new Semaphore('key rotations', { atOnce: 1, maxWaiting: MAX_WAITING_ROTATIONS });
  /** Apart from the steps, so that a forced one waits for no trial. */
  readonly #trials = new Semaphore('key trials', { atOnce: 1, maxWaiting: MAX_WAITING_ROTATIONS });
  readonly #unfinished = new Map<TriedKind, { keys: string; until: number; verdicts: Map<string, Verdict> }>();

  constructor(plane: Plane, supervisor: Pick<Supervisor, 'tryKey'>, trialMs: number = TRIAL_MS) {
    this.#plane = plane;
    this.#supervisor = supervisor;
    this.#trialMs = trialMs;
  }

  /** What the step's trial would find. It changes no key. */
  async tryStep(kind: TriedKind, step: Exclude<RotationStep, 'begin'>, actor: string): Promise<KeyTrial> {
    const trial = await this.#try(await planStep(this.#plane.store, kind, step), actor);
    return trial ?? { passed: 0, failed: [], unfinished: [], untried: [] };
  }

  /** Gives the trial, if the step had one. */
  async rotate(kind: KeyKind, step: RotationStep, actor: string, force: boolean): Promise<KeyTrial | undefined> {
    const { store } = this.#plane;
    const planned = await planStep(store, kind, step);
    const trial = force ? undefined : await this.#try(planned, actor);
    if (trial && trial.failed.length + trial.unfinished.length > 0) {
      const result = summaryOf(trial);
      await store.append({ type: 'admin.action', actor, action: 'key.refuse', detail: `${kind} ${step}`, result });
      const advice =
        trial.failed.length > 0
          ? `Have those that failed trust the ${planned.keys!.age} key and repeat the step`
          : 'Repeat the step on this node to go on with the rest';
      const refusal = `The step ${step} of ${kind} is refused, since it could shut the gateway out of targets.`;
      const list = `"sallyport keys rotate ${kind} ${step} --dry-run" lists all these targets.`;
      throw new GatewayError('conflict', `${refusal} ${result} ${advice}, or force it (--force). ${list}`);
    }
    const result = force ? 'Forced: no target was tried.' : trial && summaryOf(trial);
    await this.#steps.take(() => this.#plane.apply('secrets', takeStep(store, planned, actor, result)));
    return trial;
  }

  async #try({ kind, step, keys }: PlannedStep, actor: string): Promise<KeyTrial | undefined> {
    const deadline = performance.now() + this.#trialMs;
    const { policy, store } = this.#plane;
    if (!keys || !isTried(kind) || !policy.targets.some((target) => usesKey(policy, target, kind))) return undefined;
    await store.append({ type: 'admin.action', actor, action: 'key.try', detail: `${kind} ${step}` });
    return this.#trials.take(async () => {
      const identity = `${step} ${keys.kept.publicKey.fingerprint} ${keys.other.publicKey.fingerprint}`;
      let progress = this.#unfinished.get(kind);
      if (progress?.keys !== identity || performance.now() > progress.until) {
        progress = { keys: identity, until: performance.now() + RESUME_MS, verdicts: new Map() };
      }
      const { verdicts } = progress;
      // Sessions offer both client keys, so one may get them into a hop, and the other into the target behind it.
      const offered = { kept: [keys.kept], other: kind === 'clientKey' ? [keys.other, keys.kept] : [keys.other] };
      // The operator may have mended these since.
      for (const [subject, { result }] of verdicts) if (result === 'failed') verdicts.delete(subject);
      const trial = await tryKey(() => this.#plane.policy, {
        kind,
        age: keys.age,
        deadline,
        verdicts,
        logIn: (target, login, side) =>
          this.#supervisor.tryKey(target, login, actor, CREDENTIAL_OF[kind], offered[side]),
      });
      if (trial.unfinished.length > 0) this.#unfinished.set(kind, progress);
      else this.#unfinished.delete(kind);
      return trial;
    });
  }
}
