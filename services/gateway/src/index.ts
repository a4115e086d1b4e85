import type { Config } from './config/schema.ts';
import type { Gateway, GatewayOptions } from './gateway.ts';

export { loadConfig } from './config/load.ts';
export { type Config, configJsonSchema } from './config/schema.ts';
export type { KillOrder } from './control/cluster/sessions.ts';
export { adminTokenPath, type TokenHolder } from './control/credentials/api-tokens.ts';
export type { Authority } from './control/keys/rings.ts';
export type * from './control/identities/types.ts';
export type { Caller } from './supervisor/approvals.ts';
export type { ClientSetup } from './supervisor/commands/client-setup.ts';
export type { ChangeTerms, PolicyInForce } from './control/policy/revisions.ts';
export type { AccessItem, ReviewAnswer, UnusedItem } from './control/reviews/types.ts';
export { causeOf, GatewayError, listenError, StartupError } from './errors.ts';
export type * from './gateway.ts';
export { END_TERMINAL, type GuestStatus, OWNER_STATUS, PORTAL_SOFTWARE, TERMINAL_STATUS } from './link/sharing.ts';
export type { EnterableTerminal, SharedTerminal } from './supervisor/terminals.ts';

/**
 * Runs a node, and resolves when it serves SSH logins. Its code loads on this call, so that commands which only read
 * the configuration start fast.
 *
 * @throws StartupError, with no thread or port left behind.
 * @example
 * const gateway = await startGateway(await loadConfig(), { log: pino(), version: '1.0.0' });
 */
export async function startGateway(config: Config, options: GatewayOptions): Promise<Gateway> {
  const { openNodeStore } = await import('./node/open-store.ts');
  // The store thread starts first, and works while this one loads the rest.
  const [store, { startNode }] = await Promise.all([openNodeStore(config, options), import('./node/start.ts')]);
  return startNode(config, options, store);
}
