/** Rejects with the signal's reason as soon as it aborts, after calling `onAbort`. */
export function abortable<Value>(promise: Promise<Value>, signal?: AbortSignal, onAbort?: () => void): Promise<Value> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      reject(signal.reason);
      onAbort?.();
    };
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort, { once: true });
    promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
