import type { Rule, RuleStatus } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { RemoveEntry } from './remove-entry.tsx';
import { usePages } from '../api/queries.ts';
import { count, visible } from '../ui/format.ts';
import { type Column, List } from '../ui/table.tsx';
import { Badge, Badges, Code, Facts } from '../ui/values.tsx';
import { CopyRule, EditRule } from './rule-form.tsx';

type ListedRule = Rule & { status: RuleStatus };

/** A long list is cut in the table, and whole in the row's details. */
const MAX_ITEMS_IN_CELL = 4;

function Some({ items, otherwise }: { items: readonly string[] | undefined; otherwise?: string }): ReactNode {
  if (!items?.length) return <span className="muted">{items ? 'none' : otherwise}</span>;
  const more = items.length - MAX_ITEMS_IN_CELL;
  return <Badges values={more > 1 ? [...items.slice(0, MAX_ITEMS_IN_CELL), `and ${more} more`] : items} />;
}

function Effect({ rule: { deny, approval, moderated, status } }: { rule: ListedRule }): ReactNode {
  const isCurrent = status.state === 'current';
  const [effect, tone] = deny
    ? (['deny', 'bad'] as const)
    : approval
      ? (['on request', 'info'] as const)
      : (['allow', 'good'] as const);
  return (
    <span className="badges">
      <Badge tone={isCurrent ? tone : 'neutral'}>{effect}</Badge>
      {moderated && <Badge tone={isCurrent ? 'info' : 'neutral'}>moderated</Badge>}
      {!isCurrent && <Badge tone="warning">{status.state === 'expired' ? 'expired' : 'not started'}</Badge>}
    </span>
  );
}

function approvalText({
  by = [],
  count: needed = 1,
  for: time = '1h',
  reasonOnly,
  each,
}: NonNullable<Rule['approval']>): string {
  const who = reasonOnly ? 'A reason is enough' : `${count(needed, 'approval')} from ${by.join(', ')}`;
  return `${who}, for ${each ? 'each command' : `at most ${time}`}`;
}

function limitsOf(rule: Rule): string {
  const limits = [
    rule.validFrom && `from ${rule.validFrom}`,
    rule.validUntil && `until ${rule.validUntil}`,
    rule.hours && 'at certain hours',
    rule.sources && 'from certain networks',
    rule.mfa && 'one-time code',
    rule.invited && 'when invited',
    rule.commands && count(rule.commands.length, 'command'),
    rule.subsystems && count(rule.subsystems.length, 'subsystem'),
    rule.destinations && count(rule.destinations.length, 'destination'),
    rule.binds && count(rule.binds.length, 'listen range'),
    rule.readOnly && 'read-only files',
    (rule.idleTimeout ?? rule.maxDuration) && 'timeout',
  ];
  return limits.filter(Boolean).join(', ');
}

function ruleDetail(rule: Rule): ReactNode {
  const all = (items: readonly string[] | undefined): ReactNode =>
    items && (items.length > 0 ? <Badges values={items} /> : 'None');
  const { hours, record, approval, moderated } = rule;
  return (
    <div className="stack">
      <Facts
        rows={{
          Description: rule.description,
          Who: all(rule.who),
          Targets: all(rule.targets),
          Logins: all(rule.logins),
          Allows: all(rule.allow),
          Denies: all(rule.deny),
          Commands: rule.commands?.map((command, index) => (
            <div key={index}>
              <Code>{command}</Code>
            </div>
          )),
          Subsystems: all(rule.subsystems),
          'Forward to': all(rule.destinations),
          'Listen on': all(rule.binds),
          Files: rule.readOnly && 'Read-only',
          'From networks': all(rule.sources),
          'One-time code': rule.mfa && 'Required',
          'Valid from': rule.validFrom,
          'Valid until': rule.validUntil,
          Hours: hours && `${hours.times.join('; ')} (${hours.timeZone})`,
          Approval: approval && approvalText(approval),
          Guests: rule.invited && "Only when the terminal's owner invites them",
          Moderators: moderated && `${moderated.count ?? 1} of ${moderated.by.join(', ')}`,
          'Idle timeout': rule.idleTimeout,
          'Longest duration': rule.maxDuration,
          Keystrokes: record?.keystrokes && 'Recorded',
          'Input of commands': record?.input === false && 'Not recorded',
          Recordings: record?.unlimited && 'No size limit',
          Secrets: record?.redact === false && 'Not redacted',
        }}
      />
      <div className="actions">
        <RemoveEntry noun="rule" name={rule.name} />
      </div>
    </div>
  );
}

const COLUMNS: Column<ListedRule>[] = [
  { title: 'Name', cell: ({ name }) => <strong>{visible(name)}</strong> },
  { title: 'Effect', cell: (rule) => <Effect rule={rule} /> },
  { title: 'Who', kind: 'tags', cell: ({ who }) => <Some items={who} /> },
  {
    title: 'Targets',
    kind: 'tags',
    cell: ({ targets, deny }) => <Some items={targets} otherwise={deny ? 'everywhere' : 'the gateway'} />,
  },
  {
    title: 'Logins',
    kind: 'tags',
    cell: ({ logins, targets, deny }) =>
      (deny || targets) && <Some items={logins} otherwise={deny ? 'all' : 'own name'} />,
  },
  { title: 'What', kind: 'tags', cell: ({ allow, deny }) => <Some items={deny ?? allow} /> },
  { title: 'Limits', kind: 'tags', cell: limitsOf },
  {
    title: 'Actions',
    kind: 'actions',
    cell: ({ name }) => (
      <>
        <EditRule name={name} />
        <CopyRule name={name} />
      </>
    ),
  },
];

export function RuleList({ search, empty }: { search: string | undefined; empty: ReactNode }): ReactNode {
  const rules = usePages<ListedRule>('/v1/rules', { query: { with: 'status', search } });
  return (
    <List label="Rules" from={rules} columns={COLUMNS} keyOf={({ name }) => name} detail={ruleDetail} empty={empty} />
  );
}
