import xterm from '@xterm/headless';
// oxlint-disable-next-line import/default -- Node loads the CommonJS build, which has only a default export.
import unicode from '@xterm/addon-unicode11';
import fc from 'fast-check';
import t from 'tap';
import { FUZZ } from '../../../ssh/test/keys/fuzzing.js';
import { Screen, ScreenText, framesOf } from './played.js';

const SIZE = { cols: 12, rows: 5 };
const RUNS = { ...FUZZ, numRuns: Math.ceil(FUZZ.numRuns / 5) };
const sequences = (...endings) => endings.map((ending) => `\x1b${ending}`);
/** What shells, tmux and editors send. */
const USUAL = [
  ...['a', 'word ', 'twelve chars', '日本', '\r\n', '\r\n', '\r', '\n', '\t', '\x1b]0;title\x07'],
  ...sequences('[A', '[2B', '[3C', '[H', '[4;9H', '[K', '[J', '[2J', '[L', '[M', '[S', 'M'),
  ...sequences('[31;42m', '[m', '[?25l'),
];
const REGIONS_AND_CHARSETS = sequences('[2;4r', '[r', '(0', '(B');
const SWITCHES = sequences('[?1049h', '[?1049l');
const RARE = ['\b', '\x0e', '\x0f', '\u0301', ...sequences('[2@', '[P', '[3b', '7', '8', 'c', 'H', '[3g', ')0', '#8')];
const MODES = sequences('[4h', '[4l', '[?6h', '[?6l', '[?7l', '[?7h', '[4:3m', '[?1002h', '[?1006h', '[20h');

const output = (tokens) =>
  fc.array(fc.constantFrom(...tokens), { maxLength: 40, size: 'max' }).map((all) => Buffer.from(all.join('')));
const cut = (tokens) =>
  fc
    .tuple(output(tokens), fc.nat())
    .map(([all, at]) => [all.subarray(0, at % (all.length + 1)), all.subarray(at % (all.length + 1))]);

/** What a player shows, which has no part of ours in it. */
function shown(...pieces) {
  const terminal = new xterm.Terminal({ ...SIZE, allowProposedApi: true, logLevel: 'off' });
  terminal.loadAddon(new unicode.Unicode11Addon());
  terminal.unicode.activeVersion = '11';
  for (const piece of pieces) terminal._core.writeSync(piece);
  const { active } = terminal.buffer;
  const rows = Array.from({ length: SIZE.rows }, (_, y) =>
    active
      .getLine(active.baseY + y)
      .translateToString()
      .trimEnd(),
  );
  return { rows, cursor: [active.cursorX, active.cursorY], type: active.type };
}

t.test('a screen that is parked between any two bytes goes on exactly as one that is not', async (t) => {
  const size = fc.record({ cols: fc.integer({ min: 2, max: 20 }), rows: fc.integer({ min: 1, max: 8 }) });
  const pieces = fc.array(fc.oneof(size, cut([...USUAL, ...REGIONS_AND_CHARSETS, ...SWITCHES, ...RARE, ...MODES])), {
    maxLength: 5,
  });
  const same = fc.property(pieces, (some) => {
    const [kept, parked] = [false, true].map((parks) => {
      const text = new ScreenText();
      const screen = new Screen(SIZE.cols, SIZE.rows, text);
      for (const frame of framesOf(...some.flat())) {
        screen.play([frame]);
        if (parks) screen.park();
      }
      return JSON.stringify([Buffer.from(screen.picture()).toString('latin1'), text.take()]);
    });
    return kept === parked;
  });
  t.doesNotThrow(() => fc.assert(same, RUNS));
});

t.test('the picture at any byte, and then the rest, shows what the whole shows', async (t) => {
  // Terminals differ in whether the two screens share a scrolling region and a character set.
  const outputs = fc.oneof(cut([...USUAL, ...REGIONS_AND_CHARSETS]), cut([...USUAL, ...SWITCHES]));
  const same = fc.property(outputs, ([before, after]) => {
    const screen = new Screen(SIZE.cols, SIZE.rows);
    screen.play(framesOf(before));
    const [joined, whole] = [shown(screen.picture(), after), shown(before, after)].map((one) => JSON.stringify(one));
    if (joined !== whole) throw new Error(`${JSON.stringify([`${before}`, `${after}`])}: ${joined} and not ${whole}`);
  });
  t.doesNotThrow(() => fc.assert(same, RUNS));
});

