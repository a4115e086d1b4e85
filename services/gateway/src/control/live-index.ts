import type { Known } from '../supervisor/identity.ts';

type Listener = Parameters<Known<unknown>['onChange']>[0];

/** Rows of the store, in memory. A change loads only those that it names. */
export abstract class LiveIndex<Item extends { readonly id: string }> implements Known<Item> {
  readonly #byId = new Map<string, Item>();
  readonly #listeners = new Set<Listener>();
  /** What the next `load` must read. Undefined is everything. */
  #stale: Set<string> | undefined;

  /** Those of these that belong here. Without `ids`, all. */
  protected abstract read(ids: string[] | undefined): Promise<Item[]>;
  /** These two keep a subclass's other lookups in step. */
  protected abstract added(item: Item): void;
  protected abstract removed(item: Item): void;

  get(id: string): Item | undefined {
    return this.#byId.get(id);
  }

  get all(): Iterable<Item> {
    return this.#byId.values();
  }

  get size(): number {
    return this.#byId.size;
  }

  onChange(listener: Listener): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** Without `ids`, all of them. */
  markStale(ids?: readonly string[]): void {
    if (!ids) this.#stale = undefined;
    for (const id of ids ?? []) this.#stale?.add(id);
  }

  /** One call at a time. */
  async load(): Promise<this> {
    const ids = this.#stale;
    if (ids?.size === 0) return this;
    this.#stale = new Set();
    let found: Item[];
    try {
      found = await this.read(ids && [...ids]);
    } catch (error) {
      this.markStale(ids && [...ids]);
      throw error;
    }
    for (const id of ids ?? this.#byId.keys()) {
      const known = this.#byId.get(id);
      this.#byId.delete(id);
      if (known) this.removed(known);
    }
    for (const item of found) {
      this.#byId.set(item.id, item);
      this.added(item);
    }
    for (const listener of this.#listeners) listener(ids);
    return this;
  }
}
