// From the bytes of a policy to JSON data, within limits, remembering where each value stood.
import { decodeText, printable, SshError } from '@sallyport/ssh';
import {
  type Alias,
  Composer,
  type CST,
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  type Node,
  Parser,
  type Scalar,
  type YAMLError,
  type YAMLMap,
} from 'yaml';
import { tighten } from './loose-forms.ts';
import { policySchema } from './schema.ts';
import { unwrapKey } from '../values/key-lines.ts';
import {
  formatPath,
  inTextOrder,
  MAX_PROBLEMS,
  type Path,
  PolicyError,
  type Position,
  type Problem,
  quote,
} from '../problems.ts';

/** Twice what 10,000 users with a 3072-bit RSA key each and 10,000 targets take. */
export const MAX_POLICY_BYTES: number = 16 * 1024 * 1024;
/** The format itself is five levels deep. */
const MAX_DEPTH = 16;
/** Counted with every alias written out. 10,000 each of users, targets and rules take about 260,000. */
const MAX_VALUES = 600_000;
/** Words, signs and runs of space. It bounds the parser's memory, which is far more for each than its text. */
const MAX_TOKENS = 2_000_000;

/** Elsewhere `true` and `007` are text as written, so that a login, label or command never changes its spelling. */
export const TYPED_FIELDS: ReadonlySet<string> = new Set([
  ...'version port maxSessions maxStartups count'.split(' '),
  ...'password mfa endAtExpiry trustOnFirstUse rekey readOnly reasonOnly approved'.split(' '),
  ...'keystrokes input unlimited redact invited terminal'.split(' '),
]);
const KEY_FIELDS = new Set(['key', 'keys', 'hostKeys', 'hostCas', 'revokedKeys']);

/** What a text takes of the limits. */
export type Cost = readonly [tokens: number, values: number, characters: number];

/** For a cost that was worked out from parts, and may be slightly off. */
export function isWellWithinLimits(text: string, cost: Cost): boolean {
  const limits = [MAX_TOKENS, MAX_VALUES, MAX_POLICY_BYTES];
  return Buffer.byteLength(text) <= MAX_POLICY_BYTES && cost.every((used, index) => used < 0.99 * limits[index]!);
}

export interface Source {
  readonly text: string;
  readonly yaml: Document.Parsed;
  readonly data: unknown;
  readonly cost: Cost;
  /** Where each anchored value stands. */
  readonly anchors: readonly { readonly name: string; readonly start: number; readonly end: number }[];
  /** The position of a value or its key; for a path that leads nowhere, of the last thing on the way. */
  locate(path: Path, part: 'key' | 'value'): Position;
}

function refuse(message: string, line = 1): never {
  throw new PolicyError([{ line, column: 1, path: '', message }]);
}

function decode(input: string | Uint8Array): string {
  const size = typeof input === 'string' ? Buffer.byteLength(input) : input.length;
  if (size > MAX_POLICY_BYTES) refuse(`the policy has ${size} bytes; the limit is ${MAX_POLICY_BYTES}`);
  try {
    return decodeText(input);
  } catch (error) {
    if (!(error instanceof SshError)) throw error;
    return refuse(error.message, Number(/^Line (\d+)/.exec(error.message)?.[1] ?? 1));
  }
}

/** Stops at a limit while still parsing: the later stages recurse. */
function* boundedTokens(text: string, lines: LineCounter, used: { tokens: number }): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    if (parser.stack.length > MAX_DEPTH) refuse(`nested more than ${MAX_DEPTH} deep`, lines.lineStarts.length);
    if (++used.tokens > MAX_TOKENS)
      refuse(`the policy has over ${MAX_TOKENS} words and signs`, lines.lineStarts.length);
  }
  yield* parser.end();
}

/** The first two documents. */
function compose(text: string, lines: LineCounter, used: { tokens: number }): (Document.Parsed | undefined)[] {
  // The library's own check for repeated keys takes quadratic time.
  const composer = new Composer({ schema: 'core', uniqueKeys: false, merge: false });
  // It makes an Error of every fault, without limit, and their stack traces would be most of the cost.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    const [first, second] = composer.compose(boundedTokens(text, lines, used), true, text.length);
    return [first, second];
  } finally {
    Error.stackTraceLimit = stackTraceLimit;
  }
}

function describeSyntaxError({ code, message }: YAMLError): string {
  if (code === 'TAG_RESOLVE_FAILED') return 'a value that starts with ! needs quotes';
  if (code === 'BAD_ALIAS') return 'a value that starts with * or & needs quotes';
  return printable(message, 200);
}

