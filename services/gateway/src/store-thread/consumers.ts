// A consumer is charged for what is written: a user, or the strangers at that user's listeners.
import type { Draft, EventRecord } from '@sallyport/audit';

export type Consumer = `${'user' | 'listeners'}:${string}`;

/** An operator caused these, though they name a user's session. */
const BY_OPERATORS = new Set(['recording.view', 'recording.delete', 'session.watch']);

/** The user whose session wrote the event. A name that was only claimed has no session. */
export function authorOf({ type, session, user }: EventRecord): string | undefined {
  return session === undefined || BY_OPERATORS.has(type as string) ? undefined : (user as string | undefined);
}

export function consumerOf(event: EventRecord): Consumer | undefined {
  // Or a guest could use up the owner's room.
  const user = event.guestSession === undefined ? authorOf(event) : (event.actor as string);
  if (user === undefined) return undefined;
  return event.listener !== undefined && (event.type as string).startsWith('forward.')
    ? `listeners:${user}`
    : `user:${user}`;
}

/** What an event takes beside its JSON: the chain's fields and the indexes. */
const EVENT_OVERHEAD_BYTES = 512;

export function sizeOf(event: Draft | EventRecord): number {
  return Buffer.byteLength(JSON.stringify(event)) + EVENT_OVERHEAD_BYTES;
}

export function parseConsumer(consumer: string): { user: string; listeners: boolean } {
  return { user: consumer.slice(consumer.indexOf(':') + 1), listeners: consumer.startsWith('listeners:') };
}

/** The day on which something is charged. */
export function dayOf(time: number): string {
  return new Date(time).toISOString().slice(0, 10);
}
