// The demo's target: a small SSH server on loopback, so that the demo needs neither sshd nor root. It runs programs as
// the current user, for anyone with a certificate from the demo gateway's CA.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { acceptSession, checkCertificate, generateKey, parsePublicKey, payloads, serve } from '@sallyport/ssh';

/** Node cannot open a pseudo-terminal, but script(1) can. Its arguments differ between util-linux and BSD. */
const IN_TERMINAL =
  process.platform === 'linux' ? 'exec script -qec "$PROGRAM" /dev/null' : 'cat | script -q /dev/null sh -c "$PROGRAM"';
const hasScript = spawnSync('sh', ['-c', 'command -v script']).status === 0;

function startProgram(command, terminal, home) {
  const env = { PATH: process.env.PATH, HOME: home, SHELL: '/bin/sh', PS1: 'web1$ ', TERM: terminal?.term ?? 'dumb' };
  const options = { cwd: home, env, detached: true };
  if (!terminal) return spawn('sh', ['-c', command], options);
  env.PROGRAM = `stty cols ${terminal.columns} rows ${terminal.rows}; ${command}`;
  return spawn('sh', ['-c', IN_TERMINAL], options);
}

async function runProgram(command, session, home) {
  const child = startProgram(command, hasScript ? session.pty : undefined, home);
  session.signal.addEventListener('abort', () => child.kill('SIGHUP'));
  session.stdin.pipe(child.stdin.on('error', () => {}));
  child.stdout.pipe(session.stdout, { end: false });
  child.stderr.pipe(session.stderr, { end: false });
  const [code, signal] = await once(child, 'close');
  return code ?? { signal: signal.slice('SIG'.length) };
}

function serveForward(open) {
  const { host, port } = payloads['direct-tcpip'].decode(open.data);
  const refuse = (error) => open.refuse('connect-failed', error.message);
  const socket = connect({ host, port, allowHalfOpen: true }).once('error', refuse);
  socket.once('connect', () => {
    const stream = open.accept().stream();
    socket.off('error', refuse).on('error', () => stream.destroy());
    stream.on('error', () => socket.destroy());
    stream.pipe(socket).pipe(stream);
  });
}

/** Gives the port that it listens on. `userCa` is a public key line, and `home` the directory that programs start in. */
export async function startTarget({ userCa, login, home }) {
  const authorities = [parsePublicKey(userCa)];
  const programs = {
    exec: (command, session) => runProgram(command, session, home),
    shell: (session) => runProgram('exec sh', session, home),
  };
  const options = {
    hostKeys: [await generateKey()],
    auth: {
      publickey({ key }, { user }) {
        try {
          checkCertificate(key, { role: 'user', principal: user, authorities });
          return user === login ? 'accept' : 'reject';
        } catch {
          return 'reject';
        }
      },
    },
    onChannel(open) {
      if (open.type === 'session') acceptSession(open, programs);
      else if (open.type === 'direct-tcpip') serveForward(open);
      else open.refuse('unknown-type', 'The demo target has only sessions and forwards');
    },
  };
  const server = createServer({ noDelay: true }, (socket) => serve(socket, options)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return server.address().port;
}
