import type {
  AuthHandlers,
  AuthMethodName,
  AuthProgress,
  Challenge,
  KeyProof,
  PublicKey,
  Verdict,
} from '@sallyport/ssh';
import { orNothingAfter } from '../deadline.ts';
import type { Scope } from '../scope.ts';
import type { Question } from '../upstream/dialogue.ts';
import type { Upstream } from '../upstream/upstream.ts';
import type { Upstreams } from '../upstream/upstreams.ts';

/** How long the user's login waits for a target that is not known to ask anything. That login then goes on by itself. */
const HOLD_MS = 5000;
/** For any other target it waits until this share of `limits.loginTime` is used. */
const HOLD_SHARE = 0.9;

type Ask = (challenge: Challenge) => Promise<string[]>;
/** What the client's present request can answer with. */
type Means = { readonly ask?: Ask; readonly password?: string };

/**
 * Holds back the success of a user's login until the gateway has logged in to their target. Only during its own login
 * can every client show a banner and answer questions. The gateway's own factors have all passed by then.
 */
export class ThroughToTarget implements AuthHandlers {
  readonly #scope: Scope;
  readonly #upstreams: Upstreams;
  readonly #own: AuthHandlers;
  readonly #startedAt = performance.now();
  #upstream: Upstream | undefined;
  #stopListening: (() => void) | undefined;
  /** The user's password for the gateway. A library would give it to any prompt, and the target must not get it. */
  #ownPassword: string | undefined;

  constructor(scope: Scope, upstreams: Upstreams, own: AuthHandlers) {
    this.#scope = scope;
    this.#upstreams = upstreams;
    this.#own = own;
  }

  methods(progress: AuthProgress): readonly AuthMethodName[] {
    if (!this.#upstream) return this.#own.methods?.(progress) ?? [];
    const wantsPassword = this.#ownPassword === undefined && this.#upstream.dialogue.question?.isPassword;
    return wantsPassword ? ['keyboard-interactive', 'password'] : ['keyboard-interactive'];
  }

  async banner(progress: AuthProgress): Promise<string | undefined> {
    return this.#own.banner?.(progress);
  }

  async acceptsKey(key: PublicKey, progress: AuthProgress): Promise<boolean> {
    return (await this.#own.acceptsKey?.(key, progress)) ?? true;
  }

  async waivesTouch(key: PublicKey, progress: AuthProgress): Promise<boolean> {
    return (await this.#own.waivesTouch?.(key, progress)) ?? false;
  }

  failed(method: string, progress: AuthProgress): void {
    if (!this.#upstream) this.#own.failed?.(method, progress);
  }

  async none(progress: AuthProgress): Promise<Verdict> {
    return this.#upstream ? 'reject' : this.#after(await this.#own.none?.(progress), {});
  }

  async publickey(proof: KeyProof, progress: AuthProgress): Promise<Verdict> {
    return this.#after(await this.#own.publickey!(proof, progress), {});
  }

  async password(attempt: { password: string; newPassword?: string }, progress: AuthProgress): Promise<Verdict> {
    const { password } = attempt;
    if (this.#upstream) return this.#follow({ password });
    // Inside a jump, the client believes that it speaks to the target.
    const isForTarget = this.#scope.route === 'inspected';
    if (!isForTarget) this.#ownPassword = password;
    return this.#after((await this.#own.password!(attempt, progress)) as Verdict, isForTarget ? { password } : {});
  }

  async keyboardInteractive(ask: Ask, progress: AuthProgress): Promise<Verdict> {
    if (this.#upstream) return this.#follow({ ask });
    return this.#after(await this.#own.keyboardInteractive!(ask, progress), { ask });
  }

  #after(verdict: Verdict | undefined, means: Means): Verdict | Promise<Verdict> {
    const scope = this.#scope;
    if (verdict !== 'accept' || !scope.wanted || scope.whyInactive !== undefined) {
      if (verdict === 'accept') this.#ownPassword = undefined;
      return verdict ?? 'reject';
    }
    this.#upstream = this.#upstreams.begin();
    this.#stopListening = this.#upstream.dialogue.listen((text) => scope.inbound.banner(text));
    return this.#follow(means);
  }

  /** A failure on the target is told at the first channel, where there is room for its reason. */
  async #follow({ ask, password }: Means): Promise<Verdict> {
    const { dialogue } = this.#upstream!;
    let hasSentPassword = false;
    for (let question: Question | undefined; (question = await this.#nextQuestion());) {
      if (ask) {
        await dialogue.answerWith(async (challenge) => this.#withoutOwnPassword(await ask(challenge)));
      } else if (password === undefined || !question.isPassword) {
        // A client that cannot answer, such as ssh in BatchMode, shows only this.
        this.#scope.inbound.banner(`sallyport: to log you in, ${question.summary}\n`);
        return 'partial';
      } else if (hasSentPassword) {
        return 'reject';
      } else {
        hasSentPassword = true;
        await dialogue.answerWith(async () => [password]);
      }
    }
    this.#stopListening!();
    this.#upstream = this.#stopListening = this.#ownPassword = undefined;
    return 'accept';
  }

  #withoutOwnPassword(answers: string[]): string[] | undefined {
    if (!answers.some((answer) => answer === this.#ownPassword)) return answers;
    this.#scope.inbound.banner('sallyport: that is your password for the gateway, which no target is sent\n');
    return undefined;
  }

  async #nextQuestion(): Promise<Question | undefined> {
    const { clock, settings } = this.#scope.worker;
    const upstream = this.#upstream!;
    const next = upstream.dialogue.next();
    const left = (): number => settings.limits.loginMs * HOLD_SHARE - (performance.now() - this.#startedAt);
    const question = await orNothingAfter(clock, Math.min(HOLD_MS, left()), next);
    if (question || !(upstream.mayAsk || upstream.dialogue.hasAsked)) return question;
    return orNothingAfter(clock, left(), next);
  }
}
