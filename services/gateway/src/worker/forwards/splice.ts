import type { Duplex } from 'node:stream';
import { pipeline } from 'node:stream/promises';

/** Copies each stream to the other, as fast as that one takes it. Resolves when both are closed. */
export async function splice(caller: Duplex, far: Duplex): Promise<void> {
  caller.on('close', () => far.destroy());
  await Promise.allSettled([pipeline(caller, far), pipeline(far, caller)]);
  far.destroy();
  caller.destroy();
}
