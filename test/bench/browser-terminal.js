// What a flood in a browser's terminal costs the node, and everyone else on it.
import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { startSignOn } from '../sign-on/rig.js';
import { openSocket } from '../sign-on/terminal-socket.js';
import { waitFor } from '../support/processes.js';
import { quantile, report, scoped } from './cost.js';

const MIB = 2 ** 20;
const FLOOD_MS = 6000;
const LOGINS = 5;
const OUTPUT_MIB = [0, 100, 400, 1000];
const FLOODS = {
  none: undefined,
  'large packets': 'stty -opost; yes $(printf %099d 0)',
  'single bytes': `perl -e '$|=1; print "x" while 1'`,
};

const rssOf = (pid) => Number(/^VmRSS:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024;
const mainThreadMs = (pid) => Number(readFileSync(`/proc/${pid}/task/${pid}/schedstat`, 'utf8').split(' ')[0]) / 1e6;

async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

async function rssAlong(pid, outputBytes) {
  const figures = [];
  for (const mib of OUTPUT_MIB) {
    await waitFor(() => outputBytes() >= mib * MIB, `${mib} MiB of output`, { timeout: 120_000 });
    figures.push(rssOf(pid) / MIB);
  }
  return figures;
}

/** The same flood in a terminal of `ssh`, on a node of its own. */
async function rssOverSsh(owner) {
  const { gateway, sshConfig } = await startSignOn(owner);
  const args = ['-F', sshConfig, '-tt', 'proxied', FLOODS['large packets']];
  const ssh = spawn('ssh', args, { stdio: ['pipe', 'pipe', 'ignore'] });
  owner.teardown(() => ssh.kill());
  let bytes = 0;
  ssh.stdout.on('data', (data) => (bytes += data.length));
  return rssAlong(gateway.process.pid, () => bytes);
}

/** The client acknowledges at once, so it is faster than any page. */
export function browserTerminal() {
  return scoped(async (owner) => {
    const scene = await startSignOn(owner);
    const { gateway, portalUrl } = scene;
    const { pid } = gateway.process;
    const browser = scene.browser();
    await browser.signIn('carol');
    const shell = async () =>
      (await openSocket(owner, browser, { url: portalUrl }, { type: 'open', target: 'web1' })).works();

    const peer = await scoped(rssOverSsh);
    const long = await shell();
    long.type(`${FLOODS['large packets']}\n`);
    for (const [at, ours] of (await rssAlong(pid, () => long.outputBytes)).entries()) {
      report(`Node's RSS after ${OUTPUT_MIB[at]} MiB, beside ssh`, 'MiB', ours, { peer: peer[at] });
    }
    long.socket.close();

    for (const [name, command] of Object.entries(FLOODS)) {
      const terminal = await shell();
      if (command) terminal.type(`${command}\n`);
      const [start, before, answers, logins] = [performance.now(), mainThreadMs(pid), [], []];
      while (performance.now() - start < FLOOD_MS) {
        answers.push(await timed(() => gateway.api('GET', '/v1/whoami')));
        await sleep(20);
      }
      const elapsed = performance.now() - start;
      report(`Flood ${name}: output`, 'MiB/s', terminal.outputBytes / MIB / (elapsed / 1000));
      report(`Flood ${name}: main thread in use`, '%', (100 * (mainThreadMs(pid) - before)) / elapsed);
      report(`Flood ${name}: API answer, median`, 'ms', quantile(answers, 0.5));
      report(`Flood ${name}: API answer, p99`, 'ms', quantile(answers, 0.99));
      while (logins.length < LOGINS) logins.push(await timed(() => scene.ssh(['gw', 'help'])));
      report(`Flood ${name}: ssh login, median`, 'ms', quantile(logins, 0.5));
      terminal.socket.close();
    }
  });
}
