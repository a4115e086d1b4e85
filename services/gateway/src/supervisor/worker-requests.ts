import type { Accounting } from './access/accounting.ts';
import type { Account, SupervisorApi, WantedAccount } from '../link/protocol.ts';
import { Refusal } from '../link/refusal.ts';
import type { Context } from './state/context.ts';
import type { ForwardRoutes } from './routes/forwards.ts';
import type { Authorizer } from './access/authorizer.ts';
import type { Commands } from './commands/commands.ts';
import type { Lifecycle } from './connections/lifecycle.ts';
import type { ListenerRoutes } from './routes/listeners.ts';
import type { NodeLinks } from './routes/node-links.ts';
import type { Registrations } from './routes/registrations.ts';
import type { Logins } from './login/logins.ts';
import type { Operator } from './operator.ts';
import type { Screens } from './screens.ts';
import type { Held } from './sharing/held.ts';
import type { Visits } from './sharing/visits.ts';
import type { WorkerHandle } from './state/worker-handle.ts';
import type { ProgramRoutes } from './routes/programs.ts';
import type { SessionRecord } from './state/session-record.ts';
import type { Pacer } from './startups/pacer.ts';
import { PlanError, type UpstreamPlans } from './routes/upstreams.ts';

export interface Parts {
  readonly context: Context;
  readonly authorizer: Authorizer;
  readonly accounting: Accounting;
  readonly logins: Logins;
  readonly lifecycle: Lifecycle;
  readonly forwards: ForwardRoutes;
  readonly programs: ProgramRoutes;
  readonly commands: Commands;
  readonly listeners: ListenerRoutes;
  readonly registrations: Registrations;
  readonly links: NodeLinks;
  readonly plans: UpstreamPlans;
  readonly pacer: Pacer;
  readonly operator: Operator;
  readonly screens: Screens;
  readonly held: Held;
  readonly visits: Visits;
}

