// A person at a real shell, who types and edits at random. The shell's own history file says what ran.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { PYTHON, findProgram } from './peers.js';
import { run, tempDir } from './processes.js';

const WAIT_MS = 30_000;
/** No word of these letters is a builtin that does harm, and the shells have no PATH. */
const LETTERS = [...'abgjkmqvwxyz0123456789-/._'];
const WIDE_AND_OTHER = [...'日本語漢字한글ßжщ🚀🔥'];
const WITH_MARKS = ['o\u0308', 'a\u0301'];
export const [LEFT, RIGHT, UP, DOWN, DELETE] = ['\x1b[D', '\x1b[C', '\x1b[A', '\x1b[B', '\x7f'];
export const control = (letter) => String.fromCharCode(letter.charCodeAt(0) - 64);

/** Runs a command on a terminal. `frames` is what a recorder would get. */
export function onTerminal(t, command, { cols = 80, rows = 24 } = {}) {
  const script = join(import.meta.dirname, 'on-terminal.py');
  const env = { PATH: process.env.PATH, TERM: 'xterm-256color', LANG: 'C.UTF-8' };
  const child = spawn(PYTHON, [script, cols, rows, ...command], { env, stdio: ['pipe', 'pipe', 'inherit'] });
  const exited = once(child, 'close');
  const startedAt = performance.now();
  const now = () => Math.round(performance.now() - startedAt);
  const frames = [];
  let unseen = '';
  child.stdin.on('error', () => {});
  child.stdout.on('data', (data) => {
    frames.push({ kind: 'output', atMs: now(), data });
    unseen += data.toString('latin1');
  });
  t.teardown(() => (child.stdin.end(), exited));
  return {
    frames,
    exited,
    child,
    type: (keys) => void child.stdin.write(`k ${Buffer.from(keys).toString('hex')}\n`),
    resize(size) {
      frames.push({ kind: 'resize', atMs: now(), ...size });
      child.stdin.write(`r ${size.cols} ${size.rows}\n`);
    },
    /** Waits for ASCII text after that of the last wait. */
    async shows(text) {
      const signal = AbortSignal.timeout(WAIT_MS);
      while (!unseen.includes(text)) {
        await once(child.stdout, 'data', { signal }).catch(() => {
          throw new Error(`The terminal did not show ${text} in ${JSON.stringify(unseen.slice(-2000))}`);
        });
      }
      unseen = unseen.slice(unseen.indexOf(text) + text.length);
    },
  };
}

/** zsh writes some bytes of its history as 0x83, and the byte with one bit changed. */
const unmetafied = (text) => text.replace(/\x83([^])/g, (_, byte) => String.fromCharCode(byte.charCodeAt(0) ^ 32));

/**
 * The command that starts `bash`, `zsh`, `tmux` (bash in it) or `tmux-split` (bash in its right pane). The shell
 * numbers its prompts from 1.
 */
