// Says when the archive's thread works. Every node runs one: leases in the store keep them off the same recording.
import { setTimeout as pause } from 'node:timers/promises';
import { StoreError, type ArchiveCounts, type ArchiveSettings } from '@sallyport/store';
import type { Logger } from 'pino';
import { Counter, Gauge, type Registry } from 'prom-client';
import { causeOf } from '../../errors.ts';
import type { StoreThread } from '../../store-thread/index.ts';

/** Each holds a part of 8 MiB, and up to 20 MiB of chunks. */
const RECORDINGS_AT_ONCE = 4;
const MIN_PAUSE_MS = 1000;
const MAX_PAUSE_MS = 10_000;
/** The search for work reads all recordings in the database. A pause for each page keeps that a small part of the time. */
const PAUSE_PER_PAGE_MS = 200;
/** This many failures of the bucket end a round. The recordings that failed wait, so the next round tries others. */
const FAILURES_PER_ROUND = 8;
/** New events are signed at once, but a busy node signs only this often. It may save up so many turns. */
const SIGN_MS = 10_000;
const SIGN_BURST = 30;
/** An idle node looks at the bucket this often, so that its state is known before a recording needs it. */
const SURVEY_MS = 60_000;
/** Counting reads a row for each recording, so scrapes share a count for this long. */
const COUNTS_MS = 10_000;

export interface ArchiveStatus extends ArchiveCounts {
  /** Of this node's requests to the bucket. */
  state: 'off' | 'starting' | 'working' | 'failing';
  error: string | null;
  url: string | null;
  endpoint: string | null;
  afterMs: number | null;
  lock: NonNullable<ArchiveSettings['lock']> | null;
  /** Known once the bucket has answered. */
  store: string | null;
  otherStores: string[];
}

type Task = 'recordings' | 'checkpoints';

const isOutage = (error: unknown): boolean => error instanceof StoreError && error.code === 'ARCHIVE_UNAVAILABLE';

export class Archiver {
  readonly #store: StoreThread;
  readonly #settings: ArchiveSettings | undefined;
  readonly #log: Logger;
  readonly #stop = new AbortController();
  readonly #running = new Map<string, Promise<void>>();
  /** The last failure of each task that has not succeeded since. */
  readonly #errors = new Map<Task, string>();
  #survey: Pick<ArchiveStatus, 'store' | 'otherStores'> = { store: null, otherStores: [] };
  #surveyedAt = -Infinity;
  #nextSignAt = -Infinity;
  #outages = 0;
  #archived: Counter | undefined;

  constructor(store: StoreThread, settings: ArchiveSettings | undefined, log: Logger, metrics: Registry) {
    this.#store = store;
    this.#settings = settings;
    this.#log = log;
    if (!settings) return;
    this.#addMetrics(metrics);
    const pauseMs = Math.min(MAX_PAUSE_MS, Math.max(MIN_PAUSE_MS, settings.afterMs / 10));
    void this.#repeat('checkpoints', () => this.#publish().then(() => MIN_PAUSE_MS));
    void this.#repeat('recordings', async () => Math.max(pauseMs, await this.#round()));
  }

