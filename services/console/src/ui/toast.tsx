import { type ReactNode, useEffect, useState } from 'react';
import { visible } from './format.ts';

const SHOWN_MS = 6000;

let show: ((text: string) => void) | undefined;

/** A brief message, for what has no place of its own on the page. */
export function announce(text: string): void {
  show?.(text);
}

export function Toast(): ReactNode {
  const [message, setMessage] = useState<{ text: string }>();
  useEffect(() => {
    show = (text) => setMessage({ text });
    const timer = setTimeout(() => setMessage(undefined), SHOWN_MS);
    return () => clearTimeout(timer);
  }, [message]);
  return (
    <div className="toast" role="status">
      {message && <p>{visible(message.text)}</p>}
    </div>
  );
}
