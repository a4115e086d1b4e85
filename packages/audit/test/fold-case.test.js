import { foldCase } from '@sallyport/audit';
import fc from 'fast-check';
import t from 'tap';

t.test('spellings of one word fold alike', async (t) => {
  for (const spellings of [
    ['İZMİR', 'izmir', 'IZMIR', 'İzmir'.normalize('NFD'), 'İZMİR'.toLowerCase()],
    ['ISPARTA', 'ısparta'],
    ['Straße', 'STRASSE', 'STRAẞE'],
    ['ΟΔΟΣ', 'οδος', 'οδοσ'],
    ['Việt', 'VIỆT'.normalize('NFD')],
    ['한글', '한글'.normalize('NFD')],
    ['ﬁle', 'FILE'],
    ['5 \u212a', '5 k'],
    ['µs', 'μs'],
  ]) {
    t.equal(new Set(spellings.map(foldCase)).size, 1, spellings[0]);
  }
  t.not(foldCase('ändern'), foldCase('andern'));
  t.not(foldCase('żal'), foldCase('zal'));
});

t.test('every character folds as its other cases and forms do', async (t) => {
  const unlike = [];
  for (let code = 0; code < 0x20000; code++) {
    const one = String.fromCodePoint(code);
    const forms = [one.toUpperCase(), one.toLowerCase(), one.normalize('NFD'), one.normalize('NFC')];
    if (forms.some((form) => form !== one && foldCase(form) !== foldCase(one))) unlike.push(code.toString(16));
  }
  t.same(unlike, []);
});

t.test('a part of a text folds to a part of the folded text', async (t) => {
  const letters = fc.array(fc.constantFrom(...'aiIİıΣσςßẞ éệ😀ᾳ\u0301\u0307\u0323\u0345\u0651\u064e'), {
    maxLength: 4,
  });
  const isFound = fc.property(letters, letters, letters, (before, part, after) => {
    // The dot of an i is no letter by itself.
    fc.pre(part[0] !== '\u0307');
    return foldCase([...before, ...part, ...after].join('')).includes(foldCase(part.join('')));
  });
  t.doesNotThrow(() => fc.assert(isFound, { seed: 1, numRuns: 5000 }));
});
