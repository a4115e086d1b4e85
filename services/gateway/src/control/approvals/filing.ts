// Makes requests.
import { bytesToText } from '@sallyport/audit';
import type { HostPort, Wish } from '@sallyport/policy';
import { printable } from '@sallyport/ssh';
import type { NewRequest } from '@sallyport/store';
import { parseAddress } from '../../config/values.ts';
import { GatewayError } from '../../errors.ts';
import { describeLock, lockOnTarget } from '../../supervisor/access/authority.ts';
import { holderOf } from '../../supervisor/access/grants.ts';
import type { Caller, CommandRequest, RequestView, TimeRequest } from '../../supervisor/approvals.ts';
import { showDuration } from '../../show-duration.ts';
import { targetInDomain } from '../../supervisor/routes/target-domain.ts';
import { forbidden, forUser } from '../people/scope.ts';
import { WriteLimit } from '../people/write-limit.ts';
import { identityIdOf, viewOf } from './rights.ts';
import { type ApprovalScope, catchUp } from './scope.ts';
import { hasAny } from '../../sequences.ts';

const MAX_REASON_LENGTH = 1000;
/** An approver has to read all of it. */
const MAX_COMMAND_BYTES = 8192;
const MAX_ACTIVE = 100;
/** How long a command may run that only an agent's owner approves. */
const OWNERS_COMMAND_MS = 3_600_000;

type Asked = Omit<NewRequest, 'user' | 'holder' | 'identity' | 'revision' | 'agent' | 'source'>;

export function readReason({ redactor }: ApprovalScope, text: string): string {
  const reason = text.trim();
  if (reason === '' || reason.length > MAX_REASON_LENGTH) {
    throw new GatewayError('invalid', `A reason takes 1 to ${MAX_REASON_LENGTH} characters`);
  }
  return printable(redactor.text(reason.replace(/\s*[\r\n\t]\s*/g, ' ').toWellFormed()));
}

function readEndpoint(text: string): HostPort {
  const anywhere = /^\*?:(\d+)$/.exec(text);
  const endpoint = anywhere ? { host: '*', port: Number(anywhere[1]) } : parseAddress(text);
  if (!endpoint) throw new GatewayError('invalid', 'Write the name of a target, or HOST:PORT for a tunnel');
  return endpoint;
}

export class Filing {
  readonly #scope: ApprovalScope;
  /** A busy agent must not use up what its owner needs in an emergency. */
  readonly #writes: Record<'own' | 'agents', WriteLimit>;

  constructor(scope: ApprovalScope) {
    this.#scope = scope;
    this.#writes = { own: new WriteLimit(scope.plane.store), agents: new WriteLimit(scope.plane.store) };
  }

  spend({ name, agent }: Caller): void {
    this.#writes[agent ? 'agents' : 'own'].spend(name);
  }

  /** A jump to an opaque target is a tunnel to its address. */
  #wishesFor({ target: name, login, actions, rule }: TimeRequest): Wish[] {
    if (name.includes(':')) return [{ endpoint: readEndpoint(name), actions, rule }];
    const target = targetInDomain(this.#scope.plane.policy, name);
    const onTarget = { target: target?.name ?? name, login, actions, rule };
    const isOpaque = target?.jump === 'opaque' && target.address && login === undefined;
    return isOpaque ? [onTarget, { endpoint: target.address, actions, rule }] : [onTarget];
  }

  async forTime(caller: Caller, request: TimeRequest): Promise<RequestView & { isNew: boolean }> {
    const { plane } = this.#scope;
    const reason = readReason(this.#scope, request.reason);
    if (request.login !== undefined && request.target.includes(':')) {
      throw new GatewayError('invalid', 'A tunnel from the gateway has no login');
    }
    this.spend(caller);
    await catchUp(this.#scope);
    const subject = { user: caller.name, groups: caller.groups, source: caller.source, mfa: caller.mfa };
    const outcomes = this.#wishesFor(request).map((wish) => plane.policy.decideWish(subject, wish, Date.now()));
    const outcome = outcomes.find((one) => typeof one === 'object') ?? outcomes[0]!;
    if (typeof outcome === 'string') {
      const mayLackPort =
        !request.target.includes(':') &&
        hasAny(plane.policy.eachRequestable(subject, Date.now()), ({ target }) => !target);
      throw forbidden(mayLackPort ? `${outcome}. For a tunnel, write HOST:PORT` : outcome);
    }
    const { approval, target = null, login = null, endpoint = null, actions } = outcome;
    const { rule, count, forMs } = approval;
    const { durationMs = forMs } = request;
    if (durationMs > forMs) throw new GatewayError('invalid', `Rule ${rule} grants at most ${showDuration(forMs)}`);
    const terms = { reason, durationMs, count, needsOwner: false };
    return this.#file(caller, { rule, target, login, endpoint, actions, command: null, session: null, ...terms });
  }

  async forCommand(caller: Caller, request: CommandRequest): Promise<RequestView> {
    const { target, login, command, session, approval, needsOwner } = request;
    if (command.length > MAX_COMMAND_BYTES) {
      throw new GatewayError('invalid', `A command that needs approval may have ${MAX_COMMAND_BYTES} bytes`);
    }
    this.spend(caller);
    const { rule = null, count = 0, forMs: durationMs = OWNERS_COMMAND_MS } = approval ?? {};
    // The session that asks keeps the exact command, and the grant holds for that alone.
    const redacted = this.#scope.redactor.bytes(command);
    const texts = {
      command: bytesToText(redacted),
      ...(redacted !== command && { exactCommand: bytesToText(command) }),
    };
    const what = { target, login, endpoint: null, actions: ['exec'], ...texts, session };
    return this.#file(caller, { rule, ...what, reason: null, durationMs, count, needsOwner });
  }

  async #file(caller: Caller, asked: Asked): Promise<RequestView & { isNew: boolean }> {
    const { plane, config, log } = this.#scope;
    const { name: user, source, agent } = caller;
    const lock = lockOnTarget(plane, asked.target ?? undefined, Date.now());
    if (lock) throw forbidden(describeLock(lock));
    const who = {
      user,
      holder: holderOf(plane, caller),
      identity: identityIdOf(plane, caller),
      revision: plane.revision,
    };
    const limits = {
      pendingMs: config.requests.pendingTime,
      pending: config.requests.pendingPerUser,
      active: MAX_ACTIVE,
    };
    const { isNew, ...made } = await plane.store.requests
      .create({ ...who, agent: agent?.agent ?? null, source, ...asked }, limits)
      .catch(forUser);
    if (isNew && made.state === 'active') {
      const { id: grant, rule, target, login, reason } = made;
      log.warn({ user, grant, rule, target, login, reason }, 'A user has granted themselves access, with a reason');
    }
    await plane.load('requests', [made.id]);
    return { ...viewOf(this.#scope, made, caller), isNew };
  }
}
