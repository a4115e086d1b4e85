// Passwords and keys in configuration files. Their names are also words of prose and code, so the value must convince too.
import { MAX_PASSWORD, MAX_TOKEN, isPath, readValue, take } from './passwords.ts';
import type { Form, Scan } from './scan.ts';

const SEPARATOR = /=(?![=>~])|["']?: {0,8}| {1,8}= {1,8}/y;
const NAME = /(?<=(["']?)([\w.-]{1,80}))/y;
/** Before a name that begins its line: indentation, and what a list, a comment, `diff`, `cat -n` or `grep` adds. */
const BEGINS_LINE =
  /(?<=(?:^|(?<!\\\r?)\n)(?:[\w./-]{1,128}:(?:\d{1,8}:)?| {0,8}\d{1,8}\t|[+-])?[ \t]{0,64}(?:[-#] )?)/y;
const ENDS_LINE = /[ \t]{0,64}(?:\r?\n|\r?$)| {1,64}#/y;
const ENDS_MEMBER = /[,}]/y;
const [AFTER_MEMBER, ENDS_OBJECT] = [/(?<=[{,] )/y, / (?:\}|$)/y];
const UNDECIDED = /["']?[ \t]{0,64}\r?$/y;

const WORD =
  /^(?:required|optional|string|boolean|integer|number|object|false|disabled|enabled|hidden|masked|redacted|undefined|unknown|missing|invalid|incorrect|expired|unchanged|default|prompt|secret|encrypted|sensitive|example|changeme|change[_-]me|(.)\1+)$/i;
/** `your-api-key`, `new_password2`, `%(name)s`, a YAML tag or alias, a date or an algorithm. */
const STANDS_FOR_ONE =
  /^(?:your|replace|insert|enter[_-])|^(?:[a-z_-]*[_-])?(?:pass(?:word|wd|phrase)?|pwd?|secret|key|token)\d?$|^[%<[{]|^[!*&@][a-z_]+$|^\d{4}-\d\d-|^(?:scram-)?sha-?\d+$|\.\.\./i;
/** A name such as `dbPassword2`, a member of an object, a type, an element or the end of an argument. */
const CODE =
  /^[a-z]+(?:Password|Secret|Key|Token)\d?$|^[A-Za-z_]+(?:\??\.[A-Za-z_]\w*)+$|^(?:[A-Z][a-z]+)*(?:Uint|Int|Base|Utf|Bytes)\d+(?:[A-Z][a-z]+)*$|^[\w.]+\[|^0x[\da-fA-F]{1,8}$|^[A-Za-z_]+[?!]$|[,:]$/;
const NO_WORD = /[\d!@#%^*+=~?]/;
/** Names that are passwords whatever their value is like. `FIRST_PASS` is none. */
const VARIABLE = /^[A-Z\d_]+_PASS(?:WORD|WD|PHRASE)$|(?:DB|SQL|DATABASE|REDIS|MAIL|SMTP|ADMIN|ROOT|USER)_PASS$/;

const [SPACE, QUOTE, APOSTROPHE, COLON, EQUALS] = [0x20, 0x22, 0x27, 0x3a, 0x3d];

/** Whether `SEPARATOR` may begin here. */
function mayFollow(bytes: Buffer, at: number): boolean {
  const [first, second] = [bytes[at], bytes[at + 1]];
  if (first === SPACE) return second === SPACE || second === EQUALS;
  return first === EQUALS || (first === QUOTE || first === APOSTROPHE ? second : first) === COLON;
}

/** `min` is the shortest value. With `takesWords`, one of letters alone counts where it cannot be a name in code. */
function setting(kind: string, cues: readonly string[], min: number, max: number, takesWords: boolean): Form {
  function read(scan: Scan, from: number, nameEnd: number): number {
    const at = scan.after(SEPARATOR, nameEnd);
    if (at < 0) return nameEnd;
    const { start, end, value, seen } = readValue(scan, at, max);
    if (scan.after(UNDECIDED, seen) >= 0) scan.unfinished.push({ kind, from, start, isLikely: false });
    if (value.length < min) return end;

    NAME.lastIndex = nameEnd;
    const [, quote = '', name = ''] = NAME.exec(scan.text)!;
    const separator = scan.text.slice(nameEnd, at);
    const nameStart = nameEnd - name.length - (separator[0] === quote ? 1 : 0);
    const isQuoted = start > at;
    if (isQuoted && scan.text[end] !== scan.text[at]) return end;
    const after = end + Number(isQuoted);
    const isLine = scan.after(BEGINS_LINE, nameStart) >= 0 && scan.after(ENDS_LINE, after) >= 0;
    // Elsewhere, a word after a space may be a program, as in `sudo -p password: reboot`.
    const isMember =
      isQuoted &&
      (scan.after(ENDS_MEMBER, after) >= 0 ||
        (scan.after(AFTER_MEMBER, nameStart) >= 0 && scan.after(ENDS_OBJECT, after) >= 0));
    const isPaired = !`"'`.includes(separator[0]!) || separator[0] === quote;
    if (!isPaired || (separator !== '=' && !isMember && !(isLine && (isQuoted || separator.endsWith(' '))))) return end;

    if (isPath(value) || WORD.test(value) || STANDS_FOR_ONE.test(value)) return end;
    if (value.includes(' ') || (!isQuoted && (CODE.test(value) || scan.text[end] === '('))) return end;
    const mayBeWord = VARIABLE.test(name) || (takesWords && (isQuoted || (isLine && separator === '=')));
    const isWord = /^[a-z-]+$|^[A-Za-z]*[a-z][A-Z]{2}[A-Za-z]*$/.test(value);
    return NO_WORD.test(value) || (mayBeWord && isWord) ? take(scan, kind, from, at, { max }) : end;
  }
  return { cues, mayFollow, read };
}

export const SETTING_FORMS: readonly Form[] = [
  setting('password', ['assword', 'asswd', 'assphrase', 'PASSWORD', 'PASSWD', 'PASSPHRASE'], 6, MAX_PASSWORD, true),
  setting('password', ['_PASS', 'db_pass'], 6, MAX_PASSWORD, false),
  setting(
    'token',
    [
      ...['client_secret', 'clientSecret', 'ClientSecret', '_SECRET', 'secret_key', 'SECRET_KEY'],
      ...['api_key', 'apiKey', 'ApiKey', 'apikey', 'API_KEY', 'AccountKey', 'SharedAccessKey'],
      ...['access_token', 'refresh_token', 'auth_token', '_TOKEN'],
    ],
    8,
    MAX_TOKEN,
    false,
  ),
];
