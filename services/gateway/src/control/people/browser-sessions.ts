import { UNRESTRICTED } from '@sallyport/policy';
import { identityHolder, type Ticket } from '@sallyport/store';
import { GatewayError } from '../../errors.ts';
import { describeLock } from '../../supervisor/access/authority.ts';
import { hasTotpSecret } from '../../supervisor/access/standing.ts';
import {
  type Identity,
  identityOf,
  type LoggedIn,
  PORTAL_METHOD,
  type StoredLogin,
} from '../../supervisor/identity.ts';
import { Endings } from './endings.ts';
import { assertCurrent, forbidden, FRESH_MS, type PeopleScope, whyVoid } from './scope.ts';
import type { BrowserSession, Person, Site, WebAccess } from '../identities/types.ts';

export const MAX_SESSION_MS = 12 * 3_600_000;
const LINK_MS = 5 * 60_000;
/** Of each kind: sessions and links, of the portal and of the console. */
const MAX_PER_PERSON = 16;
const SIGNED_OUT = 'the sign-in to the portal has ended';

/** What a browser's session, or a link to one, rests on. */
export interface Basis {
  readonly identity: StoredLogin;
  /** Where that identity was proven from. */
  readonly source: string;
  readonly method: Person['method'];
  /** A session that follows from this one ends no later. */
  readonly endsAt: number;
}

export function loginOf({ identity, source }: Pick<Basis, 'identity' | 'source'>): LoggedIn {
  return { identity: identityOf(identity), restrictions: UNRESTRICTED, source: { address: source } };
}

/** The store drops an identity's tickets when it ends its leases. */
export const ticketHolder = ({ id, name }: Pick<Identity, 'id' | 'name'>): string =>
  id === undefined ? `user:${name}` : identityHolder(id);

