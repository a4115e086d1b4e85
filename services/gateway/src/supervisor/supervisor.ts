import { once } from 'node:events';
import { type AddressInfo, type Server, createServer } from 'node:net';
import type { Duplex } from 'node:stream';
import { MessageChannel } from 'node:worker_threads';
import type { HostPort } from '@sallyport/policy';
import type { Recording } from '@sallyport/store';
import type { ProvenIdentity } from './identity.ts';
import type { Endpoint, Heartbeat } from '../link/protocol.ts';
import { within } from '../link/deadline.ts';
import { PortStream } from '../link/port-stream.ts';
import { Names } from '../names/index.ts';
import type { RecordingCommands } from '../screen-thread/recording-commands.ts';
import type { Context } from './state/context.ts';
import { Enforcer } from './enforcer.ts';
import { ForwardRoutes } from './routes/forwards.ts';
import { GatewayPorts } from './routes/gateway-ports.ts';
import { Accounting } from './access/accounting.ts';
import { Authorizer } from './access/authorizer.ts';
import { Commands } from './commands/commands.ts';
import { Lifecycle } from './connections/lifecycle.ts';
import { ListenerRoutes } from './routes/listeners.ts';
import { NodeLinks } from './routes/node-links.ts';
import { Registrations } from './routes/registrations.ts';
import { SUMMARY_MS } from './login/failures.ts';
import { Logins } from './login/logins.ts';
import { SessionMetrics } from './state/metrics.ts';
import { Operator } from './operator.ts';
import { Pacer } from './startups/pacer.ts';
import { paceScan } from './startups/scan.ts';
import { WorkerPool } from './pool.ts';
import { Directory } from './sharing/directory.ts';
import { Held } from './sharing/held.ts';
import { Visits } from './sharing/visits.ts';
import { Screens } from './screens.ts';
import type { WorkerHandle } from './state/worker-handle.ts';
import { ProgramRoutes } from './routes/programs.ts';
import type { SessionRecord } from './state/session-record.ts';
import type { GatewayKeys, Supervisor, SupervisorOptions, WorkerStatus } from './types.ts';
import { UpstreamPlans } from './routes/upstreams.ts';
import { type Parts, workerRequests } from './worker-requests.ts';

const TICK_MS = 500;
/** How often the store learns the byte counts of live sessions, for other nodes to show and a crash to leave. */
const COUNTS_MS = 15_000;
/** The kernel caps it at `net.core.somaxconn`. */
const BACKLOG = 4096;
/** How long sessions get to say goodbye and write out their recordings when the node stops. */
const CLOSE_GRACE_MS = 5000;

class RunningSupervisor implements Supervisor {
  address = { host: '', port: 0 };
  readonly registrations: Registrations;
  readonly terminals: Directory;
  readonly heldTerminals: Held;
  readonly inspect: Supervisor['inspect'];
  readonly kill: Supervisor['kill'];
  readonly watch: Supervisor['watch'];
  readonly testTarget: Supervisor['testTarget'];
  readonly tryKey: Supervisor['tryKey'];
  readonly paceScan: Supervisor['paceScan'];
  readonly #parts: Parts;
  readonly #pool: WorkerPool;
  readonly #ports: GatewayPorts;
  readonly #enforcer: Enforcer;
  readonly #server: Server;
  readonly #counted = new Set<SessionRecord>();
  #hostKeys: GatewayKeys['hostKeys'] | undefined;
  #timers: NodeJS.Timeout[] = [];
  #configuration: [hostKeys: string[], passwords: boolean] = [[], false];

