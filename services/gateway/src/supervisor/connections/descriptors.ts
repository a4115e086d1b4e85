import { openSync, readSync } from 'node:fs';
import type { Socket } from 'node:net';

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

/**
 * Runs `post`, which transfers the socket to a thread, and says whether it went. A transfer needs a second descriptor
 * for a moment. Without one, Node drops the message silently and leaves the first open, which only the private handle
 * shows. That one is closed here.
 */
export function handOver(socket: Socket, post: () => void): boolean {
  const handle = (socket as Socket & { _handle?: { readonly fd: number; close(): void } })._handle;
  post();
  if (!handle || !(handle.fd >= 0)) return true;
  handle.close();
  return false;
}
