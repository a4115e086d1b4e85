import t from 'tap';
import { CommandLine } from '../../src/supervisor/commands/arguments.ts';

const SYNTAX = { usage: 'NAME', words: [1, 1], options: { for: 'word', ask: 'flag', why: 'text', line: 'line' } };

function read(text) {
  const line = new CommandLine(text);
  const { words, options } = line.parse(SYNTAX);
  return { words, json: line.json, ...Object.fromEntries(options) };
}

t.test('a text runs up to the next option, as it was typed', async (t) => {
  t.same(read(`do a --why it's  "b c" --other --for=1h --json`), {
    words: ['a'],
    json: true,
    why: [`it's  "b c" --other`],
    for: ['1h'],
  });
  t.same(read(`do 'a b' --ask --line 'ls --for --json' --for 1h --line=x y`), {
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
  t.throws(() => read('do a --line ls --json'), /is --json a part of the --line/);
});