  constructor({
    settings,
    control,
    signOn,
    approvals,
    redactor,
    log,
    metrics: registry,
    otherPorts,
    otherNodes,
    nodeAddress,
  }: SupervisorOptions) {
    const sessions = new Map<string, SessionRecord>();
    const loggedIn = (): SessionRecord[] => [...sessions.values()].filter(({ phase }) => phase === 'active');
    const metrics = new SessionMetrics(registry, {
      sessions: () =>
        loggedIn().map(
          ({ activities, wanted }) => activities.values().next().value?.route ?? (wanted ? 'proxied' : 'tunnel'),
        ),
      channels: () => loggedIn().flatMap(({ activities }) => [...activities.values()].map(({ route }) => route)),
      unauthenticated: () => lifecycle.admission.size,
      unauthenticatedLimit: () => lifecycle.admission.capacity,
      workers: () => this.#pool.ready,
    });
    const names = new Names(control.store.addresses);
    const context: Context = { settings, control, signOn, approvals, redactor, names, log, metrics, sessions };
    const accounting = new Accounting(context);
    const authorizer = new Authorizer(context, accounting);
    const logins = new Logins(context, authorizer);
    const lifecycle: Lifecycle = new Lifecycle(context, accounting, logins);
    this.#ports = new GatewayPorts(
      control.store.nodes,
      () => [this.address.port, nodeAddress?.port || this.address.port, ...otherPorts(), ...listeners.ports],
      async () => (nodeAddress ? names.resolveNode(nodeAddress.host) : []),
    );
    const listening = (): HostPort | undefined => (this.#server.listening ? this.address : undefined);
    const links = new NodeLinks(context, otherNodes, listening, nodeAddress);
    const registrations = (this.registrations = new Registrations(context, authorizer, links, otherNodes));
    const listeners: ListenerRoutes = new ListenerRoutes(context, authorizer, this.#ports, registrations);
    const forwards = new ForwardRoutes(context, authorizer, this.#ports);
    const pacer = new Pacer();
    const plans = new UpstreamPlans(context, registrations, pacer);
    this.#pool = new WorkerPool(context, {
      api: (worker) => workerRequests(this.#parts, worker),
      ready: (worker) => {
        worker.rpc.tell('configure', ...this.#configuration);
        worker.rpc.tell('policyChanged', control.revision);
        worker.rpc.tell('storeHealth', control.store.health.ok);
      },
      heartbeat: (_worker, beat) => this.#heartbeat(beat),
      lost: (worker, reason) => this.#lost(worker, reason),
    });
    const operator = new Operator(context, this.#pool, plans);
    const programs = new ProgramRoutes(context, authorizer);
    const held = (this.heldTerminals = new Held(context, links, registry));
    const directory = (this.terminals = new Directory(context, held, otherNodes));
    const visits = new Visits(context, authorizer, directory, held, links);
    this.#parts = {
      context,
      authorizer,
      accounting,
      logins,
      lifecycle,
      forwards,
      programs,
      commands: new Commands(context, authorizer, { directory, visits }),
      held,
      visits,
      listeners,
      registrations,
      links,
      plans,
      pacer,
      operator,
      screens: new Screens(context, registry),
    };
    this.#enforcer = new Enforcer(context, accounting, this.#pool, forwards);
    this.#server = createServer({ pauseOnConnect: true, noDelay: true }, (socket) =>
      lifecycle.accept(socket, this.#pool.pick()),
    );
    this.inspect = (ids) => operator.inspect(ids);
    this.kill = (id, order) => operator.kill(id, order);
    this.watch = (id, order, watcher) => operator.watch(id, order, watcher);
    this.testTarget = (target, login, actor) => operator.testTarget(target, login, actor);
    this.paceScan = (...scan) => paceScan(pacer, names, ...scan);
    this.tryKey = (...order) => operator.tryKey(...order);
  }

  async start(): Promise<void> {
    const { context, authorizer, logins } = this.#parts;
    const { control, settings, log } = context;
    await context.names.load();
    this.#configure();
    control.onChange(() => {
      for (const worker of this.#pool.ready) worker.rpc.tell('policyChanged', control.revision);
      this.#configure();
      this.#enforcer.review(true);
    });
    control.identities.onChange((ids) => this.#enforcer.reviewIdentities(ids));
    for (const known of [control.requests, control.machineKeys]) known.onChange(() => this.#enforcer.reviewLapsed());
    control.store.on('health', ({ ok }) => {
      for (const worker of this.#pool.ready) worker.rpc.tell('storeHealth', ok);
    });
    const every = (milliseconds: number, task: () => void): NodeJS.Timeout => setInterval(task, milliseconds).unref();
    // Sums go on growing in memory, and leave what is left of a full store to operators.
    const hasRoom = (): boolean => control.store.level.state !== 'full';
    this.#timers = [
      every(TICK_MS, () => {
        this.#pool.tick(TICK_MS);
        this.#enforcer.tick();
        if (hasRoom()) authorizer.denials.flush(performance.now());
      }),
      every(SUMMARY_MS, () => hasRoom() && logins.failures.flush()),
      every(COUNTS_MS, () => this.#reportCounts()),
    ];
    await this.#pool.start();
    await once(this.#server.listen({ ...settings.listen, backlog: BACKLOG }), 'listening');
    // Running out of descriptors ends up here. The listener goes on.
    this.#server.on('error', (err) => log.error({ err }, 'Could not accept a connection'));
    const { address: host, port } = this.#server.address() as AddressInfo;
    this.address = { host, port };
    await this.announcePorts();
  }

  openSession(stream: Duplex, identity: ProvenIdentity, source: Endpoint): string {
    return this.#parts.lifecycle.acceptProven(stream, identity, source, this.serving ? this.#pool.pick() : undefined);
  }

  dialRegistered(target: string): Duplex {
    const { port1, port2 } = new MessageChannel();
    this.registrations.join(target, port2).catch((err: unknown) => {
      this.#parts.context.log.error({ err, target }, 'Could not join a registration');
      port1.close();
    });
    return new PortStream(port1);
  }

  commandsOf(recording: Recording): Promise<RecordingCommands> {
    return this.#parts.screens.commandsOf(recording);
  }

  announcePorts(): Promise<void> {
    return this.#ports.announce();
  }

  #configure(): void {
    const { keys, policy } = this.#parts.context.control;
    this.#parts.context.names.follow(policy);
    const changed = keys.hostKeys !== this.#hostKeys;
    const hostKeys = changed ? keys.hostKeys.map((key) => key.export()) : this.#configuration[0];
    const passwords = policy.users.some((user) => user.password);
    if (!changed && passwords === this.#configuration[1]) return;
    this.#hostKeys = keys.hostKeys;
    this.#configuration = [hostKeys, passwords];
    for (const worker of this.#pool.ready) worker.rpc.tell('configure', hostKeys, passwords);
  }

  #heartbeat({ progress, rekeys }: Heartbeat): void {
    const { context, accounting } = this.#parts;
    if (rekeys > 0) context.metrics.rekeys.inc(rekeys);
    for (const { session: id, channel, bytesIn, bytesOut, address: _dialled, ...carried } of progress) {
      const session = context.sessions.get(id);
      const activity = session?.activities.get(channel);
      if (!session || !activity) continue;
      if (carried.protocol) activity.carried = carried;
      accounting.count(session, activity, { bytesIn, bytesOut });
      this.#counted.add(session);
    }
  }

  #reportCounts(): void {
    const live = [...this.#counted].filter(({ phase }) => phase === 'active');
    this.#counted.clear();
    if (live.length === 0) return;
    const counts = live.map(({ id, bytesIn, bytesOut }) => ({ id, bytesIn, bytesOut }));
    // The store's health reports a failure, and the next counts replace these.
    this.#parts.context.control.store.sessions.report(counts).catch(() => undefined);
  }

  #lost(worker: WorkerHandle, reason: string): void {
    const { context, lifecycle, operator } = this.#parts;
    const sessions = [...worker.sessions].filter(({ phase }) => phase === 'active').length;
    context.log.error({ worker: worker.id, reason, sessions }, 'Replacing a session worker');
    void context.control.store.appendClosing({ type: 'worker.exit', worker: worker.id, reason, sessions });
    lifecycle.interrupt([...worker.sessions]);
    this.#parts.pacer.endAll(worker);
    for (const [number, watcher] of operator.watchers)
      if (watcher.worker === worker) operator.endWatch(number, 'interrupted');
  }

  get serving(): boolean {
    return this.#server.listening && this.#pool.ready.length > 0;
  }

  sessionIds(user?: string): string[] {
    const all = [...this.#parts.context.sessions.values()];
    return all
      .filter((session) => session.phase === 'active' && (user ?? session.user) === session.user)
      .map(({ id }) => id);
  }

  workers(): WorkerStatus[] {
    return this.#pool.ready.map(({ id, sessions, startedAt, heapBytes, eventLoopDelayMs }) => {
      return { id, sessions: sessions.size, startedAt: startedAt.toISOString(), heapBytes, eventLoopDelayMs };
    });
  }

  #whenEmpty(): Promise<void> {
    const { context, lifecycle } = this.#parts;
    return context.sessions.size === 0 ? Promise.resolve() : new Promise((resolve) => lifecycle.onEmpty.push(resolve));
  }

  drain(): Promise<void> {
    const { context, listeners } = this.#parts;
    if (this.#server.listening) this.#server.close();
    listeners.draining = true;
    for (const session of context.sessions.values()) listeners.release(session, 'this node is shutting down');
    return this.#whenEmpty();
  }

  async close(notice: string): Promise<void> {
    const { context, authorizer, lifecycle, logins, operator } = this.#parts;
    if (this.#server.listening) this.#server.close();
    for (const session of context.sessions.values()) session.stop(notice);
    // A screen thread that is behind must not keep recordings from ending.
    const impatience = setTimeout(() => void this.#parts.screens.close(), CLOSE_GRACE_MS / 2);
    await within(CLOSE_GRACE_MS, this.#whenEmpty(), 'sessions are left').catch(() => undefined);
    clearTimeout(impatience);
    for (const timer of this.#timers) clearInterval(timer);
    lifecycle.closed = true;
    await Promise.all([this.#pool.close(), this.#parts.screens.close()]);
    lifecycle.interrupt([...context.sessions.values()]);
    await within(CLOSE_GRACE_MS, context.names.close(), 'the store is away').catch(() => undefined);
    for (const number of operator.watchers.keys()) operator.endWatch(number, notice);
    logins.failures.flush();
    authorizer.denials.flush(Infinity);
  }
}

/** Starts the workers and listens. If that fails, nothing is left running, and a listen error keeps its `code`. */
export async function startSupervisor(options: SupervisorOptions): Promise<Supervisor> {
  const supervisor = new RunningSupervisor(options);
  try {
    await supervisor.start();
  } catch (error) {
    await supervisor.close('the gateway could not start');
    throw error;
  }
  return supervisor;
}
