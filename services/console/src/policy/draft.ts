// A draft stays in the tab's storage, so that a reload, another page or an expired token does not lose it.
import { useCallback, useState } from 'react';
import { announce } from '../ui/toast.tsx';

const KEY = 'sallyport.draft';

export interface Draft {
  readonly text: string;
  /** The revision that it was made from. */
  readonly revision: number;
}

export function useDraft(): [Draft | null, (draft: Draft | null) => void] {
  const [draft, setDraft] = useState<Draft | null>(() => JSON.parse(sessionStorage.getItem(KEY) ?? 'null'));
  const keep = useCallback((next: Draft | null) => {
    setDraft(next);
    sessionStorage.removeItem(KEY);
    try {
      if (next) sessionStorage.setItem(KEY, JSON.stringify(next));
    } catch {
      announce('This draft is too large for the browser to keep. It is lost if you leave the page.');
    }
  }, []);
  return [draft, keep];
}
