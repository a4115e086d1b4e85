/**
 * Runs a task at intervals, and tells it how late it is: a sample of what any event had to wait just then. Node's own
 * monitor needs a fine timer, and waking for that was most of what an idle node cost.
 */
export function everyWithDelay(intervalMs: number, task: (delayMs: number) => void): NodeJS.Timeout {
  let last = performance.now();
  return setInterval(() => {
    const now = performance.now();
    const delayMs = Math.max(0, now - last - intervalMs);
    last = now;
    task(delayMs);
  }, intervalMs);
}
