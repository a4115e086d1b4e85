import { type Socket, connect } from 'node:net';
import { formatHostPort } from '@sallyport/policy';
import { releasePacket } from '@sallyport/ssh';
import { Refusal } from '../link/refusal.ts';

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

export function describeSocketError({ code = '', message }: NodeJS.ErrnoException): string {
  return CAUSES[code] ?? (code || message);
}

/** For an accepted socket whose reader keeps no chunk. */
export function readInPlace(socket: Socket): Socket {
  queueMicrotask(() => socket.on('data', releasePacket));
  return socket;
}

/** The socket is paused, and each chunk that it emits is good only until the listener returns. */
function dialOne(host: string, port: number, timeoutMs: number, signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const onread = {
      buffer: readBuffer,
      callback(count: number): boolean {
        socket.emit('data', readBuffer.subarray(0, count));
        return true;
      },
    };
    const socket = connect({ host, port, onread, noDelay: true, allowHalfOpen: true, keepAlive: true }).pause();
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
  let cause = 'it has no address';
  for (const [index, host] of addresses.entries()) {
    signal.throwIfAborted();
    try {
      const share = Math.max(1, (deadline - performance.now()) / (addresses.length - index));
      return { socket: await dialOne(host, port, share, signal), address: formatHostPort(host, port) };
    } catch (error) {
      signal.throwIfAborted();
      cause = describeSocketError(error as NodeJS.ErrnoException);
    }
  }
  throw new Refusal(cause, 'connect-failed');
}
