import { isDeepStrictEqual } from 'node:util';
import type { NewEvent } from '@sallyport/audit';
import type {
  AccessRequest,
  ApprovalTerms,
  Approver,
  NewRequest,
  RequestLimits,
  Requests,
} from '../approval-records.ts';
import { mapPage, now, pageBy, timeOf } from '../database/paging.ts';
import { inSlices, keyText, type Tables } from '../database/schema.ts';
import { StoreError } from '../errors.ts';
import type { Journal, Transaction } from '../journal/journal.ts';
import { deriveKey } from '../integrity/digest-keys.ts';
import { SealingKey } from '../sealing.ts';
import { newId } from './ids.ts';

type Row = Tables['requests'];
type Asked = Omit<NewEvent<'request.deny'>, 'type' | 'actor'>;
/** Gives what a request becomes, and the event that says so. Or nothing, to leave it. */
type Step = (request: AccessRequest) => [AccessRequest, NewEvent] | undefined;

const OPEN = ['pending', 'active'];
const FOLDED_BY = ['rule', 'target', 'login', 'endpoint', 'actions', 'durationMs', 'count'] as const;

const conflict = (message: string): StoreError => new StoreError('CONFLICT', message);
/** Its `exactCommand` is still encrypted. */
const read = ({ body }: Row): AccessRequest => JSON.parse(body) as AccessRequest;
const after = (time: string, ms: number): string => new Date(Date.parse(time) + ms).toISOString();
const isOpen = ({ state }: AccessRequest): boolean => OPEN.includes(state);
const isSelfGranted = ({ count, needsOwner }: NewRequest): boolean => count === 0 && !needsOwner;

/** What every event of a request says of it. */
function askedIn({ id, user, agent, session, rule, target, login, endpoint, actions, command }: AccessRequest): Asked {
  const where = endpoint && `${endpoint.host.includes(':') ? `[${endpoint.host}]` : endpoint.host}:${endpoint.port}`;
  const onGateway = actions.includes('listen') ? { bind: where } : { destination: where };
  return { request: id, user, agent, session, rule, target, login, ...onGateway, actions, command };
}

function foldsInto(wanted: NewRequest, held: AccessRequest, time: string): boolean {
  if (wanted.holder !== held.holder || wanted.command !== null || held.command !== null) return false;
  if (!FOLDED_BY.every((name) => isDeepStrictEqual(wanted[name], held[name]))) return false;
  // Each emergency is told of, with its own reason.
  if (isSelfGranted(wanted) && wanted.reason !== held.reason) return false;
  return held.state === 'pending' || held.expiresAt > after(time, held.durationMs / 2);
}

async function create(
  { db, rows, append, publish }: Transaction,
  wanted: NewRequest,
  limits: RequestLimits,
  key: SealingKey,
): Promise<AccessRequest & { isNew: boolean }> {
  const createdAt = now();
  const ofUser = db.selectFrom('requests').selectAll().where('user', '=', keyText(wanted.user));
  const held = (await ofUser.where('state', 'in', OPEN).execute())
    .map(read)
    .filter(({ agent, expiresAt }) => agent === wanted.agent && expiresAt > createdAt);
  const equal = held.find((one) => foldsInto(wanted, one, createdAt));
  if (equal) return { ...equal, isNew: false };
  // Requests that nobody answers must not stand in the way of an emergency.
  for (const state of isSelfGranted(wanted) ? (['active'] as const) : (['pending', 'active'] as const)) {
    if (held.filter((one) => one.state === state).length < limits[state]) continue;
    throw conflict(`You have ${limits[state]} ${state} requests, which is the limit. End one first`);
  }
  const start = isSelfGranted(wanted)
    ? ({ state: 'active', startedAt: createdAt, expiresAt: after(createdAt, wanted.durationMs) } as const)
    : ({ state: 'pending', startedAt: null, expiresAt: after(createdAt, limits.pendingMs) } as const);
  const id = newId();
  const exact = wanted.exactCommand && { exactCommand: key.seal(id, JSON.stringify(wanted.exactCommand)) };
  const request: AccessRequest = { id, ...wanted, ...exact, createdAt, approvals: [], ...start, ending: null };
  const { state, user, holder, reason, durationMs, count, source, expiresAt } = request;
  const flags = { needsOwner: wanted.needsOwner || null, reasonOnly: isSelfGranted(wanted) || null };
  const terms = { reason, durationMs, count, ...flags, source, expiresAt };
  const [event] = await append({ type: 'request.create', ...askedIn(request), ...terms });
  const columns = { seq: event!.seq, id, state, user: keyText(user), holder: keyText(holder), endSeq: null };
  await rows.insert('requests', { ...columns, body: JSON.stringify(request) });
  await publish('requests', { ids: [id] });
  return { ...request, isNew: true };
}

function assertIn(state: 'pending' | 'active', request: AccessRequest): void {
  const { id, ending, approvals, expiresAt } = request;
  if (request.state === state && expiresAt > now()) return;
  if (request.state === 'denied') throw conflict(`The request ${id} was denied by ${ending!.by}`);
  if (ending || expiresAt <= now()) throw conflict(`The request ${id} has ended: ${ending?.reason ?? 'it ran out'}`);
  if (state === 'active') throw conflict(`The request ${id} is no grant yet`);
  const by = approvals.map(({ name }) => name).join(', ');
  throw conflict(`The request ${id} is granted already${by && `, by ${by}`}`);
}

