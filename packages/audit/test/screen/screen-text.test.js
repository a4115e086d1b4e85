import { createHash } from 'node:crypto';
import t from 'tap';
import { SCREEN_GAP_NOTICE, SkipAhead } from '../../src/index.ts';
import { Screen, ScreenText, framesOf, read } from './played.js';

const SMALL = { cols: 20, rows: 6 };
const ALTERNATE = '\x1b[?1049h\x1b[H';
const added = (...pieces) => read(framesOf(...pieces), SMALL).added;

t.test('a line is read whole, however it was wrapped', async (t) => {
  const whole = ['$ systemctl restart nginx'];
  t.same(added('$ systemctl restart ', ' \rnginx\r\n'), whole, 'by readline');
  t.same(added('$ systemctl restart ', ' \r\x1b[Knginx\r\n'), whole, 'by zsh');
  t.ok(added('$ \r$ systemctl restart\r\r\nnginx\r\n').includes(whole[0]), 'by zsh, at a space');
  t.ok(added('$ systemctl restart', ' \r\nnginx\r\n').includes(whole[0]), 'with a line feed');
  t.same(added(`${ALTERNATE}\x1b[2;1Hnginx\x1b[H$ systemctl restart \x1b[4;1H`).at(-1), whole[0], 'from the bottom up');
});

t.test('a command that fills its row is read without the output below it', async (t) => {
  t.same(added('$ xystemctl start db\x1b[3Gs\x1b[20Gb \r\x1b[K\x1b[?2004l\r\r\n', 'ok\r\n'), ['$ systemctl start db']);
});

t.test('a blank before a wide character is read as a space and as none, unless zsh marks it', async (t) => {
  t.same(added('$ echo 123456789012', ' 日本\r\n'), ['$ echo 123456789012日本'], 'the stream has the other');
  t.same(added('$ echo 123456日本語', '\x1b[7m \x1b[m漢字\r\n'), ['$ echo 123456日本語漢字']);
});

t.test('a combining mark joins the cell before the cursor, even after a sequence', async (t) => {
  t.same(added('$ cafe', '\x1b[m\u0301', ' x', '\b\b\b\bF\r\n'), ['$ caFe\u0301 x']);
});

t.test('what the stream gives is not given again', async (t) => {
  t.same(added('one\ttwo\r\n', `${'x'.repeat(20)}\r\n${'y'.repeat(50)}\r\n`, '$ lx', '\b\x1b[Ks\r\n', '$ '), []);
});

t.test('a command is read before output hides it, and when the terminal closes on it', async (t) => {
  const edited = '$ rm\r$ sudo rm';
  for (const hiding of ['\r\n\x1b[A\x1b[2K', '\x1b[2J', '\x1bc', '\x1b[?1049h', '\x1b[M', '']) {
    t.same(added(`${edited}\r\x1b[2C\x1b[5@nice ${hiding}`), ['$ nice sudo rm'], JSON.stringify(hiding));
  }
});

t.test('a command is read though the window shrinks before its line feed comes', async (t) => {
  t.ok(added('$ rm x\r\x1b[2C\x1b[5@sudo ', { cols: 4, rows: 6 }, '\r\n').includes('$ sudo rm x'));
});

t.test('a screen that is too large to be parked leaves a notice', async (t) => {
  const noise = createHash('shake256', { outputLength: 300_000 }).digest();
  const text = new ScreenText();
  const screen = new Screen(1000, 300, text);
  screen.play(framesOf(Array.from(noise, (byte) => String.fromCharCode(0x100 + byte)).join('')));
  t.same(text.take(), []);
  screen.park();
  t.same([screen.snapshotBytes, text.take()], [0, [{ atMs: 0, text: SCREEN_GAP_NOTICE }]]);
});

t.test('an edited line that outgrows the screen is read in parts that overlap', async (t) => {
  const words = Array.from({ length: 400 }, (_, number) => `word${number}`);
  const lines = added('$ \r$ ', ...words.map((word) => `${word} `), '\r\n');
  t.same(
    words.slice(1).filter((word, index) => !lines.some((line) => line.includes(`${words[index]} ${word}`))),
    [],
  );
});

