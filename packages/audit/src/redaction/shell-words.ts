// Tells when a word that stands where a secret would is something else: a program, code, a host, or prose.
import { opensString } from './quoting.ts';
import type { Scan } from './scan.ts';

const OPTION_OR_PATH = /^(?:[-/~[]|\.+\/|[a-z._-]*\/[a-z/._-]*[,:]?$)/;
/** What runs the program that follows its own options. */
const WRAPPERS =
  'env|sudo|doas|exec|xargs|time|timeout|flock|ssh|[ls]trace|nsenter|unshare|chroot|runuser|systemd-run|watch';
/** In `sudo -p --password x`, `x` is the program. */
const OPTION_OF_WRAPPER = new RegExp(
  String.raw`(?<=\b(?:${WRAPPERS}) (?:[^\n]{0,80} )?-[\w-]{1,16} +--[\w-]{1,40} +)`,
  'y',
);
/** So it is in `A=--password x` and `>--password x`. At a terminal, `> ` is the prompt of a continued line. */
const NO_OPTION = /(?<=(?:[^ \t\n(-]|\\[ \t]|[^ ]\\\n|[<>][|&]?(?:[ \t]|\\\n)*| -- )(--[a-z-]{1,40} +))/y;
const AFTER_PROMPT = /(?<=^> {1,8}--[a-z-]{1,40} +)/my;
/** And in `command >sshpass -p x`. */
const OPTION_OF_BUILTIN = /(?<=\b(?:command|time)\b[^\n;|&]{0,80}(?:[<>]| -[of])[^\n;|&]{0,80} -p +)/y;
const RUNS_TEXT =
  /(?<![\w.-])(?:(?:ba|da|z|k|a|c|fi)?sh|ssh|su|runuser|watch|flock|script|tmux|screen|parallel|at|trap|alias|env -\w*S)(?![\w.=-])/;
const PIPED = new RegExp(String.raw`\|[^|]{0,40}${RUNS_TEXT.source}`);
/** How far before a value in a stream `RUNS_TEXT` is looked for. */
const NEAR = 256;

/** Whether the value of an option, after a space at `at`, may be a program, an option or a path. */
export function mayBeProgram(value: string, scan: Scan, at: number): boolean {
  if (OPTION_OR_PATH.test(value) && !`'"`.includes(scan.text[at]!)) return true;
  if (scan.after(OPTION_OF_WRAPPER, at) >= 0) return true;
  NO_OPTION.lastIndex = at;
  const option = NO_OPTION.exec(scan.text)?.[1];
  if (option === undefined || opensString(scan, at - option.length - 1)) return false;
  return !(scan.isTerminal && scan.after(AFTER_PROMPT, at) >= 0);
}

export const followsBuiltin = (_value: string, scan: Scan, at: number): boolean =>
  scan.after(OPTION_OF_BUILTIN, at) >= 0;

const LOWER_CASE_WORD = /^[a-z._-]+[,:]?$/;
const WORD_OF_HELP =
  /^(?:.{0,4}|(?:option|flag|argument|parameter|string|value|switch|token|pass(?:word|phrase))s?|.*[.,:])$/;
const IN_SENTENCE =
  /(?<=(?:^|[,:.*#|`'"(]|\b(?:[Tt]he|[Aa]n?|with|without|[Uu]se|using|[Ii]f|and|or|when|to|of|for|by|that|via)) *--[a-z-]{1,40} +)/my;

/** Whether the word after an option is part of a sentence about it, or of a list of options. */
export function isHelpText(value: string, scan: Scan, at: number): boolean {
  if (scan.text.startsWith('  ', at - 2) && /^[A-Z]?[a-z]+$/.test(value)) return true;
  if (!LOWER_CASE_WORD.test(value) || `'"`.includes(scan.text[at]!)) return false;
  return WORD_OF_HELP.test(value) || scan.after(IN_SENTENCE, at) >= 0;
}

/** A function that is called, a table that is read, or a path that leaves the directory which stands before it. */
export function mayBeCode(value: string, next: string | undefined): boolean {
  return /^[a-z_.]+(?:\(|\[['"])$/.test(value + (next ?? '')) || /(?:^|\/)\.\.\//.test(value);
}

const known = new WeakMap<Scan, number>();

/** From where on the text of a whole command may be run a second time, or -1. */
function runsFrom(scan: Scan): number {
  if (!known.has(scan)) known.set(scan, PIPED.test(scan.text) ? 0 : scan.text.search(RUNS_TEXT));
  return known.get(scan)!;
}

/** Whether a value in quotes may be run without them, as by `sh -c`, and would then be more than one word. */
export function mayBeCommand(value: string, scan: Scan, at: number): boolean {
  const { text, isWhole } = scan;
  const hasOperator = /[;&|<>()]/.test(value);
  if (/\$[({]|\$IFS|`| [-/]|[;&|<>(][a-z/.]{4,}(?:$|[;&|)])/.test(value) || (hasOperator && /[ {]/.test(value))) {
    return true;
  }
  if (!hasOperator && !value.includes(' ')) return false;
  // What follows in a stream may not have come yet.
  if (isWhole) return runsFrom(scan) >= 0 && runsFrom(scan) < at;
  const before = text.slice(Math.max(0, at - NEAR), at);
  return RUNS_TEXT.test(before.slice(before.lastIndexOf('\n') + 1));
}

const NOT_A_PROGRAM = /(?<=[\w.-]| -[uC] |--name[ =]|\/(?:lib|etc|log|run)\/)/y;
const REST_OF_NAME = /(?<= )|[\w-]{0,32}(?:\.exe)?(?![\w./-])/y;

/** Whether the name from `start` on is that of a program, and not of a user or a directory, as in `sudo -u mysql sh -pc`. */
export function isProgram(scan: Scan, start: number, end: number): boolean {
  return scan.after(NOT_A_PROGRAM, start) < 0 && scan.after(REST_OF_NAME, end) >= 0;
}

const WEB_SCHEME = /(?<=(?:http|ftp|ws)s?):/iy;

/**
 * The password in what follows `scheme://user:`. Programs differ on which `@` ends it, and `#`, `?` or a variable may
 * end the host before any does. Nothing is taken that one of them may connect to.
 */
export function passwordInUrl(rest: string, scan: Scan, schemeEnd: number): string {
  const first = rest.split(/[#?$]/, 1)[0]!;
  const authority = scan.after(WEB_SCHEME, schemeEnd) >= 0 && /^\d*$|@/.test(first) ? first : rest;
  const host = authority.search(/@(?:[\w-]+\.\w|\[)/);
  return authority.slice(0, host >= 0 ? host : Math.max(0, authority.lastIndexOf('@')));
}
