// A real node in the test's own process, on free loopback ports.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig, startGateway } from '@sallyport/gateway';
import { generateKey } from '@sallyport/ssh';
import { pino } from 'pino';
import { tempDir } from '../../../../test/support/processes.js';

export const ACTOR = 'tester';

/** `settings` are those of a configuration file. Beside the gateway it gives `logged`, the log's records. */
export async function startNode(t, settings = {}, env = {}) {
  const dir = tempDir(t);
  const file = join(dir, 'sallyport.yaml');
  const listen = '127.0.0.1:0';
  const ports = { ssh: { listen, ...settings.ssh }, admin: { listen, ...settings.admin } };
  writeFileSync(file, JSON.stringify({ workers: 1, ...settings, ...ports }));
  const logged = [];
  const log = pino({}, { write: (line) => logged.push(JSON.parse(line)) });
  const gateway = await startGateway(await loadConfig({ file, env }), { log, version: '0.0.0' });
  t.teardown(() => gateway.close());
  return Object.assign(gateway, { log, logged });
}

export function setPolicy(gateway, policy) {
  return gateway.policy.change(() => JSON.stringify({ version: 1, ...policy }), ACTOR);
}

export async function eventsOf({ store }, type) {
  return (await store.audit.list({ type, limit: 1000 })).items;
}

export async function newKeyLine() {
  return (await generateKey()).publicKey.toString();
}
