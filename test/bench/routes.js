// The gateway against OpenSSH on each route, with the stock client.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { runOk, start } from '../support/processes.js';
import { alternate, cpuSeconds, median, pssBytes, quantile, report, scoped } from './cost.js';
import { startStage } from './stage.js';

const MIB = 2 ** 20;
const BLOCK_MIB = 64;
const PAIRS = ['tunnel', 'peer-tunnel', 'proxied', 'peer-proxied'];
const ROUTES = [...PAIRS, 'inspected'];
const CIPHERS = { 'aes128-gcm@openssh.com': [1, 0.6], 'chacha20-poly1305@openssh.com': [0.85, 0.6] };
const LOGINS = 60;
const IDLE_SESSIONS = 120;
const ECHOES = 3000;
/** Long enough for the last events and recording chunks to be written, and for children to be reaped. */
const SETTLE_MS = 700;
/** A node gives back the memory of its start within this time. Before that, a session would seem to cost nothing. */
export const STARTUP_MS = 4000;

function reportRoutes(what, unit, results, field, [tunnelGoal, proxiedGoal]) {
  const of = (host) => results[host][field];
  report(`${what}, tunnel`, unit, of('tunnel'), { peer: of('peer-tunnel'), most: tunnelGoal });
  report(`${what}, proxied`, unit, of('proxied'), { peer: of('peer-proxied'), most: proxiedGoal });
  if (results.inspected) report(`${what}, inspected`, unit, of('inspected'));
}

/** Gives a shell line that moves `mib` of random bytes through a host, and fails unless all of them arrive. */
export function transfers(stage) {
  const block = `${stage.dir}/block`;
  const ssh = `ssh ${stage.sshArgs.join(' ')}`;
  writeFileSync(block, randomBytes(BLOCK_MIB * MIB));
  return (host, direction, mib) => {
    const source = `cat ${`${block} `.repeat(mib / BLOCK_MIB)}`;
    const line = direction === 'down' ? `${ssh} -n ${host} ${source} | wc -c` : `${source} | ${ssh} ${host} wc -c`;
    return `test "$(${line})" = ${mib * MIB}`;
  };
}

export async function costOf(pid, work) {
  const before = cpuSeconds(pid);
  const startedAt = performance.now();
  await work();
  const seconds = (performance.now() - startedAt) / 1000;
  await sleep(SETTLE_MS);
  return { cpu: cpuSeconds(pid) - before, seconds };
}

export async function bulk(rounds) {
  for (const [cipher, goals] of Object.entries(CIPHERS)) {
    await scoped(async (owner) => {
      const stage = await startStage(owner, { cipher });
      const transfer = transfers(stage);
      for (const direction of ['down', 'up']) {
        const results = await alternate([...ROUTES, 'direct'], rounds, (host) =>
          costOf(stage.pidOf(host), () => runOk('sh', ['-c', transfer(host, direction, 1024)])),
        );
        const name = `${cipher.replace(/(-poly1305)?@.*/, '')} ${direction}`;
        reportRoutes(`CPU per GiB, ${name}`, 's', results, 'cpu', goals);
        const speeds = Object.entries(results).map(([host, { seconds }]) => `${host} ${(1024 / seconds).toFixed(0)}`);
        console.log(`  MiB/s: ${speeds.join(', ')}`);
      }
    });
  }
}

export const logins = (rounds) =>
  scoped(async (owner) => {
    const stage = await startStage(owner);
    const args = stage.sshArgs;
    const results = await alternate(ROUTES, rounds, async (host) => {
      const { cpu } = await costOf(stage.pidOf(host), async () => {
        for (let login = 0; login < LOGINS; login++) await runOk('ssh', [...args, host, 'echo hello']);
      });
      return { cpu: (cpu / LOGINS) * 1000 };
    });
    reportRoutes('CPU per login with one command', 'ms', results, 'cpu', [0.15, 0.15]);
  });

export async function idle(rounds) {
  const results = await alternate(ROUTES, rounds, (host) =>
    scoped(async (owner) => {
      const stage = await startStage(owner);
      const args = stage.sshArgs;
      await sleep(STARTUP_MS);
      const before = pssBytes(stage.pidOf(host));
      for (let count = 0; count < IDLE_SESSIONS; count++) {
        await start(owner, 'ssh', [...args, host, 'echo in; exec cat']).waitForOutput('in\n');
      }
      await sleep(SETTLE_MS);
      return { added: (pssBytes(stage.pidOf(host)) - before) / IDLE_SESSIONS / MIB };
    }),
  );
  reportRoutes(`Memory per idle session, first ${IDLE_SESSIONS}`, 'MiB', results, 'added', [0.2, 0.2]);
}

