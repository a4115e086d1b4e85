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
/** Counted with every alias written out. 10,000 users and 10,000 targets take about 110,000. */
const MAX_VALUES = 400_000;
/** Words, signs and runs of space. It bounds the parser's memory, which is far more for each than its text. */
const MAX_TOKENS = 2_000_000;

/** Elsewhere `true` and `007` are text as written, so that a login, label or command never changes its spelling. */
export const TYPED_FIELDS: ReadonlySet<string> = new Set([
  ...'version port maxSessions maxStartups count'.split(' '),
  ...'password mfa endAtExpiry trustOnFirstUse rekey readOnly keystrokes input unlimited reasonOnly approved'.split(
    ' ',
  ),
]);
const KEY_FIELDS = new Set(['key', 'keys', 'hostKeys', 'hostCas', 'revokedKeys']);

export interface Source {
  readonly text: string;
  readonly yaml: Document.Parsed;
  readonly data: unknown;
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
function* boundedTokens(text: string, lines: LineCounter): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  let count = 0;
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    if (parser.stack.length > MAX_DEPTH) refuse(`nested more than ${MAX_DEPTH} deep`, lines.lineStarts.length);
    if (++count > MAX_TOKENS) refuse(`the policy has over ${MAX_TOKENS} words and signs`, lines.lineStarts.length);
  }
  yield* parser.end();
}

/** The first two documents. */
function compose(text: string, lines: LineCounter): (Document.Parsed | undefined)[] {
  // The library's own check for repeated keys takes quadratic time.
  const composer = new Composer({ schema: 'core', uniqueKeys: false, merge: false });
  // It makes an Error of every fault, without limit, and their stack traces would be most of the cost.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  try {
    const [first, second] = composer.compose(boundedTokens(text, lines), true, text.length);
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

/** What pasting brings into a file, and the parser reports only by its after-effects. */
const PASTED_FAULTS = [
  [/^ *\t+ *[\w-]/m, 'a tab indents this line: use spaces'],
  [/(?:^ *-?|:)\u00a0/m, 'this line has a no-break space: use a plain one'],
  [/^```/m, 'this is a Markdown fence: remove it'],
  [/^ *\/\//m, 'comments start with #, not //'],
] as const;

/** A mapping key as written: `007` is not 7. */
export function keyText(key: unknown): string | undefined {
  return isScalar(key) ? (typeof key.value === 'string' ? key.value : (key.source ?? String(key.value))) : undefined;
}

/** One walk over the YAML tree, which writes aliases out and counts what they cost. */
class Converter {
  readonly problems: Problem[] = [];
  readonly #text: string;
  readonly #position: (offset: number) => Position;
  readonly #anchors = new Map<string, Node>();
  readonly #aliases = new Map<Alias, Node | undefined>();
  readonly #path: (string | number)[] = [];
  #aliasDepth = 0;
  #values = 0;
  #characters = 0;

  constructor(text: string, position: (offset: number) => Position) {
    this.#text = text;
    this.#position = position;
  }

  convert(node: unknown): unknown {
    if (!isNode(node)) return null;
    if (++this.#values > MAX_VALUES || this.#characters > MAX_POLICY_BYTES || this.#path.length > MAX_DEPTH) {
      const message = 'the policy is too large or too deep, counting what its aliases repeat';
      throw new PolicyError([{ ...this.#position(node.range?.[0] ?? 0), path: '', message }]);
    }
    if (isAlias(node)) return this.#alias(node);
    if (node.anchor && this.#aliasDepth === 0) this.#anchors.set(node.anchor, node);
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

  #scalar({ value, source = '', range }: Scalar): unknown {
    this.#characters += source.length;
    const last = this.#path.at(-1);
    const isLabel = this.#path.length === 4 && ['labels', 'claims'].includes(`${this.#path[2]}`);
    if (typeof value !== 'string') return value === null || (TYPED_FIELDS.has(`${last}`) && !isLabel) ? value : source;
    if (isLabel || !range || !KEY_FIELDS.has(`${typeof last === 'number' ? this.#path.at(-2) : last}`)) return value;
    const lineBreaks = this.#text.slice(range[0], range[1]).split('\n').length - 1;
    return lineBreaks === 0 ? value : unwrapKey(value, lineBreaks);
  }

  #map(map: YAMLMap): Record<string, unknown> {
    const object: Record<string, unknown> = {};
    for (const { key, value } of map.items) {
      const at = isNode(key) ? key : map;
      const name = keyText(key);
      this.#characters += name?.length ?? 0;
      if (name === undefined || at.tag) this.#fail(at, 'a key must be plain text; one that starts with * needs quotes');
      else if (name === '__proto__') this.#fail(at, '"__proto__" cannot be a name');
      else if (name === '<<') this.#fail(at, 'merge keys (<<) are not supported: use an alias for a whole value');
      else if (Object.hasOwn(object, name)) this.#fail(at, `${quote(name)} appears twice`);
      else object[name] = this.#child(name, value);
    }
    return object;
  }

  #fail(node: Node, message: string): null {
    if (this.problems.length < MAX_PROBLEMS) {
      this.problems.push({ ...this.#position(node.range?.[0] ?? 0), path: formatPath(this.#path), message });
    }
    return null;
  }
}

function offsetOf(root: unknown, path: Path, part: 'key' | 'value'): number {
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
  const [yaml, second] = compose(text, lines);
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
  return { text, yaml, data, locate: (path, part) => position(offsetOf(yaml.contents, path, part)) };
}
