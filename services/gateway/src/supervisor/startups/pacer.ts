import { formatHostPort } from '@sallyport/policy';
import type { Clock } from '@sallyport/ssh';
import type { Failure, Startup, StartupOutcome } from '../../link/protocol.ts';
import { type Obstacle, type Running, SharedServer } from './shared-server.ts';

const MAX_WAIT_MS = 60_000;
/** Of one user, for one server. */
const MAX_WAITING = 1024;
/** Servers that are remembered. Beyond these, those that have been idle longest are forgotten. */
const MAX_SERVERS = 4096;

const CAUSES: Record<Obstacle['cause'], string> = {
  startups: 'too many logins are under way there (MaxStartups)',
  penalties: 'logins there have failed, and more would get the gateway shut out (PerSourcePenalties)',
  refusals: 'it has refused this login several times',
  questions: 'other logins of yours there still wait for your answers',
};

interface Line {
  readonly server: SharedServer;
  /** By user. Users take turns, and the one who was served last is at the end. */
  readonly waiting: Map<string, Set<Turn>>;
  loggedInAt: number;
  timer?: unknown;
}

interface Turn {
  readonly line: Line;
  readonly startup: Startup;
  readonly answer: (failure?: Failure) => void;
  /** When it began to wait, and then when it began to run. */
  since: number;
  running?: Running;
}

type Timers = Clock & { now(): number };

const SYSTEM: Timers = {
  now: () => performance.now(),
  setTimeout: (callback, milliseconds) => setTimeout(callback, milliseconds).unref(),
  clearTimeout: (timer) => clearTimeout(timer as NodeJS.Timeout),
};

/** The name under which the pacer knows the server at these addresses. */
export const serverAt = (addresses: readonly string[], port: number): string =>
  formatHostPort(addresses.toSorted()[0]!, port);

/** All users reach a server from this node's address, so their new connections take turns. An owner numbers its own. */
export class Pacer {
  readonly #clock: Timers;
  readonly #lines = new Map<string, Line>();
  readonly #turns = new Map<object, Map<number, Turn>>();

  constructor(clock: Timers = SYSTEM) {
    this.#clock = clock;
  }

  hasAsked(server: string): boolean {
    return this.#lines.get(server)?.server.hasAsked === true;
  }

  /** Resolves when the connection may be made, or with why it may not. Call `end` either way. */
  wait(owner: object, number: number, startup: Startup): Promise<Failure | undefined> {
    const line = this.#lineOf(startup.server);
    const own = line.waiting.get(startup.user) ?? new Set();
    if (own.size >= MAX_WAITING) {
      return Promise.resolve({ reason: 'unreachable', detail: `${MAX_WAITING} logins of yours wait for it already` });
    }
    return new Promise((answer) => {
      const turn = { line, startup, answer, since: this.#clock.now() };
      this.#turns.set(owner, (this.#turns.get(owner) ?? new Map()).set(number, turn));
      line.waiting.set(startup.user, own.add(turn));
      this.#advance(line);
    });
  }

  hold(owner: object, number: number): void {
    const { line, running } = this.#turns.get(owner)?.get(number) ?? {};
    if (!line || !running) return;
    running.heldAt ??= this.#clock.now();
    line.server.hasAsked = true;
    this.#advance(line);
  }

  end(owner: object, number: number, outcome: StartupOutcome): void {
    const turns = this.#turns.get(owner);
    const turn = turns?.get(number);
    if (!turns || !turn) return;
    turns.delete(number);
    if (turns.size === 0) this.#turns.delete(owner);
    const { line, running } = turn;
    if (running) {
      line.server.end(running, outcome, this.#clock.now());
      if (outcome.stage === 'logged-in') line.loggedInAt = this.#clock.now();
      else if (outcome.failure && outcome.stage !== 'turned-away') this.#share(turn, outcome);
    } else {
      this.#answer(turn, { reason: 'unreachable', detail: 'it was given up' });
    }
    this.#advance(line);
  }

  /** For an owner that is gone, whose connections may have come to any point. */
  endAll(owner: object): void {
    for (const number of this.#turns.get(owner)?.keys() ?? []) this.end(owner, number, { stage: 'connected' });
  }

  #lineOf(server: string): Line {
    const lines = this.#lines;
    const line = lines.get(server) ?? { server: new SharedServer(), waiting: new Map(), loggedInAt: -Infinity };
    lines.delete(server);
    for (const [name, other] of lines) {
      if (lines.size < MAX_SERVERS) break;
      if (other.waiting.size + other.server.running.size === 0) lines.delete(name);
    }
    lines.set(server, line);
    return line;
  }

  /** Those that waited behind a login which failed, and would fail like it, need not try. */
  #share({ line, startup, since }: Turn, { failure, version }: StartupOutcome): void {
    const isDown = failure!.reason === 'unreachable' && version === undefined && line.loggedInAt < since;
    const candidates = isDown ? [...line.waiting.values()] : [line.waiting.get(startup.user) ?? []];
    for (const turn of candidates.flatMap((turns) => [...turns])) {
      const isAlike = turn.startup.account === startup.account && line.loggedInAt < since;
      if (isDown || isAlike) this.#answer(turn, failure);
    }
  }

  #answer(turn: Turn, failure?: Failure): void {
    const { waiting } = turn.line;
    const { user } = turn.startup;
    const own = waiting.get(user);
    if (!own?.delete(turn)) return;
    if (own.size === 0 || !failure) waiting.delete(user);
    if (own.size > 0) waiting.set(user, own);
    turn.answer(failure);
  }

  /** Starts what can start, refuses what has waited too long, and comes back when time alone may change that. */
  #advance(line: Line): void {
    const { server, waiting } = line;
    const now = this.#clock.now();
    let wakeAt = Infinity;
    // A user who is served moves to the end of the map, and so comes up again in this loop.
    for (const turns of waiting.values()) {
      for (const turn of turns) {
        const obstacle = server.obstacle(turn.startup, now);
        if (!obstacle) {
          turn.running = server.start(turn.startup, now);
          turn.since = now;
          this.#answer(turn);
          break;
        }
        if (now >= turn.since + MAX_WAIT_MS) {
          const detail = `the login waited ${MAX_WAIT_MS / 1000} s for its turn, since ${CAUSES[obstacle.cause]}`;
          this.#answer(turn, { reason: 'unreachable', detail });
          continue;
        }
        wakeAt = Math.min(wakeAt, obstacle.until ?? Infinity, turn.since + MAX_WAIT_MS);
        if (obstacle.cause === 'startups') break;
      }
    }
    this.#clock.clearTimeout(line.timer);
    line.timer = undefined;
    if (wakeAt < Infinity) line.timer = this.#clock.setTimeout(() => this.#advance(line), Math.ceil(wakeAt - now));
  }
}
