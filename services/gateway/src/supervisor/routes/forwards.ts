import {
  type Decision,
  type HostPort,
  type Policy,
  type Target,
  formatHostPort,
  normalizeAddress,
  normalizeHost,
} from '@sallyport/policy';
import { issueCertificate } from '@sallyport/ssh';
import type { Destination, ForwardRoute, Account } from '../../link/protocol.ts';
import { messageOf } from '../../link/refusal.ts';
import { type Located, LookupError, describeDoubt } from '../../names/index.ts';
import { isSelfAddress, isSelfName, isThisHost } from '../../names/index.ts';
import { assertCanGrant, decide, describeLock, lockOnTarget } from '../access/authority.ts';
import { subjectOf } from '../access/grants.ts';
import type { Context } from '../state/context.ts';
import type { GatewayPorts } from './gateway-ports.ts';
import { type Authorizer, describeDestination } from '../access/authorizer.ts';
import type { Access, KillCause, SessionRecord } from '../state/session-record.ts';
import { moderatedRulesOf, wayBack } from './reached-hosts.ts';
import { ANY_TARGET, targetInDomain } from './target-domain.ts';

const SSH_PORT = 22;
/** A host certificate is checked once, a moment after it is made. The margin is for the client's clock. */
const HOST_CERTIFICATE_MARGIN_MS = 24 * 3_600_000;

const LOOPBACK_ADDRESSES = ['127.0.0.1', '::1'];
const MAY_BE_A_TARGET = 'the address may be that of a target: connect to it by its name';

const mightBeTarget = (failure: string): string => `${failure}, so it might be a target`;
const isInspected = (target: Target): boolean => target.jump === 'inspect';

/** The target that a name stands for, at SSH's port or its own. */
function targetNamed(policy: Policy, host: string, port: number): Target | undefined {
  const target = targetInDomain(policy, host);
  return port === SSH_PORT || port === target?.address?.port ? target : undefined;
}

/** A server may listen on all of loopback, so each address there is a spelling of the others. */
function couldBePatternHost(policy: Policy, address: string, port: number): boolean {
  const spellings = isSelfAddress(address) ? [address, ...LOOPBACK_ADDRESSES] : [address];
  return spellings.some((one) => policy.couldBePatternHost(one, port));
}

/** What a forward may lead to. `addresses` are the destination's, as far as the gateway can tell. */
interface Resolution extends Located, Pick<Access, 'resolvedTo'> {
  readonly addresses: readonly string[];
  /** Why the destination's own name was not resolved, when nothing is known of it. */
  readonly unanswered?: string | undefined;
}

const certainly = (targets: readonly Target[]): Resolution => ({ targets, addresses: [], doubts: [] });

/** Whether a forward to no inspected target that is known there might still reach one. */
function mayHideTarget(policy: Policy, host: string, port: number, { targets, addresses }: Resolution): boolean {
  if (addresses.some((address) => couldBePatternHost(policy, address, port))) return true;
  const spellings = [isSelfName(host) ? [] : host, addresses, addresses.some(isThisHost) ? 'localhost' : []].flat();
  // A source's word that its own host is there does not rule out another.
  return targets.every(({ inventory }) => inventory) && spellings.some((one) => policy.isBehindHop(one, port));
}

/** Why a plain forward must be refused although no inspected target is known there, if it must. */
function whyInDoubt(policy: Policy, host: string, port: number, seen: Resolution): string | undefined {
  if (mayHideTarget(policy, host, port, seen)) return MAY_BE_A_TARGET;
  const doubt = seen.doubts.find(({ target }) => isInspected(target));
  if (doubt) return describeDoubt(doubt);
  return seen.unanswered && mightBeTarget(seen.unanswered);
}

/** The opaque targets that a plain forward leads to, or might. */
function reachedBy({ targets, doubts }: Located): string[] {
  return [...new Set([...targets, ...doubts.map(({ target }) => target)].map(({ name }) => name))];
}

/** Answers "where does this forward go": to a tunnel, to an upstream, into an inspected jump, or nowhere. */
export class ForwardRoutes {
  readonly #context: Context;
  readonly #authorizer: Authorizer;
  readonly #ports: GatewayPorts;

  constructor(context: Context, authorizer: Authorizer, ports: GatewayPorts) {
    this.#context = context;
    this.#authorizer = authorizer;
    this.#ports = ports;
  }