t.test('an editor that updates its status after each key gives no drafts, and a redraw no repeats', async (t) => {
  const keys = [...'secret'].map((key, index) => `\x1b[1;${index + 1}H${key}\x1b[6;15H1,${index}\x1b[1;${index + 2}H`);
  const redraw = '\x1b[Hsec\x1b[Cet\x1b[3;1H';
  t.same(added(ALTERNATE, ...keys, '\x1b[3;1H', redraw, redraw), ['secret']);
});

t.test('each pane is read by itself', async (t) => {
  const borders = Array.from({ length: 5 }, (_, row) => `\x1b[${row + 1};10H│`).join('');
  const lines = added(
    `${ALTERNATE}${borders}\x1b[3;10H├──────────`,
    '\x1b[Hleft\x1b[4;11H$ rm -rf /\x1b[5;11Htmp\x1b[H',
  );
  t.ok(lines.includes('$ rm -rf /tmp'));
});

t.test('a character that tmux erases as it wraps is read all the same', async (t) => {
  for (const fault of ['日\r\x1b[K\x1b[2C', '日\b\x1b[1K\x1b[C']) {
    t.same(added(`${ALTERNATE}$ echo 123456789日本${fault}本\r\n`), ['$ echo 123456789日本日本']);
  }
});

t.test('a flood is skipped with one notice, and what is typed before and after it is read', async (t) => {
  const skipAhead = new SkipAhead();
  const add = (atMs, text) => skipAhead.add({ kind: 'output', atMs, data: Buffer.from(text) });
  const edited = (word) => `$ x\r\x1b[2C\x1b[${word.length}@${word}\r\n`;
  add(0, edited('before'));
  for (let count = 0; count < 1000; count++) add(count, 'flood\r\n'.repeat(4000));
  skipAhead.add({ kind: 'resize', atMs: 999, cols: 40, rows: 6 });
  for (let count = 0; count < 10; count++) add(1000, 'flood\r\n'.repeat(4000));
  add(1000, edited('after'));
  add(1200, edited('later'));
  const steps = skipAhead.take();
  t.ok(steps.reduce((sum, { data }) => sum + (data?.length ?? 0), 0) < 1_200_000, 'of 28 MB');
  t.match(
    steps.find(({ kind }) => kind === 'resize'),
    { cols: 40 },
  );
  const text = new ScreenText();
  new Screen(20, 6, text).play(steps);
  t.same(
    text
      .take()
      .map((line) => line.text)
      .filter((line) => !line.includes('lood')),
    ['$ beforex', SCREEN_GAP_NOTICE, '$ afterx', '$ laterx'],
  );
});

t.test(
  'in tmux, a command is a whole line each time that it is typed, and its parts and redraws are scraps',
  async (t) => {
    const typed = (row) => [`\x1b[${row}Hweb1% `, 'systemctl stop', `\x1b[${row + 1}H nginx`];
    const redraw = '\x1b[?25l\x1b[Hweb1% systemctl stop\x1b[2H nginx\x1b[K\x1b[5;7H\x1b[?25h';
    const { whole } = read(framesOf(ALTERNATE, ...typed(1), ...typed(3), '\x1b[5Hweb1% ', redraw, redraw), SMALL);
    t.same(
      whole.filter((line) => line !== 'web1%'),
      Array(2).fill('web1% systemctl stop nginx'),
    );
  },
);

t.test('a full row ends at a prompt of its terminal, and at no other text', async (t) => {
  const lines = (next) => added(`${ALTERNATE}a@b:~$ `, 'scp -r backup', `\x1b[2H${next}`, '\x1b[4H');
  t.same(lines('a@b:/srv$ id'), ['a@b:~$ scp -r backup', 'a@b:/srv$ id']);
  for (const next of ['a@b:/srv', '> log', 'c@d:~$ id']) t.same(lines(next), [`a@b:~$ scp -r backup${next}`]);
});
