import type { AuditEvent, EventRecord } from '@sallyport/audit';
import { keyText, type EventRow } from '../database/schema.ts';
import { StoreError } from '../errors.ts';

/** Splits `host:port` or `[host]:port`. Anything else, such as a bare IPv6 address or a socket's path, is all host. */
export function splitDestination(text: string): { host: string; port: number | null } {
  const match = /^(?:\[(.*)\]|([^:]*))(?::(\d{1,5}))?$/s.exec(text);
  const host = match ? (match[1] ?? match[2]!) : text;
  return { host: keyText(host.toLowerCase()), port: match?.[3] ? Number(match[3]) : null };
}

function column(value: unknown): string | null {
  return typeof value === 'string' ? keyText(value) : null;
}

/** The columns that the filters use. */
export function indexedColumns(event: AuditEvent): Omit<EventRow, 'body'> {
  const { destination, address, target } = event as unknown as EventRecord;
  const [asked, dialled] = [destination ?? address, address].map((text) =>
    typeof text === 'string' ? splitDestination(text) : undefined,
  );
  return {
    seq: event.seq,
    time: Date.parse(event.time),
    type: event.type,
    user: column(event.user),
    session: column(event.session),
    target: column(target),
    host: asked?.host ?? null,
    dialled: dialled && dialled.host !== asked?.host ? dialled.host : null,
    port: asked?.port ?? null,
  };
}

export function parseEvent(row: { seq: number; body: string }): AuditEvent {
  try {
    return JSON.parse(row.body) as AuditEvent;
  } catch (cause) {
    throw new StoreError('STORE_DAMAGED', `Event ${row.seq} is damaged. Run "sallyport audit verify".`, { cause });
  }
}
