import type { AuditEvent } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { Link } from 'wouter';
import { path } from '../api/client.ts';
import type { Listing } from '../api/queries.ts';
import { account, bytes, duration, userWithAgent, visible } from '../ui/format.ts';
import { type Column, List } from '../ui/table.tsx';
import { Badge, Code, Facts, RequestLink, SessionLink, Short, Time, type Tone } from '../ui/values.tsx';

export const REFUSAL_TYPES = 'access.denied,access.summary,auth.failure,auth.summary,upstream.failure,sso.refuse';
export const REQUEST_TYPES = 'request.*,grant.*';

const TONES: [RegExp, Tone][] = [
  [/\.(denied|deny|drop|failure|summary|reject|refuse|break|gap|limit)$|^worker\./, 'bad'],
  [
    /^(lock|token|certificate|password|totp|secret|policy|admin|identity|group|request|grant|agentkey)\.|\.(kill|cut|forget)$|^(lease|workload)\.end$|^terminal\.pause$/,
    'warning',
  ],
  [/^(shell|exec|subsystem)\.start$|^(forward|listen)\.open$|^(file|terminal)\./, 'info'],
];
/** What the event is about: the first of these that it has. */
const SUBJECTS = ['command', 'path', 'destination', 'bind', 'subsystem', 'name', 'network', 'keyId'];
/** What follows that in a summary, most telling first. */
const CIRCUMSTANCES = [
  'action',
  'reason',
  'result',
  'revision',
  'comment',
  'role',
  'count',
  'exitStatus',
  'method',
  'source',
  'actor',
  'rule',
  'bytes',
  'bytesIn',
  'bytesOut',
  'durationMs',
  'host',
  'cipher',
  'kind',
];
const ASKED = ['command', 'destination', 'bind'];
/** Types that those two lists would not sum up. Each has the same two lists of its own. */
const OWN_SUMMARIES: Record<string, [subjects: string[], circumstances: string[]]> = {
  'sso.sign-in': [[], ['source', 'groups']],
  'sso.refuse': [[], ['reason', 'source', 'subject']],
  'lease.start': [[], ['method', 'expiresAt', 'fingerprint', 'source']],
  'lease.end': [[], ['reason', 'actor', 'fingerprint']],
  'identity.change': [['change'], ['added', 'removed', 'detail', 'actor']],
  'group.change': [['group'], ['change', 'added', 'removed', 'detail', 'actor']],
  'web.sign-in': [['site'], ['method', 'role', 'source']],
  'web.sign-out': [['site'], ['reason']],
  'totp.invite': [[], ['actor', 'expiresAt']],
  'request.create': [ASKED, ['reasonOnly', 'reason', 'actions', 'durationMs', 'rule']],
  'request.approve': [ASKED, ['actor', 'approvers', 'durationMs', 'expiresAt']],
  'request.deny': [ASKED, ['actor', 'reason']],
  'request.end': [ASKED, ['reason', 'actor']],
  'grant.shorten': [ASKED, ['actor', 'expiresAt']],
  'grant.end': [ASKED, ['reason', 'actor']],
  'workload.sign-in': [['subject'], ['issuer', 'expiresAt', 'source', 'fingerprint']],
  'workload.end': [[], ['reason', 'actor', 'fingerprint']],
  'agentkey.create': [[], ['targets', 'asks', 'commands', 'expiresAt', 'fingerprint']],
  'agentkey.end': [[], ['reason', 'actor', 'fingerprint']],
  'terminal.join': [['mode'], ['owner', 'moderates', 'invited', 'rule']],
  'terminal.leave': [['mode'], ['owner', 'reason', 'bytesIn', 'durationMs']],
  'terminal.guest': [['actor'], ['change', 'mode', 'moderates', 'reason']],
  'terminal.input': [['actor'], ['atMs']],
  'terminal.invite': [['guest'], ['mode', 'cancelled', 'actor']],
  'terminal.pause': [['state'], ['by', 'rules']],
  'terminal.resume': [[], ['moderators']],
  'inventory.sync': [['inventory'], ['targets', 'added', 'removed', 'changed', 'heldBack', 'actor']],
  'webhook.drop': [['webhook'], ['reason', 'eventType', 'event', 'attempts']],
};

const LABELS: Record<string, string> = {
  reasonOnly: 'self-granted',
  eventType: 'type',
  heldBack: 'held back',
  atMs: 'typed after',
  by: 'needs',
};

function labelOf(name: string): string {
  return LABELS[name] ?? name.replace(/Ms$|At$|^bytes(?=.)|Status$/, '').toLowerCase();
}

function valueText(name: string, value: unknown): string {
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (Array.isArray(value)) return value.join(', ') || 'none';
  if (name === 'expiresAt') return String(value).slice(0, 19).replace('T', ' ');
  if (typeof value !== 'number') return String(value);
  return name.startsWith('bytes') ? bytes(value) : name.endsWith('Ms') ? duration(value) : String(value);
}

function Summary({ event }: { event: AuditEvent }): ReactNode {
  const [subjects, circumstances] = OWN_SUMMARIES[event.type] ?? [SUBJECTS, CIRCUMSTANCES];
  const subject = subjects.find((name) => event[name] !== undefined);
  return (
    <span className="summary">
      {subject && <Code>{String(event[subject])}</Code>}
      {circumstances
        .filter((name) => event[name] !== undefined)
        .map((name) => (
          <span key={name}>
            <span className="muted">{labelOf(name)}</span> {visible(valueText(name, event[name]))}
          </span>
        ))}
    </span>
  );
}

function eventDetail(event: AuditEvent): ReactNode {
  const rows = Object.entries(event).map(([name, value]) => {
    if (name === 'grant' || name === 'request') return [name, <RequestLink id={value} />];
    if (name === 'ownerSession' || name === 'guestSession') return [name, <SessionLink id={String(value)} />];
    const text = <Code>{Array.isArray(value) ? value.join(', ') : String(value)}</Code>;
    return [name, name === 'recording' ? <Link href={path`/recordings/${String(value)}`}>{text}</Link> : text];
  });
  return <Facts rows={Object.fromEntries(rows)} />;
}

const COLUMNS: Column<AuditEvent>[] = [
  { title: 'Time (UTC)', cell: ({ time }) => <Time at={time} /> },
  { title: 'Event', cell: ({ type }) => <Badge tone={TONES.find(([types]) => types.test(type))?.[1]}>{type}</Badge> },
  { title: 'User', cell: ({ user, agent }) => <Short>{userWithAgent({ user, agent })}</Short> },
  {
    title: 'Target',
    cell: ({ login, target }) => <Short>{account({ login, target })}</Short>,
  },
  { title: 'Summary', kind: 'wide', cell: (event) => <Summary event={event} /> },
  { title: 'Request', cell: ({ request, grant }) => <RequestLink id={request ?? grant} /> },
  { title: 'Session', cell: ({ session }) => session && <SessionLink id={session} /> },
];

interface EventListProps {
  label: string;
  from: Listing<AuditEvent>;
  empty: ReactNode;
  /** Leaves out the columns that would say the same in every row. */
  ofOneSession?: boolean;
}

export function EventList({ ofOneSession, ...list }: EventListProps): ReactNode {
  const columns = COLUMNS.filter(({ title }) => !ofOneSession || (title !== 'User' && title !== 'Session'));
  return <List {...list} columns={columns} keyOf={({ seq }) => seq} detail={eventDetail} />;
}
