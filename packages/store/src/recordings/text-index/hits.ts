import type { TextLine } from '@sallyport/audit';

/** Of one recording. */
const MAX_HITS = 20;
/** More are gathered than are shown, since the line that scraps belong to may be stored after them. */
const MAX_GATHERED = 3 * MAX_HITS;
/** A scrap belongs to a line that is at most this far from it. */
const SAME_MOMENT_MS = 60_000;

export interface Hit extends TextLine {
  isScrap: boolean;
}

/** The matching lines of one recording, without the scraps that another of them contains. */
export class Hits {
  /** The work so far, in characters compared. */
  cost = 0;
  #hits: Hit[] = [];
  #wholeLines = 0;

  get isEmpty(): boolean {
    return this.#hits.length === 0;
  }

  get isFull(): boolean {
    return this.#wholeLines >= MAX_HITS || this.#hits.length >= MAX_GATHERED;
  }

  add(hit: Hit): void {
    if (this.#hits.some((other) => this.#belongsTo(hit, other))) return;
    this.#hits = [...this.#hits.filter((other) => !this.#belongsTo(other, hit)), hit];
    if (!hit.isScrap) this.#wholeLines++;
  }

  /** Scraps get the room that whole lines leave. */
  shown(): TextLine[] {
    let room = MAX_HITS - this.#wholeLines;
    return this.#hits.filter(({ isScrap }) => !isScrap || room-- > 0).map(({ atMs, text }) => ({ atMs, text }));
  }

  #belongsTo(hit: Hit, other: Hit): boolean {
    if (!hit.isScrap) return false;
    this.cost += other.text.length;
    return Math.abs(hit.atMs - other.atMs) <= SAME_MOMENT_MS && other.text.includes(hit.text);
  }
}
