import type { Duplex } from 'node:stream';
import type { Moderation } from '@sallyport/policy';
import type { TerminalFrame } from '../../link/reports.ts';
import { refusalOf } from '../../link/refusal.ts';
import {
  ENDED_BY,
  type Guest,
  type Place,
  RULES_CHANGED,
  type TerminalEvent,
  type TerminalState,
  isStale,
} from '../../link/sharing.ts';
import type { Scope } from '../scope.ts';
import type { Shown, TerminalStatus } from './guest-stream.ts';
import { type Moderated, Moderators } from './moderators.ts';
import { LEFT, Seat, type Table } from './seat.ts';
import { Turns } from './turns.ts';

/** How often a guest's keys look whether the target takes input again. */
const RETRY_MS = 50;
/** How the reasons begin that guests are told. Any other, such as that of a lock, is the owner's own matter. */
const OPEN_REASONS = ['exited', 'closed by the ', 'the user disconnected', 'interrupted by the user', ENDED_BY];
const STOPPED = 'it was stopped or cut off';

/** The activity whose terminal it is. */
export interface Hosted {
  readonly channel: number;
  readonly owner: string;
  readonly size: { readonly cols: number; readonly rows: number };
  /** What a moderator must know beside the screen: the command, unless it is a shell. */
  readonly about?: string | undefined;
  /** What the owner is told to pass on while moderators are missing. */
  readonly howToJoin?: string | undefined;
  tellOwner(text: string): void;
  /** For a client that shows it beside the screen. */
  showOwner(status: TerminalStatus): void;
  stop(reason: string): void;
}

/** The program behind a terminal, once it runs. */
export interface HostedProgram {
  readonly recording: string;
  /** From `performance.now`. */
  readonly startedAt: number;
  /** False while the target or the store is behind. */
  takesInput(): boolean;
  screen(): Promise<TerminalFrame[]>;
  type(keys: Buffer): void;
  /** It is no longer paused. */
  resume(): void;
}

/** A terminal that has guests, or needs moderators. Any other has none of this. */
export class TerminalHost implements Table, Moderated {
  readonly #scope: Scope;
  readonly #hosted: Hosted;
  readonly #seats = new Set<Seat>();
  /** Those whose coming the owner was told of. */
  readonly #announced = new Set<Guest>();
  readonly #moderators: Moderators | undefined;
  readonly #started = Promise.withResolvers<void>();
  #size: Hosted['size'];
  #running: { readonly program: HostedProgram; readonly turns: Turns } | undefined;
  #hasEnded = false;

  constructor(scope: Scope, hosted: Hosted, rules: readonly Moderation[] = []) {
    this.#scope = scope;
    this.#hosted = hosted;
    this.#size = hosted.size;
    this.#moderators = rules.length > 0 ? new Moderators(scope, this, rules) : undefined;
    this.#moderators?.start();
  }

  /** Resolves when enough moderators are there for the first time. */
  get started(): Promise<void> {
    return this.#started.promise;
  }

  get state(): TerminalState {
    return this.#moderators?.state ?? 'running';
  }

