import fc from 'fast-check';
import t from 'tap';
import { ScreenFilter } from '../src/index.ts';

const filtered = (...pieces) => {
  const filter = new ScreenFilter();
  return pieces.map((piece) => filter.write(piece)).join('');
};

t.test('passes text, colour and cursor movement', async (t) => {
  for (const text of [
    'plain 日本語 😀\r\n\tback\b',
    '\x1b[1;31mred\x1b[0m\x1b[38;2;1;2;3m\x1b[4:3m\x1b[m',
    '\x1b[H\x1b[2J\x1b[10;20H\x1b[3A\x1b[K\x1b[1;24r\x1bM\x1b7\x1b8',
    '\x1b[?1049h\x1b[?25l\x1b(0lqk\x1b(B\x1b[?1049l',
  ]) {
    t.equal(filtered(text), text, JSON.stringify(text));
  }
});

const DROPPED = {
  title: '\x1b]0;owned\x07',
  clipboard: '\x1b]52;c;b3duZWQ=\x1b\\',
  hyperlink: '\x1b]8;;https://example.com\x1b\\',
  'the title of screen': '\x1bkowned\x1b\\',
  'a DCS query': '\x1bP$qm\x1b\\',
  'tmux passthrough': '\x1bPtmux;\x1b\x1b]0;owned\x07\x1b\\',
  'an image': '\x1b_Gf=24;AAAA\x1b\\',
  'cursor report': '\x1b[6n',
  'device attributes': '\x1b[c\x1b[>c\x1bZ',
  'title report': '\x1b[21t',
  answerback: '\x05',
  'mouse, focus and paste modes': '\x1b[?1000h\x1b[?1004h\x1b[?2004l',
  'keyboard modes': '\x1b[>4;2m\x1b[>1u\x1b[?1h\x1b=\x1b[?4m',
  'highlight tracking': '\x1b[1;1;1;1;1T',
  'erasing the scrollback': '\x1b[3J',
  'a full reset': '\x1bc',
  printing: '\x1b[5i',
  'a huge repeat': '\x1b[999999999b',
  'an overlong sequence': `\x1b[${'1;'.repeat(500)}m`,
  '8-bit controls': '\x9d0;owned\x9c\x9b6n\x90$qm\x9c\x9a',
  'reordering marks': '\u202e\u2066',
};

t.test('drops all else, whole or a character at a time', async (t) => {
  for (const [name, sequence] of Object.entries(DROPPED)) {
    t.equal(filtered(`a${sequence}b`), 'ab', name);
    t.equal(filtered(...`a${sequence}b`), 'ab', `${name}, split`);
  }
  t.equal(filtered('\x1b[?25;1000;7h'), '\x1b[?25;7h', 'of a list of modes, the safe ones stay');
});

t.test('a string that is never closed hides only its own line', async (t) => {
  t.equal(filtered('\x1b]0;x\nrm -rf /\n'), '\nrm -rf /\n');
});

t.test('reset leaves the alternate screen only when it was entered', async (t) => {
  const filter = new ScreenFilter();
  t.notMatch(filter.reset(), '?1049l');
  filter.write('\x1b[?1049h');
  t.match(filter.reset(), '?1049l');
});

t.test('no mix of fragments gets another control through', async (t) => {
  const fragment = fc.constantFrom(...'\x1b\x1b\x1b[[]P\\\x07\x9b\x9d\x18\n\0?>;:$ 0236ncmtHhJ(é', '1049', '52');
  const harmless = /\x1b\[[\d;:]*[mHP]|\x1b\[[012]?J|\x1b\[\?(6|1049)(;6|;1049)*h|\x1b\(0|\n/g;
  const property = fc.property(fc.array(fragment, { maxLength: 40, size: 'max' }), (pieces) => {
    const shown = filtered(...pieces);
    return shown === filtered(pieces.join('')) && !/\p{Cc}/u.test(shown.replace(harmless, ''));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 48, numRuns: 5000 }));
});
