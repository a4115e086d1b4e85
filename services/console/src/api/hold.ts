// Lists stand still while a dialog is open. Otherwise new rows could push out the one that the dialog belongs to.
import { useEffect, useSyncExternalStore } from 'react';

const changes = new EventTarget();
let holds = 0;

function add(amount: number): void {
  holds += amount;
  changes.dispatchEvent(new Event('change'));
}

function subscribe(listener: () => void): () => void {
  changes.addEventListener('change', listener);
  return () => changes.removeEventListener('change', listener);
}

export function useHoldLists(): void {
  useEffect(() => {
    add(1);
    return () => add(-1);
  }, []);
}

export function useListsAreHeld(): boolean {
  return useSyncExternalStore(subscribe, () => holds > 0);
}
