import type { IncomingChannel } from '../connection/multiplexer.ts';
import type { X11Options } from './x11.ts';

/** Returns whether the channel is one that it asked for, and then accepts or refuses it. */
export type Invitation = (open: IncomingChannel) => boolean;

/** The channels that a server may open: only those that a forward in force has asked for. */
export class Invitations {
  /** The local agent that open sessions forward, and how many of them do. */
  agent: { readonly path: string; sessions: number } | undefined;
  /** The X11 forwards of open sessions, by the cookie that the server was given. */
  readonly displays = new Map<string, X11Options>();
  readonly #standing = new Set<Invitation>();

  /** Returns the function that withdraws it. */
  add(invitation: Invitation): () => void {
    this.#standing.add(invitation);
    return () => void this.#standing.delete(invitation);
  }

  take(open: IncomingChannel): boolean {
    for (const invitation of this.#standing) if (invitation(open)) return true;
    return false;
  }
}
