// The cookie by which one site knows a person, and the requests on which it counts.
import type { BrowserSession, Gateway, Person, Site } from '@sallyport/gateway';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { Cookies } from './cookies.ts';
import { HttpError } from './problems.ts';

export const SIGNED_OUT = 'You are signed out. Sign in again.';

/** Values of `Sec-Fetch-Site`: the site's own pages, and an address that the person typed. */
const OWN_FETCHES = ['same-origin', 'none'];

export class SessionCookie {
  readonly site: Site;
  readonly #gateway: Pick<Gateway, 'config' | 'web'>;
  readonly #cookies: Cookies;

  constructor(gateway: Pick<Gateway, 'config' | 'web'>, site: Site) {
    this.site = site;
    this.#gateway = gateway;
    this.#cookies = new Cookies(gateway.config, site);
  }

  secretOf(request: FastifyRequest): string | undefined {
    return this.#cookies.get(request, this.site);
  }

  /** Undefined without a cookie, and once its session has ended. Refuses a cookie that another site made a browser send. */
  async personOf(request: FastifyRequest): Promise<Person | undefined> {
    const secret = this.secretOf(request);
    if (secret === undefined) return undefined;
    this.#refuseForeign(request);
    return this.#gateway.web.person(this.site, secret);
  }

  async admit(request: FastifyRequest): Promise<Person> {
    const person = await this.personOf(request);
    if (!person) throw new HttpError(401, this.secretOf(request) === undefined ? 'Sign in first' : SIGNED_OUT);
    return person;
  }

  /** `Strict` is enough: the way back from the provider ends at a page that needs no cookie. */
  set(reply: FastifyReply, { secret, person }: BrowserSession): void {
    this.#cookies.set(reply, this.site, secret, Date.parse(person.expiresAt) - Date.now(), 'Strict');
  }

  /** For a request that was admitted by this cookie. */
  async signOut(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    await this.#gateway.web.signOut(this.site, this.secretOf(request)!);
    this.#cookies.clear(reply, this.site);
  }

  #originFor({ protocol, host }: FastifyRequest): string | undefined {
    if (this.site === 'portal') return this.#gateway.web.url('portal');
    return this.#gateway.config.admin.publicUrl ?? URL.parse(`${protocol}://${host}`)?.origin;
  }

  /** `SameSite` lets other ports and sibling hosts through. Reads are checked too, since some are audited or stream. */
  #refuseForeign(request: FastifyRequest): void {
    const { origin, 'sec-fetch-site': fetchSite } = request.headers;
    const own = URL.parse(this.#originFor(request) ?? '')?.origin;
    // Any page may open a WebSocket and read from it, so that is no mere GET.
    const hasOwnOrigin = origin === undefined ? request.method === 'GET' && !request.ws : origin === own;
    if (!hasOwnOrigin) {
      const setting = `${this.site === 'portal' ? 'portal' : 'admin'}.publicUrl`;
      const advice = `If browsers use another address, set ${setting}.`;
      throw new HttpError(403, `The cookie counts only with "Origin: ${own ?? 'the own address'}". ${advice}`);
    }
    if (fetchSite !== undefined && !OWN_FETCHES.includes(String(fetchSite))) {
      throw new HttpError(403, 'The cookie does not count on a request that another site started');
    }
  }
}