function approved(request: AccessRequest, approver: Approver, terms: ApprovalTerms): AccessRequest {
  assertIn('pending', request);
  const { name, identity } = approver;
  const earlier = request.approvals.filter((one) => !terms.lapsed.some((gone) => isDeepStrictEqual(gone, one)));
  if (earlier.some((one) => one.name === name || (identity !== null && one.identity === identity))) {
    throw conflict(`You have approved the request ${request.id} already. It needs someone else too`);
  }
  const at = now();
  const approvals = [...earlier, { ...approver, at }];
  const count = Math.max(request.count, terms.count);
  const durationMs = Math.min(request.durationMs, terms.durationMs);
  const isEnough =
    approvals.filter(({ isOwner }) => !isOwner).length >= count &&
    (!request.needsOwner || approvals.some(({ isOwner }) => isOwner));
  const start = isEnough && ({ state: 'active', startedAt: at, expiresAt: after(at, durationMs) } as const);
  return { ...request, approvals, count, durationMs, ...start };
}

function ended(request: AccessRequest, reason: string, actor: string): ReturnType<Step> {
  const facts = { actor, ...askedIn(request), reason };
  return [
    // No node may have been running when it ran out.
    { ...request, state: 'ended', ending: { at: [now(), request.expiresAt].sort()[0]!, by: actor, reason } },
    request.state === 'active' ? { type: 'grant.end', grant: request.id, ...facts } : { type: 'request.end', ...facts },
  ];
}

async function changeRow(
  { rows, append, publish }: Transaction,
  row: Row,
  step: Step,
): Promise<AccessRequest | undefined> {
  const [request, event] = step(read(row)) ?? [];
  if (!request) return undefined;
  if (request.state !== 'pending') delete request.exactCommand;
  const [stored] = await append(event!);
  const endSeq = isOpen(request) ? null : stored!.seq;
  await rows.update('requests', row, { state: request.state, endSeq, body: JSON.stringify(request) });
  await publish('requests', { ids: [request.id] });
  return request;
}

/** For sessions that are closed out: nobody can run their commands any more. */
export async function endCommandsOf(transaction: Transaction, sessions: readonly string[]): Promise<void> {
  if (sessions.length === 0) return;
  const step: Step = (request) =>
    sessions.includes(request.session!) ? ended(request, 'its session was interrupted', 'node:approvals') : undefined;
  for (const row of await transaction.db.selectFrom('requests').selectAll().where('state', 'in', OPEN).execute()) {
    await changeRow(transaction, row, step);
  }
}

export function requests(journal: Journal, auditSeed: Uint8Array): Requests {
  const all = journal.read.selectFrom('requests').selectAll();
  const key = new SealingKey(deriveKey(auditSeed, 'sallyport-request-command-v1'));

  function opened<Request extends AccessRequest>(request: Request): Request {
    if (request.exactCommand === undefined) return request;
    const json = key.open(request.id, request.exactCommand);
    return { ...request, exactCommand: json && (JSON.parse(json) as string) };
  }

  const readWhole = (row: Row): AccessRequest => opened(read(row));

  function change(id: string, step: Step): Promise<AccessRequest | undefined> {
    return journal.transact(async (transaction) => {
      const row = await transaction.db
        .selectFrom('requests')
        .selectAll()
        .where('id', '=', keyText(id))
        .executeTakeFirst();
      return row && changeRow(transaction, row, step);
    });
  }

  async function changeKnown(id: string, step: Step): Promise<AccessRequest> {
    const request = await change(id, step);
    if (!request) throw new StoreError('INVALID', `There is no request ${id}`);
    return opened(request);
  }

  return {
    create: (wanted, limits) =>
      journal.transact((transaction) => create(transaction, wanted, limits, key)).then(opened),
    approve: (id, approver, terms) =>
      changeKnown(id, (before) => {
        const request = approved(before, approver, terms);
        const { state, approvals, reason, durationMs, expiresAt } = request;
        const facts = { reason, approvers: approvals.map(({ name }) => name), durationMs };
        const grant = state === 'active' && { grant: id, expiresAt };
        return [request, { type: 'request.approve', actor: approver.name, ...askedIn(request), ...facts, ...grant }];
      }),
    deny: (id, actor, reason) =>
      changeKnown(id, (request) => {
        assertIn('pending', request);
        return [
          { ...request, state: 'denied', ending: { at: now(), by: actor, reason } },
          { type: 'request.deny', actor, ...askedIn(request), reason },
        ];
      }),
    shorten: (id, time, actor) =>
      changeKnown(id, (request) => {
        const expiresAt = timeOf(time, '"expiresAt"');
        assertIn('active', request);
        if (expiresAt >= request.expiresAt) {
          throw conflict(`The grant ${id} ends at ${request.expiresAt}, and can only be shortened`);
        }
        const durationMs = Math.max(0, Date.parse(expiresAt) - Date.parse(request.startedAt!));
        return [
          { ...request, expiresAt, durationMs, shortenedBy: actor },
          { type: 'grant.shorten', actor, ...askedIn(request), grant: id, expiresAt },
        ];
      }),
    async end(id, { reason, from }, actor) {
      const step: Step = (request) =>
        isOpen(request) && request.state === (from ?? request.state) ? ended(request, reason, actor) : undefined;
      return (await change(id, step)) !== undefined;
    },
    async get(ids) {
      const found: Row[] = [];
      for (const slice of inSlices(ids)) found.push(...(await all.where('id', 'in', slice.map(keyText)).execute()));
      return found.map(readWhole);
    },
    async list(query = {}) {
      let select = all;
      for (const column of ['state', 'user', 'holder'] as const) {
        if (query[column]) select = select.where(column, '=', keyText(query[column]));
      }
      return mapPage(await pageBy(select, 'seq', 'number', query), readWhole);
    },
    open: async () => (await all.where('state', 'in', OPEN).orderBy('seq').execute()).map(readWhole),
  };
}
