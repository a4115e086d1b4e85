import type { Gateway } from '@sallyport/gateway';
import type { AdminOptions } from './listener.ts';
import type { Admin } from './server.ts';

export type { AdminOptions } from './listener.ts';
export type { Admin } from './server.ts';
export type * from './shapes/index.ts';

/**
 * Serves the API, metrics and console at `admin.listen`, and the portal at `portal.listen` if that is set. The gateway's
 * `drain` and `close` release these ports too. Fastify loads on this call: pass the promise of a gateway, and the two
 * start side by side.
 *
 * @throws StartupError for a taken port or bad TLS files, or what the promise rejects with. Close the gateway then.
 * @example
 * const admin = await startAdmin(startGateway(config, { log, version }), { log });
 */
export async function startAdmin(gateway: Gateway | Promise<Gateway>, options: AdminOptions): Promise<Admin> {
  const [{ serveAdmin }, running] = await Promise.all([import('./server.ts'), gateway]);
  return serveAdmin(running, options);
}
