// The operator's screen, while it shows what a user saw.
import { constants } from 'node:os';
import type { ScreenFilter } from '@sallyport/audit';
import { note, writeRaw } from './output.ts';

export class Screen {
  readonly #filter: ScreenFilter;
  #warnedOfSize = false;

  /** Other commands start faster without the package that has the filter. */
  static async open(): Promise<Screen> {
    const audit = await import('@sallyport/audit');
    return new Screen(new audit.ScreenFilter());
  }

  private constructor(filter: ScreenFilter) {
    this.#filter = filter;
    process.once('SIGINT', this.#interrupt).once('SIGTERM', this.#interrupt);
  }

  draw(text: string): Promise<void> {
    return writeRaw(this.#filter.write(text));
  }

  /** Says so, once, when the user's terminal does not fit into this one. */
  fit(cols: number, rows: number): void {
    const { isTTY, columns, rows: ownRows } = process.stdout;
    if (!isTTY || !columns || this.#warnedOfSize || (cols <= columns && rows <= ownRows)) return;
    this.#warnedOfSize = true;
    note(`The user's terminal is ${cols}x${rows}, and yours is ${columns}x${ownRows}: enlarge it for a true picture.`);
  }

  readonly #interrupt = (signal: NodeJS.Signals): void => {
    this[Symbol.dispose]();
    process.exit(128 + constants.signals[signal]);
  };

  [Symbol.dispose](): void {
    process.off('SIGINT', this.#interrupt).off('SIGTERM', this.#interrupt);
    if (process.stdout.isTTY) process.stdout.write(`${this.#filter.reset()}\n`);
  }
}
