import t from 'tap';
import { ScreenFilter } from '../../src/index.ts';
import { HARMFUL } from './samples.js';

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

t.test('drops all else, whole or a character at a time', async (t) => {
  for (const [name, sequence] of Object.entries(HARMFUL)) {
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
  t.ok(filter.isOnAlternateScreen);
  t.match(filter.reset(), '?1049l');
  t.notOk(filter.isOnAlternateScreen);
});

t.test('what a viewer needs of a harmful sequence comes in a safe form', async (t) => {
  for (const [sequence, safe] of [
    ['\x1bc', '\x1b[0m\x1b[H\x1b[2J\x1b7'],
    ['\x1b[4h\x1b[!p', '\x1b[4h\x1b[0m\x1b[4l'],
    ['a\x1b[999999999999b\x1b[9b', 'a\x1b[1000b'],
    ['\x1b[2147483647S\x1b[32766;32766H', '\x1b[300S\x1b[9999;9999H'],
    ['\x1b[1;11;38;5;11;12m\x1b[38;7;11m', '\x1b[1;38;5;11m'],
    ['\x1b[58;5;11m\x1b[58;2;11;12;13m', '\x1b[58:5:11m\x1b[58:2::11:12:13m'],
    ['\x1b[20h\n\x1b[20l\n', '\r\n\n'],
    ['\x1b[?2J\x1b(A', '\x1b[2J\x1b(B'],
    ['\x1b[1;40s', '\x1b[?69h\x1b[1;40s'],
    ['\x1b[32;1;1;5;5$x\x1b[155;1;1;5;5$x', '\x1b[32;1;1;5;5$x'],
    [`e${'\u0301\x1b[6n'.repeat(100)}\x1b[9b`, `e${'\u0301'.repeat(30)}`],
  ]) {
    t.equal(filtered(sequence), safe, JSON.stringify(safe));
  }
});

t.test('the start of a file transfer is spoilt, however it is written', async (t) => {
  t.equal(filtered('rz\r**\x18B00000000000000\r'), 'rz\r**B0?000000000000\r');
  t.equal(filtered(...'***\x18B0100000023be50'), '***B0?00000023be50');
  t.equal(filtered('\x1b7\x07:::TRZSZ:TRANSFER:S:1.1.6:0'), '\x1b7:::TRZSZ:TRANSFER?S:1.1.6:0');
  for (const between of ['\x1b[6n', '\0', '\x1b[?b', '\u202e', '\x1b]0;\x07']) {
    t.equal(filtered([...'::TRZSZ:TRANSFER:R'].join(between)), '::TRZSZ:TRANSFER?R', JSON.stringify(between));
  }
  t.equal(filtered('*\x1b[bB\x1b[m0\x1b[13b1'), '*\x1b[bB\x1b[m0?', 'or repeated');
});

t.test('bytes that are no UTF-8 never arrive', async (t) => {
  const filter = new ScreenFilter();
  const shown = (...bytes) => filter.bytes(Uint8Array.from(bytes)).toString('latin1');
  const REPLACEMENT = '\xef\xbf\xbd';
  t.equal(shown(0x9b, 0x63), `${REPLACEMENT}c`, 'an 8-bit control');
  t.equal(shown(0xe0, 0x80, 0x9b), REPLACEMENT, 'ESC in three bytes');
  t.equal(shown(0xed, 0xa0, 0x9b, 0xf4, 0x9b, 0x9b, 0x9b), REPLACEMENT.repeat(2), 'beyond Unicode');
  t.equal(shown(0xe2, 0x9b, 0x63), `${REPLACEMENT}c`, 'a character that is cut off');
  t.same([shown(0xf0, 0x9f), shown(0x98), shown(0x80)], ['', '', '\xf0\x9f\x98\x80'], 'one that is split waits');
});

t.test('after a gap, half a sequence or character is forgotten', async (t) => {
  for (const half of ['\x1b', '\x1b[3', '\x1b]0;', '\xe2\x94']) {
    const filter = new ScreenFilter();
    filter.bytes(Buffer.from(half, 'latin1'));
    filter.restart();
    t.equal(filter.write('1m'), '1m', JSON.stringify(half));
  }
});

t.test('a typist gets the modes for keys, and no others', async (t) => {
  const filter = new ScreenFilter({ forTyping: true });
  t.equal(filter.write('\x1b[?1;1000;1004;2004h\x1b=\x1b[>4;2m\x1b[>1u'), '\x1b[?1;2004h\x1b=');
});

t.test('no input grows much', async (t) => {
  for (const unit of [
    '\x1bc',
    '\x1bH\x1bc',
    '\x0e\x1bc',
    '\x1b[?6;7;25;45;69;47h\x1bc',
    '\x1b[1J',
    '\x1b[;s',
    '\xff',
  ]) {
    const input = Buffer.alloc(32_768, unit, 'latin1');
    t.ok(new ScreenFilter().bytes(input).length <= 8 * input.length, JSON.stringify(unit));
  }
});
