// Open requests and the keys of machines, arranged for the questions that decisions ask.
import { textToBytes } from '@sallyport/audit';
import type { Action, GrantedAccess } from '@sallyport/policy';
import type { AccessRequest, MachineKey, MachineKeys, Requests } from '@sallyport/store';
import type { KnownMachineKeys, KnownRequest, KnownRequests } from '../../supervisor/approvals.ts';
import { LiveIndex } from '../live-index.ts';

/** Several items may have one key. */
abstract class KeyedIndex<Item extends { readonly id: string }> extends LiveIndex<Item> {
  readonly #byKey = new Map<string, readonly Item[]>();

  protected abstract keyOf(item: Item): string;

  protected under(key: string): readonly Item[] {
    return this.#byKey.get(key) ?? [];
  }

  protected added(item: Item): void {
    this.#byKey.set(this.keyOf(item), [...this.under(this.keyOf(item)), item]);
  }

  protected removed(item: Item): void {
    const key = this.keyOf(item);
    const others = this.under(key).filter((one) => one !== item);
    if (others.length > 0) this.#byKey.set(key, others);
    else this.#byKey.delete(key);
  }
}

function grantOf(request: AccessRequest): GrantedAccess | undefined {
  const { id, state, rule, target, login, endpoint, actions, command, approvals, startedAt, expiresAt } = request;
  if (state !== 'active') return undefined;
  return {
    id,
    rule: rule ?? '',
    target: target ?? undefined,
    login: login ?? undefined,
    endpoint: endpoint ?? undefined,
    actions: actions as Action[],
    command: command === null ? undefined : textToBytes(command),
    approvals: approvals.filter(({ isOwner }) => !isOwner).length,
    startsAt: Date.parse(startedAt!),
    endsAt: Date.parse(expiresAt),
  };
}

export class RequestIndex extends KeyedIndex<KnownRequest> implements KnownRequests {
  readonly #store: Pick<Requests, 'get' | 'open'>;

  constructor(store: Pick<Requests, 'get' | 'open'>) {
    super();
    this.#store = store;
  }

  heldBy(holder: string): readonly KnownRequest[] {
    return this.under(holder);
  }

  protected keyOf({ holder }: KnownRequest): string {
    return holder;
  }

  protected async read(ids: string[] | undefined): Promise<KnownRequest[]> {
    const found = await (ids ? this.#store.get(ids) : this.#store.open());
    return found.filter(({ ending }) => !ending).map((request) => ({ ...request, grant: grantOf(request) }));
  }
}

export class MachineKeyIndex extends KeyedIndex<MachineKey> implements KnownMachineKeys {
  readonly #store: Pick<MachineKeys, 'live'>;

  constructor(store: Pick<MachineKeys, 'live'>) {
    super();
    this.#store = store;
  }

  withKey(user: string, fingerprint: string): readonly MachineKey[] {
    return this.under(this.keyOf({ user, fingerprint }));
  }

  protected keyOf({ user, fingerprint }: Pick<MachineKey, 'user' | 'fingerprint'>): string {
    return `${fingerprint} ${user}`;
  }

  protected read(ids: string[] | undefined): Promise<MachineKey[]> {
    return this.#store.live(ids);
  }
}
