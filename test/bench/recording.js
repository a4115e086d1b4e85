// What a recorded session costs. With `--against CHECKOUT`, the build in that checkout is the peer.
import { randomBytes, randomInt } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startArchiveScene, statusOf } from '../archive/rig.js';
import { startMinio } from '../support/minio.js';
import { runOk, start } from '../support/processes.js';
import { alternate, median, pssBytes, report, scoped } from './cost.js';
import { STARTUP_MS, costOf, echoTimes, transfers } from './routes.js';
import { startStage } from './stage.js';

const MIB = 2 ** 20;
const LOG_MIB = 64;
const ECHOES = 3000;
const LOGINS = 60;
const ARCHIVED = { large: 16, small: 100 };
const MAX_ARCHIVE_SECONDS = 300;
const IDLE_TERMINALS = 120;
/** Long enough for an idle terminal to give up its emulator, and for the memory to be returned. */
const IDLE_MS = 45_000;

/** A web server's log, in which no two lines are alike. */
function logText(bytes) {
  const pick = (...values) => values[randomInt(values.length)];
  const lines = [];
  for (let size = 0; size < bytes; size += lines.at(-1).length) {
    const time = new Date(lines.length * 37).toISOString();
    const request = `${pick('GET', 'GET', 'POST')} https://shop.example/${pick('cart', 'items', 'login', 'search')}`;
    const result = `status=${pick(200, 200, 302, 404)} ms=${randomInt(900)} trace=${randomBytes(8).toString('hex')}`;
    lines.push(`${time} 10.1.${randomInt(256)}.${randomInt(256)} ${request}/${randomInt(99_999)} ${result}\n`);
  }
  return lines.join('').slice(0, bytes);
}

/** Each measure takes a stage and gives one figure. `most` is the goal for its ratio to the peer. */
function measures(log, coloured) {
  const ssh = (stage) => `ssh ${stage.sshArgs.join(' ')}`;
  const cpuOf = async (stage, line) => (await costOf(stage.pidOf('proxied'), () => runOk('sh', ['-c', line]))).cpu;
  const random = (direction) => (stage) => cpuOf(stage, stage.transfer('proxied', direction, 1024));
  const text =
    (flags, mib, file = log) =>
    async (stage) => {
      const line = `${ssh(stage)} -n ${flags} proxied cat ${`${file} `.repeat(mib / LOG_MIB)} | wc -c`;
      return (await cpuOf(stage, `test "$(${line})" -ge ${mib * MIB}`)) * (1024 / mib);
    };
  const echo =
    (...flags) =>
    async (stage) =>
      median(await echoTimes([...stage.sshArgs, ...flags], 'proxied', (count) => count <= ECHOES));
  const logins = (flags) => async (stage) => {
    const line = `for n in $(seq ${LOGINS}); do ${ssh(stage)} -n ${flags} proxied echo hello || exit; done`;
    return ((await cpuOf(stage, line)) / LOGINS) * 1000;
  };
  return [
    ['CPU per GiB, random bytes down', 's', random('down'), 1.1],
    ['CPU per GiB, random bytes up', 's', random('up'), 1.1],
    ['CPU per GiB, text down', 's', text('', 1024), 1.1],
    ['CPU per GiB, text in a terminal', 's', text('-tt', 1024), 1.1],
    ['CPU per GiB, coloured text in a terminal', 's', text('-tt', 256, coloured), 1.1],
    ['One-byte echo, median', 'ms', echo(), 1],
    ['One-byte echo in a terminal, median', 'ms', echo('-tt', '-q'), 1],
    ['CPU per login with one command', 'ms', logins('')],
    ['CPU per login with one command in a terminal', 'ms', logins('-tt')],
  ];
}

const idleTerminals = (options) =>
  scoped(async (owner) => {
    const stage = await startStage(owner, options);
    await sleep(STARTUP_MS);
    const before = pssBytes(stage.pidOf('proxied'));
    const args = [...stage.sshArgs, '-tt', 'proxied', 'ls -l /usr/bin | head -40; echo in; exec cat'];
    for (let count = 0; count < IDLE_TERMINALS; count++) await start(owner, 'ssh', args).waitForOutput('\nin\r');
    await sleep(IDLE_MS);
    return (pssBytes(stage.pidOf('proxied')) - before) / IDLE_TERMINALS / MIB;
  });

/** The bucket answers nothing until the sessions are over, so only the move is measured. The first round warms up. */
export const archiving = (first) =>
  scoped(async (owner) => {
    const { gateway, ssh, proxy } = await startArchiveScene(owner, await startMinio(owner), { first });
    let total = { archived: 0, archivedBytes: 0 };
    async function move(count, command) {
      const before = total;
      const held = proxy.hold(({ url }) => url.includes('stores'));
      for (let made = 0; made < count; made++) await ssh(['proxied', command], { encoding: 'buffer' });
      const { cpu } = await costOf(gateway.process.pid, async () => {
        held.release();
        // Seldom, since each question costs the node too.
        for (let seconds = 0; total.archived < before.archived + count; seconds++) {
          if (seconds > MAX_ARCHIVE_SECONDS) throw new Error(`The archive did not keep up: ${total.error}`);
          await sleep(1000);
          total = await statusOf(gateway);
        }
      });
      return { each: cpu / count, perGib: (cpu * 1024 * MIB) / (total.archivedBytes - before.archivedBytes) };
    }
    const large = `head -c ${16 * MIB} /dev/urandom`;
    await move(2, large);
    return { large: await move(ARCHIVED.large, large), small: await move(ARCHIVED.small, 'echo hello') };
  });

export async function recording(rounds, { against }) {
  const builds = { ours: {}, ...(against && { peer: { cliArgs: [resolve(against, 'dist/cli.js')] } }) };
  const compare = async (what, unit, count, measure, most) => {
    const { ours, peer } = await alternate(Object.keys(builds), count, async (name) => ({ of: await measure(name) }));
    report(what, unit, ours.of, peer && { peer: peer.of, most });
  };
  await scoped(async (owner) => {
    const stages = {};
    for (const [name, options] of Object.entries(builds)) {
      const stage = await startStage(owner, options);
      stages[name] = { ...stage, transfer: transfers(stage) };
    }
    const [log, coloured] = ['log', 'coloured'].map((name) => join(stages.ours.dir, name));
    const text = logText(LOG_MIB * MIB);
    writeFileSync(log, text);
    writeFileSync(coloured, text.replaceAll(/status=\d+/g, '\x1b[32m$&\x1b[0m').slice(0, text.length));
    for (const [what, unit, measure, most] of measures(log, coloured)) {
      await compare(what, unit, rounds, (name) => measure(stages[name]), most);
    }
  });
  await compare(`Memory per idle terminal, first ${IDLE_TERMINALS}`, 'MiB', 1, (name) => idleTerminals(builds[name]));
  const { large, small } = await archiving();
  report('CPU to archive a stored GiB', 's', large.perGib);
  report('CPU to archive a small recording', 'ms', small.each * 1000);
}
