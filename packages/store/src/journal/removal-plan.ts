import type { Tables } from '../database/schema.ts';
import type { Journal, Transaction } from './journal.ts';

/** Only a node can make the proof, so that no row that someone else adds has a recording removed. */
export function removalOf(keys: Journal['keys'], subject: string): Tables['removals'] {
  return { subject, proof: String(keys.digestOf('removals', { subject })) };
}

/** @param slots those of the recordings that go. Without any, only what other rows left behind is erased. */
export function planRemoval({ rows, keys }: Transaction, slots: readonly string[] = ['rows']): Promise<void> {
  return rows.putAll(
    'removals',
    slots.map((slot) => removalOf(keys, slot)),
  );
}
