import type { Clock } from '@sallyport/ssh';

/** Runs `work` with a signal that aborts with `late()` after the time, or with the reason of `outer`. */
export async function withDeadline<Value>(
  clock: Clock,
  milliseconds: number,
  late: () => Error,
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<Value>,
): Promise<Value> {
  outer?.throwIfAborted();
  const controller = new AbortController();
  const abort = (): void => controller.abort(outer!.reason);
  const timer = clock.setTimeout(() => controller.abort(late()), milliseconds);
  outer?.addEventListener('abort', abort);
  try {
    return await work(controller.signal);
  } finally {
    clock.clearTimeout(timer);
    outer?.removeEventListener('abort', abort);
  }
}
