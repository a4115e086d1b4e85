import type { Clock } from '@sallyport/ssh';

/**
 * Runs `work` with a signal that aborts with `late(…)` after the time, or with the reason of `outer`. `restart` gives
 * the work another time, from then on.
 */
export async function withDeadline<Value>(
  clock: Clock,
  milliseconds: number,
  late: (milliseconds: number) => Error,
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal, restart: (milliseconds: number) => void) => Promise<Value>,
): Promise<Value> {
  outer?.throwIfAborted();
  const controller = new AbortController();
  const abort = (): void => controller.abort(outer!.reason);
  const start = (time: number): unknown => clock.setTimeout(() => controller.abort(late(time)), time);
  let timer = start(milliseconds);
  function restart(time: number): void {
    if (timer === undefined) return;
    clock.clearTimeout(timer);
    timer = start(time);
  }
  outer?.addEventListener('abort', abort);
  try {
    return await work(controller.signal, restart);
  } finally {
    clock.clearTimeout(timer);
    timer = undefined;
    outer?.removeEventListener('abort', abort);
  }
}

/** Gives what `promise` gives, or nothing after the time. The work behind it goes on. */
export async function orNothingAfter<Value>(
  clock: Clock,
  milliseconds: number,
  promise: Promise<Value>,
): Promise<Value | undefined> {
  let timer: unknown;
  const late = new Promise<undefined>((resolve) => (timer = clock.setTimeout(() => resolve(undefined), milliseconds)));
  try {
    return await Promise.race([promise, late]);
  } finally {
    clock.clearTimeout(timer);
  }
}

/** Rejects with the signal's reason as soon as it aborts. */
export function unlessAborted<Value>(promise: Promise<Value>, signal: AbortSignal | undefined): Promise<Value> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort);
    promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
