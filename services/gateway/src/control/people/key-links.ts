// How a key gets its lease: by a link that `ssh` shows, by a code that is typed there, or pasted in the portal.
import { randomInt, timingSafeEqual } from 'node:crypto';
import { bareKeyLine } from '@sallyport/policy';
import { parseAuthorizedKey, parsePublicKey, printable, type PublicKey, SshError } from '@sallyport/ssh';
import { type NewLease, StoreError, type Ticket } from '@sallyport/store';
import { GatewayError } from '../../errors.ts';
import { describeLock } from '../../supervisor/access/authority.ts';
import { whyNoStanding } from '../../supervisor/access/standing.ts';
import type { KeyAtDoor, SignInLink } from '../../supervisor/types.ts';
import { assertCurrent, forbidden, forUser, type PeopleScope } from './scope.ts';
import type { KeyLink, Person } from '../identities/types.ts';

const KIND = 'key-link';
/** From different addresses. */
const MAX_LINKS_PER_KEY = 16;
/** Beyond this many, keys that are not enrolled get none. Each of those also needs a connection of a stranger. */
const MAX_LINKS = 16_384;
const MAX_COMMENT_LENGTH = 128;
const MIN_RSA_BITS = 2048;
/** Without the signs that people mistake for each other. Eight of them are 39 bits. */
const CODE_SIGNS = 'ABCDEFGHJKMNPQRSTVWXYZ23456789';
const CODE_LENGTH = 8;

interface LinkBody extends Omit<KeyAtDoor, 'key'> {
  readonly key: string;
  /** Once someone has confirmed it for a key that is not theirs yet. */
  readonly approval?: { readonly identity: string; readonly code: string; readonly source: string };
}

const gone = (): GatewayError => new GatewayError('not-found', 'This link is used or has expired. Run ssh again');

export function readPasted(line: string): PublicKey {
  try {
    const { key, options } = parseAuthorizedKey(line);
    if (options.length > 0) throw new GatewayError('invalid', 'key: write the public key alone, without options');
    if (key.certificate) throw new GatewayError('invalid', 'key: write the public key, not a certificate of it');
    return key;
  } catch (error) {
    throw error instanceof SshError ? new GatewayError('invalid', `key: ${error.message}`) : error;
  }
}

export function assertStrong({ type, bits }: PublicKey): void {
  if (type === 'ssh-dss' || (type === 'ssh-rsa' && bits < MIN_RSA_BITS)) {
    throw new GatewayError('invalid', 'This key is too weak. Make one with "ssh-keygen -t ed25519"');
  }
}

export class KeyLinks {
  readonly #scope: PeopleScope;

  constructor(scope: PeopleScope) {
    this.#scope = scope;
  }

  async newLink({ key, ...door }: KeyAtDoor): Promise<SignInLink> {
    const { plane, config } = this.#scope;
    const inTime = (share: number): string => new Date(Date.now() + config.sso.linkTime * share).toISOString();
    const isEnrolled = plane.identities.lease(key.fingerprint) !== undefined;
    const { secret: token, expiresAt } = await plane.store.tickets
      .issue({
        kind: KIND,
        holder: key.fingerprint,
        // The page shows one address, which must be true of every connection that waits for it.
        share: isEnrolled ? { slot: `${door.named ?? ''} ${door.source}`, until: inTime(0.25) } : undefined,
        expiresAt: inTime(1),
        body: { ...door, key: bareKeyLine(key) } satisfies LinkBody,
        perHolder: MAX_LINKS_PER_KEY,
        inAll: isEnrolled ? undefined : MAX_LINKS,
      })
      .catch((error: unknown) => {
        if (!(error instanceof StoreError && error.code === 'CONFLICT')) throw error;
        throw new GatewayError('unavailable', 'Too many sign-ins are under way. Paste your key in the portal');
      });
    return { url: `${this.#scope.url('portal')}/link/${token}`, token, expiresAt };
  }

  async dropLink({ token }: SignInLink): Promise<void> {
    await this.#scope.plane.store.tickets.take(KIND, token);
  }

