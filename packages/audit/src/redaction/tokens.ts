// Secrets that are known by their own shape. No alphabet here has a character that a shell acts on.
import { type Form, alphabetOf } from './scan.ts';

const ALPHANUMERIC = alphabetOf(/[A-Za-z0-9]/);
const WORD = alphabetOf(/\w/);
const URL_SAFE = alphabetOf(/[\w-]/);
const DOTTED = alphabetOf(/[\w.-]/);
const CAPITALS = alphabetOf(/[A-Z0-9]/);
/** With this much after its prefix, an unfinished token is hidden. */
const LIKELY_LENGTH = 8;
/** So few keys after the start of a token may be a typing error that is about to be erased. */
const TYPING_ERROR = /[^\n]{1,4}$/y;

interface Shape {
  readonly alphabet: Uint8Array;
  /** Of what follows the prefix. */
  readonly length: readonly [min: number, max: number];
  readonly pattern?: RegExp;
  /** For a prefix that also occurs by chance, as in base64: no letter or digit may touch the token. */
  readonly standsAlone?: boolean;
}

function token(kind: string, prefixes: string, { alphabet, length: [min, max], pattern, standsAlone }: Shape): Form {
  return {
    cues: prefixes.split(' '),
    read(scan, start, bodyStart) {
      const { bytes, jumps } = scan.view;
      const isJoinedAt = (at: number): boolean =>
        !jumps.has(at) && ALPHANUMERIC[bytes[at - 1] ?? 0] === 1 && ALPHANUMERIC[bytes[at] ?? 0] === 1;
      if (standsAlone && isJoinedAt(start)) return bodyStart;
      const { end, value } = scan.run(bodyStart, alphabet, min, max);
      const fits = value.length >= min && (pattern?.test(value) ?? true) && !(standsAlone && isJoinedAt(end));
      if (fits) scan.spans.push({ kind, start, end });
      if (scan.isOpenAt(end)) {
        scan.unfinished.push({ kind, from: start, start, isLikely: value.length >= LIKELY_LENGTH });
      } else if (!fits && value !== '' && scan.after(TYPING_ERROR, end) >= 0) {
        scan.unfinished.push({ kind, from: start, start, isLikely: false });
      }
      return end;
    },
  };
}

const shape = (alphabet: Uint8Array, min: number, max = min): Shape => ({ alphabet, length: [min, max] });
/** Names in code, such as `hvs.some_long_property_name`, have letters of one case only. */
const mixed = (base: Shape): Shape => ({ ...base, pattern: /^(?=[^a-z]*[a-z])[^A-Z]*[A-Z]/ });

export const TOKEN_FORMS: readonly Form[] = [
  token('private-key', 'AGE-SECRET-KEY-', { ...shape(alphabetOf(/[A-Z0-9-]/), 59, 128), pattern: /^(PQ-)?1/ }),
  token('aws-key', 'AKIA ASIA', { ...shape(CAPITALS, 16), standsAlone: true }),
  token('github-token', 'ghp_ gho_ ghu_ ghs_ ghr_', shape(ALPHANUMERIC, 36, 251)),
  token('github-token', 'github_pat_', shape(WORD, 82, 244)),
  token('gitlab-token', 'glpat- gldt- glrt- glptt- glcbt-', shape(DOTTED, 20, 300)),
  token('slack-token', 'xoxb- xoxp- xoxa- xoxr- xoxs- xoxe- xapp-', { ...shape(URL_SAFE, 20, 250), pattern: /^\d/ }),
  token('stripe-key', 'sk_live_ rk_live_ sk_test_ rk_test_', shape(ALPHANUMERIC, 24, 247)),
  token('signing-key', 'whsec_', mixed(shape(alphabetOf(/[A-Za-z0-9+/=]/), 32, 88))),
  token('npm-token', 'npm_', shape(ALPHANUMERIC, 36)),
  token('pypi-token', 'pypi-AgE', shape(URL_SAFE, 50, 1000)),
  token('google-key', 'AIza', { ...shape(URL_SAFE, 35), standsAlone: true }),
  token('google-key', 'GOCSPX-', shape(URL_SAFE, 28)),
  token('google-token', 'ya29.', shape(DOTTED, 40, 2048)),
  token('vault-token', 'hvs. hvb. hvr.', mixed(shape(URL_SAFE, 24, 1000))),
  token('api-key', 'sk-ant- sk-proj-', mixed(shape(URL_SAFE, 40, 250))),
  token('docker-token', 'dckr_pat_', shape(URL_SAFE, 27, 64)),
  token('jwt', 'eyJ', { ...shape(DOTTED, 40, 8192), pattern: /^[\w-]{8,}\.ey[\w-]{8,}\.[\w-]{16}/ }),
  token('sallyport-token', 'spt_', shape(URL_SAFE, 43)),
  token('sallyport-token', 'spi_', mixed(shape(URL_SAFE, 32))),
];
