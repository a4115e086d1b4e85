// deploy/haproxy.cfg, moved to loopback.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram } from '../support/peers.js';
import { freePort, start, tempDir } from '../support/processes.js';

/** The address from which HAProxy reaches the nodes. Clients that go to a node directly come from another. */
export const BALANCER = '127.0.0.2';

/** Changes only addresses and, for `version` 1, the PROXY header. `nodes` are three of `{ sshPort, adminPort }`. */
async function writeHaproxyConfig(t, nodes, version = 2) {
  const [sshPort, adminPort, unusedPort] = [await freePort(), await freePort(), await freePort()];
  const onLoopback = (line, number) =>
    line
      .replace(/node\d:2222/, `127.0.0.1:${nodes[number - 1].sshPort} source ${BALANCER}`)
      .replace(/node\d:8022/, `127.0.0.1:${nodes[number - 1].adminPort}`)
      .replace('port 8022', `port ${nodes[number - 1].adminPort}`)
      .replace('send-proxy-v2', version === 1 ? 'send-proxy' : '$&');
  const text = readFileSync(new URL('../../deploy/haproxy.cfg', import.meta.url), 'utf8')
    .replace('parse-resolv-conf', `nameserver unused 127.0.0.1:${unusedPort}`)
    .replace('bind :2222', `bind 127.0.0.1:${sshPort}`)
    .replace('bind :8022', `bind 127.0.0.1:${adminPort}`)
    .replace(/server node(\d).*/g, onLoopback);
  const file = join(tempDir(t), 'haproxy.cfg');
  writeFileSync(file, text);
  return { file, sshPort, url: `http://127.0.0.1:${adminPort}` };
}

/** Gives `sshPort`, `url`, and `isUp(number)`: whether HAProxy now holds that node, from 1, to be ready. */
export async function startHaproxy(t, nodes, version) {
  const { file, sshPort, url } = await writeHaproxyConfig(t, nodes, version);
  const haproxy = start(t, findProgram('haproxy'), ['-db', '-f', file]);
  await haproxy.until(async () => (await fetch(`${url}/healthz`).catch(() => undefined))?.ok, 'HAProxy to listen');
  const changes = (number) => haproxy.stdout().match(new RegExp(`(?<=Server ssh/node${number} is )(UP|DOWN)`, 'g'));
  return { sshPort, url, isUp: (number) => changes(number)?.at(-1) !== 'DOWN' };
}
