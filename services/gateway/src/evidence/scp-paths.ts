import { posix } from 'node:path';
import { below } from './paths.ts';
import { hasBraces, isLiteral, isPattern, looseMatcher, unquoted } from './scp-globs.ts';
import type { Operand, ScpSurvey } from './scp-survey.ts';

const LOOKS_LIKE_A_DIRECTORY = /\/$|^~[^/]*$/;
/** `.d` is left out: it marks directories. */
const FILE_EXTENSION = /[^/]\.(?!d$)[a-z\d]{1,5}$/i;
const ERROR_WITH_PATH = /^error: [^:]*: (.+): [^:]*$/;
const A_HOME = /^~[^/]*\/*$/;
/** The operands of one name, and the patterns, that are weighed for a file. With more, its path is a guess. */
const MAX_CANDIDATES = 256;
const MAX_GUESS_LENGTH = 1024;

export interface ScpPath {
  readonly path: string;
  readonly inferred: boolean;
}

/** Says where on the target the things are that scp names at its top level. */
export interface ScpPaths {
  /** `size` is given for a file, and not for a directory. */
  of(name: string, size: number | undefined): ScpPath;
  /** What an error line of the target is about, when no record has named a file. */
  ofError(message: string): ScpPath;
  /** The receiver has refused a file's times, so the sender leaves the file out without having named it. */
  skip?(): void;
}

export function uploadPaths({ operands, isDirectory }: ScpSurvey): ScpPaths {
  const { glob } = operands[0]!;
  const path = unquoted(glob);
  const looksLikeTheEntry = (name: string, isFile: boolean): boolean =>
    !LOOKS_LIKE_A_DIRECTORY.test(path) && (posix.basename(path) === name || (isFile && FILE_EXTENSION.test(path)));
  return {
    of: (name, size) => ({
      path: (isDirectory ?? !looksLikeTheEntry(name, size !== undefined)) ? below(path, name) : trimmed(path),
      inferred: isDirectory === undefined || !isLiteral(glob),
    }),
    ofError: () => ({ path, inferred: !isLiteral(glob) }),
  };
}

function trimmed(path: string): string {
  let end = path.length;
  while (end > 1 && path[end - 1] === '/') end--;
  return path.slice(0, end);
}

interface Source extends Operand {
  readonly path: string;
  readonly order: number;
  /** The path is what the shell makes of the operand. */
  readonly isPlain: boolean;
  /** For an operand that may stand for many names. */
  readonly fits: ((name: string) => boolean) | undefined;
  /** How many files have been put down to it. */
  uses: number;
}

function sourceOf(operand: Operand, order: number): Source {
  const { glob } = operand;
  const name = posix.basename(glob);
  const hasAnyName = A_HOME.test(glob) || hasBraces(glob);
  const fits = hasAnyName ? () => true : isPattern(name) ? looseMatcher(name) : undefined;
  const isPlain = !hasAnyName && isLiteral(fits ? posix.dirname(glob) : glob);
  return { ...operand, order, path: trimmed(unquoted(glob)), isPlain, fits, uses: 0 };
}

/**
 * The sender goes through its operands in order, with a record or an error line for each. That tells them apart up to the
 * first one that the shell expands. From there, a path is certain only if no other operand could have given the file.
 */
export class DownloadPaths implements ScpPaths {
  readonly #all: Source[];
  readonly #paths: Set<string>;
  /** The operand that is due, while that is known. */
  #next = 0;
  /** Once it is not known: the operands that were left. */
  #left: { readonly byName: Map<string, Source[]>; readonly patterns: Source[] } | undefined;

  constructor({ operands }: ScpSurvey) {
    this.#all = operands.map(sourceOf);
    this.#paths = new Set(this.#all.map(({ path }) => path));
  }

  of(name: string, size: number | undefined): ScpPath {
    const due = this.#takeDue(({ path }) => posix.basename(path) === name);
    if (due) return { path: due.path, inferred: false };
    const lists = [this.#left!.byName.get(name) ?? [], this.#left!.patterns];
    const named = lists.flatMap((list) => list.slice(0, MAX_CANDIDATES)).filter(({ fits }) => fits?.(name) ?? true);
    const sized = named.filter(({ found }) => found?.size === undefined || found.size === size);
    // A file may grow at any time, so its size only picks the guess.
    const candidates = sized.length > 0 ? sized : named;
    const [source] = candidates.sort((one, other) => one.uses - other.uses || one.order - other.order);
    if (source === undefined) return this.#only() ?? { path: name, inferred: true };
    const pathOf = ({ path, fits }: Source): string => (fits ? path.slice(0, path.lastIndexOf('/') + 1) + name : path);
    const path = pathOf(source);
    if (!source.fits) source.uses++;
    const isCertain = named.every((other) => other.isPlain && pathOf(other) === path);
    return { path, inferred: !isCertain || lists.some((list) => list.length > MAX_CANDIDATES) };
  }

  ofError(message: string): ScpPath {
    const [, named] = ERROR_WITH_PATH.exec(message) ?? [];
    this.#takeDue(({ path }) => path === named);
    if (named !== undefined && this.#paths.has(named)) return { path: named, inferred: false };
    return { path: named ?? this.#all[0]!.path.slice(0, MAX_GUESS_LENGTH), inferred: true };
  }

  skip(): void {
    this.#takeDue(() => true);
  }

  #only(): ScpPath | undefined {
    const [source, other] = this.#all;
    return source && !other ? { path: source.path, inferred: !isLiteral(source.glob) } : undefined;
  }

  /** Gives the operand that is due, if that is known and it is `expected`. Otherwise the order is lost for good. */
  #takeDue(expected: (source: Source) => boolean): Source | undefined {
    if (this.#left) return undefined;
    const due = this.#all[this.#next];
    if (due?.isPlain && !due.fits && !due.found && expected(due)) return this.#all[this.#next++];
    const left = this.#all.slice(this.#next);
    const named = left.filter(({ fits }) => !fits);
    this.#left = {
      byName: Map.groupBy(named, ({ path }) => posix.basename(path)),
      patterns: left.filter(({ fits }) => fits),
    };
    return undefined;
  }
}
