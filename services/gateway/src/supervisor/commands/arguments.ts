// The words of a command of the gateway. `ssh` joins its arguments with spaces, and the user's own quotes are gone by then.
import { parseDuration } from '@sallyport/policy';
import { Refusal } from '../../link/refusal.ts';

/** A quote counts only around a whole word, so that an apostrophe in a reason is just that. */
const WORD = /'([^']*)'(?=\s|$)|"([^"]*)"(?=\s|$)|\S+/g;

export interface Syntax {
  /** What may follow the command's name, for people. */
  readonly usage?: string;
  /** How many words it takes beside options. Default: none. */
  readonly words?: readonly [least: number, most: number];
  /**
   * A `text` runs up to the next option. A `repeated word` and a `line` may come more than once. A `line` is a command,
   * with options of its own, so unless it is quoted only another may follow it.
   */
  readonly options?: Readonly<Record<string, 'flag' | 'word' | 'text' | 'repeated word' | 'line'>>;
}

export interface Arguments {
  readonly words: readonly string[];
  readonly options: ReadonlyMap<string, readonly string[]>;
}

interface Word {
  readonly text: string;
  readonly isQuoted: boolean;
  readonly start: number;
  readonly end: number;
}

export class CommandLine {
  readonly name: string;
  readonly json: boolean;
  readonly #line: string;
  readonly #words: readonly Word[];

  constructor(line: string) {
    const words = Array.from(line.matchAll(WORD), ({ 0: whole, 1: single, 2: double, index: start }) => {
      const quoted = single ?? double;
      return { text: quoted ?? whole, isQuoted: quoted !== undefined, start, end: start + whole.length };
    });
    const isJson = ({ text, isQuoted }: Word): boolean => text === '--json' && !isQuoted;
    const first = words.find((word) => !isJson(word));
    this.name = first?.text ?? '';
    this.json = words.some(isJson);
    this.#line = line;
    this.#words = words.filter((word) => word !== first);
  }

  get asksForHelp(): boolean {
    return this.#words.length === 1 && this.#words[0]!.text === '--help';
  }

  usageOf({ usage }: Syntax): string {
    return [this.name, usage, '[--json]'].filter(Boolean).join(' ');
  }

  /** Throws a refusal that says how to write it. */
  parse(syntax: Syntax): Arguments {
    const { words: [least, most] = [0, 0], options: known = {} } = syntax;
    const misuse = (cause = ''): Refusal => new Refusal(`${cause}write: ${this.usageOf(syntax)}`);
    const optionOf = ({ text, isQuoted }: Word): string | undefined => {
      const name = isQuoted ? undefined : /^--([a-z]+)(?:=|$)/.exec(text)?.[1];
      return name === 'json' || (name && Object.hasOwn(known, name)) ? name : undefined;
    };
    const words: string[] = [];
    const options = new Map<string, string[]>();
    for (const rest = [...this.#words]; rest.length > 0;) {
      const word = rest.shift()!;
      const name = optionOf(word);
      if (name === 'json') continue;
      if (!name) {
        if (word.text.startsWith('--') && !word.isQuoted) throw misuse();
        words.push(word.text);
        continue;
      }
      const kind = known[name]!;
      const attached = word.text.slice(name.length + 3);
      if (attached) rest.unshift({ text: attached, isQuoted: false, start: word.end - attached.length, end: word.end });
      const next = rest.findIndex(optionOf);
      const free = next < 0 ? rest.length : next;
      const value = rest.splice(0, kind === 'flag' ? 0 : kind.endsWith('word') ? Math.min(free, 1) : free);
      if (kind === 'flag' ? attached : value.length === 0)
        throw misuse(`--${name} ${attached ? 'takes no' : 'needs a'} value; `);
      if (options.has(name) && kind !== 'repeated word' && kind !== 'line') throw misuse(`--${name} is given twice; `);
      const follower = rest[0] && optionOf(rest[0]);
      if (kind === 'line' && (follower ?? name) !== name && !(value.length === 1 && value[0]!.isQuoted)) {
        throw new Refusal(
          `is --${follower} a part of the --${name}? If not, put it first. If so, quote it twice: "'…'"`,
        );
      }
      const text = value.length > 1 ? this.#line.slice(value[0]!.start, value.at(-1)!.end) : (value[0]?.text ?? '');
      options.set(name, [...(options.get(name) ?? []), text]);
    }
    if (words.length < least || words.length > most) throw misuse();
    return { words, options };
  }
}

export function durationIn({ options }: Arguments, name: string): number | undefined {
  const [text] = options.get(name) ?? [];
  const milliseconds = text === undefined ? undefined : (parseDuration(text) ?? 0);
  if (milliseconds !== undefined && milliseconds < 1000) {
    throw new Refusal(`--${name} takes a duration of at least 1s, such as 30m or 2h`);
  }
  return milliseconds;
}

/** The values of an option that may be repeated, or have commas. */
export function listIn({ options }: Arguments, name: string): string[] | undefined {
  return options.get(name)?.flatMap((value) => value.split(',').filter(Boolean));
}
