import { SshError } from '../errors.ts';
import { isKeyType } from './key-types.ts';
import {
  firstWord,
  isBlockFormat,
  parseKeyBlock,
  parseKeyLine,
  publicKeyText,
  refusePrivateKey,
} from './public-key-file.ts';
import type { PublicKey } from './public-key.ts';
import { type LineProblem, decodeKeyText, parseLines } from './text.ts';
import { lowerAscii } from '../wildcard.ts';

/** One option of an `authorized_keys` line. */
export interface AuthorizedKeyOption {
  /** In lower case, such as `no-x11-forwarding`. */
  readonly name: string;
  /** Without its quotes and escapes. A flag has none. */
  readonly value?: string;
}

export interface AuthorizedKey {
  readonly key: PublicKey;
  /** In the order written, repeats included: in `restrict,pty` the later one wins. Enforcing them is up to you. */
  readonly options: readonly AuthorizedKeyOption[];
}

// The options of sshd(8), "AUTHORIZED_KEYS FILE FORMAT".
const PLAIN_FLAGS = ['restrict', 'cert-authority'];
const NEGATABLE_FLAGS = [
  'agent-forwarding',
  'port-forwarding',
  'pty',
  'touch-required',
  'user-rc',
  'verify-required',
  'x11-forwarding',
];
const SINGLE_VALUES = ['command', 'from', 'principals'];
const REPEATABLE_VALUES = ['environment', 'expiry-time', 'permitlisten', 'permitopen', 'tunnel'];
const MAX_OPTIONS = 4096;

function badOption(message: string): SshError {
  return new SshError('KEY_OPTION_INVALID', 'caller', message);
}

/** Reads from just after an opening quote. As in OpenSSH, `\"` is the only escape. */
function readQuoted(text: string, start: number): { value: string; end: number } {
  let end = text.indexOf('"', start);
  while (end >= 0 && text[end - 1] === '\\') end = text.indexOf('"', end + 1);
  const value = text.slice(start, end);
  if (end < 0 || value.includes('\n')) throw badOption('A key option has no closing quote on its line');
  return { value: value.replaceAll('\\"', '"'), end: end + 1 };
}

function splitOptions(text: string): { options: AuthorizedKeyOption[]; rest: string } {
  const options: AuthorizedKeyOption[] = [];
  const namePattern = /[^\s,="]*/y;
  for (let at = 0; options.length < MAX_OPTIONS; at++) {
    namePattern.lastIndex = at;
    const written = namePattern.exec(text)?.[0] ?? '';
    const name = lowerAscii(written);
    at += written.length;
    if (text.startsWith('="', at)) {
      const { value, end } = readQuoted(text, at + 2);
      options.push({ name, value });
      at = end;
    } else if (text[at] === '=') {
      throw badOption(`The value of ${describe(name)} needs straight double quotes around it`);
    } else if (name !== '') {
      options.push({ name });
    }
    if (text[at] === ',') continue;
    if (/\S/.test(text[at] ?? '')) throw badOption(`Expected a comma or a space after ${describe(name)}`);
    return { options, rest: text.slice(at).trimStart() };
  }
  throw badOption(`The key has over ${MAX_OPTIONS} options`);
}

/** A word that is shaped like no option may be a misplaced secret, so it is not shown. */
function describe(name: string): string {
  return /^[a-z][a-z0-9_-]{0,31}$/.test(name) ? `the key option "${name}"` : 'a key option';
}

function checkOptions(options: readonly AuthorizedKeyOption[]): void {
  const seen = new Set<string>();
  for (const { name, value } of options) {
    const isFlag = PLAIN_FLAGS.includes(name) || NEGATABLE_FLAGS.includes(name.replace(/^no-/, ''));
    const isSingle = SINGLE_VALUES.includes(name);
    if (!isFlag && !isSingle && !REPEATABLE_VALUES.includes(name))
      throw badOption(`OpenSSH does not know ${describe(name)}`);
    if (isFlag !== (value === undefined))
      throw badOption(`The key option "${name}" takes ${isFlag ? 'no' : 'a'} value`);
    if (isSingle && seen.has(name)) throw badOption(`The key option "${name}" is given twice`);
    if (value?.includes('\ufffd')) throw badOption(`The key option "${name}" is not UTF-8: save the file as UTF-8`);
    seen.add(name);
  }
}

/**
 * Reads one `authorized_keys` line. An unknown, misquoted or wrongly repeated option throws, as sshd would refuse it.
 *
 * @example
 * parseAuthorizedKey('restrict,command="uptime" ssh-ed25519 AAAA…').options;
 * // [{ name: 'restrict' }, { name: 'command', value: 'uptime' }]
 */
export function parseAuthorizedKey(line: Uint8Array | string): AuthorizedKey {
  const text = publicKeyText(line);
  if (isBlockFormat(text)) return { key: parseKeyBlock(text), options: [] };
  const [word, afterWord] = firstWord(text);
  const hasOptions = !isKeyType(word) && afterWord !== '' && (word.includes('"') || !afterWord.startsWith('AAAA'));
  if (!hasOptions) return { key: parseKeyLine(text), options: [] };
  const { options, rest } = splitOptions(text);
  const [type, afterType] = firstWord(rest);
  if (!isKeyType(type) && !afterType.startsWith('AAAA') && /\sAAAA/.test(afterType)) {
    throw badOption('Key options must be joined by commas, with no space outside quotes');
  }
  const key = parseKeyLine(rest);
  checkOptions(options);
  return { key, options };
}

/** Reads an `authorized_keys` file. Lines are numbered from 1; a bad line is listed in `problems` and grants nothing. */
export function parseAuthorizedKeys(input: Uint8Array | string): {
  entries: (AuthorizedKey & { readonly line: number; readonly text: string })[];
  problems: LineProblem[];
} {
  const text = decodeKeyText(input, 'utf8');
  refusePrivateKey(text);
  return parseLines(text, (line) => ({ ...parseAuthorizedKey(line), text: line }));
}
