// Puts sign-on and self-service together, for the supervisor and for the web listeners.
import type { Logger } from 'pino';
import { causeOf, GatewayError, StartupError } from '../../errors.ts';
import { timeGrantsOf } from '../../supervisor/access/grants.ts';
import { groupsOf, isLinked, whyNameIsNotTheirs } from '../../supervisor/access/standing.ts';
import { type ClientSetup, clientSetup } from '../../supervisor/commands/client-setup.ts';
import { type KnownIdentity, storedLogin } from '../../supervisor/identity.ts';
import type { SignOn } from '../../supervisor/types.ts';
import { Replica } from '../replica.ts';
import { BrowserSessions, MAX_SESSION_MS } from './browser-sessions.ts';
import { identityControl } from './identity-control.ts';
import { KeyLinks } from './key-links.ts';
import type { Provider } from './provider.ts';
import { finishSignIn } from './provider-sign-in.ts';
import { Rechecks } from './rechecks.ts';
import { forbidden, type PeopleScope } from './scope.ts';
import { TotpEnrolment } from './totp-enrolment.ts';
import type { IdentityControl, KeyView, Person, SelfService, TargetChoice, WebAccess } from '../identities/types.ts';
import { leasedKeys, policyKeys } from '../identities/views.ts';
import { WriteLimit } from './write-limit.ts';

const MAX_CHANGES_READ = 1000;

export interface People {
  readonly identities: IdentityControl;
  readonly web: WebAccess;
  readonly self: SelfService;
  readonly signOn: SignOn;
  readonly totp: Pick<TotpEnrolment, 'invite' | 'remove'>;
  clientSetup(name: string, source?: string, choose?: TargetChoice): ClientSetup | undefined;
  close(): Promise<void>;
}

/** A provider that is down must not keep a node from starting, since local users are the way in then. */
async function openProvider({ config }: PeopleScope, log: Logger): Promise<Provider | undefined> {
  if (!config.sso.issuer) return undefined;
  if (!config.ssoClientSecret) {
    throw new StartupError(
      'config',
      "sso.issuer is set, and SALLYPORT_SSO_CLIENT_SECRET is not. Set it to the client's secret.",
    );
  }
  const provider = new (await import('./provider.ts')).Provider(config.sso, config.ssoClientSecret);
  provider.known().catch((error: unknown) => log.warn(`${causeOf(error)}. Nobody can sign in until that is mended`));
  return provider;
}

/** After each change, for as long as anyone has a role or just had one. Gives the function that stops it. */
function sweepConsole({ plane }: PeopleScope, sessions: BrowserSessions): () => void {
  const sweeps = new Replica(undefined, () => sessions.sweep(), { changed() {}, failed() {} });
  let hadRoles = plane.policy.document.roles !== undefined;
  const sweep = (): void => {
    const hasRoles = plane.policy.document.roles !== undefined;
    if (hasRoles || hadRoles) void sweeps.refresh();
    hadRoles = hasRoles;
  };
  plane.onChange(sweep);
  plane.identities.onChange(sweep);
  return () => sweeps.close();
}

function setupOf(
  scope: PeopleScope,
  { name, id, groups }: { name: string; id: string | undefined; groups: readonly string[] | undefined },
  source?: string,
  choose?: TargetChoice,
): ClientSetup {
  const { policy, keys } = scope.plane;
  const subject = { user: name, groups, source, mfa: true, grants: timeGrantsOf(scope.plane, { name, id }) };
  const now = Date.now();
  const reachable = policy.reachableTargets(subject, now);
  return clientSetup(
    name,
    choose?.(reachable) ?? reachable,
    choose ? [] : policy.requestable(subject, now),
    { address: scope.address(), targetDomains: scope.config.ssh.targetDomains },
    keys,
  );
}

function signOnOver(scope: PeopleScope, sessions: BrowserSessions, links: KeyLinks, totp: TotpEnrolment): SignOn {
  const { sso, portal } = scope.config;
  return {
    hasProvider: sso.issuer !== undefined,
    linkMs: sso.linkTime,
    targetDomains: scope.config.ssh.targetDomains,
    get address() {
      return scope.address();
    },
    newLink: (door) => links.newLink(door),
    dropLink: (link) => links.dropLink(link),
    enterCode: (link, code) => links.enterCode(link, code),
    async webLink({ identity, restrictions, source }, forConsole) {
      const site = forConsole || !portal.listen ? 'console' : 'portal';
      if (!portal.listen && !scope.plane.policy.roleOf(identity.name, identity.groups)) {
        throw forbidden(`this gateway has no portal, and the policy gives ${identity.name} no role in the console`);
      }
      const { url, expiresAt } = await sessions.newLink(site, {
        identity: storedLogin(identity),
        source: source.address,
        method: 'link',
        endsAt: Math.min(Date.now() + MAX_SESSION_MS, restrictions.expiresAt ?? Infinity),
      });
      return { url, site, expiresAt };
    },
    totpOffer: (login) => totp.offer(login),
    beginTotp: (...order) => totp.begin(...order),
    finishTotp: (...order) => totp.finish(...order),
  };
}

