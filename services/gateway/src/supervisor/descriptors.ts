import { openSync, readSync } from 'node:fs';

const LIMITS_FILE = '/proc/self/limits';
/** An operator can change the limit of a running process. */
const MAX_AGE_MS = 1000;

const text = Buffer.alloc(4096);
/** Kept open, since the answer matters most when there is no descriptor to spare. */
let file: number | undefined;
let known = { at: -Infinity, limit: Infinity };

function readLimit(): number {
  try {
    const length = readSync((file ??= openSync(LIMITS_FILE, 'r')), text, 0, text.length, 0);
    return Number(/^Max open files +(\d+)/m.exec(text.toString('latin1', 0, length))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/** How many files and sockets this process may have open. Infinity where the system does not say. */
export function descriptorLimit(): number {
  const at = performance.now();
  if (at - known.at > MAX_AGE_MS) known = { at, limit: readLimit() };
  return known.limit;
}
