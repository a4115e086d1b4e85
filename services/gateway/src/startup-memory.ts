/** By now the thread has loaded all that it needs, and its first requests are answered. */
const SETTLED_MS = 1000;

/** The inspector is spoken to within the thread, and opens no port. */
async function collectGarbage(): Promise<void> {
  const { Session } = await import('node:inspector/promises');
  const session = new Session();
  session.connect();
  await session.post('HeapProfiler.collectGarbage');
  // Not while V8 is still answering.
  setImmediate(() => session.disconnect());
}

/**
 * Loading code grows a thread's nursery by several megabytes, which V8 keeps for as long as the thread is idle. One full
 * collection gives them back. A runtime without an inspector keeps them.
 */
export function releaseStartupMemory(): void {
  setTimeout(() => collectGarbage().catch(() => undefined), SETTLED_MS).unref();
}
