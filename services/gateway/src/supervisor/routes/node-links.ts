import { randomUUID } from 'node:crypto';
import { isIPv4 } from 'node:net';
import type { MessagePort } from 'node:worker_threads';
import { type HostPort, formatHostPort, networkMatcher } from '@sallyport/policy';
import { type PrivateKey, type PublicKey, SshError } from '@sallyport/ssh';
import { checkCertificate, issueCertificate, parsePublicKey } from '@sallyport/ssh';
import { within } from '../../link/deadline.ts';
import type { LinkRequest } from '../../link/node-link.ts';
import { refusePort } from '../../link/port-stream.ts';
import { Refusal, messageOf } from '../../link/refusal.ts';
import { isSelfAddress, isThisHost, ownAddresses } from '../../names/index.ts';
import { Semaphores } from '../../semaphore.ts';
import { assertCanGrant } from '../access/authority.ts';
import type { Context } from '../state/context.ts';
import type { ActivityRecord, SessionRecord } from '../state/session-record.ts';
import type { OtherNodes } from '../types.ts';

/** No user's name has a colon. */
const NAME_PREFIX = 'node-link:';
/** Until it has logged in, a link is a stranger like any other. This is half the default limit for one source. */
const OPENING = { atOnce: 128, maxWaiting: 4096 };
/** Of `limits.connectTime`. The rest is for the login to the target. */
const TIME_SHARE = 2 / 3;
/** Of the time for one link. The rest is for the holder's answer, which says what went wrong. */
const HOLDER_TIME_SHARE = 0.75;

const isLinkLocal = networkMatcher(['169.254.0.0/16', 'fe80::/10']);

/** Where other nodes can expect to find a node that listens on `host`, and whose interfaces have these addresses. */
export function defaultHosts(host: string, own: Iterable<string>): string[] {
  if (host !== '0.0.0.0' && host !== '::') return [host];
  const outward = [...own].filter((address) => !isSelfAddress(address) && !isLinkLocal(address));
  const usable = [...outward.filter(isIPv4), ...(host === '::' ? outward.filter((one) => !isIPv4(one)) : [])];
  return usable.length > 0 ? usable : [host === '::' ? '::1' : '127.0.0.1'];
}

/**
 * Proves that a worker belongs to a node. The host CA signs no other certificate of the role `user`. The name is good
 * for one login, so the certificate needs no times, and the nodes' clocks need not agree.
 */
export function linkCertificate(key: PublicKey, hostCa: PrivateKey, name: string): string {
  const terms = { role: 'user', keyId: name, principals: [name], validBefore: 'forever' } as const;
  return issueCertificate({ key, ca: hostCa, ...terms }).toString();
}

type Wanted = Pick<LinkRequest, 'target' | 'terminal'>;

/** Node links. The user's node asks the holder of a registration or terminal for one, and lets that one in. */
export class NodeLinks {
  readonly #context: Context;
  readonly #others: Promise<OtherNodes>;
  readonly #address: () => HostPort | undefined;
  readonly #setting: HostPort | undefined;
  /** By holder, so that one which hangs delays no link from another. */
  readonly #opening = new Semaphores('links to other nodes', OPENING);
  /** By name. Each takes the connection that has logged in. */
  readonly #expected = new Map<string, (link: SessionRecord) => void>();

  /** `address` gives where this node listens, until it stops to. `setting` is `ssh.nodeAddress`. */
  constructor(
    context: Context,
    others: Promise<OtherNodes>,
    address: () => HostPort | undefined,
    setting: HostPort | undefined,
  ) {
    this.#context = context;
    this.#others = others;
    this.#address = address;
    this.#setting = setting;
  }

  /** Joins `port` to the target or terminal through the first of the holders that can. They share the time. */
  async join(wanted: Wanted, holders: readonly string[], port: MessagePort): Promise<void> {
    const { target } = wanted;
    const where = wanted.terminal ? 'which has the terminal' : 'where it is registered';
    const deadline = performance.now() + this.#context.settings.limits.connectMs * TIME_SHARE;
    let firstFailure: string | undefined;
    for (const [index, holder] of holders.entries()) {
      const share = (): number => Math.floor((deadline - performance.now()) / (holders.length - index));
      try {
        return await this.#opening.take(holder, () => this.#ask(holder, wanted, port, share()));
      } catch (error) {
        this.#context.log.warn({ target, holder, cause: messageOf(error) }, 'Could not get a link from another node');
        firstFailure ??= `no link from the node ${holder}, ${where}: ${messageOf(error)}`;
      }
    }
    refusePort(port, firstFailure!);
  }

