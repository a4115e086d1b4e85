import type { Explanation } from '@sallyport/admin';
import { useMutation } from '@tanstack/react-query';
import { type ReactNode, useState } from 'react';
import { mfaText } from '../access/status.tsx';
import { call } from '../api/client.ts';
import { SUGGEST } from '../entries/suggestions.tsx';
import { termsOf } from '../requests/describe.ts';
import { Choice, Field, Tick, type Values, withValues } from '../ui/fields.tsx';
import { MomentField } from '../ui/filters.tsx';
import { duration, visible } from '../ui/format.ts';
import { Card } from '../ui/layout.tsx';
import { instantOf } from '../ui/moment.ts';
import { Empty, Failure, Notice } from '../ui/states.tsx';
import { Code, Facts, RequestLink, Time } from '../ui/values.tsx';

const ACTIONS = {
  shell: 'Open a shell',
  exec: 'Run a command',
  sftp: 'Use SFTP',
  subsystem: 'Start a subsystem',
  connect: 'Forward to a destination',
  listen: 'Listen on a port',
  agent: 'Forward their agent',
  x11: 'Forward X11',
  watch: "Watch another's terminal",
  join: "Type in another's terminal",
  register: 'Register a target',
};
const PARTICULARS: Record<string, { label: string; name: string; placeholder?: string; required?: boolean }[]> = {
  exec: [{ label: 'Command', name: 'command' }],
  subsystem: [{ label: 'Subsystem', name: 'subsystem', required: true }],
  connect: [
    { label: 'Destination', name: 'destination', placeholder: 'host:port', required: true },
    { label: 'Which resolves to', name: 'address', placeholder: 'An IP address, if it is a name' },
  ],
  listen: [{ label: 'Listen on', name: 'bind', placeholder: 'host:port', required: true }],
};
const CODE_GIVEN = { '': 'If the user must give one', true: 'Given', false: 'Not given' };

function ask({ mfa, at, approved, terminal, invited, ...question }: Values): Promise<Explanation> {
  return call('POST', '/v1/policy/explain', {
    body: {
      ...question,
      at: at && instantOf(at, 'start'),
      mfa: mfa && mfa === 'true',
      approved: approved && true,
      terminal: terminal && true,
      invited: invited && true,
    },
  });
}

function verdictOf(
  { decision, approval, grantId }: Explanation,
  isAssumed: boolean,
): [string, 'good' | 'warning' | 'bad'] {
  if (decision === 'deny') return approval ? ['Only on request', 'warning'] : ['Denied', 'bad'];
  if (isAssumed) return ['Allowed, with every request taken as approved', 'warning'];
  return [grantId ? 'Allowed while a grant lasts' : 'Allowed', 'good'];
}

/** `isAssumed`: the question took requests as approved. */
function Answer({ explanation, isAssumed }: { explanation: Explanation; isAssumed: boolean }): ReactNode {
  const [verdict, tone] = verdictOf(explanation, isAssumed);
  const { rule, reason, approval, grantId, grant, nearest, lock, user, identity } = explanation;
  return (
    <>
      <Notice tone={tone}>
        <strong>{verdict}:</strong> {visible(reason)}
      </Notice>
      {user?.shutOut.map((why) => (
        <Notice key={why} tone="warning">{`This user is shut out: ${why}.`}</Notice>
      ))}
      <Facts
        rows={{
          Rule: rule && <Code>{rule}</Code>,
          'Ask under': approval && <Code>{approval.rule}</Code>,
          Approval: approval && termsOf(approval),
          Request: grantId && <RequestLink id={grantId} />,
          Login: grant?.login ?? approval?.login,
          Moderators: grant?.moderated
            ?.map((one) => `${one.count} of ${one.by.join(', ')} (rule ${one.rule})`)
            .join('; '),
          Files: grant?.readOnly && 'Read-only',
          Keystrokes: grant?.record.keystrokes && 'Recorded',
          Secrets: grant?.record.redact === false && 'Not redacted',
          'Idle timeout': grant?.idleTimeoutMs && duration(grant.idleTimeoutMs),
          'Longest duration': grant?.maxDurationMs && duration(grant.maxDurationMs),
          'Nearest rule': nearest && <Code>{nearest.rule}</Code>,
          'Why it misses': nearest?.lacks.join('; '),
          Lock: lock && <Code>{lock.user ?? lock.target ?? lock.network}</Code>,
          Identity: identity && `${identity.state}, in ${identity.groups.join(', ') || 'no group'}`,
          'One-time code': user && mfaText(user),
          'Last key expires': user?.expiresAt && <Time at={user.expiresAt} />,
        }}
      />
    </>
  );
}

export function Explain(): ReactNode {
  const [action, setAction] = useState('shell');
  const { mutate, reset, data, error, variables } = useMutation({ mutationFn: ask });
  const mayLackTarget = action === 'connect' || action === 'listen';
  return (
    <div className="pair">
      <Card title="Question">
        <form className="stack padded" onChange={reset} onSubmit={withValues(mutate)}>
          <div className="pair">
            <Field label="User" name="user" required suggester={SUGGEST.users} />
            <Choice
              label="Wants to"
              name="action"
              options={ACTIONS}
              value={action}
              onChange={({ target }) => setAction(target.value)}
            />
            <Field
              label="Target"
              name="target"
              suggester={SUGGEST.targets}
              required={!mayLackTarget}
              placeholder={mayLackTarget ? 'None: from the gateway' : ''}
            />
            <Field label="Login" name="login" placeholder="The gateway's choice" />
            {PARTICULARS[action]?.map((field) => (
              <Field key={field.name} {...field} />
            ))}
            <Field label="From address" name="source" placeholder="Unknown" />
            <Choice label="One-time code" name="mfa" options={CODE_GIVEN} />
            <MomentField label="At (UTC), if not now" name="at" />
          </div>
          {action === 'exec' && <Tick label="With a terminal (ssh -t)" name="terminal" />}
          {(action === 'watch' || action === 'join') && <Tick label="The owner has invited them" name="invited" />}
          <Tick label="As if their requests were approved" name="approved" />
          <div>
            <button className="primary">Explain</button>
          </div>
        </form>
      </Card>
      <Card title="Decision">
        <div className="stack padded">
          {error && <Failure error={error} />}
          {data && <Answer explanation={data} isAssumed={variables?.approved !== undefined} />}
          {!error && !data && (
            <Empty title="Ask the policy in force">
              It answers with the rule or lock that decides, or the nearest miss.
            </Empty>
          )}
        </div>
      </Card>
    </div>
  );
}
