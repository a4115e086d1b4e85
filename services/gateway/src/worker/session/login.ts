import { setTimeout as sleep } from 'node:timers/promises';
import type { AuthHandlers, AuthMethodName, AuthProgress, Challenge, KeyProof, PublicKey } from '@sallyport/ssh';
import { type Verdict, printable } from '@sallyport/ssh';
import type { Claim, Factor, Hold } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import type { LoginMethod } from '../channel-scope.ts';
import type { WorkerContext } from '../context.ts';
import { describeAlgorithms } from '../describe.ts';
import type { Scope } from '../scope.ts';

/** No refusal comes sooner, so that its time says nothing of whether the user exists. */
const FAILURE_FLOOR_MS: Record<Factor['method'], number> = {
  none: 0,
  lease: 0,
  publickey: 20,
  password: 250,
  'keyboard-interactive': 250,
};
/** Some clients sign with every key of their agent without asking first. These count apart from wrong guesses. */
const MAX_KEYS_TRIED = 64;

export function reportHandshakes({ handshakes, supervisor }: WorkerContext): void {
  for (const handshake of handshakes.splice(0)) supervisor.tell('keyed', ...handshake);
}

/** Takes the user's factors to the supervisor, which decides. */
class Factors implements AuthHandlers {
  readonly #scope: Scope;
  /** The supervisor knows of the failure that the library is about to report. */
  #failureSeen = false;
  #failures = 0;

  constructor(scope: Scope) {
    this.#scope = scope;
  }

  /** Clients print it as it comes, so without a line end their next words would join it. */
  banner(): string | undefined {
    return this.#scope.worker.settings.banner?.replace(/(?<=[^\n])$/, '\r\n');
  }

  methods({ passed }: AuthProgress): AuthMethodName[] {
    if (passed.length > 0) return ['keyboard-interactive'];
    return this.#scope.worker.offersPasswords ? ['publickey', 'password'] : ['publickey'];
  }

  acceptsKey(key: PublicKey, progress: AuthProgress): Promise<boolean> {
    return this.#scope.ask('wouldTakeKey', this.#claim(progress), key.toString());
  }

  /** Only the supervisor knows the key's options, so it gets the flags and checks them. */
  waivesTouch(): boolean {
    return true;
  }

  publickey({ key, securityKey }: KeyProof, progress: AuthProgress): Promise<Verdict> {
    return this.prove(progress, { method: 'publickey', key: key.toString(), securityKey });
  }

  async password(attempt: { password: string; newPassword?: string }, progress: AuthProgress): Promise<Verdict> {
    const { password, newPassword } = attempt;
    return newPassword === undefined ? this.prove(progress, { method: 'password', password }) : 'reject';
  }

  async keyboardInteractive(ask: (question: Challenge) => Promise<string[]>, progress: AuthProgress): Promise<Verdict> {
    const [code] = await ask({ prompts: [{ text: 'One-time code: ', echo: false }] });
    return this.prove(progress, { method: 'keyboard-interactive', code: code! });
  }

  failed(method: string, progress: AuthProgress): void {
    const scope = this.#scope;
    const seen = this.#failureSeen;
    this.#failureSeen = false;
    if (!seen) scope.tell('failedUnseen', this.#claim(progress), method);
    if (seen && method === 'publickey') return;
    if (++this.#failures >= scope.worker.settings.limits.authFailures) {
      scope.send({ type: 'stop', reason: 'too many authentication failures', misbehaved: true });
    }
  }

  #claim({ user }: AuthProgress): Claim {
    const kex = this.#scope.inbound.kex!;
    reportHandshakes(this.#scope.worker);
    return { name: user, client: printable(kex.peerVersion), algorithms: describeAlgorithms(kex) };
  }

  /** A banner is all that a client without a session channel can show, such as the outer one of a jump. */
  #hold(progress: AuthProgress, hold: Hold): Verdict {
    const scope = this.#scope;
    scope.send({ type: 'held', hold });
    if (hold.link !== undefined && scope.hold) {
      scope.inbound.banner(`sallyport: the lease of your key has ended. Sign in at ${hold.link}\n`);
      scope.run(this.prove(progress, { method: 'lease' }));
    }
    return 'accept';
  }

  async prove(progress: AuthProgress, factor: Factor): Promise<Verdict> {
    const floor = performance.now() + FAILURE_FLOOR_MS[factor.method];
    try {
      const answer = await this.#scope.ask('prove', this.#claim(progress), factor);
      if (answer === 'partial') return answer;
      if (answer !== 'reject' && 'hold' in answer) return this.#hold(progress, answer.hold);
      if (answer !== 'reject') {
        this.#scope.send({ type: 'loggedIn', wanted: answer.wanted });
        return 'accept';
      }
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#scope.send({ type: 'stop', reason: error.message });
    }
    await sleep(Math.max(0, floor - performance.now()));
    this.#failureSeen = true;
    return 'reject';
  }
}

/** For a stranger. */
export const withFactors: LoginMethod = (scope) => {
  const { hostKeys, settings, handshakes } = scope.worker;
  const startedAt = performance.now();
  return {
    hostKeys,
    auth: new Factors(scope),
    maxAuthFailures: MAX_KEYS_TRIED + settings.limits.authFailures,
    keyed: (report) => handshakes.push([describeAlgorithms(report), (performance.now() - startedAt) / 1000]),
  };
};

/** The method `none` stands for the first factor. A one-time code may follow, as after a key. */
class ProvenFactors extends Factors {
  override methods(progress: AuthProgress): AuthMethodName[] {
    return progress.passed.length > 0 ? super.methods(progress) : [];
  }

  none(progress: AuthProgress): Promise<Verdict> {
    return this.prove(progress, { method: 'none' });
  }
}

/** For a stream whose identity the supervisor holds already. */
export const asProven: LoginMethod = (scope) => ({ hostKeys: scope.worker.hostKeys, auth: new ProvenFactors(scope) });
