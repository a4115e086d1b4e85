import type { EventRecord, NewEvent } from '@sallyport/audit';
import type { Store } from '@sallyport/store';
import { consumerOf, dayOf, parseConsumer, sizeOf, type Consumer } from './consumers.ts';
import { LIMIT_REASONS, limitReached, roomIn, stateOf } from './room-limits.ts';
import type { Level, RoomLimit, RoomSettings, Taken } from './room-limits.ts';

const DAY_MS = 24 * 60 * 60_000;
/** The room is measured again when this share of the reserve has been written. */
const REMEASURE_SHARE = 1 / 16;
/** An exact measurement may be slow, and takes at most this share of the time. */
const MAX_MEASURING_SHARE = 0.1;
/** Of the free room: what is still stored for a user who was stopped, since it has reached them already. */
const GRACE_SHARE = 1 / 4;

export interface RoomReport extends Level {
  usedBytes: number;
  /** By consumer. */
  limits: Map<string, RoomLimit>;
}

export interface RoomListener {
  onReport(report: RoomReport): void;
  onEvent(event: NewEvent): void;
}

function addTo(all: Map<string, Taken>, consumer: string, { bytes, recorded }: Omit<Taken, 'totalBytes'>): Taken {
  const taken = all.get(consumer) ?? { bytes: 0, recorded: 0, totalBytes: 0 };
  taken.bytes += bytes;
  taken.recorded += recorded;
  taken.totalBytes += bytes;
  all.set(consumer, taken);
  return taken;
}

/** Knows how much room the store has and who has taken how much, on all nodes, and so who must be stopped. */
export class Room {
  readonly #store: Store;
  readonly #settings: RoomSettings;
  readonly #listener: RoomListener;
  /** `freeBytes` goes down with each write, until the next measurement. */
  readonly #level: Level = { state: 'ample', freeBytes: Infinity, reserveBytes: 0 };
  readonly #limits = new Map<string, RoomLimit>();
  /** What each consumer has written since it was stopped. */
  readonly #excess = new Map<string, number>();
  #taken = new Map<string, Taken>();
  #unsaved = new Map<string, Taken>();
  #usedBytes = 0;
  #unmeasuredBytes = 0;
  #measuring: Promise<void> | undefined;
  #nextExactAt = 0;
  #day = '';
  #forgottenOn = '';

  constructor(store: Store, settings: RoomSettings, listener: RoomListener) {
    this.#store = store;
    this.#settings = settings;
    this.#listener = listener;
    store.on('events', (events) => {
      for (const event of events as unknown as EventRecord[]) this.#charge(consumerOf(event), sizeOf(event), 0);
      // Only now: a measurement has the whole commit, so what is charged of it afterwards would count twice.
      this.#measureIfDue();
    });
  }

