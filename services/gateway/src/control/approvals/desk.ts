// Lists requests, and decides and ends them.
import type { AccessRequest, Approver } from '@sallyport/store';
import { causeOf, GatewayError } from '../../errors.ts';
import { holderOf, isHeldBy, requestsOf } from '../../supervisor/access/grants.ts';
import type { Caller, RequestDesk, RequestView } from '../../supervisor/approvals.ts';
import { requestableView } from '../../supervisor/commands/client-setup.ts';
import { showDuration } from '../../show-duration.ts';
import { waitUntil } from '../../supervisor/wait-until.ts';
import { forbidden, forUser } from '../people/scope.ts';
import { Filing, readReason } from './filing.ts';
import { approverOf, approvesUnder, lapsedApprovals, viewOf } from './rights.ts';
import { type ApprovalScope, catchUp, UPKEEP } from './scope.ts';

/** Of a user's own that are over, and of others' that are open. */
const MAX_PAST_LISTED = 10;
const MAX_OTHERS_LISTED = 500;
/** The upkeep ends a request that has expired. If it cannot, those who wait give up this much later. */
const UPKEEP_MARGIN_MS = 5000;

const unknown = (id: string): GatewayError => new GatewayError('not-found', `There is no request ${id}`);

/** Pending ones first, and each user's first before anyone's second, so that nobody can hide another's. */
function fairShare(open: readonly AccessRequest[]): AccessRequest[] {
  const ranked = [...Map.groupBy(open, ({ user, state }) => `${state} ${user}`).values()].flatMap((theirs) =>
    theirs.map((request, turn) => ({ request, rank: request.state === 'pending' ? turn : open.length + turn })),
  );
  return ranked
    .sort((a, b) => a.rank - b.rank)
    .slice(0, MAX_OTHERS_LISTED)
    .map(({ request }) => request);
}

/** `settle` ends what has run out, so that no answer shows it as open. */
export function requestDesk(scope: ApprovalScope, settle: () => Promise<void>): RequestDesk {
  const { plane, log } = scope;
  const { requests } = plane.store;
  const filing = new Filing(scope);

  async function find(id: string): Promise<AccessRequest> {
    await catchUp(scope);
    await settle();
    const [request] = await requests.get([id.toLowerCase()]);
    if (!request) throw unknown(id);
    return request;
  }

  const concerns = (caller: Caller, request: AccessRequest): boolean =>
    isHeldBy(plane, request, caller) || approvesUnder(plane, caller, request);

  async function findFor(caller: Caller, id: string): Promise<AccessRequest> {
    const request = await find(id);
    if (!concerns(caller, request))
      throw new GatewayError('not-found', `There is no request ${id} of yours, or for you to decide`);
    return request;
  }

  /** Resolves when the change is in force on this node. */
  async function apply(change: Promise<AccessRequest>, caller?: Caller): Promise<RequestView> {
    const request = await change.catch(forUser);
    await plane.load('requests', [request.id]);
    return viewOf(scope, request, caller);
  }

  async function toDecide(caller: Caller, id: string): Promise<[AccessRequest, Approver]> {
    const request = await find(id);
    const approver = approverOf(plane, caller, request);
    if (typeof approver === 'string') throw forbidden(approver);
    return [request, approver];
  }

  async function end(
    { id, user, state, expiresAt }: AccessRequest,
    actor: string,
    inMs: number | undefined,
  ): Promise<AccessRequest> {
    if (inMs !== undefined)
      return requests.shorten(id, new Date(Math.min(Date.now() + inMs, Date.parse(expiresAt))).toISOString(), actor);
    const reason = actor === user && state === 'pending' ? `${user} withdrew it` : `${actor} ended it`;
    await requests.end(id, { reason }, actor);
    return (await requests.get([id]))[0]!;
  }

  return {
    requestable: ({ name: user, groups, source, mfa }) =>
      plane.policy.requestable({ user, groups, source, mfa }, Date.now()).map(requestableView),
    ask: (caller, request) => filing.forTime(caller, request),
    askCommand: (caller, request) => filing.forCommand(caller, request),
    async listFor(caller) {
      await catchUp(scope);
      await settle();
      const { items } = await requests.list({ holder: holderOf(plane, caller), limit: MAX_PAST_LISTED });
      const past = items.filter((one) => one.ending && isHeldBy(plane, one, caller));
      const others = fairShare([...plane.requests.all].filter((one) => approvesUnder(plane, caller, one)));
      const all = new Map([...requestsOf(plane, caller), ...others, ...past].map((one) => [one.id, one]));
      return [...all.values()]
        .sort((a, b) => b.createdAt.localeCompare(a.createdAt))
        .map((one) => viewOf(scope, one, caller));
    },
    getFor: async (caller, id) => viewOf(scope, await findFor(caller, id), caller),
    async approve(caller, id, durationMs) {
      const [request, approver] = await toDecide(caller, id);
      if (request.state === 'pending' && durationMs !== undefined && durationMs > request.durationMs) {
        const most = showDuration(request.durationMs);
        throw new GatewayError('invalid', `The request is for ${most}. An approver can only shorten that`);
      }
      const { count = 0, forMs = request.durationMs } = plane.policy.approvalOf(request.rule ?? '') ?? {};
      const terms = {
        count,
        durationMs: Math.min(forMs, durationMs ?? forMs),
        lapsed: lapsedApprovals(plane, request),
      };
      return apply(requests.approve(request.id, approver, terms), caller);
    },
    async deny(caller, id, text) {
      const reason = text === undefined ? null : readReason(scope, text);
      const [request] = await toDecide(caller, id);
      return apply(requests.deny(request.id, caller.name, reason), caller);
    },
    async endFor(caller, id, inMs) {
      const request = await findFor(caller, id);
      if (inMs !== undefined) filing.spend(caller);
      return apply(end(request, caller.name, inMs), caller);
    },
    async granted(caller, id, left) {
      const deadline = Date.parse(plane.requests.get(id)?.expiresAt ?? '') + UPKEEP_MARGIN_MS || 0;
      await waitUntil(plane.requests, () => plane.requests.get(id)?.state !== 'pending', { deadline, left });
      if (left.aborted) throw new GatewayError('conflict', 'Nobody waits for it any more');
      const request = await find(id);
      const { state, ending } = request;
      if (state === 'active') return apply(Promise.resolve(request), caller);
      const outcome = state === 'denied' ? `was denied by ${ending!.by}` : ending ? 'has ended' : 'has expired';
      throw forbidden(`the request ${id} ${outcome}${ending?.reason ? `: ${ending.reason}` : ''}`);
    },
    release(id, reason) {
      requests
        .end(id, { reason }, UPKEEP)
        .catch((error: unknown) =>
          log.warn({ request: id, cause: causeOf(error) }, 'Cannot end a request; it will expire'),
        );
    },
    async list(query, viewer) {
      await settle();
      const { items, next } = await requests.list(query);
      return { items: items.map((one) => viewOf(scope, one, viewer)), next };
    },
    get: async (id, viewer) => viewOf(scope, await find(id), viewer),
    end: async (id, actor, inMs) => apply(end(await find(id), actor, inMs)),
  };
}
