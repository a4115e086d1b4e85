// Secrets that are known by what stands before them. Nothing that a shell would read as syntax may be hidden.
import { looksLikeName } from './key-blocks.ts';
import { opensString } from './quoting.ts';
import {
  followsBuiltin,
  isHelpText,
  isProgram,
  mayBeCode,
  mayBeCommand,
  mayBeProgram,
  passwordInUrl,
} from './shell-words.ts';
import { type Form, type Scan, alphabetOf } from './scan.ts';

export const MAX_PASSWORD = 128;
export const MAX_TOKEN = 4096;
const BARE = alphabetOf(/[^\x00-\x20\x7f;&|<>()`$'"\\{}]/);
const QUOTED = { "'": alphabetOf(/[^\x00-\x1f\x7f']/), '"': alphabetOf(/[^\x00-\x1f\x7f"`$\\]/) };
const IN_URL = alphabetOf(/[^\x00-\x20\x7f;&|<>()`'"\\{}/]/);
const TOKEN = alphabetOf(/[\w.~+/=:-]/);
const MAX_COMMAND = 2000;
const REST_OF_COMMAND = new RegExp(`(?:[^\\n;|&]|&(?![& ])){0,${MAX_COMMAND}}`, 'y');
const HIDDEN_ALREADY = /^(?:\[redacted:|\*+$)/;
/** What a manual writes for a value. */
const PLACEHOLDER =
  /^\[?(?:(?:[A-Z_]*_)?(?:PASS(?:WORD|WD|PHRASE)?|PWD|TOKEN|KEY|SECRET|STRING|VALUE)|%s|\.\.\.)[\].,]*$/;
const PATH = /^(?:~|\.{0,2})\/[a-z0-9/._-]*$/;

interface Rules {
  readonly max?: number;
  readonly isNoSecret?: (value: string, scan: Scan, start: number) => boolean;
}

export function readValue(
  scan: Scan,
  at: number,
  max: number,
): { start: number; end: number; value: string; seen: number } {
  const quote = scan.text[at];
  const start = quote === "'" || quote === '"' ? at + 1 : at;
  const bare = scan.run(start, BARE, 1, max);
  if ((quote !== "'" && quote !== '"') || scan.text[bare.end] === quote || !opensString(scan, at)) {
    return { start, ...bare, seen: bare.end };
  }
  const whole = scan.run(start, QUOTED[quote], 1, max);
  const isSafe = scan.text[whole.end] === quote && !mayBeCommand(whole.value, scan, at);
  return { start, ...(isSafe ? whole : bare), seen: whole.end };
}

/** Reports the value at `at`, and gives its end. */
export function take(
  scan: Scan,
  kind: string,
  from: number,
  at: number,
  { max = MAX_PASSWORD, isNoSecret }: Rules,
): number {
  const { start, end, value, seen } = readValue(scan, at, max);
  const isSecret =
    value !== '' &&
    !HIDDEN_ALREADY.test(value) &&
    !PLACEHOLDER.test(value) &&
    !mayBeCode(value, scan.text[end]) &&
    !isNoSecret?.(value, scan, at);
  if (isSecret) scan.spans.push({ kind, start, end });
  if (scan.isOpenAt(seen)) scan.unfinished.push({ kind, from, start, isLikely: false });
  return end;
}

/** `lead` is sticky. It must match at the end of the cue, and the value follows it. */
function value(kind: string, cues: readonly string[], lead: RegExp, rules: Rules = {}): Form {
  return {
    cues,
    read(scan, from, cueEnd) {
      const at = scan.after(lead, cueEnd);
      return at < 0 ? cueEnd : take(scan, kind, from, at, rules);
    },
  };
}

export const isPath = (value: string): boolean => PATH.test(value);
const isOtherWord = (value: string, scan: Scan, at: number): boolean =>
  mayBeProgram(value, scan, at) || isHelpText(value, scan, at);
const isShort = (value: string): boolean => value.length < 8 || isPath(value);

/** A long option whose name ends in one of `names`, with its value after `=` or a space. */
function option(kind: string, names: readonly string[], max: number): Form[] {
  const cues = (end: string): string[] => names.map((name) => `-${name}${end}`);
  return [
    value(kind, cues('='), /(?<=[- ]-[a-z-]{1,40}=)/y, { max, isNoSecret: isPath }),
    value(kind, cues(''), /(?<=--(?!no-|ask-)[a-z-]{1,40}) {1,8}/y, { max, isNoSecret: isOtherWord }),
  ];
}

/** A password that follows `option`, which is global, in a command of one of these programs. */
function optionOf(programs: readonly string[], option: RegExp, rules: Rules = {}): Form {
  return {
    cues: programs,
    read(scan, from, cueEnd) {
      if (!isProgram(scan, from, cueEnd)) return cueEnd;
      const end = scan.after(REST_OF_COMMAND, cueEnd);
      let next = cueEnd;
      for (const { 0: lead, index } of scan.text.slice(cueEnd, end).matchAll(option)) {
        if (cueEnd + index >= next) next = take(scan, 'password', from, cueEnd + index + lead.length, rules);
      }
      // A later cue in a very long command needs a look of its own.
      return Math.min(end, cueEnd + MAX_COMMAND / 2);
    },
  };
}

const URL_USER = /[\w.~%+@-]{0,128}:/y;
const IN_HOST = alphabetOf(/[\w.-]/);
const SLASH = 0x2f;

const urlPassword: Form = {
  cues: ['://'],
  mayFollow(bytes, cueEnd) {
    let at = cueEnd;
    while (IN_HOST[bytes[at] ?? 0]) at++;
    return bytes[at] !== SLASH;
  },
  read(scan, from, cueEnd) {
    const start = scan.after(URL_USER, cueEnd);
    if (start < 0) return cueEnd;
    const { end, value } = scan.run(start, IN_URL, 1, MAX_TOKEN);
    const password = passwordInUrl(value, scan, from);
    const isSecret = password !== '' && !HIDDEN_ALREADY.test(password) && !/^\$|\$IFS/.test(password);
    if (isSecret) scan.spans.push({ kind: 'password', start, end: start + password.length });
    if (scan.isOpenAt(end)) {
      // Digits alone are a port.
      scan.unfinished.push({ kind: 'password', from, start, isLikely: !isSecret && /\D/.test(value) });
    }
    return end;
  },
};

/** A value in a token's alphabet, after a header or a name. */
function credential(kind: string, cues: readonly string[], lead: RegExp, min: number, max: number): Form {
  return {
    cues,
    read(scan, from, cueEnd) {
      const start = scan.after(lead, cueEnd);
      if (start < 0) return cueEnd;
      const { end, value } = scan.run(start, TOKEN, min, max);
      const isName = isPath(value) || (value.includes('/') && looksLikeName(value));
      if (value.length >= min && !isName) scan.spans.push({ kind, start, end });
      if (scan.isOpenAt(end)) scan.unfinished.push({ kind, from, start, isLikely: value.length >= 8 && !isName });
      return end;
    },
  };
}

/** `NAME= value` is left out: to a shell, that value is a command. */
const ASSIGNED = /(?:=| {1,8}= {1,8}|"?: {0,8})["']?/y;
/** What follows `-p` in `find`, and in `docker run --name mysql`. */
const OTHER_P_OPTION = /^(?:rint\w*|erm|ath|rune|[\d.]+:[\d.:]+)$/;

export const PASSWORD_FORMS: readonly Form[] = [
  urlPassword,
  ...option('password', ['password', 'passwd', 'passphrase'], MAX_PASSWORD),
  ...option('token', ['token', 'api-key', 'client-secret'], MAX_TOKEN),
  value('password', ['PASSWORD', 'PASSWD', 'PASSPHRASE', 'MYSQL_PWD', 'SSHPASS', 'REDISCLI_AUTH'], /=/y, {
    isNoSecret: isPath,
  }),
  value('token', ['_TOKEN', '_SECRET', 'SECRET_KEY', 'API_KEY'], /=/y, { max: MAX_TOKEN, isNoSecret: isShort }),
  value('password', ['?password', '&password', ';Password'], /=/y),
  value('password', ['sshpass'], /(?: -v)? {1,8}-p {0,8}/y, { isNoSecret: followsBuiltin }),
  optionOf(['mysql', 'mariadb'], / -p/g, { isNoSecret: (value) => OTHER_P_OPTION.test(value) }),
  optionOf(['docker login', 'podman login', 'registry login'], / -p {1,8}/g, { isNoSecret: followsBuiltin }),
  optionOf(['redis-cli'], / -a {1,8}/g),
  optionOf(['curl '], /(?<![^ ])(?:-[a-zA-Z]{0,4}u|--user|--proxy-user) {0,8}["']?[\w.@%+-]{0,128}:/g),
  optionOf(['openssl '], / -pass(?:in|out|word)? pass:/g),
  credential('authorization', ['uthoriz', 'UTHORIZ'], /ation"?: {0,8}"?(?:basic|bearer|token) {1,8}/iy, 8, MAX_TOKEN),
  credential('token', ['X-Api-Key', 'X-API-Key', 'x-api-key', '-Token', 'PRIVATE-TOKEN'], /: {0,8}/y, 16, MAX_TOKEN),
  credential('aws-secret', ['secret_access_key', 'SECRET_ACCESS_KEY', 'SecretAccessKey'], ASSIGNED, 40, 40),
  credential('aws-secret', ['aws_session_token', 'SessionToken'], ASSIGNED, 100, MAX_TOKEN),
];
