import t from 'tap';
import { framesOf, read } from './played.js';

const [ON, OFF] = ['\x1b[?2004h', '\x1b[?2004l'];
const ALTERNATE = '\x1b[?1049h\x1b[H';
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

t.test('a command that fills its row is not joined to the next', async (t) => {
  const full = `: ${'x'.repeat(66)}`;
  const bash = [
    `${ON}ann@web1:~$ `,
    `${full} \r`,
    `\x1b[A\x1b[80Gx\r\n${OFF}\r${ON}ann@web1:~$ `,
    'id',
    `\r\n${OFF}\r`,
  ];
  t.same(commands(...bash), [full, 'id'], 'bash');
  t.same(commands('ann@web1:~$ ', full, '\r\nann@web1:~$ ', 'id', '\r\n'), [full, 'id'], 'sh');
  const tmux = (row) => [`${full}\x1b[${row + 1}H \b`, `\x1b[${row};80Hx\x1b[${row + 1}Hann@web1:/$ `];
  t.same(commands(`${ALTERNATE}ann@web1:~$ `, ...tmux(1), ...tmux(2), 'id', '\r\n'), [full, full, 'id'], 'tmux');
});

t.test('in tmux, each line of a command is listed', async (t) => {
  const loop = 'for i in 1 2; do';
  for (const first of [loop, loop.padStart(67, ':'), loop.padStart(68, ':')]) {
    const typed = [first, '\r\n> ', 'diff a $i', '\r\n> ', 'done', '\r\n1c1\r\n> output\r\nann@web1:~$ '];
    t.same(commands(`${ALTERNATE}ann@web1:~$ `, ...typed), [first, 'diff a $i', 'done'], `${first.length} wide`);
  }
  const head = `echo ${'x'.repeat(62)} `;
  t.same(commands(`${ALTERNATE}ann@web1:~$ `, head, '>', ' ', 'file', '\r\n'), [`${head}> file`], 'a redirection');
});