  async route(session: SessionRecord, asked: Destination, from: Account | undefined): Promise<ForwardRoute> {
    assertCanGrant(this.#context.control);
    const access: Access = { action: 'connect', ...from, destination: asked };
    if ('path' in asked) {
      if (from) return this.#fromTarget(session, asked, asked, from);
      return this.#authorizer.deny(session, access, 'Unix sockets can be reached on a target only');
    }
    const host = normalizeHost(asked.host)?.host;
    if (host === undefined || asked.port < 1 || asked.port > 65_535) {
      return this.#authorizer.deny(session, access, 'the destination is not a valid host and port');
    }
    if (!from) return this.#fromGateway(session, asked, host);

    const { policy } = this.#context.control;
    const { port } = asked;
    const decision = this.#authorizer.decide(session, access);
    const seen = await this.#seenFrom(session, from.target, { host, port }, decision.decision === 'allow');
    if (policy !== this.#context.control.policy) return this.route(session, asked, from);
    if (seen.targets.some(isInspected)) return this.#inspect(session, asked, seen.targets);
    // It may be allowed by now, but its name was not looked at.
    if (decision.decision === 'deny') return this.#authorizer.deny(session, access, decision);
    const doubt = whyInDoubt(policy, host, port, seen);
    if (doubt) return this.#authorizer.deny(session, access, doubt);
    return this.#fromTarget(session, asked, { host, port }, from, {
      reaches: reachedBy(seen),
      resolvedTo: seen.resolvedTo,
    });
  }