t.test('a parked screen has no emulator, and a small snapshot', async (t) => {
  const screen = new Screen(120, 40);
  screen.play(
    framesOf(Array.from({ length: 200 }, (_, n) => `\x1b[3${n % 8}mfile-${n * 7919}\x1b[m  ${n}\r\n`).join('')),
  );
  t.ok(screen.cells > 0);
  screen.park();
  t.equal(screen.cells, 0);
  t.ok(screen.snapshotBytes > 0 && screen.snapshotBytes < 4096, `${screen.snapshotBytes} bytes`);
});

t.test('counts, sizes, strings and marks are bounded', async (t) => {
  const pictureAfter = (...pieces) => {
    const screen = new Screen(SIZE.cols, SIZE.rows, new ScreenText());
    screen.play(framesOf(...pieces));
    return Buffer.from(screen.picture()).toString();
  };
  // Unbounded, each of these takes minutes or all memory.
  for (const final of 'bIZLMST@PX') {
    t.equal(pictureAfter(`x\x1b[2147483647${final}`.repeat(20)), pictureAfter(`x\x1b[12${final}`.repeat(20)), final);
  }
  t.equal(pictureAfter(`a\x1b]52;${'b'.repeat(1e6)}`, 'b\x07c\x1bP', 'b\x1b\\d'), pictureAfter('acd'));
  t.ok(pictureAfter(`e${'\u0301'.repeat(5000)}`, '\x1b[m\u0301'.repeat(5000)).length < 200);
  t.notMatch(pictureAfter('\x9b2147483647b\x1b[\x002147483647L'), /\x9b/);
  const huge = new Screen(2 ** 32 - 1, 2 ** 32 - 1);
  huge.play(framesOf('x'));
  t.ok(huge.cells < 1e6);
});

t.test('a repeat multiplies no marks', async (t) => {
  for (const output of [`a\x1b[5C${'\u0301\x1b[99b'.repeat(2)}`, `e${'\u0301'.repeat(31)}\x1b[99b`]) {
    const screen = new Screen(100, 5);
    screen.play(framesOf(output));
    t.ok(screen.picture().length < 200, JSON.stringify(output));
  }
});

t.test('a screen that holds too many marks starts blank, and one that only showed them does not', async (t) => {
  const isWhole = (output) => new Screen(80, 24).play(framesOf(output));
  t.notOk(isWhole(`e${'\u0301'.repeat(30)}`.repeat(1000)));
  t.ok(isWhole('ภาษาไทยเป็นภาษาที่มีระดับเสียง '.repeat(5000)));
  t.ok(isWhole(Array.from({ length: 500 }, (_, x) => `\x1b[${x % 24};${x % 79}He${'\u0301'.repeat(30)}\b `).join('')));
});

t.test('wide rows are cut to a very narrow screen, and others are wrapped anew', async (t) => {
  const pictureAt = (cols) => {
    const screen = new Screen(1000, 300);
    screen.play(framesOf(`${'x'.repeat(990)}end\r\n`, { cols, rows: 300 }));
    return `${Buffer.from(screen.picture())}`.replaceAll('\r\n', '');
  };
  t.match(pictureAt(200), 'end');
  t.notMatch(pictureAt(2), 'end');
});

t.test('the picture of a huge screen of colours has its text, and a size that a watch can carry', async (t) => {
  const screen = new Screen(1000, 300);
  const colourful = '\x1b[38;2;200;200;200;48;2;100;100;100mx\x1b[38;2;100;100;100;48;2;200;200;200my';
  screen.play(framesOf(`\x1b[?1049h${colourful.repeat(30_000)}\x1b[m$ ls`));
  const picture = `${Buffer.from(screen.picture())}`;
  t.ok(picture.length < 100_000);
  t.ok(['\x1b[?1049h', 'xy'.repeat(500), '$ ls'].every((part) => picture.includes(part)));
});

t.test('erasing up to the last cell clears the screen', async (t) => {
  for (const erase of ['[1J', '[?1J', '[01;5J']) {
    const screen = new Screen(SIZE.cols, SIZE.rows);
    screen.play(framesOf(`gone\x1b[99;99H\x1b${erase}\x1b[2;1Hnext`));
    t.same(shown(screen.picture()).rows, ['', 'next', '', '', ''], erase);
  }
});