/** People's sessions in browsers. Each request judges one again, as a change judges an SSH session. */
export class BrowserSessions {
  /** Of the portal's sessions. */
  readonly endings = new Endings((secret) => this.#standing(secret), SIGNED_OUT);
  readonly #scope: PeopleScope;

  constructor(scope: PeopleScope) {
    this.#scope = scope;
  }

  /** Gives the person, or why this is over. */
  #judge(site: Site, basis: Basis): Person | string {
    const { plane } = this.#scope;
    const login = loginOf(basis);
    const over = whyVoid(this.#scope, login);
    if (over) return over;
    const { name, groups, id, provedAt } = login.identity;
    const known = id === undefined ? undefined : plane.identities.get(id);
    if (known?.signedInUntil === null) return 'the sign-in has ended';
    const role = plane.policy.roleOf(name, groups) ?? null;
    if (site === 'console' && !role) return `the policy gives ${name} no role in the console`;
    const user = plane.policy.user(name, groups)!;
    return {
      name,
      groups: user.groups,
      identity: id ?? null,
      role,
      method: basis.method,
      signedInAt: new Date(provedAt).toISOString(),
      expiresAt: new Date(basis.endsAt).toISOString(),
      isFresh: basis.method === 'provider' && Date.now() - provedAt < FRESH_MS,
      totp: hasTotpSecret(plane, login.identity) ? 'enrolled' : user.mfa ? 'required' : 'optional',
    };
  }

  /** Another node may have made the session a moment ago, so a no counts only once this one has caught up. */
  async #judgeSurely(site: Site, basis: Basis): Promise<Person | string> {
    const { plane } = this.#scope;
    assertCurrent(this.#scope);
    const first = this.#judge(site, basis);
    if (typeof first !== 'string') return first;
    await plane.caughtUp();
    assertCurrent(this.#scope);
    return this.#judge(site, basis);
  }

  async #demand(site: Site, basis: Basis): Promise<Person> {
    const person = await this.#judgeSurely(site, basis);
    if (typeof person === 'string') throw forbidden(person);
    this.#scope.writes.spend(person.name);
    return person;
  }

  /** `source` is the browser's. */
  async open(site: Site, basis: Basis, source: string): Promise<BrowserSession> {
    const { plane } = this.#scope;
    const lock = plane.lockOn({ source }, Date.now());
    if (lock) throw forbidden(describeLock(lock));
    const person = await this.#demand(site, basis);
    const { name: user, method, role, expiresAt } = person;
    const { secret } = await plane.store.tickets.issue({
      kind: site,
      holder: ticketHolder(basis.identity),
      expiresAt,
      body: basis,
      perHolder: MAX_PER_PERSON,
      event: { type: 'web.sign-in', user, site, method, role, source, expiresAt },
    });
    return { secret, person };
  }

  async newLink(site: Site, basis: Basis): Promise<{ url: string; token: string; expiresAt: string }> {
    await this.#demand(site, basis);
    const { secret: token, expiresAt } = await this.#scope.plane.store.tickets.issue({
      kind: `${site}-link`,
      holder: ticketHolder(basis.identity),
      expiresAt: new Date(Math.min(Date.now() + LINK_MS, basis.endsAt)).toISOString(),
      body: basis,
      perHolder: MAX_PER_PERSON,
    });
    return { url: `${this.#scope.url(site)}/sign-in/link/${token}`, token, expiresAt };
  }

  async redeem(site: Site, token: string, source: string): Promise<BrowserSession> {
    assertCurrent(this.#scope);
    const ticket = await this.#scope.plane.store.tickets.take(`${site}-link`, token);
    if (!ticket) throw forbidden('this link is used or has expired. Ask for a new one');
    return this.open(site, ticket.body as Basis, source);
  }

  async #personOf(site: Site, { secret, body }: Ticket): Promise<Person | undefined> {
    const person = await this.#judgeSurely(site, body as Basis);
    if (typeof person !== 'string') return person;
    await this.#end(site, secret, body as Basis, person);
    return undefined;
  }

  async person(site: Site, secret: string): Promise<Person | undefined> {
    const ticket = await this.#scope.plane.store.tickets.get(site, secret);
    return ticket && this.#personOf(site, ticket);
  }

  async login(secret: string, source: string): ReturnType<WebAccess['login']> {
    const ticket = await this.#scope.plane.store.tickets.get('portal', secret);
    const person = ticket && (await this.#personOf('portal', ticket));
    if (!person) throw forbidden(SIGNED_OUT);
    const login = loginOf({ identity: { ...(ticket.body as Basis).identity, method: PORTAL_METHOD }, source });
    // This also brings its groups and its key's restrictions up to date.
    const whyRefused = whyVoid(this.#scope, login) || undefined;
    return { ...login, identity: { ...login.identity, mfa: false }, whyRefused };
  }

  /** Gives when a session of the portal expires, or why it is over. */
  async #standing(secret: string): Promise<number | string> {
    const ticket = await this.#scope.plane.store.tickets.get('portal', secret);
    const person = ticket ? await this.#judgeSurely('portal', ticket.body as Basis) : SIGNED_OUT;
    return typeof person === 'string' ? person : Date.parse(person.expiresAt);
  }

  async consoleLink(secret: string): Promise<{ url: string; token: string }> {
    const ticket = await this.#scope.plane.store.tickets.get('portal', secret);
    if (!ticket) throw new GatewayError('forbidden', 'Sign in again');
    return this.newLink('console', ticket.body as Basis);
  }

  #end(site: Site, secret: string, { identity }: Basis, reason: string): Promise<unknown> {
    return this.#scope.plane.store.tickets.take(site, secret, {
      type: 'web.sign-out',
      user: identity.name,
      site,
      reason,
    });
  }

  async signOut(site: Site, secret: string): Promise<void> {
    const ticket = await this.#scope.plane.store.tickets.get(site, secret);
    if (ticket) await this.#end(site, secret, ticket.body as Basis, 'they signed out');
    if (site === 'portal') this.endings.tell(secret, SIGNED_OUT);
  }

  /** Ends the console's sessions that no longer hold, so that none comes back with the role or when a lock is lifted. */
  async sweep(): Promise<void> {
    for (const ticket of await this.#scope.plane.store.tickets.list('console')) await this.#personOf('console', ticket);
  }
}
