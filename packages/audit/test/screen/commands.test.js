import t from 'tap';
import { framesOf, read } from './played.js';

const [ON, OFF] = ['\x1b[?2004h', '\x1b[?2004l'];
const commands = (...pieces) => read(framesOf(...pieces)).commands;

t.test('a shell with bracketed paste says where each command is', async (t) => {
  const bash = (typed, prompt = 'ann@web1:~$ ') => [`${ON}${prompt}`, typed, `\r\n${OFF}\r`];
  t.same(commands(...bash('ls'), 'ann@web1:~$ not typed\r\n', ...bash(''), ...bash('ls')), ['ls', 'ls']);
  t.same(commands(bash('echo a > b').join('') + bash('id').join('')), ['echo a > b', 'id'], 'typed ahead');
  t.same(commands(...bash('for x in a\r\ndo :\r\ndone')), ['for x in a\ndo :\ndone'], 'pasted lines');
  t.same(commands(...bash('reboot^C')), [], 'given up');
  t.same(commands(...bash('ls a\r\nab ac\r\nann@web1:~$ ls ab')), ['ls ab'], 'completed');
  t.same(commands(...bash('git log', '➜  shop git:(main) ')), ['git log'], 'any prompt');
  t.same(commands(`web1% \x1b[70G[~/shop]\x1b[7G${ON}`, 'make', `${OFF}\r\r\n`), ['make'], 'a prompt at the right');
});

t.test('without it, a command is what is typed where the cursor waited after a prompt', async (t) => {
  for (const prompt of ['$ ', '# ', '/ # ', '[ann@web1 ~]$ ', 'shop=# ', '>>> ', 'sw1(config)#']) {
    t.same(commands(prompt, 'on', 'e', '\r\nout\r\n', prompt, 'two\r\n'), ['one', 'two'], prompt);
  }
  t.same(commands('# ', 'cat x\r\n', '# a comment\r\n50% ', 'done\r\n', '# '), ['cat x']);
});

t.test('what is typed in an editor is no command', async (t) => {
  t.same(commands(`\x1b[?1049h${ON}\x1b[H`, '# ', 'note', '\r\n', 'if a > ', 'b', '\r\n', `${OFF}\x1b[?1049l`), []);
});
