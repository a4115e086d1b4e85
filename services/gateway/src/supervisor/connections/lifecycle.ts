import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { MessageChannel } from 'node:worker_threads';
import { networkMatcher, normalizeAddress } from '@sallyport/policy';
import { PortStream } from '../../link/port-stream.ts';
import type { Endpoint } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { turnAway } from '../../link/turn-away.ts';
import { Admission } from './admission.ts';
import type { Context } from '../state/context.ts';
import { descriptorLimit, handOver } from './descriptors.ts';
import type { Accounting } from '../access/accounting.ts';
import type { ProvenIdentity } from '../identity.ts';
import type { Logins } from '../login/logins.ts';
import type { WorkerHandle } from '../state/worker-handle.ts';
import { SessionRecord } from '../state/session-record.ts';

/** While the store is away, closing out the sessions of a dead worker is tried this often. */
const CLOSE_OUT_RETRY_MS = 1000;
/** What the peer of a stream has to read the last words of its session. */
const LINGER_MS = 2000;

/** Takes connections in, and writes what is left to write when they end. */
export class Lifecycle {
  readonly admission: Admission<SessionRecord>;
  /** Called whenever the last connection has ended. */
  onEmpty: (() => void)[] = [];
  closed = false;
  readonly #context: Context;
  readonly #accounting: Accounting;
  readonly #logins: Logins;
  readonly #isBalancer: (address: string) => boolean;

  constructor(context: Context, accounting: Accounting, logins: Logins) {
    this.#context = context;
    this.#accounting = accounting;
    this.#logins = logins;
    this.#isBalancer = networkMatcher(context.settings.proxyProtocolFrom);
    this.admission = new Admission(context.settings.limits, descriptorLimit, (session) => {
      context.metrics.refusedConnections.inc({ reason: 'evicted' });
      session.drop('the gateway has too many connections that have not logged in');
    });
  }

  /** Hands the socket, unread, to the worker. */
  accept(socket: Socket, worker: WorkerHandle | undefined): void {
    const address = normalizeAddress(socket.remoteAddress ?? '');
    if (address === undefined) return void socket.destroy();
    const proxied = this.#isBalancer(address);
    const rejection = worker
      ? this.admission.check(address, performance.now(), proxied)
      : { reason: 'no-worker', message: 'The gateway is starting. Try again' };
    if (rejection) {
      this.#context.metrics.refusedConnections.inc({ reason: rejection.reason });
      return turnAway(socket, rejection.message);
    }
    const session = new SessionRecord(randomUUID(), worker!, { address, port: socket.remotePort! });
    try {
      if (!handOver(socket, () => session.worker.rpc.give('accept', session.id, proxied, socket))) {
        return this.#context.metrics.refusedConnections.inc({ reason: 'descriptors' });
      }
    } catch (err) {
      this.#context.log.error({ err }, 'Could not hand a connection to a worker');
      return void socket.destroy();
    }
    this.#add(session);
  }

  /** Serves SSH on any stream, for someone who has proved elsewhere who they are. All else is as for a socket. */
  acceptProven(stream: Duplex, identity: ProvenIdentity, source: Endpoint, worker: WorkerHandle | undefined): string {
    if (!worker) throw new Refusal('this node takes no sessions just now');
    const session = new SessionRecord(randomUUID(), worker, this.#check(source));
    const { port1, port2 } = new MessageChannel();
    const toWorker = new PortStream(port1);
    worker.rpc.give('acceptProven', session.id, port2);
    this.#add(session);
    this.#logins.of(session, identity);
    const ignore = (): void => undefined;
    stream.on('error', ignore).on('close', () => toWorker.destroy());
    toWorker.on('error', ignore).on('close', () => {
      stream.resume().end();
      setTimeout(() => stream.destroy(), LINGER_MS).unref();
    });
    stream.pipe(toWorker).pipe(stream);
    return session.id;
  }

  #add(session: SessionRecord): void {
    this.admission.add(session, session.source.address);
    this.#context.sessions.set(session.id, session);
    session.worker.sessions.add(session);
  }

