// Seeded text as it scrolls by in sessions: commands, listings, logs, tables, prose and encoded blobs.
import { seededRandom } from '../faults/load.js';

const COMMON_WORDS = `the to of for and in is on not with from failed error started stopped connection service user file
  directory permission denied request response server client timeout session opened closed active running loaded
  warning info debug starting done found no such cannot open read write disk memory process exited status code table
  database query index backup restore config reload worker queue job retry cache network address port host key
  certificate expired valid package installed upgrade version build test passed skipped deploy image container pod node
  ready pending created deleted updated accepted refused invalid missing unknown success complete`.split(/\s+/);
const SYLLABLES = [...'bcdfghjklmnprstvwz'].flatMap((first) =>
  ['a', 'e', 'i', 'o', 'u', 'ar', 'en', 'ing', 'or', 'ul', 'ex', 'y'].map((rest) => first + rest),
);
const RARER_WORDS = 50_000;
const DIRECTORIES = ['/etc', '/var/log', '/srv/app', '/home/deploy', '/usr/lib', '/opt', '/tmp'];
const ENDINGS = ['.conf', '.log', '.yaml', '.py', '.json', '.tar.gz', '.sh', ''];
const OTHER_SCRIPTS = [
  'Ошибка подключения',
  'Größe geändert',
  'İstanbul şubesi',
  '接続に失敗しました',
  'σφάλμα δίσκου',
];
const BASE64 = [...'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/'];
const HEX = [...'0123456789abcdef'];

/** Gives a function that makes the next recording: its `command` if it has one, and its lines, a list for each chunk. */
export function terminalText(seed) {
  const random = seededRandom(seed);
  const below = (end) => Math.floor(random() * end);
  const pick = (list) => list[below(list.length)];
  const times = (count, make) => Array.from({ length: count }, make);
  /** From 1 up: each tenfold is as likely as the next, as with the ranks of words. */
  const skewed = (end) => Math.floor(end ** random());
  const rarer = times(RARER_WORDS, () => times(2 + below(3), () => pick(SYLLABLES)).join(''));
  const name = () => rarer[skewed(RARER_WORDS)];
  const word = () => (random() < 0.75 ? COMMON_WORDS[skewed(COMMON_WORDS.length + 1) - 1] : name());
  const words = (most) => times(3 + below(most - 2), word).join(' ');
  const digits = (alphabet, count) => times(count, () => pick(alphabet)).join('');
  const number = (end, width) => String(skewed(end)).padStart(width);
  const clock = () => [24, 60, 60].map((end) => String(below(end)).padStart(2, '0')).join(':');
  const path = () => `${pick(DIRECTORIES)}/${name()}/${name()}${pick(ENDINGS)}`;
  const address = () => `10.${below(8)}.${below(256)}.${below(256)}`;
  const prose = () => (random() < 0.005 ? `${pick(OTHER_SCRIPTS)}: ${words(5)}` : words(12));
  const programs = [
    [
      () => `ls -l ${path()}`,
      () => `-rw-r--r-- 1 root root ${number(1e8, 9)} Jan ${number(29, 2)} ${clock()} ${name()}`,
    ],
    [() => `journalctl -u ${name()}`, () => `Jan 12 ${clock()} web${below(40)} ${name()}[${below(65536)}]: ${prose()}`],
    [
      () => `tail ${path()}`,
      () => `${address()} - - [${clock()}] "GET /${word()}/${name()} HTTP/1.1" 200 ${below(9999)}`,
    ],
    [
      () => `ps aux | grep ${name()}`,
      () => `deploy ${number(65536, 6)} 0.${below(10)} ${number(1e7, 8)} Ssl ${path()}`,
    ],
    [() => `git -C ${path()} log --oneline`, () => `${digits(HEX, 8)} ${words(9)}`],
    [
      () => `kubectl -n ${name()} get pods`,
      () => `${name()}-${digits(HEX, 10)}   1/1   Running   ${below(9)}   ${below(90)}d`,
    ],
    [() => `cat ${path()}`, () => `${name()}_${word()}: ${pick([word, path, address])()}`],
    [() => `psql -c 'select * from ${name()}'`, () => `${number(1e7, 8)} | ${name()}@${name()}.example | ${clock()}`],
    [() => `less ${path()}`, prose],
  ];
  const blob = [() => `base64 ${path()}`, () => digits(BASE64, 76)];
  const run = () => {
    const [command, line] = random() < 0.01 ? blob : pick(programs);
    return { command: command(), lines: times(skewed(random() < 0.005 ? 5000 : 100), line) };
  };
  return () => {
    if (random() < 0.75) {
      const { command, lines } = run();
      return { command, chunks: [lines] };
    }
    const prompt = `deploy@web${below(40)}:~$ `;
    return { chunks: times(skewed(20), run).map(({ command, lines }) => [prompt + command, ...lines]) };
  };
}
