// Puts requests, workloads and agents together, for the supervisor and for the web listeners.
import type { MachineKey } from '@sallyport/store';
import { GatewayError } from '../../errors.ts';
import { holderOf } from '../../supervisor/access/grants.ts';
import type { Approvals, Caller, MachineKeyDesk, MachineKeyView } from '../../supervisor/approvals.ts';
import { machineKeyEnd } from '../../supervisor/login/machine-keys.ts';
import { WriteLimit } from '../people/write-limit.ts';
import { addAgent } from './agents.ts';
import { requestDesk } from './desk.ts';
import { type ApprovalScope, catchUp } from './scope.ts';
import { Upkeep } from './upkeep.ts';
import { Workloads } from './workloads.ts';

const PAGE_ITEMS = 100;

function machineKeyDesk(scope: ApprovalScope): MachineKeyDesk {
  const { plane } = scope;
  const workloads = new Workloads(scope);
  const writes = new WriteLimit(plane.store);

  function viewOf(key: MachineKey): MachineKeyView {
    const { id, kind, user, fingerprint, source, createdAt } = key;
    const { agent = null, targets = [], login = null, commands = null, asks = false } = kind === 'agent' ? key : {};
    const subject = kind === 'workload' && typeof key.claims.sub === 'string' ? key.claims.sub : null;
    const expiresAt = new Date(machineKeyEnd(plane, key)).toISOString();
    return {
      id,
      kind,
      user,
      fingerprint,
      source,
      createdAt,
      expiresAt,
      subject,
      agent,
      targets,
      login,
      commands,
      asks,
    };
  }

  /** Resolves when it logs in on this node. */
  async function added(adding: Promise<MachineKey>): Promise<MachineKeyView> {
    const key = await adding;
    await plane.load('machineKeys', [key.id]);
    return viewOf(key);
  }

  async function live(): Promise<MachineKey[]> {
    await catchUp(scope);
    return [...plane.machineKeys.all].filter((key) => machineKeyEnd(plane, key) > Date.now());
  }

  async function agentsOf(caller: Caller): Promise<MachineKeyView[]> {
    return (await live()).filter(({ holder }) => holder === holderOf(plane, caller)).map(viewOf);
  }

  async function end(id: string, actor: string): Promise<void> {
    const isEnded = await plane.store.machineKeys.end(id, `${actor} ended it`, actor);
    if (!isEnded) throw new GatewayError('not-found', `There is no live key ${id}`);
    await plane.load('machineKeys', [id]);
  }

  return {
    trade: (...order) => added(workloads.trade(...order)),
    addAgent: (owner, order) => added(addAgent(scope, writes, owner, order)),
    agentsOf,
    async endAgent(caller, which) {
      const found = (await agentsOf(caller)).find(({ id, agent }) => id === which || agent === which);
      if (!found) throw new GatewayError('not-found', `You have no agent ${which}`);
      await end(found.id, caller.name);
    },
    async list({ kind, user, cursor = '', limit = PAGE_ITEMS }) {
      const rest = (await live())
        .filter((key) => key.id > cursor && key.kind === (kind ?? key.kind) && key.user === (user ?? key.user))
        .sort((one, other) => (one.id < other.id ? -1 : 1));
      return { items: rest.slice(0, limit).map(viewOf), next: rest.length > limit ? rest[limit - 1]!.id : null };
    },
    end,
  };
}

export function startApprovals(scope: ApprovalScope): Approvals & { close(): void } {
  const upkeep = new Upkeep(scope);
  return {
    requests: requestDesk(scope, () => upkeep.settle()),
    machineKeys: machineKeyDesk(scope),
    close: () => upkeep.close(),
  };
}
