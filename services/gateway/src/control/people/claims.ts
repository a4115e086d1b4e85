// What the gateway takes from a provider's claims, and when it refuses them.
import { isUserName, type Policy } from '@sallyport/policy';
import { printable } from '@sallyport/ssh';
import type { Config } from '../../config/schema.ts';
import { GatewayError } from '../../errors.ts';
import { type Claims, claimOf, own, valuesOf } from '../../supervisor/access/claims.ts';
import { isUserOfPolicy, type People, SIGN_IN_NAME } from '../../supervisor/access/standing.ts';

const MAX_GROUPS = 2000;
const MAX_GROUP_LENGTH = 1024;
/** OpenID Connect Core §2 allows a subject no more. */
const MAX_SUBJECT_LENGTH = 255;

const refusal = (message: string): GatewayError => new GatewayError('forbidden', message);

export function subjectOf(claims: Claims): { subject: string; objectId: string | undefined } {
  const isId = (id: unknown): id is string =>
    typeof id === 'string' && id.length <= MAX_SUBJECT_LENGTH && id.isWellFormed() && /^[^\0]+$/.test(id);
  if (!isId(claims.sub)) throw refusal(`the claim sub is not text of up to ${MAX_SUBJECT_LENGTH} characters`);
  return { subject: claims.sub, objectId: isId(claims.oid) ? claims.oid : undefined };
}

/** Only ASCII letters are lowered, so that no other sign turns into a letter of someone else's name. */
export function nameOf(claims: Claims, { userClaim }: Config['sso']): string {
  const name = claimOf(claims, userClaim);
  if (typeof name !== 'string' || name === '') {
    const sent = printable(Object.keys(claims).sort().join(', '), 400);
    throw refusal(
      `the provider sent no claim ${userClaim}. An operator must set sso.userClaim or sso.scopes. It sent: ${sent}`,
    );
  }
  if (userClaim === 'email' && [false, 'false'].includes(claims.email_verified as boolean)) {
    throw refusal('the provider has not verified this e-mail address');
  }
  return printable(name, 256).replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

export function nameFault(policy: Policy, name: string): string | undefined {
  if (!isUserName(name)) return `"${name}" is not a valid name, which takes letters, digits and the signs _ . @ -`;
  if (isUserOfPolicy(policy, name))
    return `the name ${name} belongs to a ${policy.workload(name) ? 'workload' : 'user'} of the policy`;
  return name === SIGN_IN_NAME ? `the name ${name} is reserved for signing in` : undefined;
}

/** Rules may still name a user who has left, and by default a name is also the login on targets. */
export function whyNameNeedsOperator({ credentials }: People, name: string): string | undefined {
  if (name === 'root') return 'the name root is reserved';
  const hasLeft = [...credentials.departures.keys()].some((user) => user.toLowerCase() === name);
  return hasLeft ? `the name ${name} belonged to a user of the policy` : undefined;
}

/** Groups that are left out would lift the deny rules that name them, so such a list is refused whole. */
export function groupsIn(claims: Claims, { groupsClaim }: Config['sso']): string[] {
  const listed = claimOf(claims, groupsClaim);
  const isElsewhere = own(claims._claim_names, groupsClaim) !== undefined || claims.hasgroups === true;
  if (isElsewhere) {
    throw refusal(
      'the provider did not list the groups, since there are too many. Have it send only those of this application',
    );
  }
  const groups: unknown[] = [listed ?? []].flat();
  if (!groups.every((group): group is string => typeof group === 'string' && group.length <= MAX_GROUP_LENGTH)) {
    throw refusal(`the claim ${groupsClaim} is not a list of names. An operator must set sso.groupsClaim`);
  }
  if (groups.length > MAX_GROUPS) throw refusal(`the provider listed more than ${MAX_GROUPS} groups`);
  return groups;
}

export function assertRequired(claims: Claims, { require: required }: Config['sso']): void {
  for (const [claim, wanted] of Map.groupBy(required, (item) => item.claim)) {
    const values = valuesOf(claims, claim);
    if (!wanted.some(({ value }) => values.includes(value))) {
      throw refusal(`this account may not use the gateway: its claim ${claim} has no value that sso.require lists`);
    }
  }
}
