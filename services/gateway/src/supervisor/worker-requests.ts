import type { SupervisorApi } from '../link/protocol.ts';
import { Refusal } from '../link/refusal.ts';
import type { Context } from './state/context.ts';
import type { ForwardRoutes } from './routes/forwards.ts';
import type { Ledger } from './access/authorizer.ts';
import type { Lifecycle } from './connections/lifecycle.ts';
import type { ListenerRoutes } from './routes/listeners.ts';
import type { Logins } from './login/logins.ts';
import type { Operator } from './operator.ts';
import type { WorkerHandle } from './pool.ts';
import type { ProgramRoutes } from './routes/programs.ts';
import type { SessionRecord } from './state/session-record.ts';
import { PlanError, type UpstreamPlans } from './routes/upstreams.ts';

export interface Parts {
  readonly context: Context;
  readonly ledger: Ledger;
  readonly logins: Logins;
  readonly lifecycle: Lifecycle;
  readonly forwards: ForwardRoutes;
  readonly programs: ProgramRoutes;
  readonly listeners: ListenerRoutes;
  readonly plans: UpstreamPlans;
  readonly operator: Operator;
}

/** Leads each request of a worker to the part that decides it. Only a session that has logged in is granted anything. */
export function workerRequests(parts: Parts, worker: WorkerHandle): Omit<SupervisorApi, 'ready' | 'heartbeat'> {
  const { context, ledger, logins, lifecycle, forwards, programs, listeners, plans, operator } = parts;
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

  async function chooseLogin(id: string, target: string, login: string | undefined): Promise<string> {
    return (await ledger.allow(active(id), { action: 'enter', target, login })).grant.login!;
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
    wouldTakeKey: (id, claim, key) => logins.wouldTakeKey(known(id), claim, key),
    async prove(id, claim, factor) {
      const session = known(id);
      const result = await logins.prove(session, claim, factor);
      if (typeof result === 'object') lifecycle.loggedIn(session);
      return result;
    },
    failedUnseen: (id, claim, method) =>
      void logins.fail(known(id), claim, method, 'bad signature, or a method that is not offered'),
    ended: (id, reason, misbehaved) => lifecycle.end(known(id), reason, misbehaved),

    listTargets: (id, asked) => programs.listTargets(active(id), asked),
    chooseLogin,
    async planUpstream(id, target, login) {
      try {
        const record = active(id).countUpstream({ target, login }, 1);
        const chosen = await chooseLogin(id, target, login);
        // A change of policy comes between two turns of the event loop, so it either comes first or finds the login.
        record.isAllowed = true;
        return await plans.plan(active(id), target, chosen, record.visits);
      } catch (error) {
        if (error instanceof PlanError) plans.report(active(id), error.report);
        throw error;
      }
    },
    upstreamClosed: (id, place) => void active(id).countUpstream(place, -1),
    checkHostKey: (target, key) => plans.checkHostKey(target, key),
    reportHop: (id, report) => plans.report(active(id), report),
    joinRegistered: (target, port) => listeners.join(target, port),

    permit: (id, what, place) => programs.permit(active(id), what, place),
    permitVariable: (id, name, place) => programs.permitVariable(active(id), name, place),
    routeProgram: (id, place, program, setup) => programs.route(active(id), place, program, setup),
    routeForward: (id, destination, from) => forwards.route(active(id), destination, from),
    routeListen: (id, bind, from) => listeners.route(active(id), bind, from),
    openListener: (id, bind, from, address) => listeners.open(active(id), bind, from, address),
    openAccepted: (id, listener, bound, origin) => listeners.accepted(active(id), listener, bound, origin),
    openBackChannel: (id, kind, place, origin) => programs.openBackChannel(active(id), kind, place, origin),
    evidence: (id, channel, event) => programs.evidence(active(id), channel, event),
    agentSigned: (id, place, key, result, channel) => programs.agentSigned(active(id), place, key, result, channel),
    finish(id, channel, ending) {
      const session = active(id);
      const activity = session.activities.get(channel);
      if (activity) void ledger.finish(session, activity, ending);
    },

    terminalFrame: (watch, frame) => operator.watchers.get(watch)?.frame(frame),
    watchEnded: (watch, reason) => operator.endWatch(watch, reason),
  };
}