/** When the name last changed hands. Retention removes the event that says so only with the sessions before it. */
async function namedSince({ plane }: PeopleScope, { name, identity }: Person): Promise<string | undefined> {
  const known = identity === null ? undefined : plane.identities.get(identity);
  const left = plane.credentials.departures.get(name)?.findLast(({ isBack }) => !isBack)?.leftAt;
  if (known && !isLinked(plane, known)) return [left, known.namedAt].filter(Boolean).sort().at(-1) ?? undefined;
  const changes = await plane.store.audit.list({
    type: 'identity.change',
    user: name,
    order: 'desc',
    limit: MAX_CHANGES_READ,
  });
  const givenUp = changes.items.find((event) => 'change' in event && ['forget', 'rename'].includes(event.change));
  const unread = changes.next === null ? undefined : changes.items.at(-1);
  return [left, (givenUp ?? unread)?.time].filter(Boolean).sort().at(-1);
}

function selfService(
  scope: PeopleScope,
  identities: IdentityControl,
  links: KeyLinks,
  totp: TotpEnrolment,
): SelfService {
  const { plane } = scope;
  function keys({ name, identity }: Person): KeyView[] {
    const known = identity === null ? undefined : plane.identities.get(identity);
    return [...(known ? leasedKeys(plane, known) : []), ...policyKeys(plane, name)];
  }
  return {
    keys,
    since: (person) => namedSince(scope, person),
    setup: ({ name, identity, groups }, source, choose) =>
      setupOf(scope, { name, id: identity ?? undefined, groups }, source, choose),
    async addKey(person, line, source) {
      const added = await links.paste(person, line, source);
      return keys(person).find(({ fingerprint }) => fingerprint === added)!;
    },
    async removeKey({ name, identity }, fingerprint) {
      if (identity === null) throw forbidden('your keys are in the policy, which an operator changes');
      await identities.removeKey(identity, fingerprint, name);
    },
    link: (person, token) => links.describe(person, token),
    confirm: (...order) => links.confirm(...order),
    beginTotp: (person) => totp.beginInPortal(person),
    finishTotp: (...order) => totp.finishInPortal(...order),
  };
}

export async function startPeople(parts: Omit<PeopleScope, 'writes' | 'signIns'>, log: Logger): Promise<People> {
  const { plane, config } = parts;
  const scope = {
    ...parts,
    writes: new WriteLimit(plane.store),
    signIns: { all: 0, withName: 0, withGroups: 0, withToken: 0 },
  };
  const provider = await openProvider(scope, log);
  const rechecks = provider && new Rechecks(provider, plane.store.identities, config.sso, log);
  const [sessions, links, totp] = [new BrowserSessions(scope), new KeyLinks(scope), new TotpEnrolment(scope)];
  const stopSweeping = sweepConsole(scope, sessions);
  const redirectUri = (): string => `${scope.url('portal')}/sign-in/callback`;

  function theProvider(): Provider {
    if (provider) return provider;
    throw new GatewayError('not-found', 'This gateway has no provider. Get a link with the command "web" over ssh');
  }

  const identities = identityControl(plane, async () => {
    if (!provider) return undefined;
    const signedIn = [...plane.identities.all].filter(({ isOfProvider, signedInAt }) => isOfProvider && signedInAt);
    const isInConflict = (one: KnownIdentity): boolean =>
      one.state === 'active' && one.subject !== null && !!whyNameIsNotTheirs(plane, one);
    const conflicts = [...plane.identities.all].filter(isInConflict).map(({ name }) => name);
    const facts = {
      redirectUri: redirectUri(),
      signedIn,
      conflicts,
      signIns: scope.signIns,
      checkFailure: rechecks!.failure,
    };
    const findings = await (await import('./provider-check.ts')).checkProvider(provider, config.sso, facts);
    return { issuer: config.sso.issuer!, redirectUri: facts.redirectUri, findings };
  });

  const web: WebAccess = {
    hasProvider: provider !== undefined,
    url: (site) => scope.url(site),
    begin: async () => theProvider().begin(redirectUri()),
    async finish(query, flow, source) {
      const basis = await finishSignIn(scope, theProvider(), new URL(`${redirectUri()}?${query}`), flow, source);
      return sessions.open('portal', basis, source);
    },
    redeem: (...order) => sessions.redeem(...order),
    person: (site, secret) => sessions.person(site, secret),
    login: (secret, source) => sessions.login(secret, source),
    onEnd: (secret, listener) => sessions.endings.listen(secret, listener),
    consoleLink: (secret) => sessions.consoleLink(secret),
    signOut: (site, secret) => sessions.signOut(site, secret),
  };

  return {
    identities,
    web,
    totp,
    self: selfService(scope, identities, links, totp),
    signOn: signOnOver(scope, sessions, links, totp),
    clientSetup(name, source, choose) {
      const identity = plane.policy.user(name) ? undefined : plane.identities.named(name);
      if (!identity && !plane.policy.user(name)) return undefined;
      return setupOf(scope, { name, id: identity?.id, groups: identity && groupsOf(plane, identity) }, source, choose);
    },
    async close() {
      stopSweeping();
      await rechecks?.close();
    },
  };
}
