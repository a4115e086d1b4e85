// A sink of one webhook. It posts one notice at a time, and goes on when that was taken or dropped.
import { createHash, randomUUID } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import type { AuditEvent, EventType, NewEvent } from '@sallyport/audit';
import type { Logger } from 'pino';
import { typesMatching } from '../../config/webhooks.ts';
import type { Sink } from '../audit/sinks.ts';
import type { Endpoint } from './endpoint.ts';
import { jsonBody } from './json-body.ts';
import { isEmergency, type Notice, noticeOf, type Sites, testNotice } from './notice.ts';
import { type Failure, type Message, post } from './post.ts';
import { slackBody } from './slack-body.ts';

const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 60_000;
/** A notice that the receiver will never take must not hold up the next for all of `retryFor`. */
const MAX_REFUSALS = 3;
/** A drop brings these about. If their own drop were audited, a dead webhook would write events for ever. */
const CAUSED_BY_DROPS = new Set<EventType>(['webhook.drop', 'audit.checkpoint', 'audit.prune']);
const BODIES = { json: jsonBody, slack: slackBody };

export interface SinkScope {
  readonly log: Logger;
  sites(): Sites;
  append(event: NewEvent): Promise<unknown>;
  count(webhook: string, result: 'delivered' | 'failed' | 'dropped'): void;
}

/** What this node has seen of a webhook. It travels between nodes. */
export interface Progress {
  /** The age of the oldest notice that waits; 0 if none does. */
  readonly lagMs: number;
  readonly lastDeliveredAt: string | null;
  readonly lastError: { readonly at: string; readonly cause: string } | null;
}

/** With jitter, from half of the step to all of it. */
function backoff(attempts: number): number {
  return (Math.min(FIRST_RETRY_MS * 2 ** (attempts - 1), MAX_RETRY_MS) * (1 + Math.random())) / 2;
}

export class WebhookSink {
  readonly endpoint: Endpoint;
  /** Emergencies have a sink of their own, so that no flood of other notices holds them up. */
  readonly #isForEmergencies: boolean;
  readonly #scope: SinkScope;
  readonly #log: Logger;
  readonly #chosen: ReadonlySet<EventType>;
  #waiting: AuditEvent | undefined;
  #isFailing = false;
  #lastDeliveredAt: Progress['lastDeliveredAt'] = null;
  #lastError: Progress['lastError'] = null;
  /** The end of a Retry-After, by `performance.now()`. It holds for later notices too. */
  #notBefore = 0;

  constructor(endpoint: Endpoint, scope: SinkScope, isForEmergencies: boolean) {
    this.endpoint = endpoint;
    this.#isForEmergencies = isForEmergencies;
    this.#scope = scope;
    this.#log = scope.log.child({ webhook: endpoint.name, origin: new URL(endpoint.url).origin });
    this.#chosen = new Set<EventType>(isForEmergencies ? ['request.create'] : endpoint.events.flatMap(typesMatching));
  }

  /** The types that can make a notice. */
  get types(): EventType[] {
    return [...this.#chosen];
  }

  get progress(): Progress {
    const lagMs = this.#waiting ? Math.max(0, Date.now() - Date.parse(this.#waiting.time)) : 0;
    return { lagMs, lastDeliveredAt: this.#lastDeliveredAt, lastError: this.#lastError };
  }

  open(signal: AbortSignal): Sink {
    return {
      write: async (events, acknowledge) => {
        for (const event of events.filter((each) => isEmergency(each) === this.#isForEmergencies)) {
          this.#waiting = event;
          await this.#deliver(event, signal);
          this.#waiting = undefined;
          await acknowledge(event.seq);
        }
      },
      isFailing: () => this.#isFailing,
      close: () => (this.#waiting = undefined),
    };
  }

  /** One attempt, beside the queue. Gives why it failed, or null. */
  async test(actor: string): Promise<string | null> {
    const failure = await post(this.endpoint, this.#message(randomUUID(), testNotice(actor)));
    return failure?.cause ?? null;
  }

  /** After a drop, there may be no other notice for days that would end the alert. */
  passedTest(): void {
    if (!this.#waiting) this.#isFailing = false;
  }

  #message(subject: string, notice: Notice): Message {
    const { name, format } = this.endpoint;
    return {
      id: `msg_${createHash('sha256').update(`${name} ${subject}`).digest('hex')}`,
      body: BODIES[format](notice),
    };
  }

  async #deliver(event: AuditEvent, signal: AbortSignal): Promise<void> {
    // The hash is the same on every node. `seq` would not do: a restored store uses its numbers again.
    const message = this.#message(event.hash, noticeOf(event, this.#scope.sites()));
    // Mostly from the event, so that a restart does not begin anew, and a backlog does not wait that long for each notice.
    const since = this.#isForEmergencies ? Date.now() : Math.min(Date.parse(event.time), Date.now());
    const deadline = since + this.endpoint.retryFor;
    for (let attempts = 1, refusals = 0; ; attempts++) {
      const failure = await this.#attempt(message, signal);
      if (!failure) return;
      if (failure.isRefusal) refusals++;
      const leftMs = deadline - Date.now();
      if (leftMs <= 0 || refusals === MAX_REFUSALS) return this.#drop(event, attempts, failure.cause);
      await pause(Math.min(backoff(attempts), leftMs), undefined, { signal });
    }
  }

  async #attempt(message: Message, signal: AbortSignal): Promise<Failure | undefined> {
    const waitMs = this.#notBefore - performance.now();
    if (waitMs > 0) await pause(waitMs, undefined, { signal });
    const failure = await post(this.endpoint, message, signal);
    const at = new Date().toISOString();
    this.#scope.count(this.endpoint.name, failure ? 'failed' : 'delivered');
    if (failure) {
      if (!this.#isFailing) this.#log.warn({ cause: failure.cause }, 'Cannot deliver a notice');
      this.#lastError = { at, cause: failure.cause };
      this.#notBefore = performance.now() + failure.retryAfterMs;
    } else {
      if (this.#isFailing) this.#log.info('Notices are delivered again');
      this.#lastDeliveredAt = at;
    }
    this.#isFailing = failure !== undefined;
    return failure;
  }

  /** Rejects if the store does not take the event. The notice is then tried again. */
  async #drop({ seq, type }: AuditEvent, attempts: number, reason: string): Promise<void> {
    const { name: webhook } = this.endpoint;
    const dropped = { event: seq, eventType: type, attempts, reason };
    if (!CAUSED_BY_DROPS.has(type)) await this.#scope.append({ type: 'webhook.drop', webhook, ...dropped });
    this.#log.error(dropped, 'Gave up on a notice');
    this.#scope.count(webhook, 'dropped');
  }
}