  get guests(): Guest[] {
    return [...this.#seats].flatMap(({ isSeated, guest }) => (isSeated ? guest! : []));
  }

  get status(): TerminalStatus {
    const { cols, rows } = this.#size;
    return { cols, rows, state: this.state, guests: [...new Set(this.guests.map(({ user }) => user))] };
  }

  /** Call it before the program's first output. */
  attach(program: HostedProgram): void {
    const { recording, startedAt } = program;
    const terminal = { owner: this.#hosted.owner, recording, startedAt };
    this.#running = { program, turns: new Turns(this.#scope.worker.clock, terminal, this.record.bind(this)) };
  }

  accept(stream: Duplex): void {
    const seat = new Seat(this.#scope, this, stream);
    this.#seats.add(seat);
    if (this.#hasEnded) seat.send({ type: 'putOut', reason: 'the terminal has ended' });
  }

  output(data: Buffer): void {
    this.#showAll(data);
  }

  resize(cols: number, rows: number): void {
    this.#size = { cols, rows };
    this.#showAll({ type: 'status', status: this.status });
  }

  ownerTypes(): void {
    this.#running?.turns.ownerTypes(this.guests.some(({ mode }) => mode === 'join'));
  }

  moderate(rules: readonly Moderation[]): void {
    if (!this.#moderators) return;
    this.#moderators.rules = rules;
    for (const seat of this.#seats) {
      if (seat.guest && isStale(seat.guest, rules)) seat.send({ type: 'putOut', reason: RULES_CHANGED });
    }
    this.#moderators.send({ type: 'changed' });
  }

  putOut({ session, channel }: Place, reason: string): void {
    for (const seat of this.#seats) {
      if (seat.guest?.session === session && seat.guest.channel === channel) seat.send({ type: 'putOut', reason });
    }
  }

  end(reason: string): void {
    const told = OPEN_REASONS.some((start) => reason.startsWith(start)) ? reason : STOPPED;
    this.#hasEnded = true;
    this.#moderators?.send({ type: 'ended' });
    for (const seat of this.#seats) seat.send({ type: 'end', reason: told });
  }

  #showAll(content: Uint8Array | Shown): void {
    for (const seat of this.#seats) seat.show(content);
  }

  #showStatus(): void {
    const { status } = this;
    this.#hosted.showOwner(status);
    this.#showAll({ type: 'status', status });
  }

  async admit(guest: Guest): Promise<void> {
    await this.#scope.ask('admitGuest', this.#hosted.channel, guest);
    if (![...this.#seats].some((seat) => seat.guest === guest)) return;
    const roles = [guest.moderates.length > 0 ? 'as a moderator' : [], guest.mode === 'join' ? 'and can type' : []];
    const verb = guest.mode === 'join' || guest.moderates.length > 0 ? 'has joined' : 'is watching';
    this.#announced.add(guest);
    this.#hosted.tellOwner([guest.user, verb, ...roles].flat().join(' '));
  }

  async screen(): Promise<TerminalFrame[]> {
    return this.#running?.program.screen() ?? [];
  }

  seated(seat: Seat): void {
    const { about } = this.#hosted;
    if (about && seat.guest!.moderates.length > 0) seat.show({ type: 'notice', text: about, isKept: true });
    this.#showStatus();
    // A moderator changes what is needed, and all are told of that.
    if (this.#moderators?.missing.length && seat.guest!.moderates.length === 0)
      seat.show({ type: 'notice', text: this.#moderators.need });
    this.#moderators?.send({ type: 'changed' });
  }

  async type(seat: Seat, keys: Buffer): Promise<void> {
    const guest = seat.guest!;
    const mayPass = (): boolean => seat.isSeated && guest.mode === 'join' && this.state === 'running';
    if (!this.#running) return;
    const { program, turns } = this.#running;
    while (mayPass() && !program.takesInput()) {
      await new Promise<void>((resolve) => this.#scope.worker.clock.setTimeout(resolve, RETRY_MS));
    }
    if (!mayPass()) return;
    await turns
      .guestTypes(guest, () => mayPass() && program.type(keys))
      .catch((error) => seat.send({ type: 'putOut', reason: refusalOf(error).message }));
  }

  terminate({ user, moderates }: Guest): void {
    if (moderates.length > 0) this.#scope.tell('endTerminal', this.#hosted.channel, user);
  }

  left(seat: Seat, reason: string): void {
    const { guest } = seat;
    this.#seats.delete(seat);
    if (!guest) return;
    this.#scope.tell('guestLeft', this.#hosted.channel, { session: guest.session, channel: guest.channel }, reason);
    if (!this.#announced.delete(guest) || this.#hasEnded) return;
    this.#hosted.tellOwner(`${guest.user} has left${reason === LEFT ? '' : `: ${reason}`}`);
    this.#moderators?.send({ type: 'changed' });
    this.#showStatus();
  }

  record(event: TerminalEvent, comesFirst: boolean): Promise<void> {
    if (this.#hasEnded) return Promise.resolve();
    return this.#scope.ask('terminalEvent', this.#hosted.channel, event, comesFirst);
  }

  stateChanged(news: string): void {
    const { howToJoin } = this.#hosted;
    const isRunning = this.state === 'running';
    const wayOut = this.state === 'waiting' ? 'Ctrl-C gives up' : 'To give up, disconnect (in ssh: Enter ~ .)';
    this.#hosted.tellOwner(
      isRunning ? news : `${news}. Your keys are dropped until then. ${wayOut}. They run: ${howToJoin}`,
    );
    this.#showStatus();
    this.#showAll({ type: 'notice', text: news });
    if (!isRunning) return;
    this.#started.resolve();
    this.#running?.program.resume();
  }

  stop(reason: string): void {
    this.#hosted.stop(reason);
  }
}
