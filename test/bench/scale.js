// One node under many sessions, with the library as the load and as the target; and what a node costs to start.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { generateKey } from '@sallyport/ssh';
import { startCli, startGateway, writeConfig } from '../support/gateway.js';
import { tempDir, waitFor } from '../support/processes.js';
import { alternate, cpuSeconds, pssBytes, report, scoped } from './cost.js';

const KIB = 1024;
const WANTED_SESSIONS = 10_000;
const FIRST_SESSIONS = 1000;
/** The gateway's descriptors other than those of sessions, each of which has two. */
const SPARE_DESCRIPTORS = 200;
const SETTLE_MS = 3000;
const GOALS_KIB = { tunnel: 64, proxied: 128 };

/** Starts `crowd.js`, and gives a function that has it do one thing. */
function startCrowd(owner) {
  const child = fork(new URL('crowd.js', import.meta.url));
  const died = once(child, 'exit').then(() => Promise.reject(new Error('A load process ended')));
  died.catch(() => {});
  owner.teardown(() => child.kill());
  return async (...order) => {
    child.send(order);
    return (await Promise.race([once(child, 'message'), died]))[0];
  };
}

async function measureRoute(owner, route, sessions) {
  const [load, target] = [startCrowd(owner), startCrowd(owner)];
  const key = await generateKey('ed25519');
  const { sshPort, echoPort, hostKey } = await target('serve');
  const policy = {
    version: 1,
    users: { alice: { keys: [key.publicKey.toString()] } },
    targets: { web1: { address: `127.0.0.1:${sshPort}`, hostKeys: [hostKey] } },
    rules: [
      { name: 'web', who: ['alice'], targets: ['web1'], logins: ['deploy'], allow: ['exec'] },
      { name: 'echo', who: ['alice'], allow: ['connect'], destinations: [`127.0.0.1:${echoPort}`] },
    ],
  };
  const gateway = await startGateway(owner, { policy });
  const { pid } = gateway.process;
  const look = async () => {
    await sleep(SETTLE_MS);
    return { pss: pssBytes(pid), cpu: cpuSeconds(pid) };
  };
  const grow = async (count) => {
    await load('open', { count, route, echoPort, port: gateway.sshPort, key: key.export() });
    return look();
  };
  const empty = await look();
  const first = await grow(FIRST_SESSIONS);
  const full = await grow(sessions - FIRST_SESSIONS);
  await load('close');
  await waitFor(async () => (await gateway.api('GET', '/v1/sessions?state=active&limit=1')).body.items.length === 0);
  const again = await grow(sessions);
  await load('close');

  const each = (after, field, count) => (after[field] - empty[field]) / count;
  report(`Memory per session at ${sessions}, ${route}`, 'KiB', each(full, 'pss', sessions) / KIB, {
    most: GOALS_KIB[route],
  });
  report(`  against that at ${FIRST_SESSIONS}`, 'KiB', each(full, 'pss', sessions) / KIB, {
    peer: each(first, 'pss', FIRST_SESSIONS) / KIB,
    most: 1.3,
  });
  report(`  CPU to open one, against that at ${FIRST_SESSIONS}`, 'ms', each(full, 'cpu', sessions) * 1000, {
    peer: each(first, 'cpu', FIRST_SESSIONS) * 1000,
    most: 1.3,
  });
  report('  memory with as many new sessions, against the first', 'MiB', again.pss / KIB / KIB, {
    peer: full.pss / KIB / KIB,
  });
}

export async function scale() {
  const limit = Number(/open files\s+\d+\s+(\d+)/.exec(readFileSync('/proc/self/limits', 'utf8'))[1]);
  const sessions = Math.min(WANTED_SESSIONS, Math.floor((limit - SPARE_DESCRIPTORS) / 2));
  if (sessions < WANTED_SESSIONS)
    console.log(`The hard limit of ${limit} descriptors allows only ${sessions} sessions.`);
  for (const route of Object.keys(GOALS_KIB)) await scoped((owner) => measureRoute(owner, route, sessions));
}

export async function startup(rounds) {
  const { node } = await alternate(['node'], rounds, () =>
    scoped(async (owner) => {
      const { configFile, url } = await writeConfig(tempDir(owner));
      const startedAt = performance.now();
      const child = startCli(owner, ['serve', '--config', configFile]);
      await child.until(async () => (await fetch(`${url}/readyz`).catch(() => undefined))?.ok, 'readiness');
      const seconds = (performance.now() - startedAt) / 1000;
      await sleep(SETTLE_MS);
      return { seconds, pss: pssBytes(child.pid) };
    }),
  );
  report('From a first start to ready', 's', node.seconds, { most: 1 });
  report('Idle memory with two workers', 'MiB', node.pss / KIB / KIB, { most: 150 });
}
