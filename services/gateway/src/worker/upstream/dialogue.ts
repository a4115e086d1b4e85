import type { Challenge } from '@sallyport/ssh';
import { unlessAborted } from '../deadline.ts';

/** Gives one answer for each prompt, or nothing when the user does not answer. `over` aborts if it no longer matters. */
export type Answerer = (challenge: Challenge, over: AbortSignal) => Promise<readonly string[] | undefined>;

/** A target's question for the user. Its texts are safe for a terminal. */
export interface Question {
  readonly challenge: Challenge;
  /** Who asks what, on one line. */
  readonly summary: string;
  /** It has one prompt, for the password of the account. */
  readonly isPassword: boolean;
}

interface Pending {
  readonly question: Question;
  readonly over: AbortSignal;
  resolve(answers: readonly string[] | undefined): void;
}

/**
 * Joins the login to a target with whatever can speak to the user just then: their own login to the gateway, or a
 * session channel. Words and questions wait here until one of those takes them.
 */
export class Dialogue {
  /** The login has needed the user, so another would too. */
  hasAsked = false;
  #unsaid = '';
  #show: ((text: string) => void) | undefined;
  #pending: Pending | undefined;
  #waiting: (() => void)[] = [];
  #isOver = false;

  say(text: string): void {
    if (this.#show) this.#show(text);
    else this.#unsaid += text;
  }

  /** Resolves with nothing if the user does not answer, and rejects when `over` aborts. */
  async ask(question: Question, over: AbortSignal): Promise<readonly string[] | undefined> {
    this.hasAsked = true;
    const answers = new Promise<readonly string[] | undefined>(
      (resolve) => (this.#pending = { question, over, resolve }),
    );
    this.#wake();
    try {
      return await unlessAborted(answers, over);
    } finally {
      this.#pending = undefined;
    }
  }

  /** The login has passed or failed. */
  end(): void {
    this.#isOver = true;
    this.#pending = undefined;
    this.#wake();
  }

  #wake(): void {
    for (const wake of this.#waiting.splice(0)) wake();
  }

  /** Gives `show` what has been said, and what is said until the function that this returns is called. */
  listen(show: (text: string) => void): () => void {
    const unsaid = this.#unsaid;
    this.#unsaid = '';
    this.#show = show;
    if (unsaid !== '') show(unsaid);
    return () => void (this.#show === show && (this.#show = undefined));
  }

  /** The question that nobody has taken yet. */
  get question(): Question | undefined {
    return this.#pending?.question;
  }

  /** Resolves when there is such a question, or with nothing when the login is over. */
  async next(): Promise<Question | undefined> {
    while (!this.#pending && !this.#isOver) await new Promise<void>((wake) => this.#waiting.push(wake));
    return this.question;
  }

  /** Takes the question, unless another has. If `answerer` throws, it stays unanswered. */
  async answerWith(answerer: Answerer): Promise<void> {
    const pending = this.#pending;
    this.#pending = undefined;
    try {
      pending?.resolve(await answerer(pending.question.challenge, pending.over));
    } finally {
      pending?.resolve(undefined);
    }
  }
}