  /** Why a plain forward that is open must end for a target's sake, if it must. */
  async whyKill(session: SessionRecord, access: Access): Promise<KillCause | undefined> {
    const { target, destination, resolvedTo, reaches = [] } = access;
    if (!destination || 'path' in destination) return undefined;
    const { control } = this.#context;
    const { policy } = control;
    const { port, address } = destination;
    const { host } = normalizeHost(destination.host)!;
    const seen =
      target === undefined
        ? await this.#seenAt(session, policy.targetsAt(host, port), [address!], port)
        : await this.#seenFrom(session, target, { host, port }, true, resolvedTo);
    const wereOpaque = reaches.flatMap((name) => policy.target(name) ?? []);
    if ([...seen.targets, ...wereOpaque].some(isInspected) || mayHideTarget(policy, host, port, seen)) {
      return { actor: 'policy', reason: 'the destination is now a target: connect again' };
    }
    // A name that has resolved before was ruled out when the forward opened, or at an earlier change.
    const doubt = seen.doubts.find((one) => isInspected(one.target) && (!one.wasResolved || one.kind === 'behind'));
    const reason = doubt ? describeDoubt(doubt) : seen.unanswered && mightBeTarget(seen.unanswered);
    if (reason) return { actor: 'policy', reason };
    const [lock] = seen.targets.flatMap(({ name }) => lockOnTarget(control, name, Date.now()) ?? []);
    if (lock) return { actor: 'lock', reason: describeLock(lock) };
    if (!this.#isModerated(session)) return undefined;
    // Kept for later reviews too, since moderation may begin by the clock.
    const doubts = seen.doubts.filter(({ wasResolved, kind }) => !wasResolved || kind === 'behind');
    access.reaches = [...new Set([...reaches, ...reachedBy({ ...seen, doubts })])];
    const verdict = decide(control, session, access, Date.now());
    return verdict.decision === 'deny' ? { actor: 'policy', reason: verdict.reason } : undefined;
  }

  /** The `written` targets, and those that the gateway would reach at these addresses. */
  async #seenAt(
    session: SessionRecord,
    written: readonly Target[],
    addresses: readonly string[],
    port: number,
  ): Promise<Resolution> {
    const { names, control } = this.#context;
    const index = names.indexOf(control.policy);
    const { targets, doubts } = await index.at(addresses, port);
    if (!this.#isModerated(session)) return { targets: [...written, ...targets], doubts, addresses };
    // The first entry that is found at an address must not hide one on which the user is moderated.
    const all = await index.allAt(addresses, port);
    return {
      targets: [...written, ...targets, ...all.targets.filter((target) => this.#isModerated(session, target))],
      doubts: [...doubts, ...all.doubts.filter(({ target }) => this.#isModerated(session, target))],
      addresses,
    };
  }

  /** On this target, or else on any. */
  #isModerated(session: SessionRecord, target?: Target): boolean {
    return moderatedRulesOf(this.#context, session, { target: target?.name }).length > 0;
  }

  /** Whether these inspected targets are the whole answer, so that no name need be looked up. */
  #isSettled(session: SessionRecord, host: string, written: readonly Target[]): boolean {
    if (!written.some(isInspected)) return false;
    return !this.#isModerated(session) || !normalizeAddress(host) || written[0]!.name === host;
  }

  async #fromTarget(
    session: SessionRecord,
    asked: Destination,
    destination: Destination,
    from: Account,
    seen: Pick<Access, 'reaches' | 'resolvedTo'> = {},
  ): Promise<ForwardRoute> {
    const route = session.routeOf(from);
    const activity = await this.#authorizer.open(
      session,
      route,
      [{ action: 'connect', ...from, destination: asked, ...seen }],
      (channel, { rule }) => ({
        type: 'forward.open',
        channel,
        ...from,
        destination: describeDestination(asked),
        route,
        rule,
      }),
    );
    return { route: 'upstream', channel: activity.number, destination };
  }

  /** A target whose address is its hop's loopback shares that hop's machine, or else the gateway's. */
  async #seenOnLoopback(
    session: SessionRecord,
    way: readonly Target[],
    host: string,
    port: number,
  ): Promise<Resolution> {
    const { policy } = this.#context.control;
    // A target on another port may be behind a port mapping, with its own sshd on the usual one.
    const itself = port === SSH_PORT ? way.slice(0, 1) : [];
    for (const hop of way) {
      if (port === hop.address?.port) return certainly([hop]);
      const behind = [host, 'localhost', ...LOOPBACK_ADDRESSES].flatMap((one) => policy.targetsAt(one, port, hop.name));
      if (behind.length > 0) return certainly(behind);
      if (!hop.address || !isSelfName(hop.address.host)) return certainly(itself);
    }
    const seen = await this.#seenAt(session, policy.targetsAt(host, port), ['127.0.0.1'], port);
    return seen.targets.length > 0 ? seen : { ...seen, targets: itself };
  }

  /**
   * A target resolves names for itself. The gateway's answer is the best guess at what it will find, and for a
   * forward that is open, that is the `earlier` answer.
   */
  async #seenFrom(
    session: SessionRecord,
    target: string,
    { host, port }: HostPort,
    mayResolve: boolean,
    earlier?: readonly string[],
  ): Promise<Resolution> {
    const { names, control } = this.#context;
    const { policy } = control;
    const way = wayBack(policy, target);
    if (isSelfName(host)) return this.#seenOnLoopback(session, way, host, port);
    const vantages = [...way.map(({ name }) => name), undefined];
    const writtenAt = (one: string): Target[] => vantages.flatMap((via) => policy.targetsAt(one, port, via));
    const written = [targetNamed(policy, host, port) ?? [], writtenAt(host)].flat();
    if (this.#isSettled(session, host, written)) return certainly(written);
    const index = names.indexOf(policy);
    const isSshPort =
      index.hasPort(port) ||
      policy.couldBePatternHost(host, port) ||
      way.some(({ address }) => port === (address?.port ?? SSH_PORT));
    if (normalizeHost(host)?.kind === 'name' && !(mayResolve && isSshPort)) return certainly(written);
    let addresses: readonly string[] = [];
    let unanswered: string | undefined;
    try {
      addresses = earlier ?? (await names.resolve(host, session.user));
    } catch (error) {
      if (!(error instanceof LookupError)) throw error;
      if (!error.isAbsent) unanswered = error.message;
    }
    // Loopback is the target's own, whatever name leads there.
    const own = addresses.find(isSelfAddress);
    const onLoopback = own === undefined ? [] : (await this.#seenOnLoopback(session, way, own, port)).targets;
    const seen = await this.#seenAt(
      session,
      [...written, ...onLoopback, ...addresses.flatMap(writtenAt)],
      addresses,
      port,
    );
    return { ...seen, unanswered, resolvedTo: addresses };
  }

  async #fromGateway(session: SessionRecord, asked: HostPort, askedHost: string): Promise<ForwardRoute> {
    const { names, control } = this.#context;
    const { policy } = control;
    const named = targetNamed(policy, askedHost, asked.port);
    const written = named ? [named] : policy.targetsAt(askedHost, asked.port);
    if (this.#isSettled(session, askedHost, written)) return this.#inspect(session, asked, written);
    if (named && (!named.address || named.via)) {
      return this.#authorizer.deny(
        session,
        { action: 'connect', destination: asked },
        `use ${session.user}+${named.name} to reach it`,
      );
    }

    // The name of an opaque target stands for its address.
    const { host, port } = named?.address ?? { host: askedHost, port: asked.port };
    const destination = named ? { host, port } : asked;
    const access: Access = { action: 'connect', destination };
    const mayTunnel =
      !session.identity.agent && policy.mayResolve(subjectOf(control, session), destination, Date.now());
    const refuse = (): Promise<never> => {
      const decision = this.#needOfRequest(session, destination) ?? this.#authorizer.decide(session, access);
      return this.#authorizer.deny(session, access, decision.decision === 'deny' ? decision : 'no rule allows it');
    };
    if (!mayTunnel && !names.indexOf(policy).dialsPort(port)) return refuse();
    let addresses: string[];
    try {
      addresses = await (named && !named.pattern
        ? names.resolveTarget(host, session.user)
        : names.resolve(host, session.user));
    } catch (error) {
      return mayTunnel ? this.#authorizer.deny(session, access, messageOf(error)) : refuse();
    }
    const [seen, gatewayAddresses] = await Promise.all([
      this.#seenAt(session, written, addresses, port),
      this.#ports.among(addresses, port),
    ]);
    // Targets may have been added while names were resolved.
    if (policy !== control.policy) return this.#fromGateway(session, asked, askedHost);
    return seen.targets.some(isInspected)
      ? this.#inspect(session, asked, seen.targets)
      : this.#tunnel(session, asked, destination, seen, gatewayAddresses);
  }

