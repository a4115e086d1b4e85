import { abortable } from '../abortable.ts';

/** Bytes asked for and not yet answered, for one transfer. It fills a gigabit link at a round trip of 30 ms. */
const IN_FLIGHT_BYTES = 4 * 1024 * 1024;
export const MAX_CONCURRENCY = 256;

export interface Plan {
  blockBytes: number;
  /** The size that the source claims. Past it, blocks go one at a time until one comes up short. */
  expected: number;
  limit?: number;
  concurrency?: number | undefined;
  signal?: AbortSignal | undefined;
}

/**
 * Runs `move` on consecutive blocks, several at once, until one moves fewer bytes than it was asked to. Gives the
 * offset at which the data ended. Calls that share a `lane` never overlap, so a lane can reuse a buffer.
 */
export async function pipelined(
  { blockBytes, expected, limit = Infinity, concurrency, signal }: Plan,
  move: (offset: number, length: number, lane: number) => Promise<number>,
): Promise<number> {
  let next = 0;
  let end = limit;
  const runLane = async (lane: number, until: number): Promise<void> => {
    while (next < Math.min(until, end)) {
      const offset = next;
      const length = Math.min(blockBytes, end - offset);
      next += length;
      const count = await move(offset, length, lane);
      if (count < length) end = Math.min(end, offset + count);
    }
  };
  const wanted = concurrency ?? Math.min(Math.ceil(IN_FLIGHT_BYTES / blockBytes), MAX_CONCURRENCY);
  const lanes = Math.min(wanted, Math.ceil(expected / blockBytes));
  try {
    signal?.throwIfAborted();
    await abortable(Promise.all(Array.from({ length: lanes }, (_, lane) => runLane(lane, expected))), signal);
    await abortable(runLane(0, Infinity), signal);
    return end;
  } finally {
    end = 0;
  }
}
