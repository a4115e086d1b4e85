import type { Draft } from '@sallyport/audit';
import { isClosing, isOpening } from './queue-shares.ts';

/**
 * Finds sessions that are over but may have something open in the store, which would show as active until the node
 * stops: an opening event that was refused and committed all the same, a closing event that was lost, or a
 * recording whose end never came. It holds at most two entries for each live session.
 */
export class UnclosedSessions {
  /** Whether no `session.end` will come: the session itself was refused, or that event was lost. */
  readonly #doubted = new Map<string, boolean>();
  readonly #openRecordings = new Map<string, number>();

  /** The event's author was told that it failed, while its commit may yet succeed or may have done so. */
  doubt(draft: Draft): void {
    if (isOpening(draft)) this.#mark(draft, draft.type === 'session.start');
  }

  lose(draft: Draft): void {
    if (isClosing(draft)) this.#mark(draft, draft.type === 'session.end');
  }

  #mark({ session }: Draft, isOver: boolean): void {
    if (typeof session === 'string') this.#doubted.set(session, isOver || this.#doubted.get(session) === true);
  }

  /** Gives the sessions to close out now. A commit that succeeds comes after all that were in doubt. */
  committed(drafts: readonly Draft[]): string[] {
    const over = [...this.#doubted].filter(([, refused]) => refused).map(([session]) => session);
    for (const { type, session } of drafts) {
      if (typeof session !== 'string') continue;
      const open = this.#openRecordings.get(session) ?? 0;
      if (type === 'recording.start') this.#openRecordings.set(session, open + 1);
      else if (type === 'recording.end' && open > 1) this.#openRecordings.set(session, open - 1);
      else if (type === 'recording.end') this.#openRecordings.delete(session);
      else if (type === 'session.end' && (open > 0 || this.#doubted.has(session))) over.push(session);
    }
    this.forget(over);
    return over;
  }

  forget(sessions: readonly string[]): void {
    for (const session of sessions) {
      this.#doubted.delete(session);
      this.#openRecordings.delete(session);
    }
  }
}
