import { asCommandError } from '../errors.ts';

export interface Finding {
  /** Only `fail` changes the exit status. */
  result: 'ok' | 'skip' | 'warn' | 'fail';
  check: string;
  detail: string;
  hint?: string | undefined;
}

export function failure(check: string, error: unknown): Finding {
  const { message, details, hint } = asCommandError(error);
  const isCircular = hint?.includes('sallyport doctor');
  return { result: 'fail', check, detail: [message, ...details].join('; '), hint: isCircular ? undefined : hint };
}
