import { printable } from '@sallyport/ssh';

/** The keys and indexes that lead to a value. */
export type Path = readonly (string | number)[];

export interface Position {
  /** From 1. */
  readonly line: number;
  /** From 1. */
  readonly column: number;
}

export interface Problem extends Position {
  /** Such as `rules[2].destinations[0]`. Empty for the document as a whole. */
  readonly path: string;
  readonly message: string;
}

/** Errors, or warnings, reported for one policy. */
export const MAX_PROBLEMS = 50;

/** `invalid`: a policy or question is refused. `not-found`: an edit names something that the policy does not have. */
export type PolicyErrorCode = 'invalid' | 'not-found';

/** The message has one line for each problem, and is safe for a terminal. */
export class PolicyError extends Error {
  readonly code: PolicyErrorCode;
  /** At most 50, in the order of the text. Empty when the fault is not at a place in a policy. */
  readonly problems: readonly Problem[];

  constructor(cause: string | readonly Problem[], code: PolicyErrorCode = 'invalid') {
    super(typeof cause === 'string' ? printable(cause) : cause.map(formatProblem).join('\n'));
    this.name = 'PolicyError';
    this.code = code;
    this.problems = typeof cause === 'string' ? [] : cause;
  }
}

/** `line 7, column 14: rules[0].allow[1]: …` */
function formatProblem({ line, column, path, message }: Problem): string {
  return `line ${line}, column ${column}: ${path === '' ? '' : `${path}: `}${message}`;
}

export function formatPath(path: Path): string {
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${printable(step, 80)}`));
  return steps.join('').replace(/^\./, '');
}

/** Someone else's text, made fit to stand in a message. */
export function quote(text: string): string {
  return `"${printable(text, 120)}"`;
}

/** Thrown by the parser of a single value, which does not know where in the policy it stands. */
export class InvalidValue extends Error {}

/** The position of what has no text. */
export function nowhere(): Position {
  return { line: 1, column: 1 };
}

/** Collects errors and warnings, so that one run reports them all. */
export class Report {
  readonly errors: Problem[] = [];
  readonly warnings: Problem[] = [];
  #locate: (path: Path, part: 'key' | 'value') => Position;

  constructor(locate: (path: Path, part: 'key' | 'value') => Position) {
    this.#locate = locate;
  }

  error(path: Path, message: string, part: 'key' | 'value' = 'value'): void {
    this.#add(this.errors, path, message, part);
  }

  warn(path: Path, message: string): void {
    this.#add(this.warnings, path, message, 'value');
  }

  /** Parses a value, if there is one. A bad value is reported and gives undefined, as does any once the report is full. */
  parse<T>(path: Path, value: string | undefined, parser: (value: string) => T): T | undefined {
    try {
      return value === undefined || this.isFull ? undefined : parser(value);
    } catch (error) {
      if (!(error instanceof InvalidValue)) throw error;
      this.error(path, error.message);
      return undefined;
    }
  }

  /** Parses the items of a list, if there is one. Bad items are reported and left out. */
  parseEach<T>(path: Path, values: readonly string[] | undefined, parser: (value: string) => T): T[] | undefined {
    return values
      ?.map((value, index) => this.parse([...path, index], value, parser))
      .filter((item) => item !== undefined);
  }

  get isFull(): boolean {
    return this.errors.length >= MAX_PROBLEMS;
  }

  /** Lets go of the YAML tree, which is many times the size of the policy. Compiled selectors still hold the report. */
  close(): void {
    this.#locate = nowhere;
  }

  /** The errors on one line, for data that has no text to point into. */
  summary(): string {
    return this.errors.map(({ path, message }) => (path ? `${path}: ${message}` : message)).join('; ');
  }

  throwIfFailed(): void {
    if (this.errors.length > 0) throw new PolicyError(inTextOrder(this.errors));
  }

  #add(problems: Problem[], path: Path, message: string, part: 'key' | 'value'): void {
    if (problems.length >= MAX_PROBLEMS) return;
    problems.push({ ...this.#locate(path, part), path: formatPath(path), message: printable(message) });
  }
}

export function inTextOrder(problems: readonly Problem[]): Problem[] {
  return problems.toSorted((a, b) => a.line - b.line || a.column - b.column);
}
