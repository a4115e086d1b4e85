// Finds the secrets in each version of a line that a shell redraws: for its history, a search, or an edit.
import { Grid } from './grid.ts';
import type { Mask } from './mask.ts';
import { type Redactor, distinct } from './redactor.ts';
import type { Scan, Span } from './scan.ts';
import { type View, plainView } from './view.ts';
import { work } from './work.ts';

interface Version {
  readonly text: string;
  readonly spans: readonly Span[];
}

/** A secret's bytes, and the offset of each in the stream. */
interface Found {
  readonly kind: string;
  readonly bytes: Buffer;
  readonly offsets: readonly number[];
}

const LF = 0x0a;
/** This much before a redraw is read for the line that it changes. */
const LEAD_BYTES = 1024;
/** One redraw passes through a version for each row. */
const MAX_VERSIONS = 8;
/** The cells of versions that may be read at once, and for each further byte. No person's typing uses them up. */
const [MAX_CREDIT, CREDIT_PER_BYTE] = [512 * 1024, 2];
/** What a version costs beyond its cells. */
const VERSION_CELLS = 256;
/** The option or the end of the name before a value. */
const LEAD = /(?:-?\w+ +|\S\S)["']?$/;

/**
 * The secrets of `old` in `text`, if that differs by one insertion or deletion which touches neither them nor their lead.
 * So a password stays hidden while `sudo ` is typed before `mysql`, and the same word in another command does not.
 */
function carried(old: Version, text: string): Span[] {
  const most = Math.min(old.text.length, text.length);
  const shift = text.length - old.text.length;
  let [prefix, suffix] = [0, 0];
  while (prefix < most && old.text[prefix] === text[prefix]) prefix++;
  while (suffix < most && old.text.at(-1 - suffix) === text.at(-1 - suffix)) suffix++;
  work.steps += prefix + suffix;
  if (prefix + suffix < most) return [];
  return old.spans.flatMap(({ kind, start, end }) => {
    const lead = LEAD.exec(old.text.slice(Math.max(0, start - 32), start))?.[0];
    if (lead === undefined || start - lead.length < old.text.length - suffix) return [];
    return { kind, start: start + shift, end: end + shift };
  });
}

/** Keeps the line that is being edited. Unlike its stream, it reads each byte only once. */
export class Redraws {
  readonly #redactor: Redactor;
  #grid: Grid | undefined;
  #cols = 0;
  /** How far the stream was read, and how far it has left. */
  #read = 0;
  #released = 0;
  #credit = MAX_CREDIT;
  #versions: Version[] = [];
  #found: Found[] = [];

  constructor(redactor: Redactor) {
    this.#redactor = redactor;
  }

  /** Reads `raw` from a little before `from` up to `to`. It begins at `origin` in the stream. */
  follow(raw: Buffer, origin: number, from: number, to: number, cols: number): void {
    let start = this.#read - origin;
    if (to <= start) return;
    if (!this.#grid || cols !== this.#cols || start < Math.max(0, from - LEAD_BYTES)) {
      start = from <= LEAD_BYTES ? 0 : Math.min(from, raw.indexOf(LF, from - LEAD_BYTES) + 1 || from);
      start = Math.max(start, this.#read - origin);
      this.#cols = cols;
      this.#versions = [];
      this.#grid = new Grid(cols, { changed: () => this.#readLine(), left: () => (this.#versions = []) });
    }
    this.#credit = Math.min(MAX_CREDIT, this.#credit + CREDIT_PER_BYTE * (to - start));
    this.#grid.write(raw.subarray(start, to), origin + start);
    this.#read = origin + to;
  }

  /** The stream pauses at `end`. Gives the offset from which on its bytes may be the start of a secret. */
  pause(end: number, isFlood: boolean, isOverdue: boolean): number {
    if (!isFlood) this.#credit = MAX_CREDIT;
    const scan = this.#read === end && this.#grid?.isEdited ? this.#readLine() : undefined;
    this.#grid?.trim();
    for (const { kind, start, isLikely } of scan?.unfinished ?? []) {
      const { view } = scan!;
      if (isOverdue && isLikely) this.#keep(view, { kind, start, end: view.bytes.length });
      if (isOverdue || view.cursor < start) continue;
      for (const offset of view.offsets!.slice(start)) if (offset >= this.#released) end = Math.min(end, offset);
    }
    return end;
  }

  get hasFound(): boolean {
    return this.#found.length > 0;
  }

  /** `mask` begins at `origin` in the stream. */
  hide(mask: Mask, origin: number): void {
    for (const { kind, bytes, offsets } of this.#found.toReversed()) {
      const view = { ...plainView(bytes), offsets: offsets.map((offset) => offset - origin) };
      mask.hide(view, 0, [{ kind, start: 0, end: bytes.length }]);
    }
  }

  /** The bytes before `offset` have left. */
  release(offset: number): void {
    this.#released = offset;
    if (this.hasFound) this.#found = this.#found.filter(({ offsets }) => offsets.some((at) => at >= offset));
  }

  #readLine(): Scan | undefined {
    if (this.#credit <= 0) return undefined;
    const { view, changeEnd } = this.#grid!.line();
    this.#credit -= VERSION_CELLS + view.bytes.length;
    const scan = this.#redactor.scan(view, this.#cols, false);
    const text = scan.text.trimEnd();
    const spans = distinct([...this.#versions.flatMap((old) => carried(old, text)), ...scan.spans]);
    for (const span of spans) this.#keep(view, { ...span, end: Math.min(span.end, changeEnd) });
    if (spans.length > 0) {
      this.#versions = [...this.#versions.filter((old) => old.text !== text), { text, spans }].slice(-MAX_VERSIONS);
    }
    return scan;
  }

  #keep(view: View, { kind, start, end }: Span): void {
    const offsets = view.offsets!.slice(start, end);
    if (!offsets.some((offset) => offset >= this.#released)) return;
    this.#found.push({ kind, bytes: Buffer.from(view.bytes.subarray(start, end)), offsets });
  }
}
