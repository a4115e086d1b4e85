import t from 'tap';
import { decodeText } from '../../src/keys/index.ts';
import { savedForms } from './fixtures.js';

t.test('every way to save a text reads the same', async (t) => {
  for (const text of ['name: Zoë 🔑\nport: 22\n', '# 生产环境的策略文件\nversion: 1\n', 'a']) {
    for (const [name, saved] of savedForms(text)) t.equal(decodeText(saved), text, name);
  }
  t.equal(decodeText(Buffer.alloc(0)), '');
  t.equal(decodeText('a\r\r\nb'), 'a\nb', 'CRLF converted twice');
});

t.test('a bare CR starts no line in a file that has LFs', async (t) => {
  t.equal(decodeText('one\rhidden\ntwo\n'), 'one\rhidden\ntwo\n');
});

t.test('the input is left as it was', async (t) => {
  const bytes = Buffer.from('\ufeffab', 'utf16le').swap16();
  decodeText(bytes);
  t.equal(bytes.toString('hex'), 'feff00610062');
});

t.test('what cannot be read without guessing is refused', async (t) => {
  const code = 'TEXT_ENCODING';
  t.throws(() => decodeText(Buffer.from('a\nb\nZo\xeb\n', 'latin1')), { code, message: /Line 3 .*UTF-8/ });
  t.throws(() => decodeText(Buffer.from('\ufeffabc', 'utf16le').subarray(0, -1)), {
    code,
    message: /half a character/,
  });
  t.throws(() => decodeText(Buffer.from('fffe000061000000', 'hex')), { code }, 'UTF-32');
  const appendedByPowerShell = Buffer.concat([Buffer.from(`${'x'.repeat(600)}\n`), Buffer.from('more', 'utf16le')]);
  t.throws(() => decodeText(appendedByPowerShell), { code, message: /Line 2 holds a NUL/ });
  t.throws(() => decodeText(undefined), { code: 'INVALID_ARGUMENT' });
});
