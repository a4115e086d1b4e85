// The end of the code flow: from the provider's claims to an identity.
import { GatewayError } from '../../errors.ts';
import { groupsOf } from '../../supervisor/access/standing.ts';
import { type Basis, loginOf, MAX_SESSION_MS } from './browser-sessions.ts';
import { claimOf, type Claims } from '../../supervisor/access/claims.ts';
import { assertRequired, groupsIn, nameFault, nameOf, subjectOf, whyNameNeedsOperator } from './claims.ts';
import type { Provider, SignedIn } from './provider.ts';
import { assertCurrent, forbidden, FRESH_MS, type PeopleScope, whyVoid } from './scope.ts';

/** Unless the operator says, a provider counts as one that gives refresh tokens once it has given any. */
function needsRefreshToken({ plane, config }: PeopleScope): boolean {
  return (
    config.sso.requireRefresh ??
    [...plane.identities.all].some(({ isOfProvider, isChecked }) => isOfProvider && isChecked)
  );
}

/** The request passes through the person's browser, where they could take out what would show a deny group, or their leaving. */
function assertWhole(scope: PeopleScope, { claims, refresh, ungranted }: SignedIn): void {
  if (ungranted.length > 0 && claimOf(claims, scope.config.sso.groupsClaim) === undefined) {
    const advice = 'If it never does, an operator must set sso.scopes';
    throw forbidden(
      `the provider did not grant the scope ${ungranted.join(', ')}, so the groups are not known. ${advice}`,
    );
  }
  if (!refresh && needsRefreshToken(scope)) {
    throw forbidden(
      'the provider gave no refresh token, by which the gateway learns of leavers. An operator must allow the client that grant, and keep offline_access in sso.scopes',
    );
  }
}

function count({ signIns, config: { sso } }: PeopleScope, { claims, refresh }: SignedIn): void {
  signIns.all++;
  if (claimOf(claims, sso.userClaim) !== undefined) signIns.withName++;
  if (claimOf(claims, sso.groupsClaim) !== undefined) signIns.withGroups++;
  if (refresh) signIns.withToken++;
}

/** What would end their leases at the next check does so now. */
async function cutOff({ plane }: PeopleScope, { iss, sub }: Claims, reason: string): Promise<void> {
  const known = [...plane.identities.all].find(({ issuer, subject }) => issuer === iss && subject === sub);
  if (!known || known.signedInUntil === null) return;
  await plane.store.identities.endLeases(known.id, { reason }, 'node:provider');
  await plane.load('identities', [known.id]);
}

export async function finishSignIn(
  scope: PeopleScope,
  provider: Provider,
  callback: URL,
  flow: string,
  source: string,
): Promise<Basis> {
  const { plane, config } = scope;
  const { sso } = config;
  assertCurrent(scope);
  const signedIn = await provider.finish(callback, flow, source);
  const { claims, refresh } = signedIn;
  const issuer = claims.iss as string;
  scope.writes.spend(`subject:${String(claims.sub)}`);
  count(scope, signedIn);
  const refuse = async (reason: string, who?: { user: string; identity: string }): Promise<never> => {
    await plane.store.append({ type: 'sso.refuse', ...who, issuer, subject: String(claims.sub), source, reason });
    throw forbidden(reason);
  };
  async function orRefuse<Value>(read: () => Value, endsLeases: boolean): Promise<Value> {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof GatewayError)) throw error;
      if (endsLeases) await cutOff(scope, claims, error.message);
      return refuse(error.message);
    }
  }

  const named = await orRefuse(() => ({ ...subjectOf(claims), name: nameOf(claims, sso) }), false);
  await orRefuse(() => assertWhole(scope, signedIn), false);
  await orRefuse(() => assertRequired(claims, sso), true);
  const person = { ...named, groups: await orRefuse(() => groupsIn(claims, sso), true) };
  const now = Date.now();
  // Without a refresh token nothing else would end it, so it lasts no longer than a lease does.
  const endsAt = now + Math.min(MAX_SESSION_MS, Math.max(sso.lease, FRESH_MS));
  const { id, refusal } = await plane.store.identities.signIn({
    ...person,
    issuer,
    nameFault: nameFault(plane.policy, person.name) ?? whyNameNeedsOperator(plane, person.name),
    check: refresh && { secret: JSON.stringify(refresh), at: now + sso.refresh },
    checkUntil: endsAt,
    source,
  });
  await plane.load('identities', [id]);
  const known = plane.identities.get(id);
  if (refusal || !known) throw forbidden(refusal ?? 'the identity was removed');

  // A browser gives no one-time code: there, the provider's own factors stand for it.
  const proven = {
    origin: 'provider',
    id,
    name: known.name,
    groups: groupsOf(plane, known),
    method: 'oidc',
    mfa: true,
  } as const;
  const basis: Basis = {
    identity: { ...proven, provedAt: now, revision: plane.revision },
    source,
    method: 'provider',
    endsAt,
  };
  const obstacle = whyVoid(scope, loginOf(basis));
  return obstacle ? refuse(obstacle, { user: known.name, identity: id }) : basis;
}