  /** Only a sign-in at the provider gives a lease. A session from `ssh gw web` would let a key renew itself. */
  #identityOf({ identity, isFresh }: Person): string {
    if (identity !== null && isFresh) return identity;
    throw forbidden(
      this.#scope.config.sso.issuer ? 'sign in at the provider again first' : 'ask an operator to add your key',
    );
  }

  async #start(
    key: PublicKey,
    lease: Pick<NewLease, 'identity' | 'method' | 'source' | 'keySource' | 'ticket'>,
  ): Promise<string> {
    const { plane, config } = this.#scope;
    const { fingerprint } = key;
    assertCurrent(this.#scope);
    const owner = plane.identities.get(lease.identity);
    const lock = plane.lockOn({ user: owner?.name, key: fingerprint, source: lease.source }, Date.now());
    const obstacle = owner ? (whyNoStanding(plane, owner) ?? (lock && describeLock(lock))) : 'the identity was removed';
    if (obstacle) throw forbidden(obstacle);
    if (plane.policy.isRevoked(fingerprint)) throw forbidden('this key is revoked');
    assertStrong(key);
    this.#scope.writes.spend(owner!.name);
    const expiresAt = new Date(Date.now() + config.sso.lease).toISOString();
    const comment = printable(key.comment, MAX_COMMENT_LENGTH);
    await plane.store.identities
      .lease({ ...lease, fingerprint, key: bareKeyLine(key), comment, expiresAt })
      .catch(forUser);
    await plane.load('identities', [lease.identity]);
    return expiresAt;
  }

  /** Gives the key's fingerprint. */
  async paste(person: Person, line: string, source: string): Promise<string> {
    const identity = this.#identityOf(person);
    const key = readPasted(line);
    await this.#start(key, { identity, method: 'portal', source });
    return key.fingerprint;
  }

  async #find(
    person: Person,
    token: string,
  ): Promise<{ ticket: Ticket<LinkBody>; key: PublicKey; isNew: boolean; isOthers: boolean }> {
    const { plane } = this.#scope;
    const ticket = (await plane.store.tickets.get(KIND, token)) as Ticket<LinkBody> | undefined;
    if (!ticket || ticket.body.approval) throw gone();
    const key = parsePublicKey(ticket.body.key);
    const lease = plane.identities.lease(key.fingerprint);
    const owner = ticket.body.named ?? (lease?.proven ? lease.owner.id : undefined);
    return {
      ticket,
      key,
      isNew: lease?.owner.id !== person.identity,
      isOthers: owner !== undefined && owner !== person.identity,
    };
  }

  async #refuseOther({ name, identity }: Person, { fingerprint }: PublicKey, source?: string): Promise<never> {
    this.#scope.writes.spend(name);
    const reason = 'the link is for the key of another person';
    await this.#scope.plane.store.append({ type: 'sso.refuse', user: name, identity, fingerprint, source, reason });
    throw forbidden(`this link is for someone else's key, and you are signed in as ${name}`);
  }

  async describe(person: Person, token: string): Promise<KeyLink> {
    const { ticket, key, isNew, isOthers } = await this.#find(person, token);
    if (isOthers) await this.#refuseOther(person, key);
    const { body, expiresAt } = ticket;
    const { fingerprint, type } = key;
    return {
      fingerprint,
      type,
      source: body.source,
      client: body.client,
      isNew,
      expiresAt,
      leaseMs: this.#scope.config.sso.lease,
    };
  }

  /** Anyone can send a victim a link, so for a new key the code must travel back to the terminal that has the key. */
  async confirm(person: Person, token: string, source: string): Promise<{ code: string } | { expiresAt: string }> {
    const identity = this.#identityOf(person);
    const { ticket, key, isNew, isOthers } = await this.#find(person, token);
    const { body } = ticket;
    if (isOthers) await this.#refuseOther(person, key, source);
    if (!isNew) {
      const used = { kind: KIND, secret: token };
      return {
        expiresAt: await this.#start(key, { identity, method: 'link', source, keySource: body.source, ticket: used }),
      };
    }
    // Its connection gave a name, and asks for no code.
    if (body.named !== undefined) throw gone();
    const code = Array.from({ length: CODE_LENGTH }, () => CODE_SIGNS[randomInt(CODE_SIGNS.length)]).join('');
    const approved: LinkBody = { ...body, approval: { identity, code, source } };
    if (!(await this.#scope.plane.store.tickets.replace(KIND, token, { from: body, to: approved }))) throw gone();
    return { code: `${code.slice(0, CODE_LENGTH / 2)}-${code.slice(CODE_LENGTH / 2)}` };
  }

  async enterCode({ token }: SignInLink, typed: string): Promise<'right' | 'wrong' | 'early'> {
    const { plane } = this.#scope;
    const ticket = (await plane.store.tickets.get(KIND, token)) as Ticket<LinkBody> | undefined;
    if (!ticket) throw gone();
    const { approval, key, source: keySource } = ticket.body;
    if (!approval) return 'early';
    const given = Buffer.from(typed.replace(/[\s-]/g, '').toUpperCase());
    if (given.length !== CODE_LENGTH || !timingSafeEqual(given, Buffer.from(approval.code))) return 'wrong';
    const { identity, source } = approval;
    // The browser may have been served by another node.
    await plane.load('identities', [identity]);
    await this.#start(parsePublicKey(key), {
      identity,
      method: 'code',
      source,
      keySource,
      ticket: { kind: KIND, secret: token },
    });
    return 'right';
  }
}