export const IPV6_ADVICE = 'an IPv6 address in brackets needs quotes, as in "[2001:db8::1]:22"';

/** What pasting brings into a file, and the parser reports only by its after-effects. */
const PASTED_FAULTS = [
  [/^ *\t+ *[\w-]/m, 'a tab indents this line: use spaces'],
  [/(?:^ *-?|:)\u00a0/m, 'this line has a no-break space: use a plain one'],
  [/^```/m, 'this is a Markdown fence: remove it'],
  [/^ *\/\//m, 'comments start with #, not //'],
  [/(?<=^[^#"'\n]*[\s,[])\[[\da-f]*:[\da-f:.]*\][:/]/im, IPV6_ADVICE],
] as const;

/** A mapping key as written: `007` is not 7. */
export function keyText(key: unknown): string | undefined {
  return isScalar(key) ? (typeof key.value === 'string' ? key.value : (key.source ?? String(key.value))) : undefined;
}

/** One walk over the YAML tree, which writes aliases out and counts what they cost. */
class Converter {
  readonly problems: Problem[] = [];
  readonly anchored: Source['anchors'][number][] = [];
  readonly #text: string;
  readonly #position: (offset: number) => Position;
  readonly #anchors = new Map<string, Node>();
  readonly #aliases = new Map<Alias, Node | undefined>();
  readonly #path: (string | number)[] = [];
  #aliasDepth = 0;
  #mergeDepth = 0;
  values = 0;
  characters = 0;

  constructor(text: string, position: (offset: number) => Position) {
    this.#text = text;
    this.#position = position;
  }

  convert(node: unknown): unknown {
    if (!isNode(node)) return null;
    if (++this.values > MAX_VALUES || this.characters > MAX_POLICY_BYTES || this.#path.length > MAX_DEPTH) {
      const message = 'the policy is too large or too deep, counting what its aliases repeat';
      throw new PolicyError([{ ...this.#position(node.range?.[0] ?? 0), path: '', message }]);
    }
    if (isAlias(node)) return this.#alias(node);
    if (node.anchor && this.#aliasDepth === 0) {
      this.#anchors.set(node.anchor, node);
      this.anchored.push({ name: node.anchor, start: node.range![0], end: node.range![1] });
    }
    // `! x` is valid YAML for `x`, and would lose the exclusion.
    if (node.tag) return this.#fail(node, 'a value that starts with ! needs quotes');
    if (isScalar(node)) return this.#scalar(node);
    return isMap(node) ? this.#map(node) : node.items.map((item, index) => this.#child(index, item));
  }

  #child(step: string | number, node: unknown): unknown {
    this.#path.push(step);
    const value = this.convert(node);
    this.#path.pop();
    return value;
  }

  #alias(alias: Alias): unknown {
    if (!this.#aliases.has(alias)) this.#aliases.set(alias, this.#anchors.get(alias.source));
    const node = this.#aliases.get(alias);
    if (!node)
      return this.#fail(alias, `no anchor is named ${quote(alias.source)}: a value that starts with * needs quotes`);
    this.#aliasDepth++;
    const value = this.convert(node);
    this.#aliasDepth--;
    return value;
  }

  #scalar(node: Scalar): unknown {
    const { value, source = '', range, type } = node;
    this.characters += source.length;
    const last = this.#path.at(-1);
    const isLabel = this.#path.length === 4 && ['labels', 'claims'].includes(`${this.#path[2]}`);
    if (typeof value !== 'string') return value === null || (TYPED_FIELDS.has(`${last}`) && !isLabel) ? value : source;
    // YAML joins such lines with a space, so that two commands would pass as one.
    const isCommands = last === 'commands' && this.#path[0] === 'rules' && type !== 'BLOCK_LITERAL';
    if (isCommands && this.#text.slice(range![0], range![1]).trim().includes('\n')) {
      return this.#fail(node, 'this must be a list: start each command with "- "');
    }
    if (isLabel || !range || !KEY_FIELDS.has(`${typeof last === 'number' ? this.#path.at(-2) : last}`)) return value;
    const lineBreaks = this.#text.slice(range[0], range[1]).split('\n').length - 1;
    return lineBreaks === 0 ? value : unwrapKey(value, lineBreaks);
  }

  #map(map: YAMLMap): Record<string, unknown> {
    const object: Record<string, unknown> = {};
    let inherited: object[] | undefined;
    for (const { key, value } of map.items) {
      const at = isNode(key) ? key : map;
      const name = keyText(key);
      this.characters += name?.length ?? 0;
      if (isSeq(key) && key.flow) this.#fail(at, IPV6_ADVICE);
      else if (name === undefined || at.tag)
        this.#fail(at, 'a key must be plain text; one that starts with * needs quotes');
      else if (name === '__proto__') this.#fail(at, '"__proto__" cannot be a name');
      else if (name === '<<' ? inherited : Object.hasOwn(object, name)) this.#fail(at, `${quote(name)} appears twice`);
      else if (name === '<<') inherited = this.#merged(at, value);
      else object[name] = this.#child(name, value);
    }
    return inherited ? Object.assign({}, ...inherited.toReversed(), object) : object;
  }

  /** The mappings that a merge key names. The mapping's own keys win, and then the earlier of these. */
  #merged(key: Node, value: unknown): object[] {
    // A merge adds no step to the path, by which other circles of aliases are found.
    if (++this.#mergeDepth > MAX_DEPTH)
      refuse(`merge keys (<<) nest over ${MAX_DEPTH} deep`, this.#position(key.range![0]).line);
    const known = this.problems.length;
    const all = (isSeq(value) ? value.items : [value]).map((node) => this.convert(node));
    this.#mergeDepth--;
    if (all.every((one) => typeof one === 'object' && one !== null && !Array.isArray(one))) return all as object[];
    if (this.problems.length === known)
      this.#fail(key, '<< takes the alias of a mapping, as in "<<: *web", or a list of them');
    return [];
  }

  #fail(node: Node, message: string): null {
    if (this.problems.length < MAX_PROBLEMS) {
      this.problems.push({ ...this.#position(node.range?.[0] ?? 0), path: formatPath(this.#path), message });
    }
    return null;
  }
}

export function offsetOf(root: unknown, path: Path, part: 'key' | 'value'): number {
  const start = (node: unknown): number | undefined => (isNode(node) ? node.range?.[0] : undefined);
  let node = root;
  let offset = start(root) ?? 0;
  for (const step of path) {
    const pair = isMap(node) ? node.items.find(({ key }) => keyText(key) === step) : undefined;
    node = isSeq(node) && typeof step === 'number' ? node.items[step] : pair?.value;
    offset = start(pair?.key) ?? start(node) ?? offset;
  }
  const hasValue = isScalar(node) ? node.value !== null : isAlias(node);
  return part === 'value' && hasValue ? (start(node) ?? offset) : offset;
}

/** @throws PolicyError if the input is not one well-formed YAML document within the limits. */
export function readSource(input: string | Uint8Array): Source {
  const text = decode(input);
  const lines = new LineCounter();
  const position = (offset: number): Position => {
    const { line, col } = lines.linePos(offset);
    return { line, column: col };
  };
  const used = { tokens: 0 };
  const [yaml, second] = compose(text, lines, used);
  if (!yaml) refuse('the policy is empty');
  if (second) refuse('a policy is one YAML document, and a second starts here', position(second.range[0]).line);

  const faults = [...yaml.errors, ...yaml.warnings].slice(0, MAX_PROBLEMS);
  if (faults.length > 0) {
    const pasted = PASTED_FAULTS.map(([pattern, message]) => ({ offset: text.search(pattern), message }));
    const parsed = faults.map((fault) => ({ offset: fault.pos[0], message: describeSyntaxError(fault) }));
    const found = [...pasted.filter(({ offset }) => offset >= 0), ...parsed].slice(0, MAX_PROBLEMS);
    throw new PolicyError(
      inTextOrder(found.map(({ offset, message }) => ({ ...position(offset), path: '', message }))),
    );
  }
  const converter = new Converter(text, position);
  const data = converter.convert(yaml.contents);
  if (converter.problems.length > 0) throw new PolicyError(converter.problems);
  if (data === null) refuse('the policy is empty: the least that it needs is "version: 1"');
  return {
    text,
    yaml,
    data,
    cost: [used.tokens, converter.values, converter.characters],
    anchors: converter.anchored,
    locate: (path, part) => position(offsetOf(yaml.contents, path, part)),
  };
}

/** As `readSource`, with the forms that people type brought to those of the policy's schema. */
export function readPolicySource(input: string | Uint8Array): Source {
  const source = readSource(input);
  return { ...source, data: tighten(policySchema, source.data) };
}
