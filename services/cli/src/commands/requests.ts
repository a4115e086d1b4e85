import type { AccessRequest } from '@sallyport/admin';
import { route } from '../api/client.ts';
import type { Subcommand } from '../command.ts';
import type { Invocation } from '../invocation.ts';
import { approversOf, userWithAgent } from '../reports/approval.ts';
import { fields } from '../terminal/table.ts';
import { formatDuration, formatTime } from '../terminal/units.ts';
import { accountOf } from './channels.ts';
import { type ListOptions, listActivity, withLimit } from './filters.ts';

const STATES: AccessRequest['state'][] = ['pending', 'active', 'denied', 'ended'];
const FOR_PEOPLE =
  'Only people approve or deny, never a token: with "ssh GATEWAY approve ID" or "deny ID", or in a browser.';

function neededFor(request: AccessRequest): string {
  const owner = request.needsOwner && `${request.user} (the agent's owner)`;
  return [owner, request.count > 0 && approversOf(request)].filter(Boolean).join(' and ');
}

function requestLines(request: AccessRequest): string[] {
  const { state, approvals, endedAt } = request;
  const approvers = approvals.map(({ name, at }) => `${name} at ${formatTime(at)}`).join(', ');
  return fields({
    Request: request.id,
    State: state,
    User: request.user,
    Agent: request.agent,
    Target: accountOf(request),
    Endpoint: request.endpoint,
    Actions: request.actions,
    Command: request.shownCommand,
    Session: request.session,
    Time: formatDuration(request.durationMs),
    Reason: request.reason,
    Rule: request.rule,
    Source: request.source,
    Asked: formatTime(request.createdAt),
    Needs: state === 'pending' ? neededFor(request) : undefined,
    'Approved by': request.reasonOnly ? 'nobody: a reason is enough' : approvers || undefined,
    Granted: formatTime(request.startedAt),
    Expires: endedAt ? undefined : formatTime(request.expiresAt),
    Ended: formatTime(endedAt),
    'Denied by': state === 'denied' ? request.endedBy : undefined,
    Because: request.endReason,
    Connect: state === 'active' ? request.connect : undefined,
  });
}

async function end(run: Invocation, options: { in?: string }, id: string): Promise<void> {
  if (options.in === undefined) {
    await run.send('DELETE', route`/v1/requests/${id}`);
    return run.show({ ended: id }, `Ended the request ${id}.`);
  }
  const grant = await run.send<AccessRequest>('POST', route`/v1/requests/${id}/shorten`, { body: { in: options.in } });
  run.show(grant, `The grant ${grant.id} ends at ${formatTime(grant.expiresAt)}.`);
}

export function addRequestCommands(program: Subcommand): void {
  const requests = program.add('requests', 'See and end requests for access, and grants', FOR_PEOPLE).alias('request');
  withLimit(requests.add('list', 'List requests, newest first', 'An active one is a grant.'))
    .choice('--state <state>', 'only those in this state', STATES)
    .option('--user <name>', "only this user's")
    .example('sallyport requests list', 'sallyport requests list --state active --user alice')
    .runs(async (run, options: ListOptions) => {
      run.showPage(
        await listActivity<AccessRequest>(run, '/v1/requests', options),
        {
          ID: (row) => row.id,
          STATE: (row) => row.state,
          USER: userWithAgent,
          WHERE: (row) => row.endpoint ?? accountOf(row),
          ACTIONS: (row) => row.actions,
          ASKED: (row) => formatTime(row.createdAt),
          UNTIL: (row) => formatTime(row.endedAt ?? row.expiresAt),
          APPROVERS: (row) => (row.reasonOnly ? '(self-granted)' : row.approvals.map(({ name }) => name)),
          'REASON OR COMMAND': (row) => row.shownCommand ?? row.reason,
        },
        'No requests match.',
      );
    });
  requests
    .add('show <id>', 'Show a request with its reason and approvers', "A grant has its request's id.")
    .example('sallyport requests show ID')
    .runs(async (run, _options, id: string) => {
      const request = await run.get<AccessRequest>(route`/v1/requests/${id}`);
      run.show(request, requestLines(request));
    });
  requests
    .add('end <id>', 'End a request, or its grant with all that runs under it')
    .timeOption('--in <duration>', 'let a grant run for this long first', 'durationText')
    .example('sallyport requests end ID', 'sallyport requests end ID --in 10m')
    .runs(end);
  // Last, so that its commands do not inherit it.
  requests.showHelpAfterError(FOR_PEOPLE);
}
