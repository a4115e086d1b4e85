import { Counter, Gauge, Histogram, type Registry } from 'prom-client';
import type { Route } from '../../link/reports.ts';

const ROUTES: readonly Route[] = ['tunnel', 'proxied', 'inspected', 'listener'];
const REFUSALS = ['penalty', 'source-limit', 'limit', 'evicted', 'no-worker', 'descriptors'];
const SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15];

/** What gauges read when they are scraped. */
export interface Census {
  sessions(): Iterable<Route>;
  channels(): Iterable<Route>;
  unauthenticated(): number;
  unauthenticatedLimit(): number;
  workers(): readonly { readonly eventLoopDelayMs: number; readonly heapBytes: number }[];
}

/** The metrics of sessions, summed over the workers. No label takes a value that a user or a peer chooses. */
export class SessionMetrics {
  readonly sessions: Counter;
  readonly channels: Counter<'route'>;
  readonly bytes: Counter<'route' | 'direction'>;
  readonly logins: Counter<'method' | 'result'>;
  readonly denials: Counter<'action'>;
  readonly refusedConnections: Counter<'reason'>;
  readonly handshakeSeconds: Histogram;
  readonly upstreamSeconds: Histogram;
  readonly upstreamFailures: Counter<'reason'>;
  readonly algorithms: Counter<'kind' | 'algorithm'>;
  readonly rekeys: Counter;
  readonly workerRestarts: Counter;

  constructor(registry: Registry, census: Census) {
    const named = (name: string, help: string): { name: string; help: string; registers: Registry[] } => ({
      name: `sallyport_${name}`,
      help,
      registers: [registry],
    });
    const counter = <Label extends string>(name: string, help: string, ...labelNames: Label[]): Counter<Label> =>
      new Counter({ ...named(name, help), labelNames });
    const gauge = (name: string, help: string, read: () => number): Gauge =>
      new Gauge({
        ...named(name, help),
        collect() {
          this.set(read());
        },
      });
    const byRoute = (name: string, help: string, read: () => Iterable<Route>): Gauge<'route'> =>
      new Gauge({
        ...named(name, help),
        labelNames: ['route'],
        collect() {
          const counts = new Map(ROUTES.map((route) => [route, 0]));
          for (const route of read()) counts.set(route, counts.get(route)! + 1);
          for (const [route, count] of counts) this.set({ route }, count);
        },
      });

    this.sessions = counter('sessions_total', 'Sessions that logged in');
    this.channels = counter('channels_total', 'Programs, forwards and listeners that were allowed', 'route');
    this.bytes = counter('bytes_total', 'Payload carried; in is from the user', 'route', 'direction');
    this.logins = counter('logins_total', 'Login attempts', 'method', 'result');
    this.denials = counter('denials_total', 'Actions that policy, a lock or a limit refused', 'action');
    this.refusedConnections = counter('connections_refused_total', 'Connections turned away before login', 'reason');
    this.upstreamFailures = counter('upstream_failures_total', 'Logins to targets that failed', 'reason');
    this.algorithms = counter('negotiated_algorithms_total', 'Inbound handshakes by algorithm', 'kind', 'algorithm');
    this.rekeys = counter('rekeys_total', 'Key exchanges after the first, on both legs');
    this.workerRestarts = counter('worker_restarts_total', 'Session workers that died or hung and were replaced');
    this.handshakeSeconds = new Histogram({
      ...named('handshake_seconds', 'From an inbound connection to the end of its first key exchange'),
      buckets: SECONDS,
    });
    this.upstreamSeconds = new Histogram({
      ...named('upstream_connect_seconds', 'Time to reach a target and log in'),
      buckets: SECONDS,
    });
    for (const route of ROUTES) {
      this.channels.inc({ route }, 0);
      for (const direction of ['in', 'out']) this.bytes.inc({ route, direction }, 0);
    }
    for (const reason of REFUSALS) this.refusedConnections.inc({ reason }, 0);

    byRoute('sessions_active', 'Sessions that are logged in, by the route of their oldest channel', census.sessions);
    byRoute('channels_active', 'Programs, forwards and listeners that are open', census.channels);
    gauge('connections_unauthenticated', 'Connections that have not logged in yet', census.unauthenticated);
    gauge(
      'connections_unauthenticated_limit',
      'How many there may be: the setting, or half of the open file limit',
      census.unauthenticatedLimit,
    );
    gauge('workers', 'Session workers that are running', () => census.workers().length);
    gauge('worker_heap_bytes', 'JavaScript heap in use by all session workers', () =>
      census.workers().reduce((sum, { heapBytes }) => sum + heapBytes, 0),
    );
    gauge('worker_event_loop_delay_seconds', 'How late the busiest session worker ran a timer in the last second', () =>
      Math.max(0, ...census.workers().map(({ eventLoopDelayMs }) => eventLoopDelayMs / 1000)),
    );
  }
}
