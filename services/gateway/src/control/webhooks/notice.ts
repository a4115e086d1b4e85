// What a notice says, in any format.
import { type AuditEvent, type EventRecord, showBytes, textToBytes } from '@sallyport/audit';

export interface Notice {
  readonly type: string;
  readonly time: string;
  /** The whole event. */
  readonly fields: EventRecord;
  /** The page of its request. It holds no token, and opening it changes nothing. */
  readonly link: string | undefined;
  /** The command that enters a terminal which needs a moderator, or to which someone is invited. */
  readonly connect?: string | undefined;
}

/** Where browsers reach the two sites, if that is known, and where SSH clients reach the gateway. */
export interface Sites {
  readonly portal: string | undefined;
  readonly console: string | undefined;
  /** What a user types to log in with a terminal. */
  ssh(user: string): string;
}

/** A user gave themselves access, and nobody was asked. */
export function isEmergency({ type, reasonOnly }: { type?: unknown; reasonOnly?: unknown }): boolean {
  return type === 'request.create' && reasonOnly === true;
}

function linkTo(request: string, sites: Sites): string | undefined {
  if (sites.portal) return `${sites.portal}/requests/${encodeURIComponent(request)}`;
  return sites.console && `${sites.console}/requests/${encodeURIComponent(request)}`;
}

function connectOf({ type, session, channel, guest, mode, cancelled }: EventRecord, sites: Sites): string | undefined {
  if (type === 'terminal.pause') return `${sites.ssh('YOUR_NAME')} watch ${session}/${channel}`;
  if (type !== 'terminal.invite' || cancelled) return undefined;
  return `${sites.ssh(String(guest))} ${mode} ${session}/${channel}`;
}

export function noticeOf(event: AuditEvent, sites: Sites): Notice {
  const fields = event as unknown as EventRecord;
  const link = typeof fields.request === 'string' ? linkTo(fields.request, sites) : undefined;
  return { type: event.type, time: event.time, fields, link, connect: connectOf(fields, sites) };
}

export function testNotice(actor: string): Notice {
  return { type: 'webhook.test', time: new Date().toISOString(), fields: { actor }, link: undefined };
}

/** No command can forge it, since `showBytes` gives only ASCII. */
export const CUT_MARK = '… [cut: the rest is not shown]';

export function wasCut({ fields: { truncated } }: Notice, name: string): boolean {
  return Array.isArray(truncated) && truncated.includes(name);
}

/** A field of the kind `bytes`, as a person must see it. Only its start is read if it is longer than `maxLength`. */
export function shownBytes(text: string, maxLength: number): string {
  return showBytes(textToBytes(text.slice(0, maxLength + 2).toWellFormed()));
}
