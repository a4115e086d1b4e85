import { partsOfLine } from '../recording/line-reader.ts';
import { type TextLine, readable } from '../recording/search-text.ts';
import { SCREEN_GAP_NOTICE } from './gap-notice.ts';
import type { ScreenLine } from './screen-line.ts';
import type { ScreenObserver } from './screen.ts';

/** A line is not given again while it is among so many of the latest, however often it is redrawn. */
const REMEMBERED_CHARS = 32 * 1024;
/** A terminal may add this much to the index at once, and earns it back at the rate below. */
const BURST_CHARS = 256 * 1024;
const REFILL_CHARS_PER_MS = 16;

/** Whether `longer` is `text` with something typed into it at one place. */
function grewInto(text: string, longer: string): boolean {
  let same = 0;
  while (same < text.length && text[same] === longer[same]) same++;
  return longer.length >= text.length && longer.endsWith(text.slice(same));
}

/** Collects the searchable lines of a screen that its stream does not give: those that were wrapped, edited or drawn. */
export class ScreenText implements ScreenObserver {
  #left: { readonly line: ScreenLine; readonly atMs: number; readonly isEntered: boolean }[] = [];
  #lines: TextLine[] = [];
  readonly #remembered = new Set<string>();
  #rememberedChars = 0;
  #fromStream: ReadonlySet<string> = new Set();
  #fromStreamBefore: ReadonlySet<string> = new Set();
  #allowance = BURST_CHARS;
  #refilledMs = 0;
  #hasGap = false;

  /** The lines that the stream gave for the frames that follow, and that need not be given again. */
  expect(lines: readonly string[]): void {
    this.#fromStreamBefore = this.#fromStream;
    this.#fromStream = new Set(lines);
  }

  left(line: ScreenLine, atMs: number, isEntered: boolean): void {
    if (line.text !== '' && line.text !== this.#left.at(-1)?.line.text) this.#left.push({ line, atMs, isEntered });
  }

  /** An editor leaves a line after each key, to update its status, and comes back. That line is not complete yet. */
  rested(line: ScreenLine): void {
    const isDraft = (one: ScreenLine): boolean => one.pane.left === line.pane.left && grewInto(one.text, line.text);
    this.#left = this.#left.filter((one) => one.isEntered || one.line.first !== line.first || !isDraft(one.line));
    this.#settle();
  }

  skipped(atMs: number): void {
    this.#settle();
    this.#noteGap(atMs);
  }

  take(): TextLine[] {
    this.#settle();
    return this.#lines.splice(0);
  }

  /** Frees what only serves to give no line twice. */
  forget(): void {
    this.#remembered.clear();
    this.#rememberedChars = 0;
    this.#fromStream = this.#fromStreamBefore = new Set();
  }

  #settle(): void {
    for (const { line, atMs, isEntered } of this.#left.splice(0)) {
      for (const reading of line.readings()) {
        const text = readable(reading);
        // A command that runs again is a new hit.
        if (text === '' || (!this.#remember(text) && !isEntered)) continue;
        if (!this.#fromStream.has(text) && !this.#fromStreamBefore.has(text)) this.#keep(text, atMs);
      }
    }
  }

  /** Gives whether it is new. */
  #remember(text: string): boolean {
    const isNew = !this.#remembered.delete(text);
    this.#remembered.add(text);
    if (isNew) this.#rememberedChars += text.length;
    if (this.#rememberedChars <= REMEMBERED_CHARS) return isNew;
    for (const oldest of this.#remembered) {
      if (this.#rememberedChars <= REMEMBERED_CHARS / 2) break;
      this.#remembered.delete(oldest);
      this.#rememberedChars -= oldest.length;
    }
    return isNew;
  }

  #keep(line: string, atMs: number): void {
    const earned = Math.max(0, atMs - this.#refilledMs) * REFILL_CHARS_PER_MS;
    this.#allowance = Math.min(BURST_CHARS, this.#allowance + earned);
    this.#refilledMs = atMs;
    if (this.#allowance <= 0) return this.#noteGap(atMs);
    this.#allowance -= line.length;
    for (const text of partsOfLine(line)) this.#lines.push({ atMs, text });
  }

  #noteGap(atMs: number): void {
    if (!this.#hasGap) this.#lines.push({ atMs, text: SCREEN_GAP_NOTICE });
    this.#hasGap = true;
  }
}
