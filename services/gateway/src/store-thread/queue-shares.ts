import type { Draft } from '@sallyport/audit';
import { sizeOf } from './consumers.ts';

/** For the events that wait, and the closing events of all that is open. */
const MAX_QUEUE_BYTES = 256 * 1024 * 1024;
/** What an author gets however much the others have taken. */
const MIN_SHARE_BYTES = 256 * 1024;
/** A closing event, apart from the command that it may repeat. */
const CLOSING_BYTES = 1024;

const OPENING =
  /^(session|shell|exec|subsystem|recording)\.start$|^(forward|listen|agent|x11)\.open$|^target\.register$|^terminal\.join$/;
const CLOSING = /\.(end|close|unregister)$|^terminal\.leave$/;

export const isOpening = ({ type }: Draft): boolean => OPENING.test(type);
export const isClosing = ({ type }: Draft): boolean => CLOSING.test(type);

/** The same for an opening event and for its closing event. */
function closingBytes({ type, command }: Draft): number {
  return CLOSING_BYTES + (type.startsWith('exec.') ? sizeOf({ command }) : 0);
}

/**
 * Divides the queue among authors: each may take half of what the others leave. An opening event also takes the room for
 * its closing event, which therefore always fits.
 */
export class QueueShares {
  readonly #capacity: () => number;
  readonly #taken = new Map<string, number>();
  /** By session. */
  readonly #held = new Map<string, { author: string; bytes: number }>();
  #total = 0;

  /** `capacity` is how much the store can take now. */
  constructor(capacity: () => number) {
    this.#capacity = capacity;
  }

  /** The share of an author who has the queue to themselves. */
  get largestShare(): number {
    return Math.max(MIN_SHARE_BYTES, this.#size / 2);
  }

  get #size(): number {
    return Math.min(MAX_QUEUE_BYTES, this.#capacity());
  }

  /** Whether the event, of this size, fits in its author's share or has room held for it. */
  fits(author: string, draft: Draft, bytes: number): boolean {
    if (isClosing(draft) && this.#held.has(draft.session as string)) return true;
    const wanted = (this.#taken.get(author) ?? 0) + bytes + (isOpening(draft) ? closingBytes(draft) : 0);
    return wanted <= Math.max(MIN_SHARE_BYTES, this.#size - this.#total);
  }

  enter(author: string, draft: Draft, bytes: number): void {
    this.#change(author, bytes);
    if (isOpening(draft)) this.#hold(author, draft, closingBytes(draft));
    else if (draft.type === 'session.end') this.releaseSession(draft.session as string);
    else if (isClosing(draft)) this.#hold(author, draft, -closingBytes(draft));
  }

  /** `refused` says that the action does not take place, so no closing event will come. */
  leave(author: string, draft: Draft, bytes: number, refused: boolean): void {
    this.#change(author, -bytes);
    if (refused && isOpening(draft)) this.#hold(author, draft, -closingBytes(draft));
  }

  releaseSession(session: string): void {
    const held = this.#held.get(session);
    this.#held.delete(session);
    if (held) this.#change(held.author, -held.bytes);
  }

  #hold(author: string, { session }: Draft, change: number): void {
    if (typeof session !== 'string') return;
    const bytes = (this.#held.get(session)?.bytes ?? 0) + change;
    this.releaseSession(session);
    if (bytes <= 0) return;
    this.#held.set(session, { author, bytes });
    this.#change(author, bytes);
  }

  #change(author: string, change: number): void {
    const bytes = (this.#taken.get(author) ?? 0) + change;
    this.#total += change;
    if (bytes > 0) this.#taken.set(author, bytes);
    else this.#taken.delete(author);
  }
}
