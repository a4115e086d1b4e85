const BYTE_UNITS = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
const TIME_UNITS = [
  ['d', 86_400],
  ['h', 3600],
  ['m', 60],
  ['s', 1],
] as const;
/** Controls, characters that are invisible or turn text around, and the audit's stand-ins for bytes beyond UTF-8. */
const HIDDEN = /[\p{Cc}\p{Cf}\u2028\u2029\u{10fe80}-\u{10feff}]/gu;
const FIRST_STAND_IN = 0x10fe80;

function escaped(character: string): string {
  const code = character.codePointAt(0)!;
  if (character === '\n') return '\\n';
  if (code < 0x100 || code >= FIRST_STAND_IN) return `\\x${(code & 0xff).toString(16).padStart(2, '0')}`;
  return `\\u{${code.toString(16)}}`;
}

/** A peer's text on one line, with nothing in it that could make it read as something else. */
export function visible(text: string): string {
  return text.replace(HIDDEN, escaped);
}

/** As `visible`, but keeps lines and tabs. */
export function visibleLines(text: string): string {
  return text.replaceAll('\r\n', '\n').replace(HIDDEN, (found) => ('\n\t'.includes(found) ? found : escaped(found)));
}

export function bytes(count: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(count, 1)) / 10), BYTE_UNITS.length - 1);
  const value = count / 1024 ** power;
  return `${Number(value.toFixed(power === 0 || value >= 100 ? 0 : 1))} ${BYTE_UNITS[power]}`;
}

/** The two largest units: `3h 20m`. */
export function duration(ms: number): string {
  if (ms < 1000) return `${Math.max(0, Math.round(ms))} ms`;
  const seconds = Math.floor(ms / 1000);
  const [[unit, size], next] = TIME_UNITS.filter(([, length]) => length <= seconds) as [
    [string, number],
    [string, number]?,
  ];
  const rest = next ? Math.floor((seconds % size) / next[1]) : 0;
  return `${Math.floor(seconds / size)}${unit}${rest > 0 ? ` ${rest}${next![0]}` : ''}`;
}

export function elapsed({ startedAt, endedAt }: { startedAt: string; endedAt?: string | null }): string {
  return duration((endedAt ? Date.parse(endedAt) : Date.now()) - Date.parse(startedAt));
}

/** A position in a recording: `12:07`. */
export function position(ms: number): string {
  const seconds = Math.floor(ms / 1000);
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
}

export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString('en')} ${noun}${amount === 1 ? '' : 's'}`;
}

/** `deploy@web1`, or what is known of it. */
export function account({ login, target }: { login?: unknown; target?: unknown }): string {
  return target ? [login, target].filter(Boolean).join('@') : '';
}

/** `alice`, or `alice (agent helper)`. */
export function userWithAgent({ user = '', agent }: { user?: string | undefined; agent?: unknown }): string {
  return agent ? `${user} (agent ${String(agent)})` : user;
}

/** Words typed with commas or spaces between them. */
export function words(text: string | undefined): string[] | undefined {
  return text?.split(/[\s,]+/).filter(Boolean);
}
