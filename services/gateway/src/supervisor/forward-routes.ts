import { type HostPort, type Target, formatHostPort, normalizeHost } from '@sallyport/policy';
import { issueCertificate } from '@sallyport/ssh';
import type { Destination, ForwardRoute, Place } from '../link/protocol.ts';
import { Refusal, messageOf } from '../link/refusal.ts';
import { isSelfName, isThisHost, resolveHost } from './addresses.ts';
import { assertCanGrant } from './authority.ts';
import type { Context } from './context.ts';
import { type Ledger, describePlace } from './ledger.ts';
import type { Access, SessionRecord } from './session-record.ts';
import { TargetIndex } from './target-index.ts';

const SSH_PORT = 22;
/** A host certificate is checked once, a moment after it is made. The margin is for the client's clock. */
const HOST_CERTIFICATE_MARGIN_MS = 24 * 3_600_000;

const isInspected = (target: Target): boolean => target.jump === 'inspect';

/** Answers "where does this forward go": to a tunnel, to an upstream, into an inspected jump, or nowhere. */
export class ForwardRoutes {
  readonly #context: Context;
  readonly #ledger: Ledger;
  readonly #holdsPort: (port: number) => boolean;
  #index: TargetIndex | undefined;

  constructor(context: Context, ledger: Ledger, holdsPort: (port: number) => boolean) {
    this.#context = context;
    this.#ledger = ledger;
    this.#holdsPort = holdsPort;
  }

  get #targets(): TargetIndex {
    const { policy } = this.#context.control;
    if (this.#index?.policy !== policy) this.#index = new TargetIndex(policy, resolveHost, isThisHost);
    return this.#index;
  }

  async route(session: SessionRecord, asked: Destination, from: Place | undefined): Promise<ForwardRoute> {
    assertCanGrant(this.#context.control);
    const access: Access = { action: 'connect', ...from, destination: asked };
    if ('path' in asked) {
      if (from) return this.#fromTarget(session, asked, asked, from);
      return this.#ledger.deny(session, access, 'Unix sockets can be reached on a target only');
    }
    const host = normalizeHost(asked.host)?.host;
    if (host === undefined || asked.port < 1 || asked.port > 65_535) {
      return this.#ledger.deny(session, access, 'the destination is not a valid host and port');
    }
    if (!from) return this.#fromGateway(session, asked, host);
    const targets = (await this.#targetsSeenFrom(from, host, asked.port)).filter(isInspected);
    if (targets.length > 0) return this.#inspect(session, asked, targets);
    return this.#fromTarget(session, asked, { host, port: asked.port }, from);
  }

  async #fromTarget(
    session: SessionRecord,
    asked: Destination,
    destination: Destination,
    from: Place,
  ): Promise<ForwardRoute> {
    const route = session.routeOf(from);
    const activity = await this.#ledger.open(
      session,
      route,
      [{ action: 'connect', ...from, destination: asked }],
      (channel, { rule }) => ({
        type: 'forward.open',
        channel,
        ...from,
        destination: describePlace(asked),
        route,
        rule,
      }),
    );
    return { route: 'upstream', channel: activity.number, destination };
  }

