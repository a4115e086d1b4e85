import { deepStrictEqual, ok } from 'node:assert';
import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import t from 'tap';
import { FUZZ, applyEdit, edit } from '../../../ssh/test/keys/fuzzing.js';
import { ScreenFilter } from '../../src/index.ts';
import { DRAWING, HARMFUL } from './samples.js';
import { viewer } from './viewer.js';

const SIZE = { cols: 20, rows: 5 };
const RESETS = ['\x1bc', '\x1b[!p'];
const pieces = (piece) => fc.array(piece, { maxLength: 40, size: 'max' }).map((all) => Buffer.from(all.join('')));
const anySequence = fc
  .tuple(
    fc.constantFrom('\x1b', '\x1b[', '\x1b[', '\x1b[?', '\x1b[>', '\x9b'),
    fc.array(fc.oneof(fc.nat(70), fc.integer({ min: 1000, max: 1060 }), fc.nat()), { maxLength: 2 }),
    fc.constantFrom('', '', '', ...' !"#$*\''),
    fc.noBias(fc.integer({ min: 0x30, max: 0x7e })),
  )
  .map(
    ([start, numbers, intermediate, final]) => start + numbers.join(';') + intermediate + String.fromCharCode(final),
  );
const fragment = fc.constantFrom(...'\x1b\x1b\x1b[[]P\\\x07\x9b\x9d\x18\n\0?>;:$ 0236ncmtHhJ(é', ...RESETS);
const soup = fc
  .tuple(
    pieces(fc.oneof(fc.constantFrom(...DRAWING), fc.constantFrom(...Object.values(HARMFUL)), anySequence, fragment)),
    fc.array(edit, { maxLength: 4 }),
  )
  .map(([data, edits]) => edits.reduce(applyEdit, data));

const holds = (t, ...property) => t.doesNotThrow(() => fc.assert(fc.property(...property), FUZZ), `seed ${FUZZ.seed}`);

t.test('without the filter, a terminal answers and obeys', async (t) => {
  const terminal = viewer(SIZE);
  terminal.write(Object.values(HARMFUL).join(''));
  t.same([...new Set(terminal.effects)].toSorted(), ['DCS', 'OSC', 'onData', 'onResize']);
  t.notSame(terminal.settings(), viewer(SIZE).settings());
});

t.test('through the filter, any output only draws, and reset() leaves nothing on', async (t) => {
  const defaults = viewer(SIZE).settings();
  holds(t, soup, fc.boolean(), fc.integer({ min: 1, max: 9 }), (data, forTyping, size) => {
    const filter = new ScreenFilter({ forTyping });
    const terminal = viewer(SIZE);
    const shown = [];
    for (let at = 0; at < data.length; at += size) shown.push(filter.bytes(data.subarray(at, at + size)));
    ok(shown.every((piece) => isUtf8(piece)));
    deepStrictEqual(Buffer.concat(shown), new ScreenFilter({ forTyping }).bytes(data));
    terminal.write(Buffer.concat(shown));
    const { mouseTrackingMode, sendFocusMode, bracketedPasteMode, applicationCursorKeysMode } = terminal.settings();
    deepStrictEqual([mouseTrackingMode, sendFocusMode], ['none', false]);
    ok(forTyping || !(bracketedPasteMode || applicationCursorKeysMode));
    terminal.write(filter.reset());
    deepStrictEqual(terminal.effects, []);
    deepStrictEqual(terminal.settings(), defaults);
  });
});

function looksTheSame(data) {
  const [owner, guest] = [viewer(SIZE), viewer(SIZE)];
  owner.write(data);
  guest.write(new ScreenFilter().bytes(data));
  deepStrictEqual(guest.picture(), owner.picture());
}

t.test('what draws looks the same through the filter', async (t) => {
  holds(t, pieces(fc.constantFrom(...DRAWING)), looksTheSame);
});

t.test('and so does what follows a reset', async (t) => {
  // xterm.js keeps a hidden cursor and the new-line mode after RIS, unlike other terminals.
  const drawing = pieces(fc.constantFrom(...DRAWING.filter((piece) => !['\x1b[?25l', '\x1b[20h'].includes(piece))));
  const text = pieces(fc.constantFrom('lqk', 'twelve chars', '\t', '\n', '\r', '\b', '\x1b[2;3H'));
  holds(t, drawing, fc.constantFrom('\x1bc', '\x1b[!p\x1b[H'), text, (before, reset, after) =>
    looksTheSame(Buffer.concat([before, Buffer.from(reset), after])),
  );
});

t.test('erasing up to the last cell does not stop xterm.js', async (t) => {
  const erase = '\x1b[Habc\x1b[99;99H\x1b[1Jx';
  t.throws(() => viewer(SIZE).write(erase), TypeError, 'as it does without the filter');
  const [owner, guest] = [viewer(SIZE), viewer(SIZE)];
  owner.write('\x1b[99;99Hx');
  guest.write(new ScreenFilter().write(erase));
  t.same(guest.picture(), owner.picture());
});
