// Trades a workload's token for a lease.
import { createHash } from 'node:crypto';
import type { Workload } from '@sallyport/policy';
import { printable } from '@sallyport/ssh';
import type { MachineKey } from '@sallyport/store';
import { GatewayError } from '../../errors.ts';
import { LIMIT_REASONS } from '../../store-thread/index.ts';
import { describeLock } from '../../supervisor/access/authority.ts';
import { type Claims, unfitClaim, valuesOf } from '../../supervisor/access/claims.ts';
import type { KeyAtDoor } from '../../supervisor/types.ts';
import { assertStrong } from '../people/key-links.ts';
import { forbidden, forUser } from '../people/scope.ts';
import type { Issuers } from './issuers.ts';
import { isPersonsKey } from './rights.ts';
import { type ApprovalScope, catchUp } from './scope.ts';

const MAX_TOKEN_LENGTH = 16_384;
/** Of each workload. */
const MAX_LEASES = 4096;
/** A used token is remembered this long after its end, for nodes whose clocks are behind. */
const REPLAY_MARGIN_MS = 10 * 60_000;
/** A token that is good for longer is a stored secret, and would be remembered for as long. */
const MAX_TOKEN_MS = 366 * 86_400_000;

/** Not of the signature, since one token can have several that are valid. */
function idOf(token: string, { iss, jti }: Claims): string {
  const identity = typeof jti === 'string' && jti ? JSON.stringify([iss, jti]) : token.slice(0, token.lastIndexOf('.'));
  return createHash('sha256').update(identity).digest('base64');
}

/** A refusal tells a stranger only what their own token says. */
function workloadOf(all: readonly Workload[], claims: Claims, name: string | undefined): Workload {
  const candidates = all.filter((one) => one.issuer === claims.iss && one.name === (name ?? one.name));
  const [found, ...others] = candidates.filter((one) => !unfitClaim(one, claims));
  if (found && others.length === 0) return found;
  if (found) {
    const names = [found, ...others].map((one) => one.name).join(', ');
    throw new GatewayError('invalid', `The token fits several workloads. Name one after "token": ${names}`);
  }
  const unfit = [...new Set(candidates.map((one) => unfitClaim(one, claims)!))];
  const said = unfit.map((claim) => `${claim}=${valuesOf(claims, claim).join(',') || '(none)'}`).join(', ');
  throw forbidden(
    `the token fits no workload${name ? ` named ${name}` : ''}${said && `, with ${printable(said, 400)}`}`,
  );
}

export class Workloads {
  readonly #scope: ApprovalScope;
  #issuers: Promise<Issuers> | undefined;

  constructor(scope: ApprovalScope) {
    this.#scope = scope;
  }

  async trade({ key, source }: KeyAtDoor, token: string, name: string | undefined): Promise<MachineKey> {
    const { plane } = this.#scope;
    if (plane.policy.workloads.length === 0) throw forbidden('the policy has no workloads');
    if (token.length > MAX_TOKEN_LENGTH)
      throw new GatewayError('invalid', `A token may have ${MAX_TOKEN_LENGTH} characters`);
    assertStrong(key);
    const issuers = await (this.#issuers ??= import('./issuers.ts').then((module) => new module.Issuers()));
    const claims = await issuers.verify(
      token,
      plane.policy.workloads.map(({ issuer }) => issuer),
    );
    const tokenEnd = (claims.exp as number) * 1000;
    if (tokenEnd - Date.now() > MAX_TOKEN_MS) throw forbidden('the token is good for over a year');
    await catchUp(this.#scope);
    const { name: user, leaseMs } = workloadOf(plane.policy.workloads, claims, name);
    const { fingerprint } = key;
    if (isPersonsKey(plane, fingerprint)) throw forbidden('this key logs in as a person. Make a new one for the job');
    const lock = plane.lockOn({ user, key: fingerprint, source }, Date.now());
    const limit = plane.store.limitOn(user, 'anything');
    if (lock || limit) throw forbidden(lock ? describeLock(lock) : LIMIT_REASONS[limit!]);
    const expiresAt = new Date(Date.now() + leaseMs).toISOString();
    const lease = {
      kind: 'workload',
      user,
      holder: `workload:${user}`,
      fingerprint,
      source,
      expiresAt,
      claims,
    } as const;
    const used = { id: idOf(token, claims), until: new Date(tokenEnd + REPLAY_MARGIN_MS).toISOString() };
    return plane.store.machineKeys.add(lease, { limit: MAX_LEASES, token: used }).catch(forUser);
  }
}
