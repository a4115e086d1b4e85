import type { Duplex } from 'node:stream';
import { parsePrivateKey } from '@sallyport/ssh';
import { PortStream } from '../link/port-stream.ts';
import type { WorkerApi } from '../link/protocol.ts';
import { Refusal } from '../link/refusal.ts';
import type { Activity } from './activity/activity.ts';
import type { LiveTerminal } from './activity/terminal.ts';
import type { LoginMethod } from './channel-scope.ts';
import type { WorkerContext } from './context.ts';
import { IncomingLink, openLink } from './forwards/node-link.ts';
import { readInPlace } from './net/sockets.ts';
import type { SessionEnd } from './scope.ts';
import { describeSession } from './session/describe.ts';
import { asProven, withFactors } from './session/login.ts';
import { Session } from './session/session.ts';
import { testTarget } from './upstream/login.ts';

/** What the busy channels of a session may buffer beyond the 256 KiB that each has, over all its connections. */
const WINDOW_BUDGET_BYTES = 32 * 1024 * 1024;

const ignore = (): void => undefined;

/** Leads each order of the supervisor to the session, upstream or activity that it is for. */
export function workerApi(worker: WorkerContext): WorkerApi {
  const sessions = new Map<string, Session>();
  const watches = new Map<number, LiveTerminal>();
  const connectionsOf = (id: string): Session[] => sessions.get(id)?.connections ?? [];
  const activityOf = (id: string, number: number): Activity | undefined =>
    connectionsOf(id).flatMap(({ activities }) => activities.all.get(number) ?? [])[0];

  function start(id: string, stream: Duplex, login: LoginMethod, isBehindBalancer: boolean): void {
    const onReported = ({ reason, misbehaved = false }: SessionEnd): void => {
      sessions.delete(id);
      session.link?.ended();
      worker.supervisor.tell('ended', id, reason, misbehaved);
    };
    const shared = { worker, id, windowBudget: { bytes: WINDOW_BUDGET_BYTES } };
    const session = new Session(shared, { stream: stream.on('error', ignore), isBehindBalancer, login, onReported });
    sessions.set(id, session);
    session.start();
  }

  return {
    configure(hostKeys, passwords) {
      worker.hostKeys = hostKeys.map((key) => parsePrivateKey(key));
      worker.offersPasswords = passwords;
    },
    policyChanged: (revision) => void (worker.policyRevision = revision),
    storeHealth(isUp) {
      worker.storeIsUp = isUp;
      if (isUp) for (const wake of worker.storeWaiters) wake();
    },
    accept: (id, isBehindBalancer, socket) =>
      start(id, readInPlace(socket).setNoDelay(true), withFactors, isBehindBalancer),
    acceptProven: (id, port) => start(id, new PortStream(port), asProven, false),
    end: (id, reason) => sessions.get(id)?.scope.send({ type: 'stop', reason }),
    drop: (id, reason) => sessions.get(id)?.drop(reason),
    stop: (id, channel, reason) => activityOf(id, channel)?.send({ type: 'stop', reason }),
    stopUpstreams(id, numbers, reason) {
      const all = connectionsOf(id).flatMap(({ upstreams }) => [...upstreams.all]);
      const named = all.filter(({ number }) => numbers.includes(number));
      for (const upstream of named) upstream.send({ type: 'stop', reason });
      return named.length > 0;
    },
    dial(id, channel, port) {
      const activity = activityOf(id, channel);
      if (!activity) return port.close();
      const caller = new PortStream(port).on('error', ignore);
      activity.dial(caller, (why) => caller.destroy(why));
    },
    openLink(id, channel, order) {
      const activity = activityOf(id, channel);
      if (!activity) throw new Refusal('it has ended');
      return openLink(sessions.get(id)!.scope, activity, order);
    },
    acceptLink(id, port) {
      const session = sessions.get(id);
      if (session) session.link = new IncomingLink(session.scope, port);
      else port.close();
    },
    async probe(id, timeoutMs) {
      const roundTrip = sessions.get(id)?.connection?.ping({ signal: AbortSignal.timeout(timeoutMs) });
      return (await roundTrip?.catch(ignore)) !== undefined;
    },
    inspect: (ids) => ids.flatMap((id) => sessions.get(id) ?? []).flatMap(describeSession),
    watch(watch, id, channel) {
      const terminal = activityOf(id, channel)?.carrier.terminal;
      if (!terminal || terminal.hasEnded) return undefined;
      watches.set(watch, terminal);
      return terminal.watch(watch, () => watches.delete(watch));
    },
    unwatch: (watch) => watches.get(watch)?.unwatch(watch),
    moderate: (id, channel, rules) => activityOf(id, channel)?.host?.moderate(rules),
    putOut: (id, channel, guest, reason) => activityOf(id, channel)?.host?.putOut(guest, reason),
    testTarget: (hops) => testTarget(worker, hops),
  };
}
