import { fstatSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';

const TABLES = ['/proc/self/net/tcp', '/proc/self/net/tcp6'];
/** A row with unacknowledged bytes, and of it the timer, the unanswered window probes and the inode. */
const SENDING = /^ *\d+: \S+ \S+ \S+ (?!0{8})\S+ (\d\d):\S+ \S+ +\d+ +(\d+) +(\d+)/gm;
/** The peer's buffer is full, and the kernel asks now and then whether there is room. */
const WINDOW_PROBE_TIMER = '04';

/** The tables list every socket of the host, so all of this thread's connections share one reading. */
let latest: { readonly at: number; readonly stalled: Promise<Set<number>> } | undefined;

async function readStalled(): Promise<Set<number>> {
  const tables = await Promise.all(TABLES.map((path) => readFile(path, 'latin1').catch(() => '')));
  const rows = [...tables.join('').matchAll(SENDING)];
  const stalled = rows.filter(([, timer, probes]) => timer !== WINDOW_PROBE_TIMER || probes !== '0');
  return new Set(stalled.map((row) => Number(row[3])));
}

/**
 * Whether the peer's machine has acknowledged what was sent to it, as of at most `maxAgeMs` ago. Node cannot tell, so
 * this asks Linux. Elsewhere it gives true, and the system ends a dead connection after its own timeout.
 */
export async function isAcknowledged(socket: Socket, maxAgeMs: number): Promise<boolean> {
  const fd = (socket as Socket & { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
  if (fd < 0) return true;
  const { ino } = fstatSync(fd);
  const now = performance.now();
  if (!latest || now - latest.at > maxAgeMs) latest = { at: now, stalled: readStalled() };
  return !(await latest.stalled).has(ino);
}
