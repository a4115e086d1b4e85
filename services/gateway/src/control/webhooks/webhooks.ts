// The webhooks of a node: their deliveries, their state and their tests.
import type { Logger } from 'pino';
import { Counter, Gauge, type Registry } from 'prom-client';
import { causeOf, GatewayError } from '../../errors.ts';
import type { StoreThread } from '../../store-thread/index.ts';
import { AuditDelivery } from '../audit/delivery.ts';
import { NodeCalls } from '../cluster/node-calls.ts';
import type { Endpoint } from './endpoint.ts';
import type { Sites } from './notice.ts';
import { POST_TIMEOUT_MS } from './post.ts';
import { type Progress, type SinkScope, WebhookSink } from './sink.ts';

const ANSWER_MS = 5000;

type Health = Progress & { readonly state: 'ok' | 'failing' | 'unknown' };

export interface WebhookStatus extends Health, Pick<Endpoint, 'name' | 'format' | 'events'> {
  readonly origin: string;
  readonly signed: boolean;
  /** The node that delivers; null while none does. */
  readonly node: string | null;
}

export interface WebhookControl {
  /** Each as the node that delivers it knows it. */
  list(): Promise<WebhookStatus[]>;
  /** Has that node post a notice once. */
  test(name: string, actor: string): Promise<{ ok: boolean; node: string; cause: string | null }>;
}

interface Calls {
  health(name: string): Health;
  test(order: { name: string; actor: string }): Promise<string | null>;
}

interface Queue {
  readonly sink: WebhookSink;
  readonly delivery: AuditDelivery;
}

interface Parts {
  readonly store: StoreThread;
  readonly log: Logger;
  readonly metrics: Registry;
  /** The end of the log before this node served anyone. A new webhook starts there. */
  readonly startAfter: number;
  sites(): Sites;
}

function unknown(cause: string): Health {
  return { state: 'unknown', lagMs: 0, lastDeliveredAt: null, lastError: { at: new Date().toISOString(), cause } };
}

/** Of the two queues of a webhook, or of the nodes that have them. */
function worstOf(healths: readonly Health[]): Health {
  const errors = healths.flatMap(({ lastError }) => lastError ?? []);
  return {
    state: healths.find(({ state }) => state !== 'ok')?.state ?? 'ok',
    lagMs: Math.max(...healths.map(({ lagMs }) => lagMs)),
    lastDeliveredAt:
      healths
        .flatMap(({ lastDeliveredAt }) => lastDeliveredAt ?? [])
        .sort()
        .at(-1) ?? null,
    lastError: errors.sort((a, b) => a.at.localeCompare(b.at)).at(-1) ?? null,
  };
}

/** Gives the function that counts. */
function addMetrics(
  registry: Registry,
  names: readonly string[],
  healthOf: (name: string) => Health,
): SinkScope['count'] {
  const lag: Gauge<'webhook'> = new Gauge({
    name: 'sallyport_webhook_lag_seconds',
    help: 'The age of the oldest notice that waits on this node',
    labelNames: ['webhook'],
    registers: [registry],
    collect: () => names.forEach((webhook) => lag.set({ webhook }, healthOf(webhook).lagMs / 1000)),
  });
  const notices = new Counter({
    name: 'sallyport_webhook_notices_total',
    help: 'Notices that were delivered or dropped, and attempts that failed',
    labelNames: ['webhook', 'result'],
    registers: [registry],
    collect() {
      // A series that first appears with 1 shows no increase.
      for (const webhook of names) this.inc({ webhook, result: 'dropped' }, 0);
    },
  });
  return (webhook, result) => notices.inc({ webhook, result });
}

export class Webhooks implements WebhookControl {
  readonly #store: StoreThread;
  readonly #all = new Map<string, readonly [usual: Queue, emergencies: Queue]>();
  readonly #calls: NodeCalls<Calls>;

  constructor(endpoints: readonly Endpoint[], { store, log, metrics, startAfter, sites }: Parts) {
    this.#store = store;
    const count = addMetrics(
      metrics,
      endpoints.map(({ name }) => name),
      (name) => this.#healthHere(name),
    );
    function queueOf(endpoint: Endpoint, isForEmergencies: boolean): Queue {
      const sink = new WebhookSink(
        endpoint,
        { log, sites, count, append: (event) => store.append(event) },
        isForEmergencies,
      );
      const name = `webhook:${endpoint.name}${isForEmergencies ? ':emergencies' : ''}`;
      const selection = { filter: { type: sink.types }, startAfter };
      return {
        sink,
        delivery: new AuditDelivery(name, async (_, signal) => sink.open(signal), store.direct, log, selection),
      };
    }
    for (const endpoint of endpoints) this.#all.set(endpoint.name, [queueOf(endpoint, false), queueOf(endpoint, true)]);
    this.#calls = new NodeCalls<Calls>(store, 'webhooks', {
      health: (name) => this.#healthHere(name),
      test: ({ name, actor }) => this.#testHere(name, actor),
    });
  }

  /** Close these before the store. */
  get deliveries(): AuditDelivery[] {
    return [...this.#all.values()].flat().map(({ delivery }) => delivery);
  }

  list(): Promise<WebhookStatus[]> {
    return Promise.all(
      [...this.#all.values()].map(async (queues) => {
        const { name, format, events, url, key } = queues[0].sink.endpoint;
        const owners = await Promise.all(queues.map(({ delivery }) => this.#store.cursors.owner(delivery.name)));
        const node = owners[0] ?? null;
        const nodes = new Set([node, owners[1] ?? node]);
        const health = worstOf(await Promise.all([...nodes].map((one) => this.#healthOn(one, name))));
        return { name, format, origin: new URL(url).origin, events, signed: key !== undefined, node, ...health };
      }),
    );
  }

  async test(name: string, actor: string): ReturnType<WebhookControl['test']> {
    const [{ delivery }] = this.#named(name);
    await this.#store.append({ type: 'admin.action', actor, action: 'webhook.test', detail: name });
    const node = (await this.#store.cursors.owner(delivery.name)) ?? this.#store.node;
    const cause = await (node === this.#store.node
      ? this.#testHere(name, actor)
      : this.#calls.call(node, 'test', { name, actor }, POST_TIMEOUT_MS + ANSWER_MS));
    return { ok: cause === null, node, cause };
  }

  async #testHere(name: string, actor: string): Promise<string | null> {
    const queues = this.#named(name);
    const cause = await queues[0].sink.test(actor);
    if (cause === null) for (const { sink } of queues) sink.passedTest();
    return cause;
  }

  #named(name: string): readonly [Queue, Queue] {
    const found = this.#all.get(name);
    if (!found) throw noSuchWebhook(name);
    return found;
  }

  async #healthOn(node: string | null, name: string): Promise<Health> {
    if (node === null) return unknown('no node has taken it over yet');
    if (node === this.#store.node) return this.#healthHere(name);
    return this.#calls.call(node, 'health', name, ANSWER_MS).catch((error: unknown) => unknown(causeOf(error)));
  }

  #healthHere(name: string): Health {
    return worstOf(
      this.#named(name).map(({ sink, delivery }) => ({
        state: delivery.isFailing ? 'failing' : 'ok',
        ...sink.progress,
      })),
    );
  }
}

function noSuchWebhook(name: string): GatewayError {
  return new GatewayError('not-found', `There is no webhook ${name}`);
}

/** For a node that has none. */
export const NO_WEBHOOKS: WebhookControl = {
  list: async () => [],
  test: (name) => Promise.reject(noSuchWebhook(name)),
};
