// What real programs look like through the screen filter, and what a second real terminal does with what it gives.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { ScreenFilter, loadScreens } from '@sallyport/audit';
import t from 'tap';
import { HARMFUL } from '../../packages/audit/test/screen-filter/samples.js';
import { viewer } from '../../packages/audit/test/screen-filter/viewer.js';
import { needs } from '../support/peers.js';
import { run, runOk, tempDir, waitFor } from '../support/processes.js';
import { LEFT, UP, control, onTerminal, shellCalled } from '../support/typist.js';

const { Screen } = await loadScreens();
const SIZE = { cols: 80, rows: 24 };
/** Pictures are compared after each piece of this size, which also splits sequences anywhere. */
const PIECE_BYTES = 97;

function source(t) {
  const file = join(tempDir(t), 'sample.c');
  const line = (_, index) => `\tint line${index + 1} = ${index}; /* 日本語 ${'é'.repeat(index % 70)} */\n`;
  writeFileSync(file, Array.from({ length: 200 }, line).join(''));
  return file;
}

const editing = [
  ['', 'web1:'],
  [`echo ${'日本 word '.repeat(12)}${LEFT.repeat(70)}x${control('A')}${control('L')}\r`, 'web2:'],
  [`${UP}${control('W')}\r`, 'web3:'],
];
/** For each: its peers, its command, and pairs of keys and the text that they bring. */
const PROGRAMS = {
  vim: [
    ['vim'],
    (t) => ['vim', '--clean', '-n', '-c', 'set number cursorline', source(t)],
    [
      ['', 'line10'],
      [':vsplit\r150G', 'line150'],
      [`ddOnew text\x1b${control('Y').repeat(5)}:echo 'do'.'ne'\r`, 'done'],
    ],
  ],
  less: [
    ['less'],
    (t) => ['less', source(t)],
    [
      ['', 'line10'],
      ['/line150\r', 'line160'],
      ['kkkg', 'line1 '],
    ],
  ],
  top: [
    ['procps'],
    () => ['top', '-d', '0.1'],
    [
      ['', 'COMMAND'],
      ['zx', 'COMMAND'],
      ['h', 'Help'],
    ],
  ],
  bash: [[], (t) => shellCalled(t, 'bash').command, editing],
  zsh: [['zsh'], (t) => shellCalled(t, 'zsh').command, editing],
  tmux: [['tmux'], (t) => shellCalled(t, 'tmux-split').command, editing],
  reset: [
    [],
    () => ['sh', '-c', 'tabs 3; printf "a\\tb"; tput smcup smacs csr 2 9; tput reset; printf "lqk\\tdone"; cat'],
    [['', 'done']],
  ],
};

for (const [name, [peers, command, steps]] of Object.entries(PROGRAMS)) {
  await t.test(`${name} looks the same, from the start and from a first screen`, async (t) => {
    if (!needs(t, ...peers)) return;
    const terminal = onTerminal(t, command(t), SIZE);
    for (const [keys, text] of steps) {
      if (keys) terminal.type(keys);
      await terminal.shows(text);
    }
    const output = Buffer.concat(terminal.frames.map(({ data }) => data));
    const half = output.length >> 1;
    const screen = new Screen(SIZE.cols, SIZE.rows);
    screen.play([{ kind: 'output', atMs: 0, data: output.subarray(0, half) }]);
    for (const data of [output, Buffer.concat([screen.picture(), output.subarray(half)])]) {
      const [plain, guest, filter] = [viewer(SIZE), viewer(SIZE), new ScreenFilter({ forTyping: true })];
      for (let at = 0; at < data.length && isDeepStrictEqual(guest.picture(), plain.picture()); at += PIECE_BYTES) {
        plain.write(data.subarray(at, at + PIECE_BYTES));
        guest.write(filter.bytes(data.subarray(at, at + PIECE_BYTES)));
      }
      t.same(guest.picture(), plain.picture());
      t.notSame(guest.picture(), viewer(SIZE).picture(), 'and is not blank');
      t.same(guest.effects, []);
    }
  });
}

/** Shows the output in a pane of tmux. Gives what tmux then typed into the pane, its buffers, and the pane's title. */
async function inTmux(t, output) {
  const dir = tempDir(t);
  const [shown, typed, settings] = ['shown', 'typed', 'tmux.conf'].map((name) => join(dir, name));
  const server = ['-u', '-S', join(dir, 'tmux'), '-f', settings];
  const tmux = (...args) => runOk('tmux', [...server, ...args]);
  writeFileSync(settings, 'set -g set-clipboard on\n');
  // The answer to this last query comes after all others.
  writeFileSync(shown, `${output}\x1b[9;9H\x1b[6n`);
  try {
    await tmux('new', '-d', 'sh', '-c', `stty raw -echo; cat ${shown}; exec cat > ${typed}`);
    await waitFor(() => existsSync(typed) && readFileSync(typed, 'latin1').endsWith('\x1b[9;9R'));
    return {
      answers: readFileSync(typed, 'latin1').replace('\x1b[9;9R', ''),
      buffers: await tmux('list-buffers'),
      title: await tmux('display', '-p', '#{pane_title}'),
    };
  } finally {
    await run('tmux', [...server, 'kill-server']);
  }
}

await t.test('tmux answers nothing, and sets no title or buffer', async (t) => {
  if (!needs(t, 'tmux')) return;
  const harmful = Object.values(HARMFUL).join('');
  t.match(await inTmux(t, harmful), { answers: /\[0n/, buffers: /owned/, title: /AAAA/ }, 'as it does unfiltered');
  t.same(await inTmux(t, new ScreenFilter({ forTyping: true }).write(harmful)), await inTmux(t, ''));
});
