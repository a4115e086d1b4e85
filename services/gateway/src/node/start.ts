// Starts the parts of a node in order, and stops those that did start if a later one cannot.
import { loadRedactor } from '@sallyport/audit';
import { formatHostPort, type HostPort } from '@sallyport/policy';
import { StoreError } from '@sallyport/store';
import { Registry } from 'prom-client';
import { archiveSettings } from '../config/archive.ts';
import type { Config } from '../config/schema.ts';
import { checkAlgorithms, sessionSettings } from '../config/session-settings.ts';
import { administration } from './administration.ts';
import { adminTokenPath, ensureAdminToken, tokenAuthenticator } from '../control/credentials/api-tokens.ts';
import { startApprovals } from '../control/approvals/approvals.ts';
import { Archiver } from '../control/audit/archiver.ts';
import { AuditDelivery } from '../control/audit/delivery.ts';
import { ClusterSessions } from '../control/cluster/sessions.ts';
import { Inventories } from '../control/inventories/inventories.ts';
import { readHostKeyFiles } from '../control/keys/rings.ts';
import { keepHistory } from './history.ts';
import { addNodeMetrics } from './metrics.ts';
import { SharedControlPlane } from '../control/plane.ts';
import { startPeople } from '../control/people/people.ts';
import { PolicyFile } from '../control/policy/file.ts';
import { PolicyRevisions } from '../control/policy/revisions.ts';
import { Rotations } from '../control/keys/rotations.ts';
import { configuredSinks } from '../control/audit/sinks.ts';
import { readEndpoint } from '../control/webhooks/endpoint.ts';
import type { Sites } from '../control/webhooks/notice.ts';
import { NO_WEBHOOKS, Webhooks } from '../control/webhooks/webhooks.ts';
import { GatewayError, listenError, StartupError } from '../errors.ts';
import type { Gateway, GatewayOptions } from '../gateway.ts';
import { publicAddressOf, publicUrlOf } from './public-addresses.ts';
import { type Attachment, runningNode } from './running-node.ts';
import { releaseStartupMemory } from '../startup-memory.ts';
import type { StoreThread } from '../store-thread/index.ts';
import { type OtherNodes, sshCommand, startSupervisor } from '../supervisor/index.ts';
import type { Supervisor } from '../supervisor/types.ts';

function startupErrorOf(error: unknown, { ssh: { listen } }: Config): unknown {
  if (error instanceof StoreError) return new StartupError('store', error.message, { cause: error });
  if (error instanceof GatewayError) {
    return new StartupError('policy', `${error.message}\nStart once with a good policyFile, which replaces it.`);
  }
  const { syscall = '' } = Object(error) as NodeJS.ErrnoException;
  const isListen = ['listen', 'getaddrinfo'].includes(syscall);
  return isListen ? listenError('ssh.listen', formatHostPort(listen.host, listen.port), error) : error;
}

async function assemble(
  config: Config,
  options: GatewayOptions,
  store: StoreThread,
  started: AsyncDisposableStack,
): Promise<Gateway> {
  const { log } = options;
  const [hostKeyFiles, sinks, endpoints] = await Promise.all([
    readHostKeyFiles(config.ssh.hostKeys),
    configuredSinks(config.audit),
    Promise.all(config.webhooks.map(readEndpoint)),
  ]);
  const startAfter = endpoints.length > 0 ? await store.audit.head() : 0;
  const adminTokenFile = config.adminToken ? undefined : adminTokenPath(config.dataDir);
  const adminToken = config.adminToken ?? (await ensureAdminToken(adminTokenFile!));

  const revisions = new PolicyRevisions(store);
  const file = config.policyFile ? await PolicyFile.open(config.policyFile, { store, revisions, log }) : undefined;
  started.defer(() => file?.close());
  const control = await SharedControlPlane.open({ store, revisions, hostKeyFiles, sso: config.sso, log });
  started.defer(() => control.close());
  file?.reportShutOut(control);
  checkAlgorithms(config, control.keys.hostKeys);

  const metrics = new Registry();
  const attached: Attachment[] = [];
  // The ports of the API and the portal are guarded from before they listen.
  const configured = [config.admin.listen, config.portal.listen ?? []].flat();
  const otherPorts = (): number[] => [...configured, ...attached].map(({ port }) => port);
  const address = (): HostPort => publicAddressOf(config, supervisor.address);
  const people = await startPeople(
    { plane: control, config, address, url: (site) => publicUrlOf(config, site, attached) },
    log,
  );
  started.defer(() => people.close());
  const { signOn } = people;
  const redactor = await loadRedactor(config.recordings.redact);
  const approvals = startApprovals({ plane: control, config, redactor, log, address });
  started.defer(() => approvals.close());
  const { promise: otherNodes, resolve: setOtherNodes } = Promise.withResolvers<OtherNodes>();
  const { nodeAddress } = config.ssh;
  const settings = sessionSettings(config);
  const supervisor: Supervisor = await startSupervisor({
    settings,
    control,
    signOn,
    approvals,
    redactor,
    log,
    metrics,
    otherPorts,
    otherNodes,
    nodeAddress,
  });
  const sessions = new ClusterSessions(store, supervisor);
  setOtherNodes(sessions.otherNodes);
  const sites = (): Sites => ({
    portal: publicUrlOf(config, 'portal', attached),
    console: config.admin.publicUrl,
    ssh: (user) => sshCommand(user, address(), '-t'),
  });
  const webhooks =
    endpoints.length > 0 ? new Webhooks(endpoints, { store, log, metrics, startAfter, sites }) : undefined;
  const deliveries = [
    ...[...sinks].map(([name, open]) => new AuditDelivery(name, open, store.direct, log)),
    ...(webhooks?.deliveries ?? []),
  ];
  started.defer(async () => void (await Promise.all(deliveries.map((delivery) => delivery.close()))));
  const inventories = new Inventories(control, revisions, log);
  started.defer(() => inventories.close());
  const archive = new Archiver(store, archiveSettings(config.recordings.archive), log, metrics);
  started.defer(() => archive.close());
  const node = runningNode({
    ...options,
    config,
    control,
    supervisor,
    sessions,
    administration: administration(
      config,
      control,
      revisions,
      file,
      new Rotations(control, supervisor),
      people,
      approvals,
      inventories,
    ),
    webhooks: webhooks ?? NO_WEBHOOKS,
    archive,
    metrics,
    adminTokenFile,
    authenticate: tokenAuthenticator(control, adminToken),
    attached,
    release: () => started.disposeAsync(),
  });
  started.defer(addNodeMetrics(node, store, deliveries));
  started.defer(keepHistory(metrics, store));
  releaseStartupMemory();
  return node;
}

/** Takes the store over: it is closed with the node, or at once if the node cannot start. */
export async function startNode(config: Config, options: GatewayOptions, store: StoreThread): Promise<Gateway> {
  const started = new AsyncDisposableStack();
  started.defer(() => store.close());
  try {
    return await assemble(config, options, store, started);
  } catch (error) {
    await started.disposeAsync();
    throw startupErrorOf(error, config);
  }
}
