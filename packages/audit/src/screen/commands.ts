// Which lines of a screen are commands. No terminal is told that, so it is a guess from prompts and from the cursor.
import type { TextLine } from '../recording/search-text.ts';
import type { Emulator } from './emulator.ts';
import { CONTINUATION, MIN_DISTINCT_PROMPT_CHARS, promptOf } from './prompts.ts';
import { ScreenLine } from './screen-line.ts';
import type { ScreenObserver } from './screen.ts';

/** In an editor, a line that begins so is a comment or a quotation. */
const NO_PROMPT_IN_EDITOR = /^\s*[#>%]+ $|[-=]> $|^\s/;
/** How bash asks for the rest of a command. Lines of output begin so too. */
const MORE = '> ';
/** What zsh shows at the right margin, if it is told to. */
const RIGHT_PROMPT = /^ {4,}\S+(?: \S+)*$/;
/** These may still stand on the screen, or in another window. */
const REMEMBERED_COMMANDS = 64;

/**
 * Finds the commands that were entered at a prompt. bash and zsh turn bracketed paste off when they accept a line. For
 * other shells, and within tmux, a command is a line on which the cursor waited after a prompt, and which it then left.
 */
export class CommandFinder implements ScreenObserver {
  /** Output was skipped, so commands may be missing. */
  hasGap = false;
  #commands: TextLine[] = [];
  /** The latest prompt at which the cursor waited, and what stood to its right. */
  #prompt: string | undefined;
  #rightPrompt = '';
  /** The cursor has waited at that prompt since the last command. */
  #isPrompted = false;
  /** A command whose line the cursor has left. It may yet come back. */
  #held: TextLine | undefined;
  /** While a shell says that it reads a line: where that began. */
  #editedRow: (() => number) | undefined;
  #hasRestedInEdit = false;
  #latest: string[] = [];
  /** The line on which the cursor last waited. */
  #waiting = '';

  editing(isOn: boolean, screen: Emulator, atMs: number): void {
    const firstRow = this.#editedRow?.();
    this.#editedRow = isOn && !screen.isAlternate ? screen.followRow() : undefined;
    if (screen.isAlternate) return;
    this.#confirm();
    if (!isOn && firstRow !== undefined) this.#accept(screen, firstRow, atMs);
    this.#isPrompted = this.#hasRestedInEdit = false;
  }

  printed(screen: Emulator, atMs: number): void {
    if (this.#prompt !== undefined) this.left(new ScreenLine(screen), atMs, !screen.isAlternate, screen);
  }

  left(line: ScreenLine, atMs: number, isEntered: boolean, screen: Emulator): void {
    if (this.#editedRow && screen.isAlternate) this.editing(false, screen, atMs);
    this.#leaveAbove(line, screen, atMs);
    // A program hides the cursor while it redraws old lines.
    if (this.#editedRow || this.#prompt === undefined || !screen.showsCursor) return;
    const isTypedAhead = isEntered && this.#prompt.length >= MIN_DISTINCT_PROMPT_CHARS;
    const text = this.#commandIn(line.text, this.#prompt);
    if (!text || !(this.#isPrompted || isTypedAhead)) return;
    if (this.#mayBeOutput(text, screen)) return;
    this.#confirmIfAbove(text, line, screen);
    this.#held = { atMs, text };
  }

  rested(whole: ScreenLine, screen: Emulator, atMs: number): void {
    const line = this.#withoutContinued(whole, screen);
    const { beforeCursor, text } = line;
    this.#leaveAbove(line, screen, atMs);
    if (screen.showsCursor && text !== '') this.#waiting = text;
    if (!screen.showsCursor || beforeCursor === '') return this.#wait(screen);
    const rest = text.slice(beforeCursor.length);
    const isBare = rest === '' || RIGHT_PROMPT.test(rest);
    const looksLikePrompt = promptOf(beforeCursor) === beforeCursor;
    const isFirstInEdit = this.#editedRow !== undefined && !this.#hasRestedInEdit;
    this.#hasRestedInEdit = true;
    if (isBare && (looksLikePrompt || (isFirstInEdit && !promptOf(beforeCursor) && beforeCursor.endsWith(' ')))) {
      if (screen.isAlternate && NO_PROMPT_IN_EDITOR.test(beforeCursor) && !this.#asksForMore(line, screen)) return;
      this.#prompted(beforeCursor, line, screen, atMs);
      this.#rightPrompt = rest.trim();
    } else if (this.#prompt !== undefined && text.startsWith(this.#prompt)) {
      this.#confirmIfAbove(this.#commandIn(text, this.#prompt)!, line, screen);
      this.#held = undefined;
      this.#isPrompted = true;
    } else if (screen.isAlternate && promptOf(beforeCursor)?.includes('@')) {
      // The first keys came with the prompt.
      this.#prompted(promptOf(beforeCursor)!, line, screen, atMs);
    }
  }

  skipped(): void {
    this.#confirm();
    this.hasGap = true;
  }

  /** `isLast` when the terminal has closed. */
  take(isLast = false): TextLine[] {
    if (isLast && !this.#isPrompted) this.#confirm();
    return this.#commands.splice(0);
  }

  /** A row that was full is continued, and not wrapped, if a whole prompt for more appears below it at once. */
  #withoutContinued(line: ScreenLine, screen: Emulator): ScreenLine {
    if (this.#editedRow || screen.y === line.first || line.text === this.#waiting) return line;
    const { left, right } = line.pane;
    const start = screen.row(screen.y)!.translateToString(false, left, screen.x);
    if (CONTINUATION.exec(start)?.[0] !== start) return line;
    if (line.beforeCursor.slice(0, -start.length).trimEnd() !== this.#waiting) return line;
    screen.prompts.learnContinued(screen.row(screen.y - 1)!.translateToString(false, left, right));
    return new ScreenLine(screen);
  }

  /** A command that fills its row is not left until a prompt appears below it. */
  #leaveAbove({ above }: ScreenLine, screen: Emulator, atMs: number): void {
    if (above?.text !== this.#waiting || !screen.showsCursor) return;
    this.#waiting = '';
    this.left(above, atMs, false, screen);
  }

  #asksForMore({ beforeCursor, first, pane }: ScreenLine, screen: Emulator): boolean {
    if (beforeCursor !== MORE || this.#prompt === undefined || first <= pane.top) return false;
    return `${new ScreenLine(screen, first - 1, pane).text} `.startsWith(this.#prompt);
  }

  #mayBeOutput(command: string, screen: Emulator): boolean {
    return (
      screen.isAlternate && this.#prompt === MORE && this.#held !== undefined && !command.startsWith(this.#held.text)
    );
  }

  #prompted(prompt: string, line: ScreenLine, screen: Emulator, atMs: number): void {
    const above = screen.isAlternate ? this.#commandAbove(line, screen) : undefined;
    if (above !== undefined && !this.#mayBeOutput(above, screen)) this.#correct(above, atMs);
    this.#confirm();
    this.#prompt = prompt;
    this.#isPrompted = true;
  }

  /** The cursor waits at the start of a row, as it does while a command runs. */
  #wait(screen: Emulator): void {
    if (this.#held && screen.showsCursor) this.#isPrompted = false;
  }

  /** The held command was a draft of `command`, unless it stands above that as a command of its own. */
  #confirmIfAbove(command: string, line: ScreenLine, screen: Emulator): void {
    const held = this.#held?.text;
    if (held === undefined || command.startsWith(held)) return;
    // In tmux, a recalled command may be left while it is edited, and it too stands above.
    if (screen.isAlternate && held === this.#latest.at(-1)) return;
    if (this.#commandAbove(line, screen) === held) this.#confirm();
  }

  /** tmux may draw the last keys only after the line was entered. So what stands above the next prompt counts. */
  #correct(above: string, atMs: number): void {
    if (above === this.#held?.text) return;
    const isNew = above !== '' && !this.#latest.includes(above);
    this.#held = isNew ? { atMs: this.#held?.atMs ?? atMs, text: above } : undefined;
  }

  #commandAbove({ first, pane }: ScreenLine, screen: Emulator): string | undefined {
    for (let y = first - 1; this.#prompt !== undefined && y >= Math.max(0, pane.top);) {
      const line = new ScreenLine(screen, y, pane);
      if (`${line.text} `.startsWith(this.#prompt)) return this.#commandIn(line.text, this.#prompt) ?? '';
      y = line.first - 1;
    }
    return undefined;
  }

  /** A pasted command may have several lines. They reach from the last prompt down to the cursor. */
  #accept(screen: Emulator, firstRow: number, atMs: number): void {
    const lines: string[] = [];
    for (let y = screen.y; y >= firstRow && screen.row(y);) {
      const line = new ScreenLine(screen, y);
      lines.unshift(line.text);
      y = line.first - 1;
    }
    const seen = this.#prompt;
    // The line feed that follows must not give the command again.
    this.#prompt = undefined;
    const known = lines.findLastIndex((line) => seen !== undefined && line.startsWith(seen.trimEnd()));
    const start = known >= 0 ? known : lines.findLastIndex((line) => promptOf(`${line} `));
    if (start < 0) return;
    const prompt = known >= 0 ? seen! : promptOf(`${lines[start]} `)!;
    const text = [this.#commandIn(lines[start]!, prompt) ?? '', ...lines.slice(start + 1)].join('\n').trim();
    if (text !== '') this.#held = { atMs, text };
    this.#confirm();
  }

  #commandIn(line: string, prompt: string): string | undefined {
    if (!line.startsWith(prompt)) return undefined;
    const hasRightPrompt = this.#rightPrompt !== '' && line.endsWith(` ${this.#rightPrompt}`);
    return line.slice(prompt.length, hasRightPrompt ? -this.#rightPrompt.length : undefined).trim();
  }

  #confirm(): void {
    // Ctrl-C gives up a line.
    if (this.#held && !this.#held.text.endsWith('^C')) this.#commands.push(this.#held);
    if (this.#held) this.#latest = [...this.#latest.slice(1 - REMEMBERED_COMMANDS), this.#held.text];
    this.#held = undefined;
  }
}
