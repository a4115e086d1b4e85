import type { MessagePort } from 'node:worker_threads';
import { GatewayError } from '../../errors.ts';
import { refusePort } from '../../link/port-stream.ts';
import type { GuestMode, GuestRoute } from '../../link/sharing.ts';
import type { Allowed } from '../access/authority.ts';
import type { Authorizer } from '../access/authorizer.ts';
import { withTimeLimitsOf } from '../access/terms.ts';
import type { NodeLinks } from '../routes/node-links.ts';
import { whyModeratedElsewhere } from '../routes/reached-hosts.ts';
import type { Context } from '../state/context.ts';
import type { Access, ActivityRecord, SessionRecord } from '../state/session-record.ts';
import type { FoundTerminal, SharedTerminal } from '../terminals.ts';
import type { Directory } from './directory.ts';
import type { Held } from './held.ts';
import { type Rights, rightsIn } from './rights.ts';

/** Lets sessions into terminals. A guest is an activity of their own session, and so ends as any other does. */
export class Visits {
  readonly #context: Context;
  readonly #authorizer: Authorizer;
  readonly #directory: Directory;
  readonly #held: Held;
  readonly #links: NodeLinks;
  /** Until each is joined to its terminal. */
  readonly #opened = new WeakMap<ActivityRecord, SharedTerminal>();

  constructor(context: Context, authorizer: Authorizer, directory: Directory, held: Held, links: NodeLinks) {
    this.#context = context;
    this.#authorizer = authorizer;
    this.#directory = directory;
    this.#held = held;
    this.#links = links;
  }

  async find(session: SessionRecord, id: string, action: GuestMode | 'terminate'): Promise<FoundTerminal> {
    try {
      return await this.#directory.find(session, id);
    } catch (error) {
      if (!(error instanceof GatewayError) || error.code !== 'not-found') throw error;
      return this.#authorizer.deny(session, { action }, error.message);
    }
  }

  #rights(session: SessionRecord, terminal: FoundTerminal): Rights {
    return rightsIn(terminal, session.user, (access) => this.#authorizer.decide(session, access));
  }

  /** A moderator who may not type, or has no rule for watching, enters all the same. */
  async open(session: SessionRecord, terminal: FoundTerminal, asked: GuestMode): Promise<GuestRoute> {
    const { user: owner, target, login } = terminal;
    if (!session.restrictions.pty) {
      await this.#authorizer.deny(session, { action: asked, target, login }, 'the key does not permit a terminal');
    }
    const reached = this.#context.control.policy.target(target);
    const typesOn = reached && { target: reached, addresses: terminal.addresses };
    const elsewhere =
      asked === 'join' && typesOn && (await whyModeratedElsewhere(this.#context, session, typesOn, login));
    if (elsewhere) await this.#authorizer.deny(session, { action: asked, target, login }, elsewhere);
    const { [asked]: right, moderates: moderating } = this.#rights(session, terminal);
    if (right.denied && moderating.length === 0) {
      const { rule, reason } = right.why;
      const why = right.denied.action === 'shell' ? `to type there you need a shell as ${login}: ${reason}` : reason;
      await this.#authorizer.deny(session, { action: asked, target, login }, { decision: 'deny', rule, reason: why });
    }
    const mode = right.denied ? 'watch' : asked;
    // Their place must not hang on a right that they do not use.
    const own = right.denied || (mode === 'watch' && moderating.length > 0) ? undefined : right;
    const placed = (access: Access): Access => (access.typesInto && typesOn ? { ...access, typesOn } : access);
    const accesses: Access[] = [...(own?.accesses.map(placed) ?? []), ...moderating];
    const moderates = moderating.map((access) => access.moderates!);
    const shell = accesses.find(({ typesInto }) => typesInto);
    const ofShell = shell && (this.#authorizer.decide(session, shell) as Allowed).grant;
    const activity = await this.#authorizer.open(session, 'proxied', accesses, (channel, { rule }) => ({
      type: 'terminal.join',
      ...{ channel, target, login, rule, mode },
      ...{ owner, ownerSession: terminal.session, ownerChannel: terminal.channel },
      ...(moderates.length > 0 && { moderates }),
      ...(own?.invited && { invited: true }),
    }));
    if (ofShell) activity.grant = withTimeLimitsOf(ofShell, activity.grant);
    this.#opened.set(activity, terminal);
    const terminalRules = terminal.moderated.map(({ rule }) => rule);
    const place = { session: session.id, channel: activity.number };
    return {
      guest: { ...place, user: session.user, mode, moderates, invited: own?.invited, terminalRules },
      terminal: { owner, target, login },
      whyNoTyping: right.denied && right.denied.action === 'shell' ? right.why.reason : undefined,
    };
  }

  async join(session: SessionRecord, channel: number, port: MessagePort): Promise<void> {
    const activity = session.activities.get(channel);
    const terminal = activity && this.#opened.get(activity);
    if (!terminal) return port.close();
    this.#opened.delete(activity);
    if (terminal.node !== this.#context.control.store.node) {
      const place = { session: terminal.session, channel: terminal.channel };
      return this.#links.join({ target: terminal.target, terminal: place }, [terminal.node], port);
    }
    const owner = this.#held.at(terminal)?.session;
    if (owner) owner.worker.rpc.give('dial', owner.id, terminal.channel, port);
    else refusePort(port, 'the terminal has ended');
  }

  async terminate(session: SessionRecord, id: string): Promise<FoundTerminal> {
    const terminal = await this.find(session, id, 'terminate');
    const { target, login } = terminal;
    if (this.#rights(session, terminal).moderates.length === 0) {
      await this.#authorizer.deny(
        session,
        { action: 'terminate', target, login },
        'only its moderators may end a terminal',
      );
    }
    await this.#directory.terminate(terminal, session.user);
    return terminal;
  }
}
