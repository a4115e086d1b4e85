import type { Readable } from 'node:stream';
import { SshError } from '../errors.ts';

/** For the opening words of an agent or an X11 program, which come at once. */
const READ_TIMEOUT_MS = 30_000;

/** Takes the next `count` bytes of a stream that nobody else reads yet, and leaves the rest in it. */
export function readExactly(stream: Readable, count: number): Promise<Buffer> {
  if (count === 0) return Promise.resolve(Buffer.alloc(0));
  return new Promise((resolve, reject) => {
    const settle = (data?: Buffer): void => {
      clearTimeout(timer);
      stream.off('readable', attempt).off('end', giveUp).off('close', giveUp);
      if (data?.length === count) resolve(data);
      else reject(new SshError('CONNECTION_LOST', 'peer', 'A forwarded connection did not finish its greeting'));
    };
    const giveUp = (): void => settle();
    const attempt = (): void => {
      const data: Buffer | null = stream.read(count);
      if (data || stream.destroyed) settle(data ?? undefined);
    };
    const timer = setTimeout(giveUp, READ_TIMEOUT_MS);
    stream.on('readable', attempt).on('end', giveUp).on('close', giveUp);
    attempt();
  });
}
