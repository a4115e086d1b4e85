// One request, as the console and the portal both show it.
import type { AccessRequest } from '@sallyport/admin';
import type { ComponentType, ReactNode } from 'react';
import { userWithAgent, visible } from '../ui/format.ts';
import { Card } from '../ui/layout.tsx';
import { TimeLeft } from '../ui/lease.tsx';
import { Badge, Code, Copyable, Facts, type Tone } from '../ui/values.tsx';
import { accessOf, isOpen, lengthOf, neededFor } from './describe.ts';

const TONES: Record<AccessRequest['state'], Tone> = {
  pending: 'warning',
  active: 'good',
  denied: 'bad',
  ended: 'neutral',
};

export function RequestState({ of: { state, reasonOnly } }: { of: AccessRequest }): ReactNode {
  return (
    <span className="badges">
      <Badge tone={TONES[state]}>{state}</Badge>
      {reasonOnly && <Badge tone="warning">self-granted</Badge>}
    </span>
  );
}

/** Never cut, and with every space: an approver decides by it. */
export function Command({ of: { shownCommand } }: { of: AccessRequest }): ReactNode {
  return shownCommand !== null && <code className="command">{shownCommand}</code>;
}

/** What an approver must have seen, as rows for `Facts`. */
export function askedRows(request: AccessRequest): Record<string, ReactNode> {
  return {
    Who: userWithAgent(request),
    Access: accessOf(request),
    Command: request.shownCommand !== null && <Command of={request} />,
    Time: lengthOf(request),
    Reason: request.reason,
  };
}

interface DetailProps {
  request: AccessRequest;
  /** Shows a time as the site does. */
  When: ComponentType<{ at: string }>;
  moreRows?: Record<string, ReactNode>;
  /** What can be done with it. It comes after all the facts. */
  children: ReactNode;
}

export function RequestDetail({ request, When, moreRows, children }: DetailProps): ReactNode {
  const { state, rule, approvals, startedAt, expiresAt, endedAt, endedBy, connect } = request;
  const approvers = approvals.map(({ name, at, isOwner }) => (
    <p key={name}>
      {visible(name)}
      {isOwner && " (the agent's owner)"} · <When at={at} />
    </p>
  ));
  const end = isOpen(request) && (
    <>
      <When at={expiresAt} /> · <TimeLeft until={expiresAt} />
    </>
  );
  const ending = state === 'denied' ? 'Denied' : 'Ended';
  return (
    <>
      <Card>
        <div className="stack padded">
          <Facts
            rows={{
              State: <RequestState of={request} />,
              ...askedRows(request),
              Rule: rule && <Code>{rule}</Code>,
              From: request.source,
              Asked: <When at={request.createdAt} />,
              'Needs approval by': state === 'pending' && neededFor(request),
              'Approved by': request.reasonOnly ? 'Nobody: a reason is enough' : approvers.length > 0 && approvers,
              Granted: startedAt && <When at={startedAt} />,
              [state === 'pending' ? 'Expires' : 'Ends']: end,
              [ending]: endedAt && <When at={endedAt} />,
              'Denied by': state === 'denied' && endedBy,
              [`${ending} because`]: request.endReason,
              ...moreRows,
            }}
          />
          {children}
        </div>
      </Card>
      {state === 'active' && connect && (
        <Card title={`How ${visible(request.user)} connects`}>
          <div className="padded">
            <Copyable label="the ssh line" text={connect} wrap />
          </div>
        </Card>
      )}
    </>
  );
}
