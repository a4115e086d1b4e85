// Ends in the store what has run out or lost its basis. Decisions do not wait for this: it writes the events, and keeps
// what has ended from coming back with a rule, a user or an unlock.
import { identityOfHolder, type MachineKey } from '@sallyport/store';
import { causeOf } from '../../errors.ts';
import { grantEnd, LEASE_HOLDER, USER_HOLDER } from '../../supervisor/access/grants.ts';
import { hasLeftSince, whyLinkedUserIsOut } from '../../supervisor/access/standing.ts';
import type { KnownRequest } from '../../supervisor/approvals.ts';
import type { StoredLogin } from '../../supervisor/identity.ts';
import { machineKeyEnd, whyKeyMustEnd } from '../../supervisor/login/machine-keys.ts';
import { loginOf } from '../people/browser-sessions.ts';
import { whyVoid } from '../people/scope.ts';
import type { SharedControlPlane } from '../plane.ts';
import { Replica } from '../replica.ts';
import { type ApprovalScope, UPKEEP } from './scope.ts';

/** The clock may be set meanwhile. */
const MAX_SLEEP_MS = 60_000;

function isHolderGone(plane: SharedControlPlane, { holder, user, revision }: KnownRequest): boolean {
  if (holder.startsWith(LEASE_HOLDER)) return !plane.machineKeys.get(holder.slice(LEASE_HOLDER.length));
  if (holder.startsWith(USER_HOLDER)) {
    return !plane.policy.user(user) || hasLeftSince(plane, user, revision) || !!whyLinkedUserIsOut(plane, user);
  }
  const id = identityOfHolder(holder);
  return id !== undefined && plane.identities.get(id)?.state !== 'active';
}

function endOfRequest(plane: SharedControlPlane, { id, state, expiresAt }: KnownRequest): number {
  return state === 'active' ? grantEnd(plane, id) : Date.parse(expiresAt);
}

function whyRequestIsOver(plane: SharedControlPlane, request: KnownRequest, now: number): string | undefined {
  const { state, rule, command, shortenedBy } = request;
  const terms = plane.policy.approvalOf(rule ?? '');
  const end = endOfRequest(plane, request);
  const isOtherRule = !terms || !terms.each !== (command === null) || (state === 'pending' && terms.reasonOnly);
  if (rule !== null && (isOtherRule || end === 0)) return `rule ${rule} was changed or removed`;
  if (end <= now && shortenedBy) return `it ran out, after ${shortenedBy} shortened it`;
  if (end <= now) return state === 'active' ? 'it ran out' : 'nobody decided it in time';
  return isHolderGone(plane, request) ? 'its holder is gone' : undefined;
}

function whyKeyIsOver(scope: ApprovalScope, key: MachineKey, now: number): string | undefined {
  if (machineKeyEnd(scope.plane, key) <= now) return 'it ran out';
  if (key.kind === 'workload') return whyKeyMustEnd(scope.plane, key, undefined);
  const owner = loginOf({ identity: key.basis as StoredLogin, source: key.source });
  const lost = whyVoid(scope, owner);
  return lost ? `its owner's access has ended: ${lost}` : whyKeyMustEnd(scope.plane, key, owner.identity.groups);
}

export class Upkeep {
  readonly #scope: ApprovalScope;
  readonly #sweeps: Replica<undefined>;
  #timer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(scope: ApprovalScope) {
    const { plane, log } = (this.#scope = scope);
    this.#sweeps = new Replica(undefined, () => this.#sweep(), {
      changed() {},
      failed: (error) => log.warn({ cause: causeOf(error) }, 'Cannot end requests and keys that are over'),
    });
    const sweep = (): void => void this.#sweeps.refresh();
    for (const known of [plane, plane.identities, plane.requests, plane.machineKeys]) known.onChange(sweep);
    sweep();
  }

  settle(): Promise<void> {
    return this.#sweeps.refresh();
  }

  close(): void {
    this.#isClosed = true;
    this.#sweeps.close();
    clearTimeout(this.#timer);
  }

  #due(): { requests: [KnownRequest, string][]; keys: [MachineKey, string][] } {
    const { plane } = this.#scope;
    const now = Date.now();
    const over = <Item>(all: Iterable<Item>, why: (item: Item) => string | undefined): [Item, string][] =>
      Array.from(all, (item) => [item, why(item)]).filter((pair): pair is [Item, string] => pair[1] !== undefined);
    return {
      requests: over(plane.requests.all, (request) => whyRequestIsOver(plane, request, now)),
      keys: over(plane.machineKeys.all, (key) => whyKeyIsOver(this.#scope, key, now)),
    };
  }

  async #sweep(): Promise<undefined> {
    const { plane } = this.#scope;
    clearTimeout(this.#timer);
    if (this.#isClosed || plane.requests.size + plane.machineKeys.size === 0) return;
    if (Object.values(this.#due()).some((list) => list.length > 0)) await this.#endDue();
    const next = [
      ...Array.from(plane.requests.all, (request) => endOfRequest(plane, request)),
      ...Array.from(plane.machineKeys.all, (key) => machineKeyEnd(plane, key)),
    ].reduce((first, end) => Math.min(first, end), Date.now() + MAX_SLEEP_MS);
    this.#timer = setTimeout(() => void this.#sweeps.refresh(), next - Date.now()).unref();
  }

  /** Another node may have made it under a policy, or for a person, that this one has yet to hear of. */
  async #endDue(): Promise<void> {
    const { plane } = this.#scope;
    await plane.caughtUp();
    if (!plane.isCurrent) throw new Error('this node has yet to catch up with the store');
    const { requests, keys } = this.#due();
    for (const [{ id, state }, reason] of requests) await plane.store.requests.end(id, { reason, from: state }, UPKEEP);
    for (const [{ id }, reason] of keys) await plane.store.machineKeys.end(id, reason, UPKEEP);
    await plane.load(
      'requests',
      requests.map(([{ id }]) => id),
    );
    await plane.load(
      'machineKeys',
      keys.map(([{ id }]) => id),
    );
  }
}
