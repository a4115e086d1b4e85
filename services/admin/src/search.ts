// The `search` query of the lists of users, targets and rules.
import { foldCase } from '@sallyport/audit';
import { line } from './fields.ts';
import { memoized } from './memoized.ts';
import { HttpError } from './problems.ts';
import type * as shapes from './shapes/index.ts';

const MAX_SEARCH_LENGTH = 400;
const MAX_WORDS = 8;

/** What a search looks at in one entry. */
export type Terms = readonly (string | undefined)[];

export const searchQuery = {
  search: line(MAX_SEARCH_LENGTH)
    .optional()
    .describe(
      'Words that an entry must all contain, in any letter case. `group:NAME` and `LABEL=VALUE` must match exactly; put one with spaces in double quotes.',
    ),
};

type Matcher = (term: string | undefined) => boolean;

function partOf(word: string): Matcher {
  const folded = foldCase(word);
  return (term) => term !== undefined && foldCase(term).includes(folded);
}

function testOf(search: string | undefined, matcherOf: (word: string) => Matcher): (terms: Terms) => boolean {
  const words = new Set(Array.from(search?.matchAll(/"([^"]+)"|\S+/g) ?? [], ([word, quoted]) => quoted ?? word));
  if (words.size > MAX_WORDS) throw new HttpError(400, `Search for at most ${MAX_WORDS} words`);
  const matchers = [...words].map(matcherOf);
  return (terms) => matchers.every((matches) => terms.some(matches));
}

function searchBy(matcherOf: (word: string) => Matcher) {
  return <Entry>(entries: Entry[], search: string | undefined, termsOf: (entry: Entry) => Terms): Entry[] => {
    const fits = testOf(search, matcherOf);
    return search ? entries.filter((entry) => fits(termsOf(entry))) : entries;
  };
}

const selectorOrPart = (word: string): Matcher => (/^group:.|.=./.test(word) ? (term) => term === word : partOf(word));

/** The entries that have every word as a part of some term. */
export const containing = searchBy(partOf);

/** The same, but a word that names a group or a label must be a whole term. */
export const searched = searchBy(selectorOrPart);

/** The test that `searched` puts to each entry. */
export const searchFor = (search: string | undefined): ((terms: Terms) => boolean) => testOf(search, selectorOrPart);

export function labelTerms(labels: Readonly<Record<string, string>> = {}): string[] {
  return Object.keys(labels).map((name) => `${name}=${labels[name]}`);
}

/** The single terms in a rule's list: `!env=prod & role=db` has `env=prod` and `role=db`. */
export function selectorTerms(items: readonly string[] = []): string[] {
  return items.flatMap((item) => item.replace(/^!/, '').split('&')).map((term) => term.trim().replace(/\s*=\s*/, '='));
}

/** Leaves a key's type and comment. Any short word would be found somewhere in its base64. */
function withoutKey(keyLine: string): string {
  return keyLine.replace(/ AAAA\S+/, '');
}

export function userTerms({ name, description, groups = [], keys = [] }: shapes.User): Terms {
  return [name, description, ...groups.map((group) => `group:${group}`), ...keys.map(withoutKey)];
}

export function targetTerms({ name, description, address, labels }: shapes.Target): Terms {
  return [name, description, address, ...labelTerms(labels)];
}

export const ruleTerms = memoized(
  ({ name, description, who, targets, logins, approval, moderated }: shapes.Rule): Terms => [
    name,
    description,
    ...[who, targets, logins, approval?.by, moderated?.by].flatMap(selectorTerms),
  ],
);
