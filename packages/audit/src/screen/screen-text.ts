import { partsOfLine } from '../recording/line-reader.ts';
import { asScrap } from '../recording/scraps.ts';
import { type TextLine, readable } from '../recording/search-text.ts';
import type { Emulator } from './emulator.ts';
import { SCREEN_GAP_NOTICE } from './gap-notice.ts';
import { promptOf } from './prompts.ts';
import { ScreenLine } from './screen-line.ts';
import type { ScreenObserver } from './screen.ts';

/** A line is not given again while it is among so many of the latest, however often it is redrawn. */
const REMEMBERED_CHARS = 32 * 1024;
/** A terminal may add this much to the index at once, and earns it back at the rate below. */
const BURST_CHARS = 256 * 1024;
const REFILL_CHARS_PER_MS = 16;

interface Left {
  readonly line: ScreenLine;
  readonly atMs: number;
  readonly isEntered: boolean;
  /** It was typed in a full-screen program, so it is no redraw of an earlier line with the same text. */
  isTyped: boolean;
  isScrap: boolean;
}

/** Whether `longer` is `text` with something typed into it at one place. */
function grewInto(text: string, longer: string): boolean {
  let same = 0;
  while (same < text.length && text[same] === longer[same]) same++;
  return longer.length >= text.length && longer.endsWith(text.slice(same));
}

/** Collects the searchable lines of a screen that its stream does not give: those that were wrapped, edited or drawn. */
export class ScreenText implements ScreenObserver {
  #left: Left[] = [];
  /** The line on which the cursor last waited, and whether that is being typed. */
  #waiting = { text: '', isTyped: false };
  #hasEcho = false;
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

  echoed(): void {
    this.#hasEcho = true;
  }

  printed(screen: Emulator, atMs: number): void {
    const line = screen.isAlternate || this.#waiting.text !== '' ? new ScreenLine(screen) : undefined;
    if (line?.above) this.#add(line.above, atMs, false, screen, false);
    // The stream has this line, and a redraw must not add it.
    if (line && screen.isAlternate && screen.showsCursor) this.#remember(readable(line.text));
    this.#waiting = { text: '', isTyped: false };
    this.#hasEcho = false;
  }

  left(line: ScreenLine, atMs: number, isEntered: boolean, screen: Emulator): void {
    this.#add(line, atMs, isEntered, screen, this.#hasEcho);
    this.#hasEcho = false;
  }

  /** An editor leaves a line after each key, to update its status, and comes back. That line is not complete yet. */
  rested(line: ScreenLine, screen: Emulator, atMs: number): void {
    if (line.above) this.#add(line.above, atMs, false, screen, false);
    const isDraft = (one: ScreenLine): boolean => one.pane.left === line.pane.left && grewInto(one.text, line.text);
    this.#left = this.#left.filter((one) => one.isEntered || one.line.first !== line.first || !isDraft(one.line));
    // A line that wraps at the bottom of a pane moves up.
    for (const one of this.#left) {
      if (!screen.isAlternate || one.line.first <= line.first || !isDraft(one.line)) continue;
      one.isScrap = true;
      one.isTyped = false;
    }
    this.#settle();
    if (!screen.showsCursor || line.text === this.#waiting.text) {
      this.#waiting.isTyped ||= screen.showsCursor && promptOf(line.text) !== undefined;
      return;
    }
    const hasGrown = this.#waiting.text !== '' && line.text.startsWith(this.#waiting.text);
    this.#waiting = { text: line.text, isTyped: hasGrown || promptOf(line.text) !== undefined };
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

  #add(line: ScreenLine, atMs: number, isEntered: boolean, screen: Emulator, hasEcho: boolean): void {
    if (line.above) this.#add(line.above, atMs, false, screen, false);
    const { text } = line;
    if (text === '') return;
    const hasPrompt = screen.isAlternate && promptOf(text) !== undefined;
    const hasWaited = this.#waiting.isTyped && text === this.#waiting.text;
    if (hasWaited) this.#waiting.isTyped = false;
    const isTyped = screen.isAlternate && (hasWaited || (hasEcho && hasPrompt));
    if (!isTyped && text === this.#left.at(-1)?.line.text) return;
    const isScrap = screen.isAlternate && !screen.showsCursor && (!hasPrompt || line.mayBeCut) && !isTyped;
    this.#left.push({ line, atMs, isEntered, isTyped, isScrap });
  }

  #settle(): void {
    const streamHas = (text: string): boolean => this.#fromStream.has(text) || this.#fromStreamBefore.has(text);
    for (const { line, atMs, isEntered, isTyped, isScrap } of this.#left.splice(0)) {
      for (const reading of line.readings()) {
        const text = readable(reading);
        // A command that runs again is a new hit.
        if (text === '' || (!this.#remember(text) && !isEntered && !isTyped) || streamHas(text)) continue;
        // Only a command is worth storing both as a scrap and as a whole line.
        if (streamHas(asScrap(text)) && (isScrap || !(isTyped || promptOf(text)))) continue;
        this.#keep(text, atMs, isScrap);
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

  #keep(line: string, atMs: number, isScrap: boolean): void {
    const earned = Math.max(0, atMs - this.#refilledMs) * REFILL_CHARS_PER_MS;
    this.#allowance = Math.min(BURST_CHARS, this.#allowance + earned);
    this.#refilledMs = atMs;
    if (this.#allowance <= 0) return this.#noteGap(atMs);
    this.#allowance -= line.length;
    for (const text of partsOfLine(line)) this.#lines.push({ atMs, text: isScrap ? asScrap(text) : text });
  }

  #noteGap(atMs: number): void {
    if (!this.#hasGap) this.#lines.push({ atMs, text: SCREEN_GAP_NOTICE });
    this.#hasGap = true;
  }
}
