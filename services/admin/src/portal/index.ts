// The portal's listener. It faces every user, so it has none of the admin API, and tighter limits.
import type { Gateway } from '@sallyport/gateway';
import type { HostPort } from '@sallyport/policy';
import { type AdminOptions, createListener, type Listener, type ListenerLimits } from '../listener.ts';
import type { Route } from '../route.ts';
import { myRequestRoutes } from './requests.ts';
import { selfServiceRoutes } from './self-service.ts';
import { signInRoutes } from './sign-in.ts';
import { terminalRoutes } from './terminal/routes.ts';
import { addSocketRoutes } from './websockets.ts';

export const PORTAL_LIMITS = {
  connections: 2048,
  // An office behind NAT is one source, and so is a proxy that `portal.proxyFrom` does not list.
  connectionsPerSource: 256,
  requestsPerConnection: 100,
  // The largest body is a public key.
  bodyBytes: 32 * 1024,
  requestMs: 15_000,
  keepAliveMs: 15_000,
  // The end of a sign-in waits for the provider several times.
  idleMs: 60_000,
} as const satisfies ListenerLimits;

/** Every route, under its tag. */
export const PORTAL_ROUTES: Readonly<Record<string, readonly Route[]>> = {
  Portal: [...signInRoutes, ...selfServiceRoutes, ...myRequestRoutes, ...terminalRoutes],
};

export async function createPortal(gateway: Gateway, address: HostPort, options: AdminOptions): Promise<Listener> {
  const plan = { site: 'portal', address, limits: PORTAL_LIMITS, routes: PORTAL_ROUTES } as const;
  const portal = await createListener(gateway, plan, options);
  await addSocketRoutes(portal, PORTAL_ROUTES.Portal!, gateway.config.portal.terminal);
  await portal.app.ready();
  return portal;
}
