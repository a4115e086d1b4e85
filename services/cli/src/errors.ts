import type { Problem } from '@sallyport/policy';

/** Exit statuses, with what each means. Scripts rely on them. */
export const EXITS = {
  failed: { status: 1, meaning: 'It failed, or a check found a fault.' },
  usage: { status: 2, meaning: 'The command line is wrong.' },
  unavailable: { status: 3, meaning: 'The gateway cannot be reached or cannot serve now. Trying again may help.' },
  unauthorized: { status: 4, meaning: 'The token is missing or refused, or its role is too low.' },
  notFound: { status: 5, meaning: 'What the command names does not exist.' },
  conflict: { status: 6, meaning: 'It exists already, someone else changed it, or a file owns the policy.' },
} as const;

export type Exit = keyof typeof EXITS;

/** A failure that the operator can act on. It is shown without a stack trace. */
export class CommandError extends Error {
  readonly exit: Exit;
  /** What to do next. */
  readonly hint: string | undefined;
  /** Further lines, such as the faults of a policy. */
  readonly details: readonly string[];

  constructor(
    message: string,
    options: { exit?: Exit; hint?: string | undefined; details?: readonly string[]; cause?: unknown } = {},
  ) {
    super(message, { cause: options.cause });
    this.exit = options.exit ?? 'failed';
    this.hint = options.hint;
    this.details = options.details ?? [];
  }
}

export function usageError(message: string, hint?: string): CommandError {
  return new CommandError(message, { exit: 'usage', hint });
}

const SYSTEM_CAUSES: Record<string, string> = {
  EACCES: 'permission denied',
  ECONNREFUSED: 'connection refused',
  ECONNRESET: 'the connection was cut',
  EEXIST: 'it exists already',
  EHOSTUNREACH: 'no route to the host',
  EISDIR: 'it is a directory',
  ENOENT: 'no such file or directory',
  ENOSPC: 'the disk is full',
  ENOTDIR: 'part of the path is not a directory',
  ENOTFOUND: 'no such host',
  EROFS: 'the file system is read-only',
};

export function codeOf(error: unknown): string | undefined {
  const { code } = Object(error) as { code?: unknown };
  return typeof code === 'string' ? code : undefined;
}

/** A few words on why a call failed, to follow a colon. */
export function causeOf(error: unknown): string {
  return SYSTEM_CAUSES[codeOf(error) ?? ''] ?? (error instanceof Error ? error.message : String(error));
}

/** Errors of the other packages already say what is wrong, over one or more lines. */
export function asCommandError(error: unknown): CommandError {
  if (error instanceof CommandError) return error;
  const [message = '', ...details] = (error instanceof Error ? error.message : String(error)).split('\n');
  const isBug = (error instanceof TypeError || error instanceof ReferenceError) && codeOf(error) === undefined;
  return new CommandError(message, {
    exit: codeOf(error) === 'CONFLICT' ? 'conflict' : 'failed',
    hint: isBug ? 'This looks like a bug. SALLYPORT_DEBUG=1 shows where it happened.' : undefined,
    details: details.map((line) => line.trim()),
    cause: error,
  });
}

/** `policy.yaml:7:14: rules[0].allow: …`, which editors can follow. Without a file, no place is given. */
export function problemLine({ line, column, path, message }: Problem, file?: string): string {
  return [file && `${file}:${line}:${column}`, path, message].filter(Boolean).join(': ');
}

export function refusedPolicy(file: string, problems: readonly Problem[], hint?: string): CommandError {
  const details = problems.map((problem) => problemLine(problem, file));
  return new CommandError(`the policy in ${file} is refused`, { details, hint });
}
