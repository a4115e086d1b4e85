// Secrets that are typed, pasted and recalled in real shells, across the right margin.
import { stripVTControlCharacters } from 'node:util';
import t from 'tap';
import { needs } from '../support/peers.js';
import { tempDir, waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { draw } from '../support/secrets.js';
import { recordingOf, search } from '../access/recorded.js';

const PROMPT = "PS1='ready> '";
const BASH = `${PROMPT} bash --norc`;
/** The server ends with its client. */
const TMUX_OPTIONS = "set -g status off ';' set -s exit-unattached on ';'";
/** Any part of a secret that is this long counts as a leak. */
const PART = 6;

const lettersOf = (text) => stripVTControlCharacters(text).replace(/[^A-Za-z0-9]/g, '');
const partsIn = (text, secret) =>
  Array.from(secret.slice(PART - 1), (_, at) => secret.slice(at, at + PART)).filter((part) =>
    lettersOf(text).includes(part),
  );

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t, { edit: ({ rules }) => (rules[0].record = { keystrokes: true }) });
  const shells = [
    ['bash', [], () => BASH],
    ['zsh', ['zsh'], () => `${PROMPT} zsh -f`],
    ['tmux', ['tmux'], (dir) => `tmux -S ${dir}/socket -f /dev/null ${TMUX_OPTIONS} new "${BASH}"`],
  ];

  for (const [name, peers, start] of shells) {
    await t.test(name, async (t) => {
      if (peers.length > 0 && !needs(t, ...peers)) return;
      const dir = tempDir(t);
      const [typed, pasted, password, edited] = [draw(36), draw(36), draw(30), draw(36)];
      const filler = 'x'.repeat(50);
      let shown = '';
      const recording = await recordingOf(scene, async () => {
        const client = await scene.client(t);
        const command = `HOME=${dir} LC_ALL=C.UTF-8 ${start(dir)}`;
        const shell = await client.spawn(command, { pty: { term: 'xterm-256color', columns: 80, rows: 24 } });
        let wake;
        shell.stdout.on('data', (data) => ((shown += data), wake?.()));
        const press = (keys) => new Promise((resolve) => ((wake = resolve), shell.stdin.write(keys)));
        let count = 0;
        async function enter() {
          shell.stdin.write(`\recho done$((${++count}))\r`);
          await waitFor(() => new RegExp(`done${count}[^]*ready>`).test(shown), 'the next prompt');
        }
        await waitFor(() => shown.includes('ready>'), 'a prompt');
        for (const key of `echo ${filler} ghp_${typed}`) await press(key);
        await enter();
        await press(`\x1b[200~echo ${filler} ghp_${pasted}\x1b[201~`);
        await enter();
        for (const key of `: ${filler} --password=${password}`) await press(key);
        await enter();
        await press('\x1b[A');
        await press('\x1b[A');
        await enter();
        for (const key of `: ghp_${edited.slice(0, 20)}!\x7f${edited.slice(20)}`) await press(key);
        await enter();
        shell.stdin.write('exit\r');
        await shell.exited;
      });
      for (const [how, secret] of Object.entries({ typed, pasted, password, edited })) {
        t.not(partsIn(shown, secret).length, 0, `${how}: the user saw it`);
        t.same(partsIn(recording.of('o'), secret), [], `${how}: output`);
        t.same(partsIn(recording.of('i'), secret), [], `${how}: keystrokes`);
        t.same(await search(scene, secret.slice(-PART)), []);
      }
      const layout = (text) => text.replace(/[!-~]/g, '.');
      t.equal(layout(recording.of('o')), layout(shown), 'each byte keeps its place');
      t.ok((await search(scene, '[redacted:github-token]')).some(({ id }) => id === recording.id));
    });
  }
}