  get report(): RoomReport {
    return { ...this.#level, usedBytes: this.#usedBytes, limits: this.#limits };
  }

  get isFull(): boolean {
    return this.#level.state === 'full';
  }

  /** Why the user may record no more, if so. */
  whyStopped(user: string): string | undefined {
    const limit = this.#limits.get(`user:${user}`);
    return limit && LIMIT_REASONS[limit];
  }

  /** Charges for a chunk that is about to be written. False if it must not be. */
  takeChunk(user: string, bytes: number): boolean {
    const consumer = `user:${user}` as const;
    if (this.#limits.has(consumer)) {
      const excess = (this.#excess.get(consumer) ?? 0) + bytes;
      if (excess > this.#level.freeBytes * GRACE_SHARE) return false;
      this.#excess.set(consumer, excess);
    }
    this.#charge(consumer, bytes, bytes);
    this.#measureIfDue();
    return true;
  }

  returnChunk(user: string, bytes: number): void {
    this.#charge(`user:${user}`, -bytes, -bytes);
  }

  /** Trades figures with the other nodes. Call it every few seconds, and never twice at once. */
  async refresh(): Promise<void> {
    await this.#measure();
    const day = dayOf(Date.now());
    if (!this.isFull) await this.save();
    this.#day = day;
    // While room is short nothing is forgotten, or a user would get a new share each day until none was left.
    if (day !== this.#forgottenOn && this.#level.state === 'ample') {
      await this.#store.room.forget(dayOf(Date.now() - DAY_MS));
      this.#forgottenOn = day;
    }
    const rows = await this.#store.room.usage(day);
    this.#taken = new Map(rows.map(({ consumer, ...taken }) => [consumer, taken]));
    for (const [consumer, amounts] of this.#unsaved) addTo(this.#taken, consumer, amounts);
    this.#reviewAll();
  }

  async save(): Promise<void> {
    const amounts = [...this.#unsaved].map(([consumer, { bytes, recorded }]) => ({ consumer, bytes, recorded }));
    if (amounts.length === 0) return;
    this.#unsaved = new Map();
    await this.#store.room.charge(this.#day || dayOf(Date.now()), amounts).catch((error: unknown) => {
      for (const amount of amounts) addTo(this.#unsaved, amount.consumer, amount);
      throw error;
    });
  }

  #charge(consumer: Consumer | undefined, bytes: number, recorded: number): void {
    const level = this.#level;
    level.freeBytes -= bytes;
    this.#unmeasuredBytes += bytes;
    if (consumer === undefined) return;
    addTo(this.#unsaved, consumer, { bytes, recorded });
    addTo(this.#taken, consumer, { bytes, recorded });
    if (level.state === 'ample' && stateOf(level) !== 'ample') this.#reviewAll();
    else if (this.#review(consumer)) this.#listener.onReport(this.report);
  }

  #measureIfDue(): void {
    // The store's health tells of a failure, and `refresh` tries again.
    if (this.#unmeasuredBytes > this.#level.reserveBytes * REMEASURE_SHARE) this.#measure().catch(() => undefined);
  }

  #measure(): Promise<void> {
    return (this.#measuring ??= this.#measureOnce().finally(() => (this.#measuring = undefined)));
  }

  async #measureOnce(): Promise<void> {
    this.#unmeasuredBytes = 0;
    let space = await this.#store.room.measure();
    const isShort = stateOf({ ...this.#level, ...roomIn(space, this.#settings) }) !== 'ample';
    if (isShort && this.#store.engine === 'postgres') {
      const startedAt = performance.now();
      if (startedAt < this.#nextExactAt) return;
      space = await this.#store.room.measure(true);
      this.#nextExactAt = startedAt + (performance.now() - startedAt) / MAX_MEASURING_SHARE;
    }
    this.#usedBytes = space.usedBytes;
    Object.assign(this.#level, roomIn(space, this.#settings));
    this.#level.freeBytes -= this.#unmeasuredBytes;
    this.#reviewAll();
  }

  #reviewAll(): void {
    const level = this.#level;
    const state = stateOf(level);
    if (state !== level.state) {
      level.state = state;
      this.#listener.onEvent({ type: 'store.room', state, freeBytes: Math.max(0, level.freeBytes) });
    }
    for (const consumer of new Set([...this.#limits.keys(), ...this.#taken.keys()])) this.#review(consumer);
    this.#listener.onReport(this.report);
  }

  /** Gives whether the verdict has changed. */
  #review(consumer: string): boolean {
    const taken = this.#taken.get(consumer);
    // A full store stops everyone, and is no one's fault in particular.
    if (this.isFull) return false;
    const current = this.#limits.get(consumer);
    const limit = taken && limitReached(consumer, taken, this.#level, this.#settings.quotaPerUser, current);
    if (limit === current) return false;
    if (!limit) {
      this.#excess.delete(consumer);
      return this.#limits.delete(consumer);
    }
    this.#limits.set(consumer, limit);
    const bytes = { quota: taken.recorded, share: taken.totalBytes, listeners: taken.bytes }[limit];
    this.#listener.onEvent({ type: 'store.limit', user: parseConsumer(consumer).user, limit, bytes });
    return true;
  }
}
