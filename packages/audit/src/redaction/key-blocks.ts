// Private keys in PEM, OpenSSH, PGP and PuTTY form. Only the lines of base64 are hidden, never what stands between.
import { type Form, type Span, alphabetOf } from './scan.ts';

const KIND = 'private-key';
/** An RSA key of 16,384 bits has about 12,600. */
const MAX_KEY_CHARS = 16 * 1024;
/** Headers, or what a pager, a log or a prompt puts before each line. */
const MAX_GAP_CHARS = 256;
const MIN_FULL_LINE_CHARS = 40;
const BASE64 = alphabetOf(/[A-Za-z0-9+/=]/);
const BLOCK_END = /(?<=---- ?)END |Private-MAC/y;
const LINE_END = / *(?:[\r\n"']|\\[rn]|----|$)/y;
const PATH = /^\/+(?:s?bin|usr|etc|opt|home|root|srv|var|tmp|dev|proc|sys|mnt|data|boot|lib|run)\//;
const LINE_BREAK = /^(?:[^A-Za-z]|\\[rn])*$/;

/** A script in base64 decodes to text, and a key does not. */
function encodesText(line: string): boolean {
  return [0, 1, 2, 3].some((skip) => {
    const bytes = Buffer.from(line.slice(skip), 'base64');
    if (bytes.length < 16) return bytes.length >= 6 && /^[a-z /\n-]+$/.test(bytes.toString('latin1'));
    return bytes.filter((byte) => byte < 0x7f && (byte >= 0x20 || byte === 0x0a)).length >= 0.9 * bytes.length;
  });
}

/** Programs and paths can be written in base64's alphabet too, but have few capitals. */
export function looksLikeName(text: string): boolean {
  if (PATH.test(text)) return true;
  const capitals = text.replace(/[^A-Z]/g, '').length;
  if (text.length < MIN_FULL_LINE_CHARS) return capitals === 0 && !text.endsWith('=');
  return text.includes('/') && capitals < text.length / 16;
}

function block(cue: string, header: RegExp): Form {
  return {
    cues: [cue],
    read(scan, from, cueEnd) {
      const { text, view } = scan;
      const bodyStart = scan.after(header, cueEnd);
      if (bodyStart < 0) return cueEnd;
      let [at, gapStart, chars, word] = [bodyStart, bodyStart, 0, text.length];
      while (at < text.length) {
        if (at - gapStart > MAX_GAP_CHARS || chars >= MAX_KEY_CHARS || scan.after(BLOCK_END, at) >= 0) return gapStart;
        if (!BASE64[view.bytes[at]!]) {
          at += text[at] === '\\' ? 2 : 1;
          continue;
        }
        const start = at;
        const { end, value } = scan.run(start, BASE64, 1, MAX_KEY_CHARS - chars);
        const isFull = value.length >= MIN_FULL_LINE_CHARS;
        const endsLine = view.jumps.has(end) || scan.after(LINE_END, end) >= 0;
        const isLast = !isFull && chars > 0 && endsLine && LINE_BREAK.test(text.slice(gapStart, start));
        if ((isFull || isLast) && !looksLikeName(value) && !encodesText(value)) {
          scan.spans.push({ kind: KIND, start, end });
        }
        if (scan.isOpenAt(end)) word = start;
        if (isFull) [gapStart, chars] = [end, chars + value.length];
        at = end;
      }
      scan.unfinished.push({ kind: KIND, from, start: word, isLikely: false });
      return text.length;
    },
  };
}

/** Reads back from a key's end. `tail`, and tmux for a key that is taller than the screen, never show its start. */
function blockEnd(cue: string, footer: RegExp): Form {
  return {
    cues: [cue],
    read(scan, from, cueEnd) {
      const { text, view } = scan;
      footer.lastIndex = from;
      const lead = footer.exec(text)?.[1];
      if (lead === undefined) return cueEnd;
      const lines: Span[] = [];
      for (let start = from - lead.length, limit = Math.max(0, start - MAX_KEY_CHARS); ;) {
        let end = start;
        while (end > limit && ' \r\n'.includes(text[end - 1]!)) end--;
        for (start = end; start > limit && BASE64[view.bytes[start - 1]!] && (start === end || !view.jumps.has(start));)
          start--;
        const line = text.slice(start, end);
        const isFull = line.length >= MIN_FULL_LINE_CHARS;
        if (line === '' || (!isFull && lines.length > 0) || looksLikeName(line) || encodesText(line)) break;
        lines.push({ kind: KIND, start, end });
      }
      if (lines.some(({ start, end }) => end - start >= MIN_FULL_LINE_CHARS)) scan.spans.push(...lines);
      return cueEnd;
    },
  };
}

/** How many bytes before these a key may begin that ends in them. */
export function reachOfKeyEnd(bytes: Buffer): number {
  return bytes.includes('PRIVATE KEY') || bytes.includes('Private-MAC') ? MAX_KEY_CHARS : 0;
}

export const KEY_BLOCK_FORMS: readonly Form[] = [
  block('PRIVATE KEY', /(?<=BEGIN [A-Z0-9 ]{0,24}PRIVATE KEY)(?: BLOCK)? ?-{4,5}/y),
  block('Private-Lines:', / \d{1,3}/y),
  blockEnd('PRIVATE KEY', /(?<=((?:-----|---- )END [A-Z0-9 ]{0,24}))/y),
  blockEnd('Private-MAC', /()/y),
];
