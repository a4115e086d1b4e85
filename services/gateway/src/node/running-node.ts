import type { Duplex } from 'node:stream';
import { formatHostPort } from '@sallyport/policy';
import type { NodeInfo } from '@sallyport/store';
import type { Registry } from 'prom-client';
import type { Config } from '../config/schema.ts';
import { parseAddress, SSH_PORT } from '../config/values.ts';
import type { Administration } from './administration.ts';
import { publicAddressOf } from './public-addresses.ts';
import { type Paced, scanHostKeys } from '../control/keys/host-key-scan.ts';
import { SealingKeyControl } from '../control/keys/sealing-key.ts';
import type { ClusterSessions } from '../control/cluster/sessions.ts';
import { storageStatus } from '../control/audit/storage.ts';
import { GatewayError } from '../errors.ts';
import type { Gateway, GatewayOptions } from '../gateway.ts';
import type { ControlPlane, Supervisor } from '../supervisor/types.ts';

const STATUS_MS = 1000;
const DEFAULT_NOTICE = 'The gateway is shutting down';
const EXPELLED = { actor: 'node:cluster', reason: 'this node lost contact with the others. Connect again' };

export type Attachment = Parameters<Gateway['attach']>[0];

export interface NodeParts extends GatewayOptions {
  readonly config: Config;
  readonly control: ControlPlane;
  readonly supervisor: Supervisor;
  readonly sessions: ClusterSessions;
  readonly administration: Administration;
  readonly webhooks: Gateway['webhooks'];
  readonly archive: Gateway['archive'];
  readonly metrics: Registry;
  readonly adminTokenFile: string | undefined;
  readonly authenticate: Gateway['authenticate'];
  /** The supervisor reads it too. */
  readonly attached: Attachment[];
  /** Stops all that lies beneath the supervisor. */
  release(): Promise<void>;
}

/** The started parts of a node behind one face, from serving through draining to closed. */
export function runningNode(parts: NodeParts): Gateway {
  const { config, control, supervisor, sessions, administration, attached, log } = parts;
  const { store } = control;
  const { host, port } = supervisor.address;
  let draining: Promise<void> | undefined;
  let closing: Promise<void> | undefined;
  const isStopping = (): boolean => (draining ?? closing) !== undefined;

  /** Anyone may read it, so it names no host or path. */
  function notReady(): string | undefined {
    const { health } = store;
    if (isStopping()) return 'This node is shutting down';
    if (!health.ok) return `The store fails (${health.code}). The cause is in this node's log.`;
    if (!control.isCurrent) return 'This node has yet to load the latest policy, locks or keys';
    return supervisor.serving ? undefined : 'No session worker is running';
  }

  const status = (): NodeInfo['status'] => ({
    ssh: formatHostPort(host, port),
    admin: attached.find(({ site }) => site !== 'portal')?.url,
    ready: notReady() === undefined,
    draining: isStopping(),
    sessions: supervisor.sessionIds().length,
    policyRevision: administration.policy.current.revision,
    workers: supervisor.workers(),
  });
  // The store's health tells of a failure, and the next report replaces this one.
  const report = (): void => void store.nodes.report(status()).catch(() => undefined);

  function releasePorts(): void {
    if (!isStopping()) for (const listener of attached) listener.release();
  }

  report();
  const reporter = setInterval(report, STATUS_MS).unref();
  store.on('expelled', () => {
    log.error('The other nodes took this one for dead and closed out its sessions: ending them');
    void sessions.killHere(undefined, EXPELLED);
  });

  return {
    ...administration,
    node: store.node,
    version: parts.version,
    config,
    address: supervisor.address,
    publicAddress: publicAddressOf(config, supervisor.address),
    adminTokenFile: parts.adminTokenFile,
    metrics: parts.metrics,
    store,
    sessions,
    terminals: supervisor.terminals,
    sealingKey: new SealingKeyControl(store),
    webhooks: parts.webhooks,
    archive: parts.archive,
    authenticate: parts.authenticate,
    get notReady() {
      return notReady();
    },
    async nodes(query) {
      const { items, next } = await store.nodes.list(query);
      return { items: items.map((node) => (node.id === store.node ? { ...node, status: status() } : node)), next };
    },
    storage: () => storageStatus(store, config.recordings.quotaPerUser),
    commandsOf: (recording) => supervisor.commandsOf(recording),
    openSession: (...order) => supervisor.openSession(...order),
    async testTarget(target, login, actor) {
      await store.append({ type: 'admin.action', actor, action: 'target.test', target, detail: login });
      return supervisor.testTarget(target, login, actor);
    },
    async scanHostKeys(written, actor) {
      const address = parseAddress(written.trim(), SSH_PORT);
      if (!address?.port) throw new GatewayError('invalid', 'address: write host, host:port or [IPv6]:port');
      const detail = formatHostPort(address.host, address.port);
      await store.append({ type: 'admin.action', actor, action: 'hostkey.scan', detail });
      return scanHostKeys(address, config.limits.connectTime, (connection) =>
        supervisor.paceScan(address, actor, connection),
      );
    },
    async scanRegistered(target, actor) {
      if (control.policy.target(target)?.registeredBy === undefined) {
        throw new GatewayError('invalid', `${target} is not behind NAT: scan its address`);
      }
      await store.append({ type: 'admin.action', actor, action: 'hostkey.scan', target });
      const paced: Paced = (connection) => supervisor.paceScan(target, actor, connection);
      const dial = (): Duplex => supervisor.dialRegistered(target);
      return scanHostKeys({ host: target, port: SSH_PORT }, config.limits.connectTime, paced, dial);
    },
    attach(listener) {
      attached.push(listener);
      if (isStopping()) return listener.release();
      report();
      // If this fails, the next heartbeat writes it.
      if (listener.port !== config.admin.listen.port) supervisor.announcePorts().catch(() => undefined);
    },
    drain() {
      releasePorts();
      return (draining ??= new Promise((resolve) => {
        setTimeout(resolve, config.drainTime).unref();
        void supervisor.drain().then(resolve);
      }));
    },
    close(notice = DEFAULT_NOTICE) {
      releasePorts();
      clearInterval(reporter);
      return (closing ??= supervisor.close(notice).finally(parts.release));
    },
  };
}
