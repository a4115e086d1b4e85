import type { Moderation } from '@sallyport/policy';
import type { Actor } from 'xstate';
import { refusalOf } from '../../link/refusal.ts';
import type { Guest, TerminalEvent, TerminalState } from '../../link/sharing.ts';
import type { Scope } from '../scope.ts';
import { MAX_WAIT_MINUTES, type ModerationEvent, moderationMachine } from './moderation-machine.ts';

/** What moderation has of its terminal. */
export interface Moderated {
  /** Those who have the screen. */
  readonly guests: readonly Guest[];
  record(event: TerminalEvent, comesFirst: boolean): Promise<void>;
  /** `news` is for the owner and the guests. */
  stateChanged(news: string): void;
  stop(reason: string): void;
}

/** Whether a terminal has the moderators that its rules ask for: the work behind its machine. */
export class Moderators {
  state: TerminalState = 'waiting';
  rules: readonly Moderation[];
  readonly #scope: Scope;
  readonly #terminal: Moderated;
  readonly #actor: Actor<typeof moderationMachine>;
  #toldNeed: string | undefined;

  constructor(scope: Scope, terminal: Moderated, rules: readonly Moderation[]) {
    this.rules = rules;
    this.#scope = scope;
    this.#terminal = terminal;
    this.#actor = scope.spawn(moderationMachine, this);
  }

  start(): void {
    this.#actor.start();
  }

  send(event: ModerationEvent): void {
    if (this.#actor.getSnapshot().status === 'active') this.#actor.send(event);
  }

  /** A person counts once, however many connections they have. */
  #present(rule?: string): string[] {
    const isModerator = ({ moderates }: Guest): boolean => (rule ? moderates.includes(rule) : moderates.length > 0);
    return [...new Set(this.#terminal.guests.filter(isModerator).map(({ user }) => user))];
  }

  /** The rules that are not met, each with how many more it needs. */
  get missing(): Moderation[] {
    return this.rules
      .map((one) => ({ ...one, count: one.count - this.#present(one.rule).length }))
      .filter(({ count }) => count > 0);
  }

  /** Whom it waits for, in words. */
  get need(): string {
    const parts = this.missing.map(
      ({ rule, by, count }) => `${count} moderator${count > 1 ? 's' : ''} from ${by.join(', ')} (rule ${rule})`,
    );
    return `waiting for ${parts.join(' and ')}`;
  }

  halt(): void {
    const { missing } = this;
    if (this.state === 'running') this.state = 'paused';
    const needs = { rules: missing.map(({ rule }) => rule), by: [...new Set(missing.flatMap(({ by }) => by))] };
    this.#scope.run(this.#terminal.record({ type: 'terminal.pause', state: this.state, ...needs }, false));
    this.#toldNeed = undefined;
    this.tellNeed();
  }

  tellNeed(): void {
    const { need } = this;
    if (need !== this.#toldNeed) this.#terminal.stateChanged(this.state === 'paused' ? `paused, and ${need}` : need);
    this.#toldNeed = need;
  }

  recordResume(): void {
    const recording = this.#terminal.record({ type: 'terminal.resume', moderators: this.#present() }, true).then(
      () => this.send({ type: 'recorded' }),
      (error) => this.#terminal.stop(refusalOf(error).message),
    );
    this.#scope.run(recording);
  }

  resume(): void {
    const verb = this.state === 'waiting' ? 'starts' : 'goes on';
    const present = this.#present().join(', ');
    this.state = 'running';
    this.#terminal.stateChanged(
      `the session ${verb}, ${present ? `moderated by ${present}` : 'and needs no moderator'}`,
    );
  }

  giveUp(): void {
    this.#terminal.stop(`too few moderators came within ${MAX_WAIT_MINUTES} minutes`);
  }
}
