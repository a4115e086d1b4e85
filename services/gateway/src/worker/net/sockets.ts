import { type OnReadOpts, Socket, type SocketConstructorOpts, connect } from 'node:net';
import { formatHostPort } from '@sallyport/policy';
import { Refusal } from '../../link/refusal.ts';

/** Few large reads cost less than many small ones. Every socket of this thread reads into the one buffer. */
const readBuffer = Buffer.allocUnsafeSlow(256 * 1024);

const CAUSES: Record<string, string> = {
  ECONNREFUSED: 'connection refused',
  EHOSTUNREACH: 'no route to the host',
  ENETUNREACH: 'no route to its network',
  ETIMEDOUT: 'it does not answer',
  EMFILE: 'the gateway is out of file descriptors',
  ENFILE: 'the gateway is out of file descriptors',
  EADDRINUSE: 'the port is in use',
  EADDRNOTAVAIL: 'the address is not available',
  EACCES: 'permission denied',
};

/** The peer took the connection, and reset it before we had noticed. */
export class ResetAtOnce extends Refusal {}

export function describeSocketError({ code = '', message }: NodeJS.ErrnoException): string {
  return CAUSES[code] ?? (code || message);
}

function readOn(socket: Socket): void {
  if (!socket.isPaused()) socket.resume();
}

/** Each chunk that such a socket emits is good only until the listener returns. */
function intoSharedBuffer(socket: () => Socket): OnReadOpts {
  return {
    buffer: readBuffer,
    callback(count) {
      socket().emit('data', readBuffer.subarray(0, count));
      if (count < readBuffer.length) return true;
      // Node would read up to 32 full buffers in a row, while the keystrokes of every other session wait.
      setImmediate(readOn, socket());
      return false;
    },
  };
}

/**
 * Gives a paused socket in the place of an accepted one that was never read. Node takes `onread` only when a socket is
 * made, so this moves the private handle to a new one. On a Node without that handle, the socket stays as it is.
 */
export function readInPlace(accepted: Socket): Socket {
  const holder = accepted as Socket & { _handle?: { useUserBuffer?: unknown } | null };
  const handle = holder._handle;
  if (!handle?.useUserBuffer) return accepted;
  holder._handle = null;
  const options = { handle, onread: intoSharedBuffer(() => socket), pauseOnCreate: true };
  const socket: Socket = new Socket(options as unknown as SocketConstructorOpts);
  return socket;
}

/** The socket is paused, and reads into the shared buffer. */
function dialOne(host: string, port: number, timeoutMs: number, signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const onread = intoSharedBuffer(() => socket);
    const socket: Socket = connect({ host, port, onread, noDelay: true, allowHalfOpen: true, keepAlive: true }).pause();
    const settle = (error?: Error): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', abort);
      if (!error) return resolve(socket);
      socket.destroy();
      reject(error);
    };
    const abort = (): void => settle(signal.reason);
    const timer = setTimeout(settle, timeoutMs, Object.assign(new Error('Timed out'), { code: 'ETIMEDOUT' }));
    signal.addEventListener('abort', abort);
    socket.once('error', settle).once('connect', () => {
      socket.off('error', settle).on('error', ignore);
      settle();
    });
  });
}

function ignore(): void {}

/** Tries addresses that the supervisor has checked, in turn. They share the time, so a dead one cannot use it all. */
export async function dial(
  { addresses, port }: { readonly addresses: readonly string[]; readonly port: number },
  timeoutMs: number,
  signal: AbortSignal,
): Promise<{ socket: Socket; address: string }> {
  const deadline = performance.now() + timeoutMs;
  let cause: NodeJS.ErrnoException = new Error('it has no address');
  for (const [index, host] of addresses.entries()) {
    signal.throwIfAborted();
    try {
      const share = Math.max(1, (deadline - performance.now()) / (addresses.length - index));
      return { socket: await dialOne(host, port, share, signal), address: formatHostPort(host, port) };
    } catch (error) {
      signal.throwIfAborted();
      cause = error as NodeJS.ErrnoException;
    }
  }
  throw new (cause.code === 'ECONNRESET' ? ResetAtOnce : Refusal)(describeSocketError(cause), 'connect-failed');
}
