// What guests cost the owner of a terminal, and the node.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { waitFor } from '../support/processes.js';
import { alternate, median, pssBytes, report, scoped } from './cost.js';
import { costOf } from './routes.js';
import { startStage } from './stage.js';

const MIB = 2 ** 20;
const FLOOD_BYTES = 500_000_000;
const ECHOES = 2000;
const SAMPLE_MS = 100;
const GUESTS = {
  'no guest': [],
  'a stalled guest': ['stalled'],
  'a guest': ['reads'],
  'four guests': Array(4).fill('reads'),
};

/** Real ssh with a terminal, whose output is counted and dropped. */
function startSsh(owner, args) {
  const child = spawn('ssh', ['-tt', '-e', 'none', ...args]);
  const ssh = { child, received: 0, told: '', onData() {} };
  child.stdout.on('data', (data) => ((ssh.received += data.length), ssh.onData()));
  child.stderr.on('data', (data) => (ssh.told += data));
  owner.teardown(() => child.kill('SIGKILL'));
  return ssh;
}

async function share(owner, stage, command, guests, mode = 'watch') {
  const next = await stage.fromNow();
  const terminal = startSsh(owner, [...stage.sshArgs, 'proxied', command]);
  const { session } = await next('recording.start');
  const entered = [];
  for (const how of guests) {
    const guest = startSsh(owner, [...stage.sshArgs, 'gw', `${mode} ${session}`]);
    await waitFor(() => guest.received > 0, 'the screen');
    if (how === 'stalled') guest.child.kill('SIGSTOP');
    entered.push(guest);
  }
  return { terminal, entered };
}

const flood = (stage, guests) =>
  scoped(async (owner) => {
    const pid = stage.pidOf('proxied');
    const command = `read go; stty -opost; yes ${'x'.repeat(99)} | head -c ${FLOOD_BYTES}`;
    const { terminal } = await share(owner, stage, command, guests);
    let peak = 0;
    const sampler = setInterval(() => (peak = Math.max(peak, pssBytes(pid))), SAMPLE_MS);
    const cost = await costOf(pid, () => (terminal.child.stdin.write('\r'), once(terminal.child, 'close')));
    clearInterval(sampler);
    if (terminal.received < FLOOD_BYTES) throw new Error(`The owner got ${terminal.received} bytes: ${terminal.told}`);
    return { ...cost, peak: peak / MIB };
  });

const echo = (stage, guests, isGuestTyping) =>
  scoped(async (owner) => {
    const { terminal, entered } = await share(owner, stage, 'cat', guests, 'join');
    const typist = isGuestTyping ? entered[0] : terminal;
    const times = [];
    while (times.length < ECHOES) {
      const sentAt = performance.now();
      await new Promise((resolve) => typist.child.stdin.write('x', void (typist.onData = resolve)));
      times.push(performance.now() - sentAt);
    }
    return { median: median(times) };
  });

export const sharing = (rounds) =>
  scoped(async (owner) => {
    const edit = ({ rules }) => rules[0].allow.push('watch', 'join');
    const stage = await startStage(owner, { edit, config: { recordings: { quotaPerUser: '64GiB' } } });
    await flood(stage, ['reads']);
    const floods = await alternate(Object.keys(GUESTS), rounds, (name) => flood(stage, GUESTS[name]));
    const { 'no guest': alone, ...others } = floods;
    for (const [name, { seconds, cpu, peak }] of Object.entries(others)) {
      report(`The owner's time for 500 MB, with ${name}`, 's', seconds, { peer: alone.seconds });
      report(`The node's CPU for it`, 's', cpu, { peer: alone.cpu });
      report(`The node's peak memory`, 'MiB', peak, { peer: alone.peak });
    }
    const cases = { alone: [[]], owner: [['reads']], guest: [['reads'], true] };
    const echoes = await alternate(Object.keys(cases), rounds, (name) => echo(stage, ...cases[name]));
    report("The owner's echo with a guest, median", 'ms', echoes.owner.median, { peer: echoes.alone.median });
    report("A guest's echo, median", 'ms', echoes.guest.median, { peer: echoes.alone.median });
  });
