import { type ReactNode, useEffect, useState } from 'react';
import { visible } from './format.ts';

const SHOWN_MS = 6000;

/** A message with `notes` stays until it is dismissed, or the next one comes. */
export type Announcement = string | { readonly text: string; readonly notes: readonly string[] };

let show: ((message: Exclude<Announcement, string>) => void) | undefined;

/** A brief message, for what has no place of its own on the page. */
export function announce(message: Announcement): void {
  show?.(typeof message === 'string' ? { text: message, notes: [] } : message);
}

export function Toast(): ReactNode {
  const [message, setMessage] = useState<Exclude<Announcement, string>>();
  useEffect(() => {
    show = setMessage;
    const timer = message?.notes.length ? undefined : setTimeout(() => setMessage(undefined), SHOWN_MS);
    return () => clearTimeout(timer);
  }, [message]);
  return (
    <div className="toast" role="status">
      {message && (
        <p>
          {visible(message.text)}
          {message.notes.map((note, index) => (
            <span key={index}>{visible(note)}</span>
          ))}
          {message.notes.length > 0 && (
            <button type="button" className="small" onClick={() => setMessage(undefined)}>
              Dismiss
            </button>
          )}
        </p>
      )}
    </div>
  );
}
