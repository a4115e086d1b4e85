// A notice as a message for Slack's incoming webhooks. What users wrote goes only into `plain_text` objects.
import { EVENT_CATALOG, type EventDefinition, type EventRecord, safeJson } from '@sallyport/audit';
import { showDuration } from '../../show-duration.ts';
import { CUT_MARK, isEmergency, type Notice, shownBytes, wasCut } from './notice.ts';

/** Block Kit's limits for a section. */
const MAX_SECTION_LENGTH = 3000;
const MAX_FIELDS_PER_SECTION = 10;
/** Block Kit takes 2,000, but these stand in narrow columns. */
const MAX_FIELD_LENGTH = 400;

const TITLES: Readonly<Record<string, string>> = {
  'request.create': 'Access requested',
  'request.approve': 'Request approved',
  'request.deny': 'Request denied',
  'request.end': 'Request ended without a decision',
  'grant.shorten': 'Grant shortened',
  'grant.end': 'Grant ended',
  'terminal.pause': 'A terminal waits for moderators',
  'terminal.resume': 'A terminal has its moderators',
  'terminal.invite': 'Invitation to a terminal',
  'webhook.test': 'Test of this webhook',
};
/** Left out, or said in another place. */
const UNLISTED = new Set(['type', 'time', 'seq', 'node', 'v', 'prev', 'hash', 'truncated', 'reasonOnly']);
/** By event type and field, where the field's own name would mislead. */
const LABELS: Readonly<Record<string, string>> = {
  'request.create count': 'approvers needed',
  'request.create needsOwner': "needs the agent's owner",
  'request.deny reason': 'denied because',
  'request.end reason': 'ended because',
  'grant.end reason': 'ended because',
  'terminal.pause by': 'who may moderate',
  'terminal.invite actor': 'invited by',
  'terminal.invite mode': 'invited to',
};
const HIDDEN_PART =
  'A part of this command is hidden here. Before you approve, read all of it in the portal, or with "requests" over SSH.';
const ENTITIES: Readonly<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };
/** With these, a user's text could pass for a further field, or read as other text. */
const UNSEEN = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

const escaped = (text: string): string => text.replace(/[&<>]/g, (sign) => ENTITIES[sign]!);
const visible = (text: string): string => text.replace(UNSEEN, (sign) => `\\u{${sign.codePointAt(0)!.toString(16)}}`);
const plain = (text: string): object => ({ type: 'plain_text', text, emoji: false });

function titleOf({ type, fields }: Notice): string {
  if (isEmergency(fields)) return 'Emergency access taken without approval';
  if (type === 'request.approve' && !fields.grant) return 'Request needs more approvals';
  if (type === 'terminal.invite' && fields.cancelled) return 'Invitation to a terminal cancelled';
  return TITLES[type] ?? type;
}

function isBytes({ type }: Notice, name: string): boolean {
  const catalog: Readonly<Record<string, EventDefinition>> = EVENT_CATALOG;
  return catalog[type]?.fields[name]?.startsWith('bytes') ?? false;
}

function lineOf(notice: Notice, name: string, value: EventRecord[string]): string {
  if (name === 'durationMs') return `duration: ${showDuration(Number(value))}`;
  const text = Array.isArray(value) ? value.join(', ') : String(value);
  const label = LABELS[`${notice.type} ${name}`] ?? name;
  if (isBytes(notice, name)) return `${label}: ${shownBytes(text, MAX_SECTION_LENGTH)}`;
  return `${label}: ${visible(text)}`;
}

function fieldOf(notice: Notice, name: string, maxLength: number): object {
  const text = escaped(lineOf(notice, name, notice.fields[name]));
  if (text.length <= maxLength && !wasCut(notice, name)) return plain(text);
  // The cut leaves no half of an entity or of a surrogate pair.
  return plain(text.slice(0, maxLength - CUT_MARK.length).replace(/&[a-z]*$|[\ud800-\udbff]$/, '') + CUT_MARK);
}

function sectionsOf(notice: Notice): object[] {
  const { request, grant } = notice.fields;
  const saysNothing = (name: string): boolean =>
    UNLISTED.has(name) || (name === 'grant' && grant === request) || (name === 'count' && isEmergency(notice.fields));
  const listed = Object.keys(notice.fields).filter((name) => !saysNothing(name));
  const names = listed.toSorted((a, b) => Number(b === 'user') - Number(a === 'user'));
  const isWide = (name: string): boolean => name === 'reason' || isBytes(notice, name);
  const fields = names.filter((name) => !isWide(name)).map((name) => fieldOf(notice, name, MAX_FIELD_LENGTH));
  const rows = Map.groupBy(fields, (_, index) => Math.floor(index / MAX_FIELDS_PER_SECTION));
  return [
    ...[...rows.values()].map((some) => ({ type: 'section', fields: some })),
    ...names.filter(isWide).map((name) => ({ type: 'section', text: fieldOf(notice, name, MAX_SECTION_LENGTH) })),
  ];
}

export function slackBody(notice: Notice): string {
  const { type, time, link, connect, fields } = notice;
  const title = titleOf(notice);
  const linkText = link && { type: 'mrkdwn', text: `<${escaped(link)}|Open the request>`, verbatim: true };
  const isHidden = type.startsWith('request.') && String(fields.command).includes('[redacted:');
  const footer = [type, time, ...(fields.seq ? [`event ${fields.seq}`] : [])].join(' · ');
  return safeJson({
    // Slack reads this one as markup, so it holds our own words only.
    text: `Sallyport: ${title}`,
    blocks: [
      { type: 'header', text: plain(title) },
      ...sectionsOf(notice),
      ...(isHidden ? [{ type: 'section', text: plain(HIDDEN_PART) }] : []),
      ...(connect ? [{ type: 'section', text: plain(escaped(`To enter it: ${visible(connect)}`)) }] : []),
      ...(linkText ? [{ type: 'section', text: linkText }] : []),
      { type: 'context', elements: [plain(footer)] },
    ],
    unfurl_links: false,
    unfurl_media: false,
  });
}
