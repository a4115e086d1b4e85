import type { MessagePort } from 'node:worker_threads';
import type { Bind } from '@sallyport/policy';
import type { LinkRequest } from '../../link/node-link.ts';
import { refusePort } from '../../link/port-stream.ts';
import type { ListenRoute } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { STORE_AWAY, whyExpired } from '../access/authority.ts';
import { type Authorizer, describeDestination } from '../access/authorizer.ts';
import type { Context } from '../state/context.ts';
import type { Access, ActivityRecord, SessionRecord } from '../state/session-record.ts';
import type { HeldRegistrations, OtherNodes } from '../types.ts';
import type { NodeLinks } from './node-links.ts';

/** A machine may register with several nodes. The newest registrations count. */
const MAX_HOLDERS = 4;
/** Of `limits.connectTime`, so that a user who met the dead connection can soon try again. */
const PROBE_TIME_SHARE = 1 / 3;
const ABSENT = 'it is behind NAT and has not registered with the gateway';
const REPLACED = 'a newer connection registered this target';

/** The targets behind NAT: those that have registered with this node, and the way to those that another node holds. */
export class Registrations implements HeldRegistrations {
  readonly #context: Context;
  readonly #authorizer: Authorizer;
  readonly #links: NodeLinks;
  readonly #others: Promise<OtherNodes>;
  readonly #registered = new Map<string, { session: SessionRecord; activity: ActivityRecord }>();

  constructor(context: Context, authorizer: Authorizer, links: NodeLinks, others: Promise<OtherNodes>) {
    this.#context = context;
    this.#authorizer = authorizer;
    this.#links = links;
    this.#others = others;
  }

  /** A machine that reconnects cannot know that its old connection is dead, so the newer registration wins. */
  async register(session: SessionRecord, target: string, bind: Bind): Promise<ListenRoute> {
    const access: Access = { action: 'register', target, bind };
    const older = this.#registered.get(target);
    if (older?.session === session)
      return this.#authorizer.deny(session, access, 'this session has registered it already');
    const activity = await this.#authorizer.open(session, 'listener', [access], () => ({
      type: 'target.register',
      target,
      source: session.sourceText,
      bind: describeDestination(bind),
    }));
    const replaced = this.#registered.get(target);
    replaced?.session.stopActivity(replaced.activity, REPLACED);
    this.#registered.set(target, { session, activity });
    activity.onEnd.push(() => this.#registered.get(target)?.activity === activity && this.#registered.delete(target));
    // If this fails, keepalives end a dead connection there later.
    Promise.all([this.#others, this.#otherHolders(target)])
      .then(([others, holders]) => holders.forEach((holder) => others.probe(holder, target)))
      .catch(() => undefined);
    return { route: 'register', channel: activity.number };
  }

  /** Newest first. */
  async #otherHolders(target: string): Promise<string[]> {
    const { store } = this.#context.control;
    const { items } = await store.registrations.list({ target, limit: MAX_HOLDERS });
    return [...new Set(items.map(({ node }) => node))].filter((node) => node !== store.node);
  }

  #whyNotHere(target: string): string | undefined {
    const registration = this.#registered.get(target);
    if (!registration) return ABSENT;
    return whyExpired(registration.session, Date.now()) && 'the key with which it registered has expired';
  }

  /** Why a target behind NAT cannot be reached, if it cannot. */
  async whyAbsent(target: string): Promise<string | undefined> {
    if (!this.#whyNotHere(target)) return undefined;
    const holders = await this.#otherHolders(target).catch(() => undefined);
    if (!holders) return STORE_AWAY;
    return holders.length > 0 ? undefined : this.#whyNotHere(target);
  }

  /** Joins `port` to a new connection to the machine, through this node's own registration if it has one. */
  async join(target: string, port: MessagePort): Promise<void> {
    const holders = this.#whyNotHere(target) ? await this.#otherHolders(target).catch(() => undefined) : [];
    if (!holders) return refusePort(port, STORE_AWAY);
    const absence = this.#whyNotHere(target);
    if (absence) return holders.length > 0 ? this.#links.join({ target }, holders, port) : refusePort(port, absence);
    const { session, activity } = this.#registered.get(target)!;
    activity.activeAt = performance.now();
    session.worker.rpc.give('dial', session.id, activity.number, port);
  }

  async link(request: LinkRequest, node: string): Promise<void> {
    const absence = this.#whyNotHere(request.target);
    if (absence) throw new Refusal(absence);
    const { session, activity } = this.#registered.get(request.target)!;
    activity.activeAt = performance.now();
    return this.#links.open(session, activity, request, node);
  }

  linkClosed(session: SessionRecord, registration: number): void {
    const activity = session.activities.get(registration);
    if (activity?.links) activity.links--;
  }

  probe(target: string): void {
    const registration = this.#registered.get(target);
    if (!registration) return;
    const { session, activity } = registration;
    session.worker.rpc
      .call('probe', session.id, Math.ceil(this.#context.settings.limits.connectMs * PROBE_TIME_SHARE))
      .then(
        (answers) => answers || session.stopActivity(activity, REPLACED),
        // A worker that is lost takes its registrations with it.
        () => undefined,
      );
  }
}
