import { hostname } from 'node:os';
import { formatHostPort } from '@sallyport/policy';
import type { NodeInfo, Page, PageQuery } from '@sallyport/store';
import type { Registry } from 'prom-client';
import type { Config } from '../config/schema.ts';
import { type Address, parseAddress, SSH_PORT } from '../config/values.ts';
import type { Administration } from './administration.ts';
import { type ScannedKey, scanHostKeys } from '../control/keys/host-key-scan.ts';
import { SealingKeyControl } from '../control/keys/sealing-key.ts';
import { ClusterSessions } from '../control/cluster/sessions.ts';
import { type StorageStatus, storageStatus } from '../control/audit/storage.ts';
import { GatewayError } from '../errors.ts';
import type { Gateway, GatewayOptions } from '../gateway.ts';
import type { StoreThread } from '../store-thread/index.ts';
import type { TargetTest } from '../link/reports.ts';
import type { ControlPlane, Supervisor } from '../supervisor/types.ts';

const STATUS_MS = 1000;
const DEFAULT_NOTICE = 'The gateway is shutting down';
const EXPELLED = { actor: 'node:cluster', reason: 'this node lost contact with the others. Connect again' };

export type Attachment = Parameters<Gateway['attach']>[0];

export interface NodeParts extends GatewayOptions {
  readonly config: Config;
  readonly control: ControlPlane;
  readonly supervisor: Supervisor;
  readonly administration: Administration;
  readonly metrics: Registry;
  readonly adminTokenFile: string | undefined;
  readonly authenticate: Gateway['authenticate'];
  /** The supervisor reads it too. */
  readonly attached: Attachment[];
  /** Stops all that lies beneath the supervisor. */
  release(): Promise<void>;
}

/** The started parts of a node behind one face, from serving through draining to closed. */
export class RunningNode implements Gateway {
  readonly node: string;
  readonly version: string;
  readonly config: Config;
  readonly address: Address;
  readonly publicAddress: Address;
  readonly adminTokenFile: string | undefined;
  readonly metrics: Registry;
  readonly store: StoreThread;
  readonly sessions: ClusterSessions;
  readonly policy: Gateway['policy'];
  readonly locks: Gateway['locks'];
  readonly users: Gateway['users'];
  readonly tokens: Gateway['tokens'];
  readonly certificates: Gateway['certificates'];
  readonly keys: Gateway['keys'];
  readonly sealingKey: Gateway['sealingKey'];
  readonly credentials: Gateway['credentials'];
  readonly authenticate: Gateway['authenticate'];
  readonly #parts: NodeParts;
  readonly #reporter: NodeJS.Timeout;
  #draining: Promise<void> | undefined;
  #closing: Promise<void> | undefined;

  constructor(parts: NodeParts) {
    const { config, control, supervisor, administration, log } = parts;
    const { host, port } = supervisor.address;
    this.#parts = parts;
    this.store = control.store;
    this.node = control.store.node;
    this.version = parts.version;
    this.config = config;
    this.address = supervisor.address;
    this.publicAddress = config.ssh.publicAddress ?? {
      host: ['0.0.0.0', '::'].includes(host) ? hostname() : host,
      port,
    };
    this.adminTokenFile = parts.adminTokenFile;
    this.metrics = parts.metrics;
    this.sessions = new ClusterSessions(control.store, supervisor);
    this.policy = administration.policy;
    this.locks = administration.locks;
    this.users = administration.users;
    this.tokens = administration.tokens;
    this.certificates = administration.certificates;
    this.keys = administration.keys;
    this.sealingKey = new SealingKeyControl(control.store);
    this.credentials = administration.credentials;
    this.authenticate = parts.authenticate;
    this.#report();
    this.#reporter = setInterval(() => this.#report(), STATUS_MS).unref();
    this.store.on('expelled', () => {
      log.error('The other nodes took this one for dead and closed out its sessions: ending them');
      void this.sessions.killHere(undefined, EXPELLED);
    });
  }

  get #isStopping(): boolean {
    return (this.#draining ?? this.#closing) !== undefined;
  }

  /** Anyone may read it, so it names no host or path. */
  get notReady(): string | undefined {
    const { health } = this.store;
    if (this.#isStopping) return 'This node is shutting down';
    if (!health.ok) return `The store fails (${health.code}). The cause is in this node's log.`;
    if (!this.#parts.control.isCurrent) return 'This node has yet to load the latest policy, locks or keys';
    return this.#parts.supervisor.serving ? undefined : 'No session worker is running';
  }

  #status(): NodeInfo['status'] {
    const { supervisor, attached } = this.#parts;
    return {
      ssh: formatHostPort(this.address.host, this.address.port),
      admin: attached[0]?.url,
      ready: this.notReady === undefined,
      draining: this.#isStopping,
      sessions: supervisor.sessionIds().length,
      policyRevision: this.policy.current.revision,
      workers: supervisor.workers(),
    };
  }

  #report(): void {
    // The store's health tells of a failure, and the next report replaces this one.
    this.store.nodes.report(this.#status()).catch(() => undefined);
  }

  async nodes(query: PageQuery): Promise<Page<NodeInfo>> {
    const { items, next } = await this.store.nodes.list(query);
    return { items: items.map((node) => (node.id === this.node ? { ...node, status: this.#status() } : node)), next };
  }

  storage(): Promise<StorageStatus> {
    return storageStatus(this.store, this.config.recordings.quotaPerUser);
  }

  openSession(...order: Parameters<Gateway['openSession']>): void {
    this.#parts.supervisor.openSession(...order);
  }

  async testTarget(target: string, login: string, actor: string): Promise<TargetTest> {
    await this.store.append({ type: 'admin.action', actor, action: 'target.test', target, detail: login });
    return this.#parts.supervisor.testTarget(target, login, actor);
  }

  async scanHostKeys(written: string, actor: string): Promise<ScannedKey[]> {
    const address = parseAddress(written.trim(), SSH_PORT);
    if (!address?.port) throw new GatewayError('invalid', 'address: write host, host:port or [IPv6]:port');
    const detail = formatHostPort(address.host, address.port);
    await this.store.append({ type: 'admin.action', actor, action: 'hostkey.scan', detail });
    return scanHostKeys(address, this.config.limits.connectTime);
  }

  attach(listener: Attachment): void {
    this.#parts.attached.push(listener);
    if (this.#isStopping) return listener.release();
    this.#report();
    // If this fails, the next heartbeat writes it.
    if (listener.port !== this.config.admin.listen.port) this.#parts.supervisor.announcePorts().catch(() => undefined);
  }

  #releasePorts(): void {
    if (!this.#isStopping) for (const listener of this.#parts.attached) listener.release();
  }

  drain(): Promise<void> {
    this.#releasePorts();
    return (this.#draining ??= new Promise((resolve) => {
      setTimeout(resolve, this.config.drainTime).unref();
      void this.#parts.supervisor.drain().then(resolve);
    }));
  }

  close(notice = DEFAULT_NOTICE): Promise<void> {
    this.#releasePorts();
    clearInterval(this.#reporter);
    return (this.#closing ??= this.#parts.supervisor.close(notice).finally(this.#parts.release));
  }
}
