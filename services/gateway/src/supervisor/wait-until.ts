import type { Known } from './identity.ts';

/** Resolves to true once `holds`, which is asked after each change. False at the deadline, or when `left` aborts. */
export function waitUntil(
  known: Pick<Known<unknown>, 'onChange'>,
  holds: () => boolean,
  { deadline, left }: { readonly deadline: number; readonly left: AbortSignal },
): Promise<boolean> {
  const { promise, resolve } = Promise.withResolvers<boolean>();
  const check = (): void => void (holds() && resolve(true));
  const giveUp = (): void => resolve(false);
  const stopListening = known.onChange(check);
  const timer = setTimeout(giveUp, left.aborted ? 0 : deadline - Date.now());
  left.addEventListener('abort', giveUp);
  check();
  return promise.finally(() => {
    stopListening();
    clearTimeout(timer);
    left.removeEventListener('abort', giveUp);
  });
}
