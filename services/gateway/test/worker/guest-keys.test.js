import fc from 'fast-check';
import t from 'tap';
import { GuestKeys } from '../../src/worker/sharing/guest-keys.ts';

const TYPIST = { mayType: true, isModerator: false };
const WATCHER = { mayType: false, isModerator: false };
const MODERATOR = { mayType: false, isModerator: true };

/** The keys of all pieces, with each order in angle brackets. */
function read(guest, ...pieces) {
  const reader = new GuestKeys(guest);
  return pieces
    .map((piece) => reader.read(Buffer.from(piece, 'latin1')))
    .map(({ keys, order }) => keys.toString('latin1') + (order ? `<${order}>` : ''))
    .join('');
}

const KEYS = [
  ...[
    'a',
    'q',
    '\x03',
    '\r',
    '\x7f',
    '\xc3\xa9',
    '\xff',
    '\x1b',
    '\x1b\x1b',
    '\x1bb',
    '\x1b[',
    '\x1b]',
    '\x1bP',
    '\x1b_',
  ],
  ...['\x1bO', '\x1b[A', '\x1bOA', '\x1b[1;5C', '\x1bOR', '\x1b[1;2R', '\x1b[15~', '\x1b[3;5~', '\x1b[Z', '\x1bOM'],
  ...['\x1b[[A', '\x1b[c', '\x1b[2$', '\x1b[11^', '\x1b[97;5u', '\x1b[27;5;9~', '\x1b\x1b[A'],
];
const REPORTS = [
  ...[
    '\x1b[?62;4c',
    '\x1b[>0;276;0c',
    '\x1b[24;80R',
    '\x1b[1;1R',
    '\x1b[?3;4;1R',
    '\x1b[0n',
    '\x1b[?997;1n',
    '\x1b[?1u',
  ],
  ...[
    '\x1b[?2004;2$y',
    '\x1b[4;2$y',
    '\x1b[8;24;80t',
    '\x1b[I',
    '\x1b[O',
    '\x1b[<0;3;4M',
    '\x1b[<0;3;4m',
    '\x1b[M q\x1d',
  ],
  ...[
    '\x1b[32;3;4M',
    '\x1b]11;rgb:0000/0000/0000\x07',
    '\x1b]52;c;cXFx\x1b\\',
    '\x1bP1$r0 q\x1b\\',
    '\x1b_Gi=1;OK\x1b\\',
  ],
  ...['\x1bP>|XTerm(379)\x1b\\', '\x1bP1+r544e=78\x1b\\', '\x1bP!|00000000\x1b\\'],
];

t.test('each key is given at once', async (t) => {
  for (const key of KEYS) t.equal(read(TYPIST, key), key, JSON.stringify(key));
  t.equal(read(TYPIST, ...'\x1b[I\x1b]1;'), '\x1b[I\x1b]1;', 'also keys that spell a report, one by one');
});

t.test('Ctrl-] gives an order', async (t) => {
  t.equal(read(TYPIST, 'ls\x1dqrm'), 'ls<leave>');
  t.equal(read(TYPIST, '\x1d', '.'), '<leave>');
  t.equal(read(TYPIST, '\x1d\x1dq'), '\x1dq');
  t.equal(read(TYPIST, '\x1dk', 'k'), '<help>k');
  t.equal(read(MODERATOR, 'k', '\x1d', 'k'), '<end>');
  t.equal(read(TYPIST, '\x1d\x1b[A', '\x1d\xc3\xa9x'), '<help>x<help>', 'the whole of an unknown key is used up');
  t.equal(read(TYPIST, '\x1d', '\x1b[O\x1b[I', 'q'), '<leave>', 'a report is not the next key');
});

t.test('who may not type gives no keys, and leaves with q or Ctrl-C', async (t) => {
  t.equal(read(WATCHER, 'ls\r\x1d\x1d\x1bOq\x1b[200~q\x03\x1b[201~'), '');
  for (const keys of ['q', 'abq', '\x03', '\x1dq', '\x1d\x03']) t.equal(read(WATCHER, keys), '<leave>');
});

t.test('reports are dropped, also when they are split after their start', async (t) => {
  for (const report of REPORTS) {
    const results = [read(TYPIST, `a${report}b`) + read(WATCHER, report)];
    for (let at = 3; at < report.length; at++)
      results.push(read(TYPIST, `a${report.slice(0, at)}`, `${report.slice(at)}b`));
    t.same([...new Set(results)], ['ab'], JSON.stringify(report));
  }
  t.equal(read(TYPIST, '\x1b]lrm -rf\x1b\\'), '', 'a title');
  t.equal(read(TYPIST, '\x1b]11;rgb', '\x1dq'), '<leave>', 'one that is cut off does not lock the guest in');
});

t.test('a paste arrives whole and gives no order, however it is split', async (t) => {
  const content = fc.array(fc.constantFrom(...KEYS, ...REPORTS, '\x1dq', '\x1dk', '\x1b[201', '\x1b[200~'));
  const property = fc.property(content, fc.array(fc.integer({ min: 1, max: 7 }), { minLength: 1 }), (parts, sizes) => {
    const paste = `\x1b[200~${parts.join('')}\x1b[201~`;
    const pieces = [];
    for (let at = 0; at < paste.length; at += pieces.at(-1).length) {
      pieces.push(paste.slice(at, at + sizes[pieces.length % sizes.length]));
    }
    return read({ mayType: true, isModerator: true }, ...pieces, '\x1dq') === `${paste}<leave>`;
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 20, numRuns: 2000 }));
});
