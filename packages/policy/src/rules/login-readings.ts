// The accounts that a target might take a login for. The gateway cannot know which kind of target it has, so whatever
// restricts a login is tried on all of them.

/** What SASLprep and its like drop, and the accents that Active Directory ignores. U+0345 is a letter in upper case. */
const DROPPED = /[\p{Default_Ignorable_Code_Point}\u1806]|[\u0300-\u0344\u0346-\u036f]/gu;
/** sshd cuts a name at `:` and some builds at `/`, RouterOS at `+`, others elsewhere. A closing `$` is part of a name. */
const SEPARATOR = /[^\p{L}\p{M}\p{N}_.$-]|\$(?!$)/gu;
const SIMPLE = /^[\w.*?-]*$/;

function foldLetters(text: string): string {
  if (SIMPLE.test(text)) return text.toLowerCase();
  const cased = text.normalize('NFKD').replace(DROPPED, '').toLowerCase().toUpperCase().toLowerCase();
  return cased.replaceAll('ς', 'σ').normalize('NFC').replace(/\s+/g, ' ');
}

const closeUpDomain = (text: string): string => text.replace(/ ?([\\@])(?:\1| )*/g, '$1');

/** One spelling for those that differ by letter case, Unicode form, accents, invisible characters or spacing. */
export function fold(text: string): string {
  return closeUpDomain(foldLetters(text));
}

/** Folded text between wildcards, which are kept apart from it since folding can itself give a `*`. */
type Token = string | { readonly wildcard: string };

/** One way to write what a pattern means. */
export interface Spelling {
  readonly tokens: readonly Token[];
  /** It does not stand for the same name in some other domain. */
  readonly isBare?: boolean;
}

const ANY: Token = { wildcard: '*' };

function tokensOf(text: string, isGlob: boolean): Token[] {
  const pieces = isGlob ? text.trim().split(/([*?])/) : [text.trim()];
  return pieces.map((piece, at) => (at % 2 === 1 ? { wildcard: piece } : fold(piece))).filter((token) => token !== '');
}

/** The pattern itself and, if it is `DOMAIN\name` or `name@domain`, the other ways to name that account. */
export function spellingsOf(text: string, isGlob: boolean): Spelling[] {
  const own = { tokens: tokensOf(text, isGlob) };
  const parts =
    /^(?<domain>[^\\@]+)\\(?<name>[^\\@]+)$/.exec(text) ?? /^(?<name>[^\\@]+)@(?<domain>[^\\@]+)$/.exec(text);
  if (!parts) return [own];
  const name = tokensOf(parts.groups!['name']!, isGlob);
  const short = tokensOf(parts.groups!['domain']!.replace(/(?<=[^*?.])\..*/, ''), isGlob);
  const spellings: Spelling[] = [short, [...short, '.', ANY]].flatMap((domain) => [
    { tokens: [...name, '@', ...domain] },
    ...['\\', '/', '+'].map((sign) => ({ tokens: [...domain, sign, ...name] })),
  ]);
  if (name.every((token) => typeof token !== 'string')) return [own, ...spellings];
  // A target may have a default domain, and a domain's short name need not resemble its long one.
  const otherForm = text.includes('@') ? [ANY, '\\', ...name] : [...name, '@', ANY];
  return [own, ...spellings, { tokens: otherForm }, { tokens: name, isBare: true }];
}

/** All that a target might take a login for. A space beside the sign of a domain may be dropped, or be cut at. */
export class Readings {
  readonly #forms: readonly Cuts[];

  constructor(login: string) {
    const folded = foldLetters(login);
    this.#forms = Array.from(new Set([closeUpDomain(folded), folded]), (text) => new Cuts(text));
  }

  include(spelling: Spelling): boolean {
    return this.#forms.some((form) => form.include(spelling));
  }
}

/** A folded login with the places at which a target might cut it. */
class Cuts {
  readonly #text: string;
  readonly #separators: readonly RegExpExecArray[];

  constructor(text: string) {
    this.#text = text;
    this.#separators = [...this.#text.matchAll(SEPARATOR)];
  }

  /** Whether it fits some stretch between two cuts. All stretches are tried at once, so many cuts cost no more than few. */
  include({ tokens, isBare }: Spelling): boolean {
    const text = this.#text;
    // A program that is handed such a name takes it for options, as in `login -froot`.
    if (text.trimStart().startsWith('-')) return true;
    if (tokens.some((token) => typeof token === 'string' && !text.includes(token))) return false;
    const [starts, ends] = [[0], new Set([text.length])];
    for (const { 0: sign, index } of this.#separators) {
      // An empty domain may mean the default one.
      if (isBare && ((sign === '@' && index < text.length - 1) || (sign === '\\' && index > 0))) continue;
      // What follows `@` or precedes `\` is a domain, and no account.
      if (sign !== '@') starts.push(index + sign.length);
      if (sign !== '\\') ends.add(index);
    }
    return tokens.reduce((places, token) => this.#after(places, token), starts).some((place) => ends.has(place));
  }

  /** Where a match can stand after one more token. Both lists ascend. */
  #after(places: readonly number[], token: Token): number[] {
    const text = this.#text;
    if (typeof token === 'string') return places.flatMap((at) => (text.startsWith(token, at) ? at + token.length : []));
    if (token.wildcard === '?') return places.flatMap((at) => (at < text.length ? at + 1 : []));
    const [first] = places;
    return first === undefined ? [] : Array.from({ length: text.length - first + 1 }, (_, step) => first + step);
  }
}
