// Runs a child in this process's stead, for a Node that cannot replace itself as exec(2) does.
import { createRequire } from 'node:module';

// An import would load every lazy part of a built-in module, and this process idles for as long as the gateway runs.
const require = createRequire(import.meta.url);

const PASSED_ON = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2', 'SIGWINCH', 'SIGCONT'];
/** Names the child's end of a pipe that closes when the parent dies, however it dies. */
const LIFELINE_VARIABLE = 'SALLYPORT_LIFELINE_FD';
const LIFELINE_FD = 3;

/**
 * Starts the command on the same standard streams, passes signals on to it, and ends as it ends. Rejects if it cannot
 * start; otherwise never settles.
 *
 * The child gets a process group of its own. In a shared one it would get Ctrl-C from the terminal and again from
 * here, and to the gateway a second signal means "stop draining".
 *
 * Options: `env`; `lifeline`, for a child that calls `holdLifeline`; `echoMs`, the time within which a repeated signal
 * counts as the same one.
 */
export function handOver(command, args, { env = process.env, lifeline = false, echoMs = 0 } = {}) {
  const lastSent = new Map();
  function send(signal) {
    try {
      process.kill(-child.pid, signal);
    } catch {
      // The child has just ended, and its exit event follows.
    }
  }
  function passOn(signal) {
    const now = process.uptime() * 1000;
    if (now - (lastSent.get(signal) ?? -Infinity) < echoMs) return;
    lastSent.set(signal, now);
    send(signal);
  }
  for (const signal of PASSED_ON) process.on(signal, () => passOn(signal));
  // Ctrl-Z. The kernel discards SIGTSTP for a group that has no terminal.
  process.on('SIGTSTP', () => {
    send('SIGSTOP');
    process.kill(process.pid, 'SIGSTOP');
  });

  const child = require('node:child_process').spawn(command, args, {
    detached: true,
    stdio: ['inherit', 'inherit', 'inherit', ...(lifeline ? ['pipe'] : [])],
    env: lifeline ? { ...env, [LIFELINE_VARIABLE]: String(LIFELINE_FD) } : env,
  });
  child.once('exit', (code, signal) => {
    if (signal === null) process.exit(code);
    process.removeAllListeners(signal);
    process.kill(process.pid, signal);
    // Node ignores some signals, such as SIGPIPE. Report those as a shell would.
    process.exit(128 + require('node:os').constants.signals[signal]);
  });
  return new Promise((_resolve, reject) => child.once('error', reject));
}

/** In a child of `handOver`: die when the parent does, even by SIGKILL. Does nothing in any other process. */
export function holdLifeline() {
  const fd = process.env[LIFELINE_VARIABLE];
  if (fd === undefined) return;
  delete process.env[LIFELINE_VARIABLE];
  const { Socket } = require('node:net');
  new Socket({ fd: Number(fd), readable: true, writable: false })
    .on('error', () => {})
    .on('close', () => process.kill(process.pid, 'SIGKILL'))
    .resume()
    .unref();
}
