// SALLYPORT_TEST_KILLS sets how often the node is killed, and SALLYPORT_TEST_SEED at which moments. The full run:
// SALLYPORT_TEST_KILLS=100 npm test -- test/faults/kill.test.js
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { CLI_ARGS, cleanEnv } from '../support/gateway.js';
import { start, tempDir } from '../support/processes.js';
import { isPostgres } from './engine.js';
import { NO_PENALTIES, seededRandom, startLoad, unrecorded } from './load.js';
import { startBackends, startRig } from './rig.js';

const KILLS = Number(process.env.SALLYPORT_TEST_KILLS ?? (isPostgres() ? 2 : 5));
const SEED = Number(process.env.SALLYPORT_TEST_SEED ?? 1);
const MAX_LOAD_MS = 700;
/** Every so often the restart is killed too, while it starts or closes out the node before it. */
const KILL_RESTART_EVERY = 5;

t.setTimeout(600_000 + KILLS * 60_000);
t.comment(`${KILLS} kills, seed ${SEED}`);
const random = seededRandom(SEED);
const commands = [];
let dials = 0;
const backends = await startBackends(t, { onCommand: (command) => commands.push(command), onDial: () => dials++ });
const options = { backends, dataDir: tempDir(t), config: { workers: 1, limits: NO_PENALTIES } };
let rig = await startRig(t, options);

async function outputOf(recording) {
  const { body } = await rig.api('GET', `/v1/recordings/${recording}`);
  const [header, ...frames] = body.trimEnd().split('\n').map(JSON.parse);
  return header.version === 2 && frames.flatMap(([, kind, text]) => (kind === 'o' ? text : [])).join('');
}

/** A command that prints until the kill. Resolves once some of that is in the store. */
async function startWitness(round) {
  const client = await rig.login('bob+web1');
  const { stdout } = await client.spawn(`count ${round}`);
  const starts = await rig.audit({ type: 'exec.start', user: 'bob' });
  const { session, recording } = starts.find(({ command }) => command === `count ${round}`);
  const witness = { session, recording, seen: '' };
  stdout.on('data', (chunk) => (witness.seen += chunk));
  await rig.waitForEvent({ type: 'recording.start', session });
  witness.stored = await rig.until(() => outputOf(recording), 'a stored chunk');
  return witness;
}

async function killRestart(startMs) {
  const child = start(t, process.execPath, [...CLI_ARGS, 'serve', '--config', rig.configFile], { env: cleanEnv() });
  await sleep(random() * startMs);
  await child.stop('SIGKILL');
}

let startMs = 0;
const totals = { sessions: 0, interrupted: 0 };
for (let round = 1; round <= KILLS; round++) {
  await t.test(`kill ${round}`, async (t) => {
    const since = new Date().toISOString();
    commands.length = dials = 0;
    const load = startLoad(rig, 6);
    const [witness] = await Promise.all([startWitness(round), load.succeed(3)]);
    await sleep(random() * MAX_LOAD_MS);
    const [killed, outcomes] = await Promise.all([rig.process.stop('SIGKILL'), load.stop()]);
    t.has(killed, { signal: 'SIGKILL' });
    t.same(rig.errors(), []);

    if (round % KILL_RESTART_EVERY === 0) await killRestart(startMs);
    const restartedAt = performance.now();
    rig = await startRig(t.parent, { ...options, policy: undefined });
    startMs = performance.now() - restartedAt;

    // There, only its silence tells that a node is dead.
    if (isPostgres()) await rig.waitForEvent({ type: 'node.stop', since });
    t.same(await rig.list('/v1/sessions?state=active'), [], 'nothing is open once the node is ready');
    const events = await rig.audit({ since });
    const ofType = (type) => events.filter((event) => event.type === type);
    const recorded = new Set(ofType('exec.start').map(({ command }) => command));
    t.same(unrecorded(outcomes, events), [], 'all that was confirmed to a user has its event');
    t.same(
      commands.filter((command) => !recorded.has(command)),
      [],
      'so has every command that reached the target',
    );
    t.ok(dials <= ofType('forward.open').filter(({ route }) => route === 'tunnel').length, 'and every tunnel');

    t.match(ofType('audit.gap')[0], { missing: 'events', stopped: ofType('node.stop')[0].stopped });

    const ends = events.filter(({ session, reason }) => session === witness.session && reason === 'interrupted');
    t.same(
      ends.map(({ type }) => type),
      ['recording.end', 'exec.end', 'session.end'],
    );
    const played = await outputOf(witness.recording);
    const printed = Array.from({ length: played.length }, (_, line) => `${line}\n`).join('');
    t.ok(played.startsWith(witness.stored) && printed.startsWith(played), 'the recording plays up to the cut');
    const lines = (text) => text.split('\n').length;
    t.comment(`${lines(witness.seen) - lines(played)} lines of 20 ms were seen and not stored`);
    totals.sessions += ofType('session.start').length;
    totals.interrupted += ofType('session.end').filter(({ reason }) => reason === 'interrupted').length;
  });
}

await t.test('the audit is whole', async (t) => {
  await rig.checkAudit(t);
  t.comment(`${totals.sessions} sessions, of which ${totals.interrupted} were interrupted`);
});
