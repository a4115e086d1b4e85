import type { Authority, Identity, NodeInfo, PolicyStatus } from '@sallyport/admin';
import { hostPort } from '../api/endpoint.ts';
import type { Subcommand } from '../command.ts';
import type { Invocation } from '../invocation.ts';
import { policySummary } from '../reports/gateway-status.ts';
import { printDocument } from '../terminal/output.ts';
import { fields } from '../terminal/table.ts';
import { formatTime } from '../terminal/units.ts';

function stateOf({ state, status }: NodeInfo): string {
  if (state !== 'running') return state;
  if (status.draining) return 'draining';
  return status.ready === false ? 'not ready' : state;
}

async function showStatus(run: Invocation): Promise<void> {
  const identity = await run.get<Identity>('/v1/whoami');
  const policy = await run.get<PolicyStatus>('/v1/policy/status');
  const { address } = await run.get<Authority>('/v1/authority');
  const { url } = (await run.api()).endpoint;
  const lines = fields({
    Node: `${identity.node}, version ${identity.version}`,
    SSH: hostPort(address),
    Console: url,
    Token: `${identity.name} (${identity.role})`,
    'Token expires': formatTime(identity.expiresAt),
    Policy: policySummary(policy),
    'Policy file': policy.file,
    'File refused': policy.fileProblem,
  });
  run.show({ url, address, identity, policy }, lines);
}

export function addNodeCommands(program: Subcommand): void {
  program
    .add('status', 'Show the node that answers, your token and the policy in force')
    .example('sallyport status')
    .runs(showStatus);
  program
    .addList('nodes', 'List the nodes', "With --json, also each one's workers.")
    .example('sallyport nodes')
    .runs(async (run) => {
      const whileRunning = (cell: (status: NodeInfo['status']) => number | undefined) => (row: NodeInfo) =>
        row.state === 'running' ? cell(row.status) : undefined;
      run.showPage(
        await run.list<NodeInfo>('/v1/nodes'),
        {
          NODE: (row) => row.id,
          STATE: stateOf,
          VERSION: (row) => row.version,
          SSH: (row) => row.status.ssh,
          SESSIONS: whileRunning((status) => status.sessions),
          WORKERS: whileRunning((status) => status.workers?.length),
          POLICY: (row) => row.status.policyRevision,
          STARTED: (row) => formatTime(row.startedAt),
          SEEN: (row) => formatTime(row.seenAt),
        },
        'No nodes.',
      );
    });
  program
    .add('metrics', "Print a node's Prometheus metrics")
    .example('sallyport metrics')
    .runs(async (run) => {
      const text = await (await run.api()).text('/metrics');
      if (run.json) run.show({ text }, []);
      else printDocument(text);
    });
}
