// The buttons that decide and end a request.
import type { AccessRequest } from '@sallyport/admin';
import type { ReactNode } from 'react';
import { call } from '../api/client.ts';
import { UnguardedAction } from '../ui/action.tsx';
import { Field } from '../ui/fields.tsx';
import { duration } from '../ui/format.ts';
import { Facts } from '../ui/values.tsx';
import { askedRows } from './detail.tsx';

interface Props {
  request: AccessRequest;
  /** The request's, in this site's API. */
  route: string;
}

function Approve({ request, route }: Props): ReactNode {
  return (
    <UnguardedAction
      primary
      wide={request.shownCommand !== null}
      label="Approve"
      title="Approve this request"
      run={(body) => call<AccessRequest>('POST', `${route}/approve`, { body })}
      done={({ state }) => (state === 'pending' ? 'You approved it. It needs more approvals' : 'Access is granted')}
    >
      <Facts rows={askedRows(request)} />
      <Field
        label="For a shorter time"
        name="for"
        autoCapitalize="none"
        hint={`Optional, such as 10m. Without it: ${duration(request.durationMs)}.`}
      />
    </UnguardedAction>
  );
}

function Deny({ route }: Props): ReactNode {
  return (
    <UnguardedAction
      danger
      label="Deny"
      title="Deny this request"
      run={(body) => call('POST', `${route}/deny`, { body })}
      done={() => 'The request was denied'}
    >
      <Field label="Reason" name="reason" maxLength={1000} hint="Optional. The user sees it, and the audit keeps it." />
    </UnguardedAction>
  );
}

function EndRequest({ route, verb }: Pick<Props, 'route'> & { verb: 'Withdraw' | 'End' }): ReactNode {
  return (
    <UnguardedAction
      danger
      label={verb}
      title={`${verb} this request`}
      confirm={`${verb} request`}
      run={() => call('DELETE', route)}
      done={() => `The request was ${verb === 'End' ? 'ended' : 'withdrawn'}`}
    >
      <p>Nobody can approve it after that.</p>
    </UnguardedAction>
  );
}

function EndGrant({ route }: Props): ReactNode {
  return (
    <>
      <UnguardedAction
        label="Shorten"
        title="Shorten this grant"
        run={(body) => call('POST', `${route}/shorten`, { body })}
        done={() => 'The grant was shortened'}
      >
        <Field label="End it in" name="in" required autoCapitalize="none" hint="From now, such as 10m." />
      </UnguardedAction>
      <UnguardedAction
        danger
        label="End"
        title="End this grant"
        confirm="End grant"
        run={() => call('DELETE', route)}
        done={() => 'The grant was ended'}
      >
        <p>The shells, commands and forwards that run under it close at once.</p>
      </UnguardedAction>
    </>
  );
}

export function RequestActions({ mayEnd, isOwn, ...props }: Props & { mayEnd: boolean; isOwn: boolean }): ReactNode {
  const { state, can } = props.request;
  return (
    <div className="actions">
      {can.approve && <Approve {...props} />}
      {can.deny && <Deny {...props} />}
      {mayEnd && state === 'pending' && <EndRequest route={props.route} verb={isOwn ? 'Withdraw' : 'End'} />}
      {mayEnd && state === 'active' && <EndGrant {...props} />}
    </div>
  );
}
