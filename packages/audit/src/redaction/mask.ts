import { type Span, markerOf } from './scan.ts';
import { type View, continuesCharacter, isWide } from './view.ts';

const [KEEP, DROP, MARKER] = [0, 1, 2];
const STAR = 0x2a;

/** What becomes of each byte of a piece of a stream. Control bytes always stay. */
export class Mask {
  /** The kinds that had no room for their marker, by the offset of the first such secret. */
  readonly unmarked = new Map<string, number>();
  readonly #raw: Buffer;
  /** The bytes before this have left already. */
  readonly #released: number;
  readonly #keepsWidth: boolean;
  /** For each byte: `KEEP`, `DROP`, `MARKER`, or the byte that replaces it. */
  readonly #fates: Uint8Array;
  readonly #markers = new Map<number, string>();
  readonly #starts = new Set<number>();

  constructor(raw: Buffer, released: number, keepsWidth: boolean) {
    this.#raw = raw;
    this.#released = released;
    this.#keepsWidth = keepsWidth;
    this.#fates = new Uint8Array(raw.length);
  }

  /** Hides spans of a view of the bytes from `base` on. */
  hide(view: View, base: number, spans: readonly Span[]): void {
    const fates = this.#fates;
    // The last version of an edited line decides where the marker stands.
    for (const { kind, start, end } of spans.toReversed()) {
      const cells: number[] = [];
      for (let at = start; at < end; at++) {
        const inView = view.offsets ? view.offsets[at]! : at;
        const offset = base + inView;
        if (inView < 0 || view.bytes[at]! < 0x20 || fates[offset] !== KEEP) continue;
        const isCell = !continuesCharacter(view.bytes[at]!) || isWide(view.bytes[at - 1]);
        fates[offset] = isCell && this.#keepsWidth ? STAR : DROP;
        if (isCell && offset >= this.#released) cells.push(offset);
      }
      if (cells.length > 0) this.#mark(kind, cells);
    }
    for (let at = 0; at < view.repeats.length; at += 2) {
      const fate = fates[base + view.repeats[at + 1]!]!;
      fates[base + view.repeats[at]!] = fate === MARKER ? DROP : fate;
    }
  }

  #mark(kind: string, cells: readonly number[]): void {
    const marker = markerOf(kind);
    const first = cells[0]!;
    this.#starts.add(first);
    if (!this.#keepsWidth) {
      this.#fates[first] = MARKER;
      this.#markers.set(first, marker);
    } else if (cells.length >= marker.length) {
      for (let at = 0; at < marker.length; at++) this.#fates[cells[at]!] = marker.charCodeAt(at);
    } else {
      this.unmarked.set(kind, Math.min(first, this.unmarked.get(kind) ?? first));
    }
  }

  /** Where the secret begins that `offset` would split. */
  startOfSecret(offset: number): number {
    while (this.#fates[offset] && this.#fates[offset - 1] && !this.#starts.has(offset)) offset--;
    return offset;
  }

  /** The bytes from `start` to `end` as they are to be recorded. */
  apply(start: number, end: number): Buffer {
    let size = end - start;
    for (let at = start; at < end; at++) if (this.#fates[at] === MARKER) size += this.#markers.get(at)!.length;
    const result = Buffer.allocUnsafe(size);
    let length = 0;
    for (let at = start; at < end; at++) {
      const fate = this.#fates[at]!;
      if (fate === MARKER) length += result.write(this.#markers.get(at)!, length, 'latin1');
      else if (fate !== DROP) result[length++] = fate === KEEP ? this.#raw[at]! : fate;
    }
    return result.subarray(0, length);
  }
}
