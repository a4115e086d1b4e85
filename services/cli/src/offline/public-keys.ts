// Public keys that the operator gives. They are parsed here, so that a private key given by mistake goes nowhere.
import { type AuthorizedKey, decodeText, parseAuthorizedKey, parseAuthorizedKeys } from '@sallyport/ssh';
import { CommandError, causeOf, usageError } from '../errors.ts';
import { inputName, readInput } from '../files.ts';

export interface KeyLine {
  /** As in `authorized_keys`, options included. */
  line: string;
  type: string;
  fingerprint: string;
}

/** Key material, which no file is named like. */
const INLINE = /\sAAAA|^-{4}|\n/;

function describe({ key, options }: AuthorizedKey, text: string): KeyLine {
  return { line: options.length > 0 ? text.trim() : key.toString(), type: key.type, fingerprint: key.fingerprint };
}

export function describeKey(line: string): KeyLine {
  return describe(parseAuthorizedKey(line), line);
}

function parseKeys(text: string): KeyLine[] {
  const { entries, problems } = parseAuthorizedKeys(text);
  if (problems.length === 0) return entries.map((entry) => describe(entry, entry.text));
  try {
    // One key over several lines: RFC 4716, PEM, or wrapped by a mail program.
    if (entries.length === 0) return [describeKey(text)];
  } catch {
    // The first line's fault says more.
  }
  throw new Error(`line ${problems[0]!.line}: ${problems[0]!.error.message}`);
}

/** Each source is a key, or a file of keys. */
export async function readKeys(sources: readonly string[]): Promise<KeyLine[]> {
  const keys: KeyLine[] = [];
  for (const source of sources) {
    const [name, content] = INLINE.test(source)
      ? ['the key given', source]
      : [inputName(source), await readInput(source)];
    try {
      const found = parseKeys(decodeText(content));
      if (found.length === 0) throw new Error('there is no key in it');
      keys.push(...found);
    } catch (cause) {
      throw new CommandError(`${name}: ${causeOf(cause)}`, { cause });
    }
  }
  return keys;
}

export async function readOneKey(source: string): Promise<KeyLine> {
  const keys = await readKeys([source]);
  if (keys.length > 1) throw usageError(`this takes one key, and ${keys.length} were given`);
  return keys[0]!;
}

/** `source` is a fingerprint, a key, or a file with one key. */
export async function readFingerprint(source: string): Promise<string> {
  return source.startsWith('SHA256:') ? source : (await readOneKey(source)).fingerprint;
}
