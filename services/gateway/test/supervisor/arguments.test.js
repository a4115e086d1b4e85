import t from 'tap';
import { CommandLine } from '../../src/supervisor/commands/arguments.ts';

const SYNTAX = { usage: 'NAME', words: [1, 1], options: { for: 'word', ask: 'flag', line: 'repeated text' } };

function read(text) {
  const line = new CommandLine(text);
  const { words, options } = line.parse(SYNTAX);
  return { words, json: line.json, ...Object.fromEntries(options) };
}

t.test('a text runs up to the next option, as it was typed', async (t) => {
  t.same(read(`do a --line it's  "b c" --other --for=1h --json`), {
    words: ['a'],
    json: true,
    line: [`it's  "b c" --other`],
    for: ['1h'],
  });
  t.same(read(`do --ask --line 'ls --for --json' --line=x y --for 1h 'a b'`), {
    words: ['a b'],
    json: false,
    ask: [''],
    line: ['ls --for --json', 'x y'],
    for: ['1h'],
  });
});

t.test('a slip says how to write it', async (t) => {
  const causes = {
    '': '',
    'a b': '',
    'a --fro 1h': '',
    'a --for': '--for needs a value; ',
    'a --ask=1': '--ask takes no value; ',
  };
  for (const [words, cause] of Object.entries(causes))
    t.throws(() => read(`do ${words}`), { message: `${cause}write: do NAME [--json]` });
  t.throws(() => read('do a --for 1h --for 2h'), /given twice/);
});
