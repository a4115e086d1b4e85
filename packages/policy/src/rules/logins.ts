// A rule's `logins`. What grants reads a login as it is written; what restricts reads it as any target might.
import { globMatches, isGlob } from '../values/glob.ts';
import { InvalidValue, type Path, quote, type Report } from '../problems.ts';
import { fold, Readings, type Spelling, spellingsOf } from './login-readings.ts';

export const OWN_NAME = '$user';
/** Before an item, it says that the rest is one login, sign for sign. */
const LITERAL = '=';
const MAX_LOGIN_LENGTH = 256;
/** Folding turns some characters into many. */
const MAX_FOLDED_LENGTH = 512;

/** Controls, line breaks, marks that reorder text, and what is left of bytes that were not Unicode. */
const FORBIDDEN = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}\ufffd]/u;
/** The names that any glob can match. */
const ORDINARY = /^[\p{L}\p{N}_][\p{L}\p{N}_.@\\-]{0,127}\$?$/u;
/** What no wildcard stands for in a list that grants: else `*-ro` would admit `root:x-ro`, which sshd reads as `root`. */
const SIGN = /([^\p{L}\p{N}_.@\\-])/u;
const SIGN_IN_GLOB = /([^\p{L}\p{N}_.@\\*?-])/u;
/** More likely a slip than a name, and in a deny rule a slip would deny nothing. */
const NEEDS_LITERAL = /,|^[$!]|\$user|\$\{/i;

/** Why a text cannot be a login, if it cannot. */
export function loginFault(text: string): string | undefined {
  if (text === '') return 'it is empty';
  if (FORBIDDEN.test(text)) return 'it has a control character, or is not UTF-8';
  if (text.length <= MAX_LOGIN_LENGTH && fold(text).length <= MAX_FOLDED_LENGTH) return undefined;
  return ORDINARY.test(text) ? undefined : `it has over ${MAX_LOGIN_LENGTH} characters`;
}

export function isLogin(text: string): boolean {
  return loginFault(text) === undefined;
}

/** The item of `logins` that means just this login. */
export function loginItem(login: string): string {
  return /^[=\s]|\s$/.test(login) || isGlob(login) || NEEDS_LITERAL.test(login) ? LITERAL + login : login;
}

/** A login that stands for all that this glob matches. */
export function sampleLogin(glob: string): string {
  return glob.replace(/[*?]/g, '_');
}

/** One item of `logins`, without its `!`. */
export interface LoginPattern {
  readonly kind: 'name' | 'glob' | 'own';
  readonly text: string;
  /** Worked out on first use. */
  spellings?: readonly Spelling[];
}

export interface LoginList {
  readonly included: readonly LoginPattern[];
  readonly excluded: readonly LoginPattern[];
}

function readPattern(item: string): LoginPattern {
  const isLiteral = item.startsWith(LITERAL);
  const text = isLiteral ? item.slice(LITERAL.length) : item.trimEnd();
  if (text === OWN_NAME && !isLiteral) return { kind: 'own', text };
  const advice = `list logins one by one, or write ${quote(LITERAL + text)} for this very name`;
  const fault = loginFault(text) ?? (!isLiteral && NEEDS_LITERAL.test(text) ? advice : undefined);
  if (fault) throw new InvalidValue(`${quote(text)} is not a login, a glob or $user: ${fault}`);
  return { kind: !isLiteral && isGlob(text) ? 'glob' : 'name', text };
}

export function readLogins(report: Report, path: Path, items: readonly string[]): LoginList {
  const included: LoginPattern[] = [];
  const excluded: LoginPattern[] = [];
  const trimmed = items.map((item) => item.trimStart());
  report.parseEach(path, trimmed, (item) =>
    item.startsWith('!') ? excluded.push(readPattern(item.slice(1).trimStart())) : included.push(readPattern(item)),
  );
  if (items.length > 0 && trimmed.every((item) => item.startsWith('!'))) {
    report.error(path, 'exclusions alone match nothing: add "*" to mean all the others');
  }
  return { included, excluded };
}

function globAdmits(glob: string, login: string): boolean {
  if (ORDINARY.test(login)) return globMatches(glob, login);
  if (/^\*+$/.test(glob)) return true;
  if (ORDINARY.test(glob.replace(/[*?]/g, 'x'))) return false;
  const [wanted, given] = [glob.split(SIGN_IN_GLOB), login.split(SIGN)];
  if (login.startsWith('-') && !glob.startsWith('-')) return false;
  return wanted.length === given.length && wanted.every((piece, at) => globMatches(piece, given[at]!));
}

/** The login that a pattern proposes when none is asked for. */
export function suggestLogin({ kind, text }: LoginPattern, user: string): string | undefined {
  if (kind === 'glob') return globAdmits(text, user) ? user : undefined;
  return kind === 'own' ? user : text;
}

/** A login that a user asks for, to be held against the lists of rules. */
export class AskedLogin {
  readonly #login: string;
  readonly #user: string;
  #readings: Readings | undefined;

  constructor(login: string, user: string) {
    this.#login = login;
    this.#user = user;
  }

  /** For a list that grants. */
  isIn({ included, excluded }: LoginList): boolean {
    return included.some((one) => this.#is(one)) && !excluded.some((one) => this.#mayBe(one));
  }

  /** For a list that restricts. */
  mayBeIn({ included, excluded }: LoginList): boolean {
    return included.some((one) => this.#mayBe(one)) && !excluded.some((one) => this.#is(one));
  }

  /** Not by a glob. */
  isNamedIn({ included }: LoginList): boolean {
    return included.some((one) => one.kind !== 'glob' && this.#is(one));
  }

  #is(pattern: LoginPattern): boolean {
    if (pattern.kind === 'glob') return globAdmits(pattern.text, this.#login);
    return this.#login === suggestLogin(pattern, this.#user);
  }

  #mayBe(pattern: LoginPattern): boolean {
    const { kind, text } = pattern;
    // Folding can change how many characters there are for `?` to count.
    if (kind === 'glob' && globMatches(text.toLowerCase(), this.#login.toLowerCase())) return true;
    const readings = (this.#readings ??= new Readings(this.#login));
    const spellings =
      kind === 'own' ? spellingsOf(this.#user, false) : (pattern.spellings ??= spellingsOf(text, kind === 'glob'));
    return spellings.some((spelling) => readings.include(spelling));
  }
}
