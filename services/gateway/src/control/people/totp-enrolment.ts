// Users enrol their own TOTP secret: with an operator's invitation, or just after a sign-in at the provider.
import { GatewayError } from '../../errors.ts';
import { totpHolder } from '../../supervisor/access/standing.ts';
import { sshCommand } from '../../supervisor/ssh-command.ts';
import type { Identity, LoggedIn } from '../../supervisor/identity.ts';
import { newTotp, stepOfCode } from '../credentials/totp.ts';
import { assertCurrent, forbidden, FRESH_MS, type PeopleScope, whyVoid } from './scope.ts';
import type { Invitation, Person } from '../identities/types.ts';

const KIND = 'totp-invitation';
/** `ssh` would take a word that starts with a hyphen for an option. */
const PREFIX = 'spi_';
/** As `newTotp` makes them. */
const OWN_SECRET = /^[A-Z2-7]{32}$/;

type Who = Pick<Identity, 'id' | 'name'>;
type UsedTicket = { kind: string; secret: string };

const alreadyEnrolled = (): GatewayError =>
  new GatewayError('conflict', 'You are enrolled already. To replace your app, ask an operator for an invitation');

export class TotpEnrolment {
  readonly #scope: PeopleScope;

  constructor(scope: PeopleScope) {
    this.#scope = scope;
  }

  #holder(who: Who): string {
    return totpHolder(this.#scope.plane, who);
  }

  /** An invitation outlives the end of a lease, which drops the tickets under the identity's own holder. */
  #ticketHolder(who: Who): string {
    return `totp:${this.#holder(who)}`;
  }

  #whoIs(name: string): Who {
    const { policy, identities } = this.#scope.plane;
    return { name, id: policy.user(name) ? undefined : identities.named(name)?.id };
  }

  remove(name: string, actor: string): Promise<boolean> {
    const { plane } = this.#scope;
    return plane.apply('credentials', plane.store.totp.delete(this.#holder(this.#whoIs(name)), actor, name));
  }

  async invite(
    user: string,
    { lifetimeMs, replace }: { lifetimeMs: number; replace: boolean },
    actor: string,
  ): Promise<Invitation> {
    const { plane } = this.#scope;
    const who = this.#whoIs(user);
    if (who.id === undefined && !plane.policy.user(user))
      throw new GatewayError('not-found', `There is no user or identity ${user}`);
    if (await plane.hasTotp(this.#holder(who))) {
      if (!replace)
        throw new GatewayError('conflict', `${user} is enrolled already. Say "replace" to remove that secret now`);
      await this.remove(user, actor);
    }
    const expiresAt = new Date(Date.now() + lifetimeMs).toISOString();
    const { secret } = await plane.store.tickets.issue({
      kind: KIND,
      holder: this.#ticketHolder(who),
      expiresAt,
      body: plane.revision,
      perHolder: 1,
      event: { type: 'totp.invite', user, actor, expiresAt },
    });
    const invitation = PREFIX + secret;
    return { user, invitation, command: `${sshCommand(user, this.#scope.address())} totp ${invitation}`, expiresAt };
  }

  /** One from before a user left does not pass to a namesake. */
  async #invitationOf(who: Who): Promise<string | undefined> {
    const { store, credentials } = this.#scope.plane;
    const [ticket] = await store.tickets.list(KIND, this.#ticketHolder(who));
    const isStale = credentials.departures.get(who.name)?.some(({ revision }) => revision > (ticket?.body as number));
    return isStale ? undefined : ticket?.secret;
  }

  #isFresh({ id, key }: Identity): boolean {
    const lease = id !== undefined && key && this.#scope.plane.identities.lease(key.fingerprint);
    return lease ? Date.now() - lease.leasedAt < FRESH_MS && Date.now() < lease.endsAt : false;
  }

  async offer({ identity }: LoggedIn): Promise<'invitation' | 'sign-in' | undefined> {
    if (this.#isFresh(identity)) return 'sign-in';
    return (await this.#invitationOf(identity)) === undefined ? undefined : 'invitation';
  }

  async #permit(login: LoggedIn, invitation: string | undefined): Promise<UsedTicket | undefined> {
    const { identity } = login;
    assertCurrent(this.#scope);
    const over = whyVoid(this.#scope, login, true);
    if (over) throw forbidden(over);
    if (await this.#scope.plane.hasTotp(this.#holder(identity))) throw alreadyEnrolled();
    if (invitation === undefined) {
      if (this.#isFresh(identity)) return undefined;
      throw forbidden(
        `${identity.id ? 'sign in again first, or ' : ''}ask an operator for an invitation, and run "totp INVITATION"`,
      );
    }
    const ticket = await this.#scope.plane.store.tickets.get(KIND, invitation.replace(PREFIX, ''));
    if (ticket && ticket.secret === (await this.#invitationOf(identity))) return { kind: KIND, secret: ticket.secret };
    throw forbidden('this invitation is used, has expired or is for someone else');
  }

  async begin(login: LoggedIn, invitation: string | undefined): Promise<{ secret: string; uri: string }> {
    await this.#permit(login, invitation);
    return newTotp(login.identity.name);
  }

  async finish(login: LoggedIn, invitation: string | undefined, secret: string, code: string): Promise<boolean> {
    return this.#save(login.identity, secret, code, await this.#permit(login, invitation));
  }

  async #save(who: Who, secret: string, code: string, ticket?: UsedTicket): Promise<boolean> {
    const { plane } = this.#scope;
    const step = await stepOfCode(secret, code, Date.now());
    if (step === undefined) return false;
    const enrolment = { holder: this.#holder(who), user: who.name, secret, step, ticket };
    if (!(await plane.apply('credentials', plane.store.totp.enrol(enrolment)))) throw alreadyEnrolled();
    return true;
  }

  #permitInPortal({ name, identity, isFresh, totp }: Person): Who {
    if (totp === 'enrolled') throw alreadyEnrolled();
    if (identity === null) throw forbidden('ask an operator for an invitation, and run its command');
    if (!isFresh) throw forbidden('sign in at the provider again first');
    return { name, id: identity };
  }

  async beginInPortal(person: Person): Promise<{ secret: string; uri: string }> {
    return newTotp(this.#permitInPortal(person).name);
  }

  async finishInPortal(person: Person, secret: string, code: string): Promise<void> {
    const who = this.#permitInPortal(person);
    if (!OWN_SECRET.test(secret)) throw new GatewayError('invalid', 'secret: send the one that the gateway gave');
    if (!(await this.#save(who, secret, code)))
      throw new GatewayError('invalid', 'code: that is not the code that the app shows now');
  }
}
