import type { HostPort } from '@sallyport/policy';
import { GatewayError } from '../../errors.ts';
import type { Names } from '../../names/index.ts';
import { type Pacer, serverAt } from './pacer.ts';

/** A connection that never logs in counts against the gateway's address too. */
export async function paceScan(
  pacer: Pacer,
  names: Names,
  place: HostPort | string,
  actor: string,
  connection: () => Promise<string | undefined>,
): Promise<void> {
  const serverOf = async ({ host, port }: HostPort): Promise<string> =>
    serverAt(await names.resolve(host, actor).catch(() => [host]), port);
  const server = typeof place === 'string' ? place : await serverOf(place);
  const startup = { server, account: 'scan', user: actor, limit: undefined };
  let version: string | undefined;
  try {
    const failure = await pacer.wait(startup, 0, startup);
    if (failure) throw new GatewayError('unreachable', `The scan was given up: ${failure.detail}`);
    version = await connection();
  } finally {
    pacer.end(startup, 0, { stage: version === undefined ? 'undialled' : 'connected', version });
  }
}
