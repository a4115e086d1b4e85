import { Refusal } from './failures.ts';

export const MAX_TRANSFERS_PER_PERSON = 4;
export const MAX_TRANSFERS_PER_NODE = 128;

/** Counts the transfers of one node, in all of its terminals. */
export class TransferSlots {
  readonly #taken = new Set<{ user: string }>();

  /** Gives the function that frees the slot. */
  take(user: string): () => void {
    if ([...this.#taken].filter((slot) => slot.user === user).length >= MAX_TRANSFERS_PER_PERSON)
      throw new Refusal(`You already have ${MAX_TRANSFERS_PER_PERSON} transfers running. Wait for one to end`);
    if (this.#taken.size >= MAX_TRANSFERS_PER_NODE)
      throw new Refusal(`The gateway already has ${MAX_TRANSFERS_PER_NODE} transfers running. Try again later`);
    const slot = { user };
    this.#taken.add(slot);
    return () => void this.#taken.delete(slot);
  }
}
