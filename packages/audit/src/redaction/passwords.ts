// Secrets that are known by what stands before them. Nothing that a shell would read as syntax may be hidden.
import { looksLikeName } from './key-blocks.ts';
import { isOutsideQuotes } from './quoting.ts';
import { type Form, type Scan, alphabetOf } from './scan.ts';

const MAX_PASSWORD = 128;
const MAX_TOKEN = 4096;
const BARE = alphabetOf(/[^\x00-\x20\x7f;&|<>()`$'"\\{}]/);
const QUOTED = { "'": alphabetOf(/[^\x00-\x1f\x7f']/), '"': alphabetOf(/[^\x00-\x1f\x7f"`$\\]/) };
const IN_URL = alphabetOf(/[^\x00-\x20\x7f;&|<>()`'"\\{}/]/);
const TOKEN = alphabetOf(/[\w.~+/=:-]/);
/** Even in quotes, a value stays visible if it would be a command with arguments without them. */
const COMMAND = /\$[({]|\$IFS|`|[;&|<>()].*[ ,]| .*[;&|<>()]/;
const HIDDEN_ALREADY = /^(?:\[redacted:|\*+$)/;
const PATH = /^(?:~|\.{0,2})\/[a-z0-9/._-]*$/;
/** After a space it may be a program, an option, or a word of a sentence. */
const PLAIN_WORD = /^(?:[-/~[]|\.+\/|[a-z/._-]+[,:]?$)/;
/** In `sudo -p --password x`, `x` is the program. */
const OPTION_OF_WRAPPER =
  /(?<=\b(?:env|sudo|doas|exec|xargs|time|flock) (?:[^\n]{0,80} )?-[\w-]{1,16} +--[\w-]{1,40} +)/y;

interface Value {
  /** Sticky. It must match at the end of the cue, and the value follows it. */
  readonly lead: RegExp;
  readonly max?: number;
  readonly isNoSecret?: (value: string, scan: Scan, start: number) => boolean;
}

function readValue(scan: Scan, at: number, max: number): { start: number; end: number; value: string; seen: number } {
  const quote = scan.text[at];
  const start = quote === "'" || quote === '"' ? at + 1 : at;
  const bare = scan.run(start, BARE, 1, max);
  if ((quote !== "'" && quote !== '"') || scan.text[bare.end] === quote || !isOutsideQuotes(scan, at)) {
    return { start, ...bare, seen: bare.end };
  }
  const whole = scan.run(start, QUOTED[quote], 1, max);
  const isSafe = scan.text[whole.end] === quote && !COMMAND.test(whole.value);
  return { start, ...(isSafe ? whole : bare), seen: whole.end };
}

function value(kind: string, cues: readonly string[], { lead, max = MAX_PASSWORD, isNoSecret }: Value): Form {
  return {
    cues,
    read(scan, from, cueEnd) {
      const at = scan.after(lead, cueEnd);
      if (at < 0) return cueEnd;
      const { start, end, value, seen } = readValue(scan, at, max);
      const isSecret = value !== '' && !HIDDEN_ALREADY.test(value) && !isNoSecret?.(value, scan, at);
      if (isSecret) scan.spans.push({ kind, start, end });
      if (scan.isOpenAt(seen)) scan.unfinished.push({ kind, from, start, isLikely: false });
      return end;
    },
  };
}

const isPath = (value: string): boolean => PATH.test(value);
const mayBeProgram = (value: string, scan: Scan, at: number): boolean =>
  (PLAIN_WORD.test(value) && !`'"`.includes(scan.text[at]!)) || scan.after(OPTION_OF_WRAPPER, at) >= 0;
const isShort = (value: string): boolean => value.length < 8 || isPath(value);

/** A long option whose name ends in one of `names`, with its value after `=` or a space. */
function option(kind: string, names: readonly string[], max: number): Form[] {
  const cues = (end: string): string[] => names.map((name) => `-${name}${end}`);
  return [
    value(kind, cues('='), { lead: /(?<=--[a-z-]{1,40}=)/y, max, isNoSecret: isPath }),
    value(
      kind,
      names.map((name) => `-${name}`),
      {
        lead: /(?<=--(?!no-|ask-)[a-z-]{1,40}) {1,8}/y,
        max,
        isNoSecret: mayBeProgram,
      },
    ),
  ];
}

/** An option of certain programs, within the same command. */
function optionOf(programs: string, option: string, rest = ''): RegExp {
  return new RegExp(String.raw`(?<=(?:${programs})(?: [^\n;&|]{0,200})? (?:${option}))${rest}`, 'y');
}

const URL_USER = /[\w.~%+@-]{0,128}:/y;

const urlPassword: Form = {
  cues: ['://'],
  read(scan, from, cueEnd) {
    const start = scan.after(URL_USER, cueEnd);
    if (start < 0) return cueEnd;
    const { end, value } = scan.run(start, IN_URL, 1, MAX_TOKEN);
    const password = value.slice(0, Math.max(0, value.lastIndexOf('@')));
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

const EQUALS = /=/y;
const HERE = /(?:)/y;
/** `NAME= value` is left out: to a shell, that value is a command. */
const ASSIGNED = /(?:=| {1,8}= {1,8}|"?: {0,8})["']?/y;
const MYSQL = 'mysql[a-z]{0,8}|mariadb(?:-[a-z]{1,8})?';
/** What follows `-p` in `find`, and in `docker run --name mysql`. */
const OTHER_P_OPTION = /^(?:rint\w*|erm|ath|rune|[\d.]+:[\d.:]+)$/;

export const PASSWORD_FORMS: readonly Form[] = [
  urlPassword,
  ...option('password', ['password', 'passwd', 'passphrase'], MAX_PASSWORD),
  ...option('token', ['token', 'api-key', 'client-secret'], MAX_TOKEN),
  value('password', ['PASSWORD', 'PASSWD', 'PASSPHRASE', 'MYSQL_PWD', 'SSHPASS', 'REDISCLI_AUTH'], {
    lead: EQUALS,
    isNoSecret: isPath,
  }),
  value('token', ['_TOKEN', '_SECRET', 'SECRET_KEY', 'API_KEY'], { lead: EQUALS, max: MAX_TOKEN, isNoSecret: isShort }),
  value('password', ['?password=', '&password=', ';Password='], { lead: HERE }),
  value('password', [' -p'], { lead: optionOf(MYSQL, '-p'), isNoSecret: (value) => OTHER_P_OPTION.test(value) }),
  value('password', [' -p'], { lead: /(?<=sshpass(?: -v)? -p) {0,8}/y }),
  value('password', [' -p'], { lead: optionOf('(?:docker|podman|registry) login', '-p', ' {1,8}') }),
  value('password', [' -a '], { lead: optionOf('redis-cli', '-a ') }),
  value('password', [' -u', ' --user'], {
    lead: optionOf('curl', '-u|--user', String.raw` {0,8}["']?[\w.@%+-]{0,128}:`),
  }),
  value('password', [' pass:'], { lead: optionOf('openssl', '-pass(?:in|out|word)? pass:') }),
  credential('authorization', ['uthoriz', 'UTHORIZ'], /ation"?: {0,8}"?(?:basic|bearer|token) {1,8}/iy, 8, MAX_TOKEN),
  credential('token', ['X-Api-Key', 'X-API-Key', 'x-api-key', '-Token', 'PRIVATE-TOKEN'], /: {0,8}/y, 16, MAX_TOKEN),
  credential('aws-secret', ['secret_access_key', 'SECRET_ACCESS_KEY', 'SecretAccessKey'], ASSIGNED, 40, 40),
  credential('aws-secret', ['aws_session_token', 'SessionToken'], ASSIGNED, 100, MAX_TOKEN),
];