  /** Refuses a source that may not connect now. */
  #check(source: Endpoint): Endpoint {
    const address = normalizeAddress(source.address);
    if (address === undefined) throw new Refusal('the source is not an IP address');
    const rejection = this.admission.check(address, performance.now());
    if (!rejection) return { address, port: source.port };
    this.#context.metrics.refusedConnections.inc({ reason: rejection.reason });
    throw new Refusal(rejection.message);
  }

  identify(session: SessionRecord, source: Endpoint): void {
    this.admission.release(session);
    session.source = this.#check(source);
    this.admission.add(session, session.source.address);
  }

  loggedIn(session: SessionRecord): void {
    this.#logins.forget(session);
    this.admission.release(session);
    this.admission.succeeded(session.source.address);
    this.#context.log.debug({ ...session.stamp, source: session.sourceText }, 'Session started');
  }

  /** Another node's link is no stranger any more, and no session either. */
  linked(link: SessionRecord): void {
    this.#logins.forget(link);
    this.admission.release(link);
  }

  end(session: SessionRecord, why: string, misbehaved: boolean): void {
    const { control, log } = this.#context;
    const reason = session.stopped?.reason ?? why;
    const failures = this.#logins.forget(session);
    const wasActive = this.#forget(session);
    log.debug({ session: session.id, source: session.sourceText, reason }, 'Connection ended');
    if (!wasActive) {
      const { address } = session.source;
      if ((misbehaved || failures > 0) && !this.#isBalancer(address)) this.admission.failed(address, performance.now());
      return this.#announce(session, Promise.resolve());
    }
    this.#finishActivities(session, reason);
    const { bytesIn, bytesOut, sourceText: source } = session;
    const durationMs = performance.now() - session.startedAt;
    const event = { type: 'session.end', ...session.stamp, source, bytesIn, bytesOut, durationMs, reason } as const;
    this.#announce(session, control.store.appendClosing(event));
  }

  /** The supervisor has the counts up to the last heartbeat. The store knows which recordings were open. */
  interrupt(sessions: readonly SessionRecord[]): void {
    const { store } = this.#context.control;
    for (const session of sessions) this.#logins.forget(session);
    const active = sessions.filter((session) => this.#forget(session));
    if (active.length > 0) {
      const reason = 'a worker ended with live sessions, so what it had yet to report of them is lost';
      void store.appendClosing({ type: 'audit.gap', missing: 'events', reason });
    }
    const written = Promise.all(active.flatMap((session) => this.#finishActivities(session, 'interrupted')));
    const closeOut = async (): Promise<void> => {
      try {
        await store.sessions.report(active.map(({ id, bytesIn, bytesOut }) => ({ id, bytesIn, bytesOut })));
        await store.sessions.closeOut(active.map(({ id }) => id));
      } catch {
        if (!this.closed) setTimeout(closeOut, CLOSE_OUT_RETRY_MS).unref();
      }
    };
    const done = active.length > 0 ? written.then(closeOut) : written;
    for (const session of sessions) this.#announce(session, done);
  }

  #finishActivities(session: SessionRecord, reason: string): Promise<unknown>[] {
    return [...session.activities.values()].map((activity) =>
      this.#accounting.finish(session, activity, { bytesIn: activity.bytesIn, bytesOut: activity.bytesOut, reason }),
    );
  }

  /** Returns whether it had logged in. */
  #forget(session: SessionRecord): boolean {
    this.admission.release(session);
    this.#context.sessions.delete(session.id);
    session.worker.sessions.delete(session);
    return this.#logins.starts.release(session, 'ended');
  }

  #announce(session: SessionRecord, stored: Promise<unknown>): void {
    for (const listener of session.onEnd.splice(0)) listener(stored);
    if (this.#context.sessions.size === 0) for (const listener of this.onEmpty.splice(0)) listener();
  }
}
