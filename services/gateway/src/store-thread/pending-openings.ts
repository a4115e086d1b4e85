import type { Draft } from '@sallyport/audit';
import { isClosing, isOpening } from './queue-shares.ts';

function closes(closing: Draft, opening: Draft): boolean {
  if (closing.type === 'session.end') return true;
  const isSameKind = closing.type.split('.')[0] === opening.type.split('.')[0];
  return isSameKind && ['channel', 'listener', 'target'].every((field) => closing[field] === opening[field]);
}

/** The opening events that wait for their commit, by session. A session can end before that, and close them all. */
export class PendingOpenings<Entry extends { readonly draft: Draft }> {
  readonly #bySession = new Map<unknown, Set<Entry>>();

  add(entry: Entry): void {
    const { draft } = entry;
    // A login's two events stand or fall together.
    if (!isOpening(draft) && draft.type !== 'auth.success') return;
    this.#bySession.set(draft.session, (this.#bySession.get(draft.session) ?? new Set<Entry>()).add(entry));
  }

  delete(entry: Entry): void {
    const { session } = entry.draft;
    const own = this.#bySession.get(session);
    if (own?.delete(entry) && own.size === 0) this.#bySession.delete(session);
  }

  closedBy(draft: Draft): Entry[] {
    const own = this.#bySession.get(draft.session);
    return own && isClosing(draft) ? [...own].filter((entry) => closes(draft, entry.draft)) : [];
  }
}