  /** For a name that is not looked up until there is a grant for it. */
  #needOfRequest(session: SessionRecord, endpoint: HostPort): Decision | undefined {
    const { policy } = this.#context.control;
    if (!policy.hasApprovals || session.identity.agent) return undefined;
    const wish = policy.decideWish(session.subject, { endpoint, actions: ['connect'] }, Date.now());
    if (typeof wish === 'string') return undefined;
    const { approval } = wish;
    const reason = `connect to ${describeDestination(wish.endpoint!)} needs a grant, under rule ${approval.rule}`;
    return { decision: 'deny', rule: null, reason, approval };
  }

  async #tunnel(
    session: SessionRecord,
    asked: HostPort,
    destination: HostPort,
    seen: Resolution,
    gatewayAddresses: ReadonlySet<string>,
  ): Promise<ForwardRoute> {
    const { policy } = this.#context.control;
    const { port } = destination;
    const candidates = seen.addresses.map((address) => ({
      action: 'connect' as const,
      reaches: reachedBy(seen),
      destination: { ...destination, address, gatewayPort: gatewayAddresses.has(address) },
    }));
    const allowed = candidates.filter((access) => this.#authorizer.decide(session, access).decision === 'allow');
    const accesses = allowed.length > 0 ? allowed : candidates.slice(0, 1);
    const dialled = accesses.map(({ destination: { address } }) => address);
    const doubt = allowed.length > 0 && whyInDoubt(policy, destination.host, port, { ...seen, addresses: dialled });
    if (doubt) return this.#authorizer.deny(session, allowed[0]!, doubt);
    const activity = await this.#authorizer.open(session, 'tunnel', accesses, (channel, { rule }) => ({
      type: 'forward.open',
      channel,
      destination: describeDestination(asked),
      address: formatHostPort(dialled[0]!, port),
      route: 'tunnel',
      rule,
    }));
    return { route: 'tunnel', channel: activity.number, addresses: dialled, port };
  }

  /**
   * Of several targets at one address, the user gets the first inspected one that they may reach, or else may ask for. If they are
   * moderated on some, the others can be had only by name.
   */
  async #inspect(session: SessionRecord, asked: HostPort, there: readonly Target[]): Promise<ForwardRoute> {
    const named = targetNamed(this.#context.control.policy, normalizeHost(asked.host)!.host, asked.port);
    const moderated = named && isInspected(named) ? [] : there.filter((one) => this.#isModerated(session, one));
    const targets = (moderated.length > 0 ? moderated : there).filter(isInspected);
    if (targets.length === 0) {
      const reason = `this leads to ${moderated[0]!.name}, which requires a moderator: use ssh -t ${session.user}+${moderated[0]!.name}`;
      return this.#authorizer.deny(session, { action: 'connect', destination: asked }, reason);
    }
    const accesses = targets.map(({ name }): Access => ({ action: 'enter', target: name, destination: asked }));
    const waiting = accesses.map((one): Access => ({ ...one, mayWait: true }));
    const found = [...accesses, ...waiting].find((one) => this.#authorizer.decide(session, one).decision === 'allow');
    const access: Access = { ...(found ?? accesses[0]!), mayWait: true };
    const target = access.target!;
    const activity = await this.#authorizer.open(session, 'inspected', [access], (channel, { rule }) => ({
      type: 'forward.open',
      channel,
      target,
      destination: describeDestination(asked),
      route: 'inspected',
      rule,
    }));
    const { hostKeys, hostCa } = this.#context.control.keys;
    const certificate = issueCertificate({
      key: hostKeys[0]!.publicKey.plain,
      ca: hostCa,
      role: 'host',
      keyId: target,
      principals: [
        ...new Set([target, ANY_TARGET, asked.host, asked.host.toLowerCase(), normalizeHost(asked.host)!.host]),
      ],
      validAfter: new Date(Date.now() - HOST_CERTIFICATE_MARGIN_MS),
      validBefore: new Date(Date.now() + HOST_CERTIFICATE_MARGIN_MS),
    });
    return { route: 'inspect', channel: activity.number, target, hostCertificate: certificate.toString() };
  }
}