/** Leads each request of a worker to the part that decides it. Only a session that has logged in is granted anything. */
export function workerRequests(parts: Parts, worker: WorkerHandle): Omit<SupervisorApi, 'ready' | 'heartbeat'> {
  const { context, authorizer, accounting, logins, lifecycle, forwards, programs, listeners, plans, operator } = parts;
  const { registrations, links, commands, held, visits } = parts;
  const { sessions, metrics, log } = context;

  function known(id: string): SessionRecord {
    const session = sessions.get(id);
    if (session?.worker !== worker) throw new Refusal('the session has ended');
    return session;
  }

  function active(id: string): SessionRecord {
    const session = known(id);
    if (session.phase !== 'active') throw new Refusal('the session has not logged in');
    return session;
  }

  /** Decides whether the session may log in there. A login that the policy picks stays the session's. */
  async function enter(session: SessionRecord, wanted: WantedAccount): Promise<Account> {
    const { target, login = session.wanted?.login } = wanted;
    const { grant } = await authorizer.allow(session, { action: 'enter', target, login });
    const account = { target, login: grant.login! };
    if (login === undefined) session.wanted = account;
    return account;
  }

  /** A forward is decided by its own rule, so this decides only when there is no login yet. */
  async function accountOf(session: SessionRecord, from: WantedAccount | undefined): Promise<Account | undefined> {
    const login = from?.login ?? session.wanted?.login;
    return from && (login === undefined ? enter(session, from) : { target: from.target, login });
  }

  return {
    bug: (session, message) => log.error({ session, worker: worker.id, error: message }, 'A session failed'),
    identify: (id, source) => lifecycle.identify(known(id), source),
    keyed(algorithms, seconds) {
      metrics.handshakeSeconds.observe(seconds);
      for (const kind of ['kex', 'hostKeyAlgorithm', 'cipher', 'mac', 'compression'] as const) {
        const algorithm = algorithms[kind];
        if (algorithm) metrics.algorithms.inc({ kind: kind === 'hostKeyAlgorithm' ? 'signature' : kind, algorithm });
      }
    },
    wouldTakeKey: (id, claim, key) =>
      links.isFromNode(claim.name, key) || logins.of(known(id)).wouldTakeKey(claim, key),
    async prove(id, claim, factor) {
      const session = known(id);
      if (factor.method === 'publickey' && links.isFromNode(claim.name, factor.key)) {
        links.admit(session, claim.name);
        lifecycle.linked(session);
        return { wanted: undefined };
      }
      const result = await logins.of(session).prove(claim, factor);
      if (typeof result === 'object' && 'wanted' in result) lifecycle.loggedIn(session);
      return result;
    },
    failedUnseen: (id, claim, method) =>
      void logins.of(known(id)).fail(claim, method, 'bad signature, or a method that is not offered'),
    ended: (id, reason, misbehaved) => lifecycle.end(known(id), reason, misbehaved),

    listTargets: (id, asked, query) => programs.listTargets(active(id), asked, query),
    openCommand(id, number, program, hasTerminal) {
      const session = known(id);
      return commands.open(
        session,
        session.phase === 'active' ? undefined : logins.of(session),
        number,
        program,
        hasTerminal,
      );
    },
    openAsking: (id, ...asking) => commands.ask(active(id), ...asking),
    commandStep: (id, number) => commands.of(known(id), number).next(),
    commandInput: (id, number, line) => commands.of(known(id), number).input(line),
    closeCommand: (id, number) => commands.close(known(id), number),
    async planUpstream(id, number, wanted) {
      const session = active(id);
      const { target, login = session.wanted?.login } = wanted;
      authorizer.assertNeedsNoRequest(session, { action: 'enter', target, login });
      const record = { account: await enter(session, wanted), hosts: [] };
      // A change of policy comes between two turns of the event loop, so it either comes first or finds the login.
      session.upstreams.set(number, record);
      try {
        return await plans.plan(session, record.account.target, record.account.login, record.hosts);
      } catch (error) {
        if (error instanceof PlanError) plans.report(active(id), error.report);
        throw error;
      }
    },
    upstreamClosed: (id, number) => void active(id).upstreams.delete(number),
    awaitTurn: (turn, startup) => parts.pacer.wait(worker, turn, startup),
    turnHeld: (turn) => parts.pacer.hold(worker, turn),
    turnEnded: (turn, outcome) => parts.pacer.end(worker, turn, outcome),
    checkHostKey: (target, key) => plans.checkHostKey(target, key),
    reportHop: (id, report, route) => plans.report(active(id), report, route),
    joinRegistered: (target, port) => registrations.join(target, port),
    linkClosed(id, registration) {
      const session = sessions.get(id);
      if (session?.worker === worker) registrations.linkClosed(session, registration);
    },

    permit: (id, what, account) => programs.permit(active(id), what, account),
    mayRunAnything: (id, account) => programs.mayRunAnything(active(id), account),
    permitVariable: (id, name, account) => programs.permitVariable(active(id), name, account),
    routeProgram: (id, account, program, setup) => programs.route(active(id), account, program, setup),
    routeForward: async (id, destination, from) =>
      forwards.route(active(id), destination, await accountOf(active(id), from)),
    routeListen: async (id, bind, from) => listeners.route(active(id), bind, await accountOf(active(id), from)),
    openListener: (id, bind, from, address) => listeners.open(active(id), bind, from, address),
    openAccepted: (id, listener, bound, origin) => listeners.accepted(active(id), listener, bound, origin),
    openBackChannel: (id, kind, account, origin) => programs.openBackChannel(active(id), kind, account, origin),
    evidence: (id, channel, event) => programs.evidence(active(id), channel, event),
    agentSigned: (id, account, key, result, channel) => programs.agentSigned(active(id), account, key, result, channel),
    finish(id, channel, ending) {
      const session = active(id);
      const activity = session.activities.get(channel);
      if (activity) void accounting.finish(session, activity, ending);
    },

    routeGuest: (id, command) => commands.of(active(id), command).routeGuest(),
    joinTerminal: (id, channel, port) => visits.join(active(id), channel, port),
    admitGuest: (id, channel, guest) => held.admit({ session: active(id).id, channel }, guest),
    guestLeft: (id, channel, guest, reason) => held.left(active(id), channel, guest, reason),
    terminalEvent: (id, channel, event, comesFirst) => held.record(active(id), channel, event, comesFirst),
    endTerminal: (id, channel, actor) => void held.terminate({ session: active(id).id, channel, actor }),

    joinScreens: (port) => parts.screens.serve(port),
    terminalFrame: (watch, frame) => operator.watchers.get(watch)?.frame(frame),
    watchEnded: (watch, reason) => operator.endWatch(watch, reason),
  };
}
