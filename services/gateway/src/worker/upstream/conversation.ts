import type { TargetPrompt } from '@sallyport/policy';
import type { Challenge, Credential } from '@sallyport/ssh';
import type { Failure, Hop, HopCredential } from '../../link/protocol.ts';
import type { Step } from './credentials.ts';
import type { Question } from './dialogue.ts';
import { lastLine, listedFor, whatIsAsked } from './prompts.ts';
import { type Transcript, quoted } from './transcript.ts';

/** How often a user may answer wrongly, as with OpenSSH's client. */
const MAX_USER_TRIES = 3;
const MAX_PROMPTS = 16;
const ASK: HopCredential = { kind: 'ask' };

type Prompt = Challenge['prompts'][number];
/** What is to be done with one prompt. */
type Reply = { readonly send: string } | 'ask' | 'give-up';

/** What the conversation needs of the login around it. */
export interface ConversationHost {
  readonly transcript: Transcript;
  ask(question: Question): Promise<readonly string[] | undefined>;
  /** The target may now wait for a person, such as for the tap on a phone that follows a password. */
  expectDelay(): void;
  usesAgent(): void;
}

/** Chooses the credentials for one connection to a target, and answers its prompts or passes them to the user. */
export class Conversation {
  /** The credentials that the target has accepted, and the last one tried. */
  readonly used: HopCredential[] = [];
  /** What the target asked, and nobody answered. */
  unanswered: string | undefined;
  readonly #hop: Hop;
  readonly #host: ConversationHost;
  readonly #steps: Step[];
  #passed = 0;
  /** The methods tried since the target last accepted something. */
  readonly #tried = new Set<string>();
  /** The last try, if its last answer was the user's. */
  #mistyped: Step | undefined;
  #retries = 0;
  #hasSentPassword = false;
  /** The stored password must be changed. */
  #hasExpired = false;

  constructor(hop: Hop, steps: readonly Step[], host: ConversationHost) {
    this.#hop = hop;
    this.#steps = [...steps];
    this.#host = host;
  }

  /** What has stopped the login, if it is more than a refusal. */
  get failure(): Failure | undefined {
    if (this.#hasExpired) {
      const detail = 'its stored password has expired, and an operator must change it';
      return { reason: 'credential', detail, passwordExpired: true };
    }
    if (this.unanswered === undefined) return undefined;
    return { reason: 'credential', detail: `it asks ${this.unanswered}, and got no answer` };
  }

  /** Gives the library the next credential. It has tried the method `none` by itself. */
  choose(methods: readonly string[], passed: number): Credential | undefined {
    const hasAdvanced = passed > this.#passed;
    if (hasAdvanced) this.#tried.clear();
    const step = this.#next(methods, passed, hasAdvanced);
    this.#passed = passed;
    this.#mistyped = undefined;
    const { onTrial, credentials } = this.#hop;
    const hasFailedTrial =
      onTrial && !hasAdvanced && this.used.at(-1) === credentials[0] && step?.from !== credentials[0];
    if (!step || hasFailedTrial) return undefined;
    this.#tried.add(step.method);
    if (!hasAdvanced) this.used.pop();
    this.used.push(step.from);
    if (step.from.kind === 'agent') this.#host.usesAgent();
    if (step.method === 'publickey') return step.key;
    return step.method === 'password' ? this.#password(step) : this.#interactive(step);
  }

