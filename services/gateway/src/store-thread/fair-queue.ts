export interface Queued {
  /** Whose it is. */
  readonly author: string;
  readonly bytes: number;
}

/** Keeps each author's items in order, and lets authors take turns, so that one's backlog delays no other. */
export class FairQueue<Item extends Queued> {
  /** The first lane is the next to be served. */
  readonly #lanes = new Map<string, { items: Item[]; bytes: number }>();

  get isEmpty(): boolean {
    return this.#lanes.size === 0;
  }

  bytesOf(author: string): number {
    return this.#lanes.get(author)?.bytes ?? 0;
  }

  push(item: Item): void {
    const lane = this.#lanes.get(item.author) ?? { items: [], bytes: 0 };
    this.#lanes.set(item.author, lane);
    lane.items.push(item);
    lane.bytes += item.bytes;
  }

  /** One item of each author in turn, until there are enough of them or of their bytes. */
  take(maxItems: number, maxBytes: number): Item[] {
    const taken: Item[] = [];
    const counts = new Map<Item[], number>();
    let bytes = 0;
    // A map's iterator also visits what is put back at its end.
    for (const [author, lane] of this.#lanes) {
      if (taken.length >= maxItems || bytes >= maxBytes) break;
      const count = (counts.get(lane.items) ?? 0) + 1;
      const item = lane.items[count - 1]!;
      counts.set(lane.items, count);
      taken.push(item);
      bytes += item.bytes;
      lane.bytes -= item.bytes;
      this.#lanes.delete(author);
      if (count < lane.items.length) this.#lanes.set(author, lane);
    }
    for (const [items, count] of counts) items.splice(0, count);
    return taken;
  }

  values(): Item[] {
    return [...this.#lanes.values()].flatMap((lane) => lane.items);
  }

  /** Makes these the whole queue. */
  reset(items: readonly Item[]): void {
    this.#lanes.clear();
    for (const item of items) this.push(item);
  }
}
