/** Runs `work` with a signal that aborts with `late()` after the time, or with the reason of `outer`. */
export async function withDeadline<Value>(
  milliseconds: number,
  late: () => Error,
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<Value>,
): Promise<Value> {
  outer?.throwIfAborted();
  const controller = new AbortController();
  const abort = (): void => controller.abort(outer!.reason);
  const timer = setTimeout(() => controller.abort(late()), milliseconds);
  outer?.addEventListener('abort', abort);
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    outer?.removeEventListener('abort', abort);
  }
}
