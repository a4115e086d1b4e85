import { setTimeout as sleep } from 'node:timers/promises';
import { type AuthHandlers, type AuthProgress, type KexReport, type Verdict, printable } from '@sallyport/ssh';
import type { Claim, Factor, Welcome } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { describeAlgorithms } from '../describe.ts';
import type { LegOptions } from '../leg.ts';
import type { Session } from './session.ts';

/** No refusal comes sooner, so that its time says nothing of whether the user exists. */
const FAILURE_FLOOR_MS: Record<Factor['method'], number> = {
  publickey: 20,
  password: 250,
  'keyboard-interactive': 250,
};
/** Some clients sign with every key of their agent without asking first. These count apart from wrong guesses. */
const MAX_KEYS_TRIED = 64;

/** Takes the user's factors to the supervisor, which decides. */
export class Login {
  /** Set by the supervisor's yes. */
  welcome: Welcome | undefined;
  readonly #session: Session;
  readonly #startedAt = performance.now();
  #kex: Omit<Claim, 'name'> | undefined;
  /** The supervisor knows of the failure that the library is about to report. */
  #failureSeen = false;
  #failures = 0;

  constructor(session: Session) {
    this.#session = session;
  }

  get options(): Pick<LegOptions, 'auth' | 'maxAuthFailures' | 'keyed'> {
    const { id, context } = this.#session;
    const auth: AuthHandlers = {
      // Clients print it as it comes, so without a line end their next words would join it.
      banner: () => context.settings.banner?.replace(/(?<=[^\n])$/, '\r\n'),
      methods({ passed }) {
        if (passed.length > 0) return ['keyboard-interactive'];
        return context.offersPasswords ? ['publickey', 'password'] : ['publickey'];
      },
      acceptsKey: (key, progress) => context.supervisor.call('wouldTakeKey', id, this.#claim(progress), key.toString()),
      // Only the supervisor knows the key's options, so it gets the flags and checks them.
      waivesTouch: () => true,
      publickey: ({ key, securityKey }, progress) =>
        this.#prove(progress, { method: 'publickey', key: key.toString(), securityKey }),
      password: ({ password, newPassword }, progress) =>
        newPassword === undefined ? this.#prove(progress, { method: 'password', password }) : 'reject',
      keyboardInteractive: async (ask, progress) => {
        const [code] = await ask({ prompts: [{ text: 'One-time code: ', echo: false }] });
        return this.#prove(progress, { method: 'keyboard-interactive', code: code! });
      },
      failed: (method, progress) => this.#failed(method, progress),
    };
    const maxAuthFailures = MAX_KEYS_TRIED + context.settings.limits.authFailures;
    return { auth, maxAuthFailures, keyed: (report) => this.#keyed(report) };
  }

  #keyed(report: KexReport): void {
    const algorithms = describeAlgorithms(report);
    this.#kex = { client: printable(report.peerVersion), algorithms };
    this.#session.context.supervisor.tell('keyed', algorithms, (performance.now() - this.#startedAt) / 1000);
  }

  #claim({ user }: AuthProgress): Claim {
    return { name: user, ...this.#kex! };
  }

  async #prove(progress: AuthProgress, factor: Factor): Promise<Verdict> {
    const { id, context } = this.#session;
    const floor = performance.now() + FAILURE_FLOOR_MS[factor.method];
    try {
      const answer = await context.supervisor.call('prove', id, this.#claim(progress), factor);
      if (answer === 'partial') return answer;
      if (answer !== 'reject') {
        this.welcome = answer;
        return 'accept';
      }
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      this.#session.end(error.message);
    }
    await sleep(Math.max(0, floor - performance.now()));
    this.#failureSeen = true;
    return 'reject';
  }

  #failed(method: string, progress: AuthProgress): void {
    const { id, context } = this.#session;
    const seen = this.#failureSeen;
    this.#failureSeen = false;
    if (!seen) context.supervisor.tell('failedUnseen', id, this.#claim(progress), method);
    if (seen && method === 'publickey') return;
    if (++this.#failures >= context.settings.limits.authFailures) {
      this.#session.end('too many authentication failures', true);
    }
  }
}
