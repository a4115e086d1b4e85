import { SshError, printable } from '../errors.ts';
import { matchesWildcard } from '../wildcard.ts';
import type { AlgorithmKind } from './types.ts';

/**
 * Names, in an array or joined by commas. As in OpenSSH, a plain list replaces the registry's, `+` appends, `^`
 * prepends and `-` removes. An operator holds until the next one, so `'+aes128-cbc,-*-ctr'` does both. `*` and `?`
 * match registered names only: an algorithm that is not registered must be named in full.
 */
export type AlgorithmList = string | readonly string[];

export type AlgorithmLists = { readonly [Kind in AlgorithmKind]?: AlgorithmList | undefined };

interface Edit {
  readonly operator: string;
  readonly patterns: string[];
}

function parse(kind: AlgorithmKind, list: AlgorithmList): Edit[] {
  const parts = typeof list === 'string' ? [list] : list;
  if (!Array.isArray(parts) || parts.some((part) => typeof part !== 'string')) {
    throw new SshError('INVALID_OPTION', 'caller', `The ${kind} list must be a string or an array of strings`);
  }
  const edits: Edit[] = [];
  for (const item of parts.join(',').match(/[^\s,]+/g) ?? []) {
    const operator = /^[+^-]/.exec(item)?.[0] ?? '';
    const last = edits.at(-1);
    const pattern = item.slice(operator.length);
    if (last && (operator === '' || operator === last.operator)) last.patterns.push(pattern);
    else edits.push({ operator, patterns: [pattern] });
  }
  return edits;
}

function matching(pattern: string, names: readonly string[]): string[] {
  return names.filter((name) => matchesWildcard(pattern, name));
}

/** The names that `list` leaves, in order. `known` is every name that may be asked for, `registered` included. */
export function applyList(
  kind: AlgorithmKind,
  list: AlgorithmList,
  registered: readonly string[],
  known: readonly string[],
): string[] {
  const edits = parse(kind, list);
  let names = edits[0]?.operator ? [...registered] : [];
  for (const { operator, patterns } of edits) {
    const chosen = patterns.flatMap((pattern) => {
      // A misspelt removal would leave an algorithm on, so it is as much an error as a misspelt addition.
      if (matching(pattern, known).length === 0) {
        const message = `Unknown ${kind} algorithm "${printable(pattern)}". Choose from: ${known.join(', ')}`;
        throw new SshError('UNKNOWN_ALGORITHM', 'caller', message);
      }
      if (known.includes(pattern)) return [pattern];
      if (operator === '-') return matching(pattern, names);
      const found = matching(pattern, registered);
      if (found.length > 0) return found;
      const message = `"${pattern}" matches no registered ${kind} algorithm. Name in full the ones that you want`;
      throw new SshError('UNKNOWN_ALGORITHM', 'caller', `${message}: ${matching(pattern, known).join(', ')}`);
    });
    if (operator === '-') names = names.filter((name) => !chosen.includes(name));
    else names = operator === '^' ? [...chosen, ...names] : [...names, ...chosen];
  }
  return [...new Set(names)];
}
