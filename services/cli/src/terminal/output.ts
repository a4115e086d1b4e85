// Results go to standard output; notes, progress and errors to standard error. All but `writeRaw` make text inert.
import { once } from 'node:events';
import { inspect } from 'node:util';
import { type CommandError, EXITS, causeOf, codeOf } from '../errors.ts';
import { inertLine, inertText } from './escape.ts';

const PROGRESS_INTERVAL_MS = 200;

function onOutputError(error: Error): void {
  // The reader has what it wanted, as with `| head`.
  if (codeOf(error) === 'EPIPE') process.exit();
  note(`sallyport: cannot write the output: ${causeOf(error)}`);
  process.exit(EXITS.failed.status);
}

/** Ends the process when its output can no longer be written. */
export function watchOutput(): void {
  process.stdout.on('error', onOutputError);
  process.stderr.on('error', () => {});
}

/** For `serve`, whose sessions must outlive a reader of its output. */
export function surviveClosedOutput(): void {
  process.stdout.off('error', onOutputError).on('error', () => {});
}

/** Writes as it is, and waits for a slow reader. */
export async function writeRaw(data: string | Uint8Array): Promise<void> {
  if (!process.stdout.write(data)) await once(process.stdout, 'drain');
}

function joinLines(lines: readonly string[]): string {
  return lines.map((line) => `${inertLine(line)}\n`).join('');
}

export function print(...lines: readonly string[]): void {
  process.stdout.write(joinLines(lines));
}

/** A file's text: exact for a pipe, inert for a terminal. */
export function printDocument(text: string): void {
  process.stdout.write(process.stdout.isTTY ? inertText(text) : text);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${inertText(JSON.stringify(value, undefined, 2))}\n`);
}

export function jsonLine(value: unknown): string {
  return `${inertText(JSON.stringify(value))}\n`;
}

export function note(...lines: readonly string[]): void {
  process.stderr.write(joinLines(lines));
}

export function reportError(error: CommandError, asJson: boolean): void {
  const { message, details, hint, exit } = error;
  process.exitCode = EXITS[exit].status;
  if (asJson) process.stderr.write(jsonLine({ error: message, details, hint, status: process.exitCode }));
  else note(`sallyport: ${message}`, ...details.map((line) => `  ${line}`), ...(hint ? [hint] : []));
  if (process.env.SALLYPORT_DEBUG) note(...inspect(error.cause ?? error).split('\n'));
}

/** One line that rewrites itself. It shows only on a terminal that the results do not also go to. */
export class Progress {
  readonly #enabled: boolean;
  #shownAt = 0;

  constructor({ resultsOnStdout = false } = {}) {
    this.#enabled = process.stderr.isTTY && !(resultsOnStdout && process.stdout.isTTY);
  }

  update(text: () => string): void {
    if (!this.#enabled || Date.now() - this.#shownAt < PROGRESS_INTERVAL_MS) return;
    this.#shownAt = Date.now();
    process.stderr.write(`\r${inertLine(text())}\x1b[K`);
  }

  [Symbol.dispose](): void {
    if (this.#shownAt > 0) process.stderr.write('\r\x1b[K');
  }
}