  /** A target resolves names for itself, so only what the policy writes down can be recognised from here. */
  async #targetsSeenFrom(from: Place, host: string, port: number): Promise<readonly Target[]> {
    const { policy } = this.#context.control;
    const here = policy.target(from.target);
    if (isSelfName(host)) {
      if (here && port === (here.address?.port ?? SSH_PORT)) return [here];
      const hosts = [host, '127.0.0.1'];
      const sharesOurLoopback = here?.address !== undefined && !here.via && isSelfName(here.address.host);
      const behind = hosts.flatMap((one) => policy.targetsAt(one, port, from.target));
      return behind.length === 0 && sharesOurLoopback ? this.#lookUp(['127.0.0.1'], port) : behind;
    }
    const written = [...policy.targetsAt(host, port, from.target), ...policy.targetsAt(host, port)];
    return written.length > 0 || normalizeHost(host)?.kind === 'name' ? written : this.#lookUp([host], port);
  }

  async #lookUp(addresses: readonly string[], port: number): Promise<Target[]> {
    try {
      return await this.#targets.at(addresses, port);
    } catch (error) {
      throw new Refusal(`${messageOf(error)}. Try again shortly`, 'resource-shortage');
    }
  }

  async #fromGateway(session: SessionRecord, asked: HostPort, askedHost: string): Promise<ForwardRoute> {
    const { policy } = this.#context.control;
    const byName = policy.target(askedHost);
    const named = byName && (asked.port === SSH_PORT || asked.port === byName.address?.port) ? byName : undefined;
    const written = (named ? [named] : policy.targetsAt(askedHost, asked.port)).filter(isInspected);
    if (written.length > 0) return this.#inspect(session, asked, written);
    if (named && (!named.address || named.via)) {
      return this.#ledger.deny(
        session,
        { action: 'connect', destination: asked },
        `use ${session.user}+${named.name} to reach it`,
      );
    }

    // The name of an opaque target stands for its address.
    const { host, port } = named?.address ?? { host: askedHost, port: asked.port };
    const destination = named ? { host, port } : asked;
    const access: Access = { action: 'connect', destination };
    const mayTunnel = policy.mayResolve(session.subject, destination, Date.now());
    const refuse = (): Promise<never> => {
      const decision = this.#ledger.decide(session, access);
      return this.#ledger.deny(session, access, decision.decision === 'deny' ? decision : 'no rule allows it');
    };
    if (!mayTunnel && !this.#targets.hasPort(port)) return refuse();
    let addresses: string[];
    try {
      addresses = await resolveHost(host);
    } catch (error) {
      return mayTunnel ? this.#ledger.deny(session, access, messageOf(error)) : refuse();
    }
    const found = (await this.#lookUp(addresses, port)).filter(isInspected);
    // Targets may have been added while names were resolved.
    if (policy !== this.#context.control.policy) return this.#fromGateway(session, asked, askedHost);
    return found.length > 0
      ? this.#inspect(session, asked, found)
      : this.#tunnel(session, asked, destination, addresses);
  }

  async #tunnel(
    session: SessionRecord,
    asked: HostPort,
    destination: HostPort,
    addresses: string[],
  ): Promise<ForwardRoute> {
    const { policy } = this.#context.control;
    const { port } = destination;
    const candidates = addresses.map((address) => ({
      action: 'connect' as const,
      destination: { ...destination, address, gatewayPort: this.#holdsPort(port) && isThisHost(address) },
    }));
    const allowed = candidates.filter((access) => this.#ledger.decide(session, access).decision === 'allow');
    const accesses = allowed.length > 0 ? allowed : candidates.slice(0, 1);
    if (allowed.some(({ destination: { address } }) => policy.couldBePatternHost(address, port))) {
      return this.#ledger.deny(session, allowed[0]!, 'the address may be that of a target: connect to it by its name');
    }
    const dialled = accesses.map(({ destination: { address } }) => address);
    const activity = await this.#ledger.open(session, 'tunnel', accesses, (channel, { rule }) => ({
      type: 'forward.open',
      channel,
      destination: describePlace(asked),
      address: formatHostPort(dialled[0]!, port),
      route: 'tunnel',
      rule,
    }));
    return { route: 'tunnel', channel: activity.number, addresses: dialled, port };
  }

  /** Of several targets at one address, the user gets the first that they may reach. */
  async #inspect(session: SessionRecord, asked: HostPort, targets: readonly Target[]): Promise<ForwardRoute> {
    const accesses = targets.map(({ name }): Access => ({ action: 'enter', target: name, destination: asked }));
    const access = accesses.find((one) => this.#ledger.decide(session, one).decision === 'allow') ?? accesses[0]!;
    const target = access.target!;
    const activity = await this.#ledger.open(session, 'inspected', [access], (channel, { rule }) => ({
      type: 'forward.open',
      channel,
      target,
      destination: describePlace(asked),
      route: 'inspected',
      rule,
    }));
    const { hostKeys, hostCa } = this.#context.control.keys;
    const certificate = issueCertificate({
      key: hostKeys[0]!.publicKey.plain,
      ca: hostCa,
      role: 'host',
      keyId: target,
      principals: [...new Set([target, asked.host, asked.host.toLowerCase(), normalizeHost(asked.host)!.host])],
      validAfter: new Date(Date.now() - HOST_CERTIFICATE_MARGIN_MS),
      validBefore: new Date(Date.now() + HOST_CERTIFICATE_MARGIN_MS),
    });
    return { route: 'inspect', channel: activity.number, target, hostCertificate: certificate.toString() };
  }
}