  async #ask(holder: string, wanted: Wanted, port: MessagePort, timeoutMs: number): Promise<void> {
    const { settings, control } = this.#context;
    const others = await this.#others;
    const listening = this.#address();
    if (!listening) throw new Refusal('this node is shutting down. Connect again');
    if (timeoutMs <= 0) throw new Refusal('too many links are waiting. Try again shortly');
    const request = {
      ...wanted,
      name: NAME_PREFIX + randomUUID(),
      hosts: this.#setting ? [this.#setting.host] : defaultHosts(listening.host, ownAddresses()),
      port: this.#setting?.port || listening.port,
      hostKeys: control.keys.hostKeys.map(({ publicKey }) => publicKey.fingerprint),
      proxyProtocolFrom: settings.proxyProtocolFrom,
      timeoutMs: Math.ceil(timeoutMs * HOLDER_TIME_SHARE),
    };
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    this.#expected.set(request.name, (link) => resolve(link.worker.rpc.give('acceptLink', link.id, port)));
    const stopListening = others.link(holder, request, (cause) => reject(new Refusal(cause)));
    try {
      await within(timeoutMs, promise, 'it does not answer');
    } finally {
      stopListening();
      this.#expected.delete(request.name);
    }
  }

  /** On the holder: has the worker that has the activity connect to `node`. Rejects with words that a user may read. */
  async open(session: SessionRecord, activity: ActivityRecord, asked: LinkRequest, node: string): Promise<void> {
    const { target, terminal, hosts, ...request } = asked;
    const { control, log } = this.#context;
    assertCanGrant(control);
    const certificate = linkCertificate(session.worker.publicKey!, control.keys.hostCa, request.name);
    activity.links = (activity.links ?? 0) + 1;
    try {
      const addresses = await this.#addressesOf(hosts);
      await session.worker.rpc.call('openLink', session.id, activity.number, { ...request, addresses, certificate });
    } catch (error) {
      activity.links--;
      if (activity.stopped || !session.activities.has(activity.number))
        throw new Refusal(`the ${terminal ? 'terminal' : 'registration'} has ended`);
      const cause = messageOf(error);
      const address = hosts.map((host) => formatHostPort(host, request.port)).join(', ');
      log.warn({ target, node, address, cause }, 'Could not open a link to another node. Check its ssh.nodeAddress');
      throw new Refusal(`it cannot connect to the node ${node}: ${cause}. Check ssh.nodeAddress on ${node}`);
    }
  }

  /** Machines share some addresses, such as that of Docker's bridge. So this machine's own are tried last. */
  async #addressesOf(hosts: readonly string[]): Promise<string[]> {
    const addresses = (await Promise.all(hosts.map((host) => this.#context.names.resolveNode(host)))).flat();
    return addresses.sort((one, other) => Number(isThisHost(one)) - Number(isThisHost(other)));
  }

  /** Whether this is a node's certificate for the link of that name. Anything else is judged as a user's key. */
  isFromNode(name: string, key: string): boolean {
    if (!name.startsWith(NAME_PREFIX)) return false;
    const authorities = this.#context.control.keys.trustedHostCas;
    try {
      checkCertificate(parsePublicKey(key), { role: 'user', principal: name, authorities });
      return true;
    } catch (error) {
      if (error instanceof SshError) return false;
      throw error;
    }
  }

  /** For a connection that has proved such a certificate. It never becomes a session, so it is granted nothing. */
  admit(link: SessionRecord, name: string): void {
    const take = this.#expected.get(name);
    if (link.stopped) throw new Refusal('the connection has ended');
    if (!take) throw new Refusal(`the node ${this.#context.control.store.node} answers, and expects no such link`);
    this.#expected.delete(name);
    take(link);
  }
}
