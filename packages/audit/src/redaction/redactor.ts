import { type TextLine, bytesToText, textToBytes } from '../recording/index.ts';
import { asScrap, scrapIn } from '../recording/scraps.ts';
import { CueFinder, readCues } from './cues.ts';
import { type OperatorPattern, compilePattern } from './patterns.ts';
import { Scan, type Span, markerOf } from './scan.ts';
import { type View, viewOf } from './view.ts';

/** Markers may add this much to a text. Otherwise fake secrets could push its end past the limit of an event's field. */
const MAX_GROWTH_BYTES = 1024;

/** In order, and without overlap. Of two equal spans, the later is the more exact: a token that follows a flag. */
export function distinct(spans: readonly Span[]): Span[] {
  let end = 0;
  return spans
    .toReversed()
    .sort((a, b) => a.start - b.start || b.end - a.end)
    .flatMap((span) =>
      span.end <= end ? [] : { kind: span.kind, start: Math.max(span.start, end), end: (end = span.end) },
    );
}

/** Knows the built-in forms of secrets, and the operator's patterns. It keeps no state, so one serves all sessions. */
export class Redactor {
  readonly #patterns: readonly OperatorPattern[];

  constructor(patterns: readonly OperatorPattern[] = []) {
    this.#patterns = patterns;
  }

  /** If not, a secret can stand only near a cue. */
  get hasPatterns(): boolean {
    return this.#patterns.length > 0;
  }

  scan(view: View, cols: number, isWhole: boolean): Scan {
    const scan = new Scan(view, cols, isWhole);
    for (const pattern of this.#patterns) pattern.read(scan);
    readCues(scan);
    return scan;
  }

  /** Redacts a whole command. Gives `command` itself if it has no secret. */
  bytes(command: Uint8Array): Uint8Array {
    return this.#redact(command, true);
  }

  /** Redacts lines for the index. An edit on the screen may have put together a secret that the stream never had. */
  lines(lines: TextLine[]): TextLine[] {
    const all = Buffer.from(lines.map(({ text }) => scrapIn(text) ?? text).join('\n'));
    const redacted = this.#redact(all, false);
    if (redacted === all) return lines;
    const texts = Buffer.from(redacted).toString().split('\n');
    return lines.map((line, at) => ({ ...line, text: scrapIn(line.text) ? asScrap(texts[at]!) : texts[at]! }));
  }

  #redact(command: Uint8Array, isWhole: boolean): Uint8Array {
    const raw = Buffer.from(command.buffer, command.byteOffset, command.length);
    if (!this.hasPatterns && new CueFinder(raw, 'plain').next(0) === raw.length) return command;
    const { spans, text } = this.scan(viewOf(raw, 'plain', 0), 0, isWhole);
    if (spans.length === 0) return command;
    let [result, at] = ['', 0];
    for (const { kind, start, end } of distinct(spans)) {
      const marker = markerOf(kind);
      const fits = result.length - at + marker.length - (end - start) <= MAX_GROWTH_BYTES;
      result += text.slice(at, start) + (fits ? marker : '*'.repeat(end - start));
      at = end;
    }
    return new Uint8Array(Buffer.from(result + text.slice(at), 'latin1'));
  }

  /**
   * Redacts a whole line, or a field of an event.
   *
   * @example
   * redactor.text('mysql -phunter2 shop'); // 'mysql -p[redacted:password] shop'
   */
  text(text: string): string {
    const bytes = textToBytes(text);
    const redacted = this.bytes(bytes);
    return redacted === bytes ? text : bytesToText(redacted);
  }
}

/** RE2 is loaded only if there are patterns. Rejects with a `SyntaxError` that names the first bad one. */
export async function loadRedactor(patterns: readonly string[] = []): Promise<Redactor> {
  const compiled: OperatorPattern[] = [];
  for (const source of patterns) {
    const named = (error: Error): never => {
      throw new SyntaxError(`the pattern ${JSON.stringify(source)} is not usable: ${error.message}`);
    };
    compiled.push(await compilePattern(source).catch(named));
  }
  return new Redactor(compiled);
}
