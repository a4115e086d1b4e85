import assert from 'node:assert/strict';
import { stripVTControlCharacters } from 'node:util';
import fc from 'fast-check';
import t from 'tap';
import { drawBytes, passwords, pemKey, tokens } from '../../../../test/support/secrets.js';
import { FUZZ } from '../../../ssh/test/keys/fuzzing.js';
import { FrameRedactor, Redactor, loadRedactor } from '../../src/redaction/index.ts';
import { work } from '../../src/redaction/work.ts';
import { recorded } from './recorded.js';

const BEGIN = ['-----BEGIN', 'PRIVATE KEY-----\n'].join(' ');
const key = pemKey();
const CUSTOM = `corp_${drawBytes(16).toString('hex')}`;
const SECRETS = [...tokens().map(([, secret]) => [secret, secret]), ...passwords().map((one) => one.slice(1))];
const withPattern = await loadRedactor(['corp_[a-z0-9]{32}']);
const fewer = { ...FUZZ, numRuns: Math.ceil(FUZZ.numRuns / 2) };

function split(bytes, sizes) {
  const packets = [];
  for (let at = 0; at < bytes.length;) packets.push(bytes.subarray(at, (at += sizes[packets.length % sizes.length])));
  return packets;
}

t.test('any split into packets gives the same recording, without the secrets', async () => {
  const secret = fc.constantFrom(...SECRETS, [key.lines[3], key.pem]);
  const filler = fc.oneof(
    fc.constantFrom('\n', '\r\n', '\x1b[32mok\x1b[0m', 'é€😀', 'http://host:80/', 'ghp_x'),
    fc.nat(9000).map((length) => '.'.repeat(length)),
  );
  const parts = fc.array(
    fc.oneof(
      secret,
      filler.map((text) => [undefined, text]),
    ),
    { maxLength: 30, size: 'max' },
  );
  const sizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 40 }), fc.integer({ min: 1, max: 9000 })), {
    minLength: 1,
  });
  const options = fc.record({
    kind: fc.constantFrom('output', 'input'),
    cols: fc.constantFrom(undefined, 80),
    redactor: fc.constantFrom(new Redactor(), withPattern),
  });
  const property = fc.property(parts, sizes, options, (parts, sizes, options) => {
    const all = options.redactor === withPattern ? [...parts, [CUSTOM, CUSTOM], ...parts.slice(0, 2)] : parts;
    const bytes = Buffer.from(all.map(([, text]) => text).join(' '));
    const whole = recorded([bytes], options);
    assert.equal(recorded(split(bytes, sizes), options).text, whole.text);
    for (const [secret] of all) assert.ok(secret === undefined || !whole.text.includes(secret), secret);
    if (options.cols && options.kind === 'output') assert.equal(whole.bytes.length, bytes.length);
  });
  fc.assert(property, fewer);
});

t.test('colours anywhere in a secret do not keep it from being found', async () => {
  const colour = fc.constantFrom('\x1b[m', '\x1b[01;31m\x1b[K', '\x1b[38:5:208m');
  const colours = fc.array(fc.tuple(fc.nat(), colour), { minLength: 1, maxLength: 12 });
  const property = fc.property(
    fc.constantFrom(...SECRETS),
    colours,
    fc.constantFrom(undefined, 200),
    ([secret, text], colours, cols) => {
      const characters = [...text];
      for (const [at, sequence] of colours) characters[at % characters.length] += sequence;
      const shown = recorded([Buffer.from(`${characters.join('')}\r\n`)], { cols }).text;
      assert.ok(!stripVTControlCharacters(shown.replaceAll('38:5:208', '')).includes(secret), JSON.stringify(shown));
    },
  );
  fc.assert(property, FUZZ);
});

t.test('bytes without a secret pass unchanged, whenever they are released', async () => {
  const piece = fc.oneof(
    fc.uint8Array().map(Buffer.from),
    fc.constantFrom(
      '\x1b[',
      '\x1b',
      '9',
      'D',
      'C',
      'K',
      '@',
      'P',
      'A',
      'G',
      ';2H',
      'H',
      ' \r',
      '\b',
      '\n',
      '!'.repeat(30),
      'ghp_ ',
    ),
  );
  const property = fc.property(
    fc.array(piece, { size: 'medium' }),
    fc.constantFrom(undefined, 1, 20),
    (pieces, cols) => {
      const packets = pieces.map((one) => Buffer.from(one));
      assert.deepEqual(recorded(packets, { cols, everyMs: 600 }).bytes, Buffer.concat(packets));
    },
  );
  fc.assert(property, FUZZ);
});

t.test('hostile input costs a bounded number of steps for each byte, and little is held', async (t) => {
  const hostile = {
    prefixes: ['', 'eyJ'],
    tokens: ['', 'ghp_'],
    'tokens that touch': ['', `npm_${'a'.repeat(36)}`],
    urls: ['', '://a:'],
    quotes: ['', "--password='"],
    passwords: ['mysql', ' -pa'],
    headers: ['', BEGIN],
    blocks: ['', `${BEGIN}${`${key.lines[1]}\n`.repeat(250)}`],
    'colours in a token': ['ghp_', '\x1b[m'],
    'colours in a block': [BEGIN, '\x1b[m'],
    edits: ['x'.repeat(4000), '\by\bz'],
    insertions: ['', '\x1b[999@\x1b[999C\x1b[999D'],
    returns: ['x'.repeat(4000), '\r\x1b[999Cy'],
    margins: ['', `ghp_${'a'.repeat(76)}\r\n`],
    jumps: ['x'.repeat(4001), '\x1b[9;1Hy\x1b[1;2H'],
    redraws: ['PGPASSWORD=a '.repeat(300), '\x1b[Ay\x1b[B\b'],
    settings: ['', 'password: '],
    custom: ['', 'corp_'],
  };
  for (const [name, [start, unit]] of Object.entries(hostile)) {
    const bytes = Buffer.from(start + unit.repeat(Math.ceil(400_000 / unit.length)));
    let mostHeld = 0;
    const stream = new FrameRedactor(withPattern, 80, () => {});
    work.steps = 0;
    for (const data of split(bytes, [4096])) {
      stream.write({ kind: 'output', atMs: 0, data });
      mostHeld = Math.max(
        mostHeld,
        stream.held.reduce((sum, frame) => sum + frame.data.length, 0),
      );
    }
    stream.end();
    withPattern.bytes(bytes);
    const steps = work.steps / bytes.length;
    t.ok(steps >= 1 && steps < 64 && mostHeld <= 132 * 1024, `${name}: ${steps.toFixed(1)} steps, ${mostHeld} held`);
  }
});