  async status(): Promise<ArchiveStatus> {
    const { url = null, endpoint = null, afterMs = null, lock = null } = this.#settings ?? {};
    const counts = await this.#store.archive.counts();
    const [error = null] = this.#errors.values();
    const state = !url ? 'off' : error ? 'failing' : this.#survey.store ? 'working' : 'starting';
    return { state, error, url, endpoint, afterMs, lock, ...this.#survey, ...counts };
  }

  async acknowledge(actor: string, reason: string): ReturnType<StoreThread['archive']['acknowledge']> {
    const accepted = await this.#store.archive.acknowledge(actor, reason);
    this.#survey.otherStores = this.#survey.otherStores.filter((id) => !accepted.otherStores.includes(id));
    return accepted;
  }

  /** Waits for nothing: the next node to run takes over what is under way. */
  close(): void {
    this.#stop.abort();
  }

  /** @param work gives the pause that is to follow */
  async #repeat(task: Task, work: () => Promise<number>): Promise<void> {
    const { signal } = this.#stop;
    for (let failures = 0; !signal.aborted;) {
      let pauseMs: number;
      try {
        pauseMs = await work();
        failures = 0;
      } catch (error) {
        pauseMs = Math.min(MAX_PAUSE_MS, MIN_PAUSE_MS * 2 ** failures++);
        // The store's own health tells of a database that is away.
        if (this.#store.health.ok) this.#report(task, causeOf(error));
      }
      await pause(pauseMs, undefined, { signal, ref: false }).catch(() => {});
    }
  }

  #report(task: Task, error: string | undefined): void {
    if (this.#stop.signal.aborted) return;
    const wasFailing = this.#errors.size > 0;
    if (error === undefined) this.#errors.delete(task);
    else this.#errors.set(task, error);
    if (wasFailing === this.#errors.size > 0) return;
    if (wasFailing) this.#log.info('The archive works again');
    else this.#log.error({ cause: error }, 'The archive fails: recordings stay in the database');
    void this.#store.appendClosing({ type: 'archive.state', state: wasFailing ? 'working' : 'failing', reason: error });
  }

  async #look(): Promise<void> {
    const before = this.#survey.otherStores;
    this.#survey = await this.#store.archive.survey();
    this.#surveyedAt = performance.now();
    const stores = this.#survey.otherStores.filter((id) => !before.includes(id));
    if (stores.length > 0) this.#log.warn({ stores }, 'Another store has used the archive. See "sallyport archive"');
  }

  async #publish(): Promise<void> {
    if (this.#errors.has('checkpoints') || performance.now() - this.#surveyedAt > SURVEY_MS) await this.#look();
    const { isSigned } = await this.#store.archive.publish();
    if (!isSigned && performance.now() >= this.#nextSignAt) {
      this.#nextSignAt = Math.max(this.#nextSignAt, performance.now() - SIGN_BURST * SIGN_MS) + SIGN_MS;
      await this.#store.audit.checkpoint('archive');
      await this.#store.archive.publish();
    }
    this.#report('checkpoints', undefined);
  }

  /** Starts all that is due, and leaves the last few running. Gives the least pause that is to follow. */
  async #round(): Promise<number> {
    const outagesBefore = this.#outages;
    let [pages, isReachable] = [0, false];
    for (let cursor: string | null | undefined; cursor !== null; pages++) {
      const page = await this.#store.archive.due(cursor);
      for (const id of page.items.filter((one) => !this.#running.has(one))) {
        // An outage is no recording's fault, and must not lengthen the wait of any.
        if (!isReachable) isReachable = await this.#look().then(() => true);
        while (this.#running.size >= RECORDINGS_AT_ONCE) await Promise.race(this.#running.values());
        if (this.#stop.signal.aborted) return 0;
        if (this.#outages - outagesBefore >= FAILURES_PER_ROUND) return MAX_PAUSE_MS;
        this.#running.set(id, this.#advance(id));
      }
      cursor = page.next;
    }
    // Nothing is due, so a failure stands only while a recording still waits because of it.
    if (!isReachable && this.#errors.has('recordings') && this.#running.size === 0) {
      await this.#look();
      if ((await this.#store.archive.counts()).failing === 0) this.#report('recordings', undefined);
    }
    return pages * PAUSE_PER_PAGE_MS;
  }

  async #advance(recording: string): Promise<void> {
    try {
      const bytes = await this.#store.archive.advance(recording);
      if (bytes === 0) return;
      this.#archived!.inc(bytes);
      this.#report('recordings', undefined);
    } catch (error) {
      if (this.#stop.signal.aborted) return;
      this.#log.warn({ recording, cause: causeOf(error) }, 'Archiving a recording failed, and will be tried again');
      if (!isOutage(error)) return;
      this.#outages++;
      this.#report('recordings', causeOf(error));
    } finally {
      this.#running.delete(recording);
    }
  }

  #addMetrics(metrics: Registry): void {
    const named = (name: string, help: string): { name: string; help: string; registers: Registry[] } => ({
      name: `sallyport_archive_${name}`,
      help,
      registers: [metrics],
    });
    let counted: { at: number; counts: Promise<ArchiveCounts | undefined> } | undefined;
    const counts = (): Promise<ArchiveCounts | undefined> => {
      if (!counted || performance.now() - counted.at > COUNTS_MS) {
        const read = this.#store.health.ok ? this.#store.archive.counts() : Promise.resolve(undefined);
        counted = { at: performance.now(), counts: read.catch(() => undefined) };
      }
      return counted.counts;
    };
    const gauge = (name: string, help: string, read: () => Promise<number | undefined> | number): Gauge =>
      new Gauge({
        ...named(name, help),
        async collect() {
          const value = await read();
          if (value !== undefined) this.set(value);
        },
      });
    this.#archived = new Counter(named('bytes_total', 'Bytes of the recordings that this node archived'));
    gauge('failing', "1 while this node's requests to the bucket fail", () => Number(this.#errors.size > 0));
    gauge(
      'other_stores',
      'Stores in the archive that no admin has acknowledged',
      () => this.#survey.otherStores.length,
    );
    gauge('waiting_recordings', 'Recordings that are due', async () => (await counts())?.waiting);
    gauge('delay_seconds', 'How long the oldest of them has been due', async () => {
      const found = await counts();
      return found && (found.waitingSince ? (Date.now() - Date.parse(found.waitingSince)) / 1000 : 0);
    });
  }
}
