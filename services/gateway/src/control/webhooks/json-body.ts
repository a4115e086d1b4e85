// A notice in the payload structure of Standard Webhooks.
import { type EventRecord, safeJson } from '@sallyport/audit';
import { CUT_MARK, type Notice, shownBytes, wasCut } from './notice.ts';

/** A command may have 512 KiB, which few receivers take. */
const MAX_FIELD_LENGTH = 8192;

function shortened(fields: EventRecord): EventRecord {
  const long = Object.entries(fields).flatMap(([name, value]) =>
    typeof value === 'string' && value.length > MAX_FIELD_LENGTH
      ? [[name, value.slice(0, MAX_FIELD_LENGTH).toWellFormed()] as const]
      : [],
  );
  if (long.length === 0) return fields;
  const truncated = new Set([...((fields.truncated ?? []) as string[]), ...long.map(([name]) => name)]);
  return { ...fields, ...Object.fromEntries(long), truncated: [...truncated], shortened: true };
}

function shownCommand(notice: Notice): string | undefined {
  const { command } = notice.fields;
  if (typeof command !== 'string') return undefined;
  const shown = shownBytes(command, MAX_FIELD_LENGTH);
  const isCut = shown.length > MAX_FIELD_LENGTH || wasCut(notice, 'command');
  return isCut ? shown.slice(0, MAX_FIELD_LENGTH) + CUT_MARK : shown;
}

export function jsonBody(notice: Notice): string {
  const { type, time, link, connect, fields } = notice;
  return safeJson({
    type,
    timestamp: time,
    link,
    connect,
    shownCommand: shownCommand(notice),
    data: shortened(fields),
  });
}
