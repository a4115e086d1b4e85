import { X } from 'lucide-react';
import { type ReactNode, useEffect, useId, useRef } from 'react';
import { createPortal } from 'react-dom';
import { useHoldLists } from '../api/hold.ts';
import { visible } from './format.ts';

interface DialogProps {
  title: string;
  wide?: boolean | undefined;
  onClose(): void;
  /** `close` lets the browser close it, which gives the focus back to what opened it. */
  children(close: () => void): ReactNode;
}

export function Dialog({ title, wide, onClose, children }: DialogProps): ReactNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  const close = (): void => dialog.current?.close();
  useHoldLists();
  useEffect(() => {
    if (!dialog.current!.open) dialog.current!.showModal();
  }, []);
  return createPortal(
    <dialog ref={dialog} className={wide ? 'wide' : undefined} aria-labelledby={id} onClose={onClose}>
      <h2 id={id}>{visible(title)}</h2>
      {children(close)}
      <button type="button" className="icon close" aria-label="Close" onClick={close}>
        <X />
      </button>
    </dialog>,
    document.body,
  );
}
