import type { LiveSession } from '../../link/reports.ts';
import { describeConnection } from '../describe.ts';
import type { Session } from './session.ts';

export function describeSession({ scope, connection, connections, activities }: Session): LiveSession[] {
  if (!connection?.kex) return [];
  const upstreams = connections.flatMap((one) => [...one.upstreams.all]).filter(({ state }) => state === 'ready');
  const channels = connections.flatMap((one) => [...one.activities.all.values()]).flatMap((one) => one.describe());
  return [
    {
      id: scope.id,
      worker: scope.worker.id,
      bytesIn: activities.bytesIn,
      bytesOut: activities.bytesOut,
      inbound: describeConnection(connection),
      upstreams: upstreams.map(({ client, account }) => ({ ...account, ...describeConnection(client) })),
      channels: channels.sort((one, other) => one.channel - other.channel),
    },
  ];
}