/** Round trips of one byte through `cat`, in milliseconds, for as long as `more(count)` holds. */
export async function echoTimes(args, host, more, pauseMs = 0) {
  const child = spawn('ssh', [...args, host, 'cat'], { stdio: ['pipe', 'pipe', 'inherit'] });
  const ended = once(child, 'exit').then(() => Promise.reject(new Error(`ssh ${host} ended early`)));
  const times = [];
  let arrived;
  child.stdout.on('data', () => arrived());
  const loop = async () => {
    while (more(times.length)) {
      const sentAt = performance.now();
      await new Promise((resolve) => child.stdin.write('x', void (arrived = resolve)));
      times.push(performance.now() - sentAt);
      if (pauseMs > 0) await sleep(pauseMs);
    }
  };
  // In a terminal, only Ctrl-D ends `cat`: the first sends the line, and the second the end.
  await Promise.race([loop(), ended]).finally(() => child.stdin.end('\x04\x04'));
  // The first waits for the login.
  return times.slice(1);
}

export const echo = (rounds) =>
  scoped(async (owner) => {
    const stage = await startStage(owner);
    const args = stage.sshArgs;
    const results = await alternate(ROUTES, rounds * 2 - 1, async (host) => ({
      time: median(await echoTimes(args, host, (count) => count <= ECHOES)),
    }));
    reportRoutes('One-byte echo, median', 'ms', results, 'time', [1.15, 1.15]);
  });

/** With one worker, so that the echo and the load share it. */
export const fairness = (rounds) =>
  scoped(async (owner) => {
    const stage = await startStage(owner, { config: { workers: 1 } });
    const args = stage.sshArgs;
    const transfer = transfers(stage);
    const loads = {
      'a tunnel at full speed': (side) => transfer(`${side}tunnel`, 'down', 1024),
      'a proxied transfer': (side) => transfer(`${side}proxied`, 'down', 1024),
      'a burst of logins': (side) => `seq 100 | xargs -P 4 -I{} ssh -n ${args.join(' ')} ${side}proxied true`,
    };
    // The load fills the machine, so an echo that passes no gateway shows what the scheduler alone adds.
    const cases = { ours: ['proxied', ''], peer: ['peer-proxied', 'peer-'], direct: ['direct', ''] };
    for (const [name, line] of Object.entries(loads)) {
      const { ours, peer, direct } = await alternate(Object.keys(cases), rounds, async (which) => {
        const [host, side] = cases[which];
        let load;
        let done = false;
        const more = (count) => {
          if (count === 1) load = runOk('sh', ['-c', line(side)]).finally(() => (done = true));
          return !done;
        };
        const times = await echoTimes(args, host, more, 2);
        await load;
        return { p99: quantile(times, 0.99) };
      });
      report(`Echo p99 beside ${name}`, 'ms', ours.p99, { most: 10 });
      console.log(`  ms: through OpenSSH ${peer.p99.toFixed(1)}, direct ${direct.p99.toFixed(1)}`);
    }
  });

/** A relay on loopback that holds every byte, and the end, for `delayMs` each way. */
async function startDelay(owner, port, delayMs) {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', allowHalfOpen: true, noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on('data', (chunk) => setTimeout(() => to.write(chunk), delayMs));
      from.on('end', () => setTimeout(() => to.end(), delayMs)).on('error', () => to.destroy());
    }
  });
  owner.teardown(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

export const distance = (rounds) =>
  scoped(async (owner) => {
    const stage = await startStage(owner, { link: (port) => startDelay(owner, port, 25) });
    const transfer = transfers(stage);
    for (const direction of ['down', 'up']) {
      const results = await alternate(PAIRS, rounds, (host) =>
        costOf(stage.pidOf(host), () => runOk('sh', ['-c', transfer(host, direction, 128)])),
      );
      reportRoutes(`128 MiB ${direction} over 50 ms`, 's', results, 'seconds', [1, 1]);
    }
  });