  #next(methods: readonly string[], passed: number, hasAdvanced: boolean): Step | undefined {
    const fits = ({ method, from }: Step): boolean =>
      methods.includes(method) &&
      !(from.kind === 'password' && this.#hasExpired) &&
      !(from.kind === 'ask' && (this.unanswered !== undefined || this.#retries >= MAX_USER_TRIES));
    const mistyped = hasAdvanced ? undefined : this.#mistyped;
    if (mistyped && ++this.#retries < MAX_USER_TRIES && fits(mistyped)) return mistyped;
    const index = this.#steps.findIndex(fits);
    if (index >= 0) return this.#steps.splice(index, 1)[0];
    // A refused key is not followed by a prompt for the account's password, unless the policy says so.
    const wantsMore = passed > 0 || this.used.length === 0 || this.#hop.prompts !== undefined;
    if (!wantsMore || this.#hasExpired || this.unanswered !== undefined) return undefined;
    const from = this.#hop.credentials.find(({ kind }) => kind === 'password') ?? ASK;
    const more: Step[] = [{ from, method: 'keyboard-interactive' }];
    if (passed > 0) more.push({ from, method: 'password' });
    return more.find((step) => fits(step) && !this.#tried.has(step.method));
  }

  #stored(password: string): string {
    this.#hasSentPassword = true;
    this.#host.expectDelay();
    return this.#host.transcript.conceal(password);
  }

  async #askUser(step: Step, { name = '', instruction = '', prompts }: Challenge): Promise<string[] | undefined> {
    const { target, login } = this.#hop;
    const { transcript } = this.#host;
    const shown = prompts.map(({ text, echo }) => ({ text: transcript.question(text), echo }));
    const asked = shown.map(({ text }) => quoted(lastLine(text))).join(' and ');
    this.unanswered = asked;
    const answers = await this.#host.ask({
      // The user must be able to tell a target's question from the gateway's own.
      challenge: {
        name: `${target} asks:`,
        instruction: transcript.note(name) + transcript.note(instruction),
        prompts: shown,
      },
      summary: `${target} asks ${asked}`,
      isPassword: prompts.length === 1 && whatIsAsked(prompts[0]!, login) === 'password',
    });
    if (!answers) return undefined;
    this.unanswered = undefined;
    this.#mistyped = step;
    return answers.map((answer) => transcript.conceal(answer));
  }

  #password(step: Step): Credential {
    const { from } = step;
    const { transcript } = this.#host;
    if (from.kind === 'password') {
      const change = (prompt: string): undefined => {
        this.#hasExpired = true;
        transcript.say(prompt);
      };
      return { password: () => this.#stored(from.password), change };
    }
    const hidden = (...texts: string[]): Prompt[] => texts.map((text) => ({ text, echo: false }));
    const { login, target } = this.#hop;
    return {
      password: async () => (await this.#askUser(step, { prompts: hidden(`${login}@${target}'s password: `) }))?.[0],
      change: async (instruction) => {
        const prompts = hidden('New password: ', 'Retype new password: ');
        const [first, second] = (await this.#askUser(step, { instruction, prompts })) ?? [];
        return first === second ? first : void transcript.say('The passwords differ.');
      },
    };
  }

  #interactive(step: Step): Credential {
    const { transcript } = this.#host;
    const attempt = { listed: new Set<TargetPrompt>(), hasSentPassword: false };
    return {
      keyboardInteractive: async ({ name, instruction, prompts }) => {
        if (prompts.length > MAX_PROMPTS) return undefined;
        const replies = prompts.map((prompt) => this.#replyTo(prompt, step.from, attempt));
        const forUser = replies.includes('give-up') ? [] : prompts.filter((_, index) => replies[index] === 'ask');
        for (const { text } of prompts) transcript.question(text);
        if (prompts.length > 0) this.#mistyped = undefined;
        if (forUser.length === 0) for (const text of [name, instruction]) transcript.say(text);
        if (replies.includes('give-up')) return undefined;
        const answers = forUser.length > 0 ? await this.#askUser(step, { name, instruction, prompts: forUser }) : [];
        this.#host.expectDelay();
        return answers && replies.map((reply) => (typeof reply === 'object' ? reply.send : answers.shift()!));
      },
    };
  }

  /** Entries with the same `match` answer its repeats in their order. */
  #replyTo(
    prompt: Prompt,
    from: HopCredential,
    attempt: { listed: Set<TargetPrompt>; hasSentPassword: boolean },
  ): Reply {
    const { prompts, login } = this.#hop;
    const fitting = listedFor(prompts, prompt.text);
    const listed = fitting.find((entry) => !attempt.listed.has(entry)) ?? fitting.at(-1);
    if (listed) attempt.listed.add(listed);
    if (listed?.answer !== undefined) return { send: listed.answer };
    const asked = listed?.from ?? whatIsAsked(prompt, login);
    // The policy has decided the account. A user who could answer this could name another.
    if (asked === 'login') return { send: login };
    // Nor may one user change a password that all share.
    if (asked === 'new-password' && this.#hasSentPassword) {
      this.#hasExpired = true;
      return 'give-up';
    }
    if (asked !== 'password' || from.kind !== 'password') return 'ask';
    if (attempt.hasSentPassword) return 'give-up';
    attempt.hasSentPassword = true;
    return { send: this.#stored(from.password) };
  }
}
