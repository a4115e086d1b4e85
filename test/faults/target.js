// A target on the library, which costs a small part of what an sshd does for each login.
import { once } from 'node:events';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { acceptSession, generateKey, payloads, serve } from '@sallyport/ssh';
import { startTcpServer } from '../support/scene.js';

const TICK_MS = 20;
const FLOOD_CHUNK = Buffer.alloc(64 * 1024, 'flood\n');

export const hostKey = await generateKey('ed25519');

const PROGRAMS = {
  echo: (text, { stdout }) => void stdout.write(`${text}\n`),
  cat: (_text, { stdin, stdout }) => pipeline(stdin, stdout),
  /** Numbered lines, without end. */
  async count(_text, { stdout, signal }) {
    for (let line = 0; ; line++) {
      stdout.write(`${line}\n`);
      await sleep(TICK_MS, undefined, { signal });
    }
  },
  /** As much as is taken. */
  async flood(_text, { stdout, signal }) {
    while (!signal.aborted) if (!stdout.write(FLOOD_CHUNK)) await once(stdout, 'drain', { signal });
  },
};

export function echo(stream) {
  stream.on('error', () => {}).pipe(stream);
}

/** Runs the programs above, and `cat` as the shell. Every forward leads to an echo. */
export function takeChannel(open, onCommand = () => {}) {
  if (open.type === 'direct-tcpip') return echo(open.accept().stream());
  const run = async (command, session) => {
    const [name, text] = command.split(' ');
    await PROGRAMS[name](text, session);
    return 0;
  };
  return acceptSession(open, {
    shell: (session) => run('cat', session),
    exec(command, session) {
      onCommand(command);
      return run(command, session);
    },
  });
}

/** Serves one connection, and takes any key. `options` replace those of a target that behaves. */
export function serveTarget(socket, options = {}) {
  socket.setNoDelay(true);
  return serve(socket, {
    hostKeys: [hostKey],
    auth: { publickey: () => 'accept' },
    onChannel: takeChannel,
    ...options,
  });
}

export function sendExitStatus(channel, code) {
  channel.notify('exit-status', payloads['exit-status'].encode({ code }));
}

/** The policy's entry for a target whose connections go to `take`. */
export async function startTarget(t, take = serveTarget) {
  return { address: `127.0.0.1:${await startTcpServer(t, take)}`, hostKeys: [hostKey.publicKey.toString()] };
}
