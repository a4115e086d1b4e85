import type { Config } from './schema.ts';

/** The sealing key opens the index, so offline keys alone mean no index unless the operator asks for one. */
export function isSearchOn({ search, offlineOnly }: Config['recordings']): boolean {
  return search ?? !offlineOnly;
}