export function shellCalled(t, name) {
  const dir = tempDir(t);
  const history = join(dir, 'history');
  const shared = `PATH=${dir}; HISTFILE=${history}; HISTSIZE=1000; n=0\n`;
  writeFileSync(
    join(dir, 'bashrc'),
    `${shared}command_not_found_handle() { echo no; }
    PROMPT_COMMAND='history -a; n=$((n + 1))'; PS1='\\[\\e[32m\\]ann@web$n:\\[\\e[m\\]~$ '\n`,
  );
  writeFileSync(
    join(dir, '.zshrc'),
    `${shared}SAVEHIST=1000; setopt inc_append_history prompt_subst combining_chars; bindkey -e
    command_not_found_handler() { echo no; }; precmd() { n=$((n + 1)); }; PS1='%F{green}ann@web$n:%f~%% '\n`,
  );
  writeFileSync(
    join(dir, 'tmux.conf'),
    'set -g status-interval 1\nset -g status-right "%T"\nset -g assume-paste-time 0\n',
  );
  const env = ['env', 'LC_ALL=C.UTF-8', 'INPUTRC=/dev/null', `HOME=${dir}`, `ZDOTDIR=${dir}`];
  const bash = [findProgram('bash'), '--rcfile', join(dir, 'bashrc')];
  const server = ['-S', join(dir, 'tmux')];
  const tmux = ['tmux', '-u', ...server, '-f', join(dir, 'tmux.conf'), 'new'];
  const commands = {
    bash,
    zsh: ['zsh', '-d'],
    tmux: [...tmux, ...bash],
    'tmux-split': [...tmux, 'cat', ';', 'split-window', '-h', ...bash],
  };
  const command = [...env, ...commands[name]];
  const stop = () => run('tmux', [...server, 'kill-server']);
  if (name.startsWith('tmux')) t.teardown(stop);
  return {
    command,
    /** The same on the scene's target, with real ssh. */
    through: ({ sshConfig }) => ['ssh', '-F', sshConfig, '-t', '-e', 'none', 'proxied', `'${command.join("' '")}'`],
    /** bash 5.2 drops a combining mark from the screen when it shifts a line across the margin. */
    drawsMarks: name === 'zsh',
    prompt: (number) => `web${number}:`,
    leave: (terminal) => (name.startsWith('tmux') ? stop() : terminal.type(control('D'))),
    history() {
      const bytes = readFileSync(history, 'latin1');
      const text = Buffer.from(name === 'zsh' ? unmetafied(bytes) : bytes, 'latin1').toString();
      return text.split('\n').flatMap((line) => line.trim() || []);
    },
  };
}

/** mulberry32. `below(n)` gives a whole number. */
export function randomFrom(seed) {
  return (bound) => {
    seed = (seed + 0x6d2b79f5) | 0;
    let bits = Math.imul(seed ^ (seed >>> 15), seed | 1);
    bits ^= bits + Math.imul(bits ^ (bits >>> 7), bits | 61);
    return ((bits ^ (bits >>> 14)) >>> 0) % bound;
  };
}

/** The keys for one command. */
function keysOfCommand(below, others) {
  const one = (list) => list[below(list.length)];
  const times = (most, make) => Array.from({ length: 1 + below(most) }, make).flat();
  const word = () => {
    const alphabet = below(4) === 0 ? others : LETTERS;
    return [...times(9, () => one(alphabet)), ' '];
  };
  const edits = [
    word,
    word,
    () => times(40, () => LEFT),
    () => times(10, () => RIGHT),
    () => times(6, () => DELETE),
    () => [control('A'), ...word()],
    () => [control(one([...'AEWKUYL']))],
    () => [control('W'), control('A'), control('Y')],
  ];
  const recalls = [
    () => [...times(4, () => UP), ...(below(2) ? [DOWN] : [])],
    () => [control('R'), ...times(2, () => one(LETTERS)), control(one([...'AE']))],
  ];
  // Only new commands get long runs, or one that is recalled again and again would outgrow the screen.
  const starts = [...recalls, () => times(28, word), () => times(10, word), () => [times(28, word).join('')]];
  return [...one(starts)(), ...times(6, () => one(edits)())];
}

/** Enters `count` commands. With `sizes`, the window takes the next of them now and then. */
export async function typeAtRandom(terminal, shell, { seed, count, sizes }) {
  const below = randomFrom(seed);
  let resizes = 0;
  for (let number = 1; number <= count; number++) {
    await terminal.shows(shell.prompt(number));
    // The pace only varies how the output is split. No result depends on it.
    const pace = [1, 4, Infinity][below(3)];
    if (sizes && below(4) === 0) {
      terminal.resize(sizes[resizes++ % sizes.length]);
      // Output for the old size that is still on its way would garble any terminal.
      await terminal.shows(shell.prompt(number));
    }
    for (const [index, key] of keysOfCommand(
      below,
      shell.drawsMarks ? [...WIDE_AND_OTHER, ...WITH_MARKS] : WIDE_AND_OTHER,
    ).entries()) {
      terminal.type(key);
      if ((index + 1) % pace === 0) await sleep(1);
    }
    terminal.type('\r');
  }
  await terminal.shows(shell.prompt(count + 1));
}
