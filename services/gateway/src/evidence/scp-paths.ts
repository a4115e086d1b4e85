import { posix } from 'node:path';
import { below } from './paths.ts';
import { isLiteral, isPattern, looseMatcher, unquoted } from './scp-globs.ts';
import type { Operand, ScpSurvey } from './scp-survey.ts';

const LOOKS_LIKE_A_DIRECTORY = /\/$|^~[^/]*$/;
/** `.d` is left out: it marks directories. */
const FILE_EXTENSION = /[^/]\.(?!d$)[a-z\d]{1,5}$/i;

export interface ScpPath {
  readonly path: string;
  readonly inferred: boolean;
}

/** Says where on the target the things are that scp names at its top level. */
export interface ScpPaths {
  /** `size` is given for a file, and not for a directory. */
  of(name: string, size: number | undefined): ScpPath;
  /** What an error line is about, when no record has named a file. */
  ofError(message: string): ScpPath;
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
  /** For an operand whose last part is a pattern, and which may so stand for many names. */
  readonly fits?: (name: string) => boolean;
}

/** The sender goes through its operands in order, with a record or an error line for each. */
export class DownloadPaths implements ScpPaths {
  readonly #all: Source[];
  readonly #patterns: Source[] = [];
  /** The operands that have not been sent yet, by the name that they will have. */
  readonly #byName = new Map<string, Source[]>();
  /** An error line named no operand, so the next one in order may be the one that failed. */
  #lostTrack = false;

  constructor({ operands }: ScpSurvey) {
    this.#all = operands.map((operand, order) => {
      const name = posix.basename(operand.glob);
      const source = { ...operand, order, path: trimmed(unquoted(operand.glob)) };
      if (isPattern(name)) this.#patterns.push({ ...source, fits: looseMatcher(name) });
      else if (this.#byName.get(unquoted(name))?.push(source) === undefined) this.#byName.set(unquoted(name), [source]);
      return source;
    });
  }

  of(name: string, size: number | undefined): ScpPath {
    const named = [...(this.#byName.get(name) ?? []), ...this.#patterns.filter(({ fits }) => fits!(name))];
    const sized = named.filter(({ found }) => found?.size === undefined || found.size === size);
    const candidates = (sized.length > 0 ? sized : named).sort((one, other) => one.order - other.order);
    const [source] = candidates;
    if (source === undefined) return this.#only() ?? { path: name, inferred: true };
    const pathOf = ({ path, fits }: Source): string => (fits ? path.slice(0, path.lastIndexOf('/') + 1) + name : path);
    const path = pathOf(source);
    const isNext = !source.fits && !source.found && !this.#lostTrack;
    const isCertain = isNext || candidates.every((other) => pathOf(other) === path);
    // Once one of several has been guessed, the last one left is a guess too.
    if (isCertain) this.#strike(source);
    else this.#postpone(source);
    return { path, inferred: !isCertain || !isLiteral(source.fits ? posix.dirname(source.glob) : source.glob) };
  }

  ofError(message: string): ScpPath {
    const source = this.#all.find(({ path }) => message.includes(`: ${path}: `));
    if (source) {
      this.#strike(source);
      return { path: source.path, inferred: false };
    }
    this.#lostTrack = true;
    return this.#only() ?? { path: this.#all.map(({ path }) => path).join(' '), inferred: true };
  }

  #only(): ScpPath | undefined {
    const [source, other] = this.#all;
    return source && !other ? { path: source.path, inferred: !isLiteral(source.glob) } : undefined;
  }

  #strike(source: Source): boolean {
    const namesakes = this.#byName.get(posix.basename(source.path)) ?? [];
    const index = namesakes.indexOf(source);
    return index >= 0 && namesakes.splice(index, 1).length > 0;
  }

  #postpone(source: Source): void {
    this.#lostTrack = true;
    if (!this.#strike(source)) return;
    this.#byName.get(posix.basename(source.path))!.push({ ...source, order: source.order + this.#all.length });
  }
}
