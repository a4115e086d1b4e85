// Sessions of every kind, each left in one of the ways that users leave.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { generateKey } from '@sallyport/ssh';
import { roundTrip } from './rig.js';
import { echo } from './target.js';

const BULK = 'x'.repeat(96 * 1024);
const RETRY_MS = 20;
const strangerKey = await generateKey('ed25519');

/** Numbers from 0 to 1 that the seed decides. */
export function seededRandom(seed) {
  let state = (Math.imul(seed, 0x9e3779b1) >>> 1) % 2_147_483_646 || 1;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

function same(found, wanted) {
  if (found !== wanted) throw new Error(`Got ${JSON.stringify(found.slice(0, 80))} for ${wanted.slice(0, 80)}`);
}

async function echoOn(stream, text) {
  same(await roundTrip(stream, text), text);
}

async function mustFail(promise, pattern) {
  const error = await promise.then(
    () => new Error('It was allowed'),
    (refused) => refused,
  );
  if (!pattern.test(error.message)) throw error;
}

/** Each kind has its share of the mix, and leaves open what it has opened. `did` names the event that it has earned. */
const KINDS = {
  tunnel: [
    4,
    async ({ rig, login, did, name, random }) => {
      const stream = await (await login('alice')).dial(rig.echo);
      did('forward.open');
      await echoOn(stream, random() < 0.1 ? BULK : name);
    },
  ],
  exec: [
    3,
    async ({ login, did, name }) => {
      const { stdout } = await (await login('alice+web1')).exec(`echo ${name}`);
      did('exec.start');
      same(stdout, `${name}\n`);
    },
  ],
  shell: [
    2,
    async ({ login, did, name }) => {
      const shell = await (await login('alice+web1')).shell();
      did('shell.start');
      await echoOn(shell.stdout, name);
    },
  ],
  jump: [
    1,
    async ({ rig, login, did, name }) => {
      const stream = await (await login('alice')).dial({ host: 'web1', port: 22 });
      const { stdout } = await (await rig.login('deploy', { stream })).spawn(`cat ${name}`);
      did('exec.start');
      await echoOn(stdout, name);
    },
  ],
  'forward from the target': [
    1,
    async ({ rig, login, did, name }) => {
      const stream = await (await login('alice+web1')).dial(rig.echo);
      did('forward.open');
      await echoOn(stream, name);
    },
  ],
  listener: [
    1,
    async ({ rig, login, did, name }) => {
      const client = await login('alice');
      const forward = await client.listen({ host: '127.0.0.1', port: 0 }, echo);
      did('listen.open');
      const socket = await rig.dial(undefined, forward.address.port);
      await echoOn(socket, name).finally(() => socket.destroy());
    },
  ],
  'left while opening': [
    2,
    async ({ rig, login, name, random }) => {
      const client = await login(random() < 0.5 ? 'alice' : 'alice+web1');
      const listening = client.listen({ host: '127.0.0.1', port: 0 }, (stream) => stream.destroy());
      void Promise.allSettled([listening, client.dial(rig.echo), client.spawn(`count ${name}`)]);
      await sleep(random() * 30);
    },
  ],
  'left while logging in': [
    2,
    async ({ login, random }) => {
      await Promise.race([login('alice+web1'), sleep(random() * 20)]);
    },
  ],
  denied: [
    1,
    async ({ login, did }) => {
      await mustFail((await login('alice+root+web1')).exec('echo never'), /access denied/);
      did('access.denied');
    },
  ],
  'wrong key': [1, ({ login }) => mustFail(login('mallory', { auth: [strangerKey] }), /The server refused/)],
  garbage: [1, ({ socket }) => once(socket.resume().end('GET / HTTP/1.1\r\n\r\n'), 'close')],
};

const MIX = Object.entries(KINDS).flatMap(([kind, [share, run]]) => Array.from({ length: share }, () => [kind, run]));

const ENDINGS = [
  (socket, client) => (client ? client.close() : socket.destroy()),
  (socket) => socket.destroy(),
  (socket) => (socket.destroyed || socket.writableEnded ? socket.destroy() : socket.resetAndDestroy()),
];

/** Penalties are for those who fail, and a mix that fails on purpose must not earn them. */
export const NO_PENALTIES = { failuresBeforePenalty: 1_000_000 };

/**
 * One session, decided by the seed. Its client calls itself `SSH-2.0-Load_SEED`. Gives its `kind`, the `earned` event
 * types of what the gateway confirmed, and the `error` if it did not go as it should.
 */
export async function mixedSession(rig, seed) {
  const random = seededRandom(seed);
  const pick = (list) => list[Math.floor(random() * list.length)];
  const [kind, run] = pick(MIX);
  const leave = pick(ENDINGS);
  const name = `Load_${seed}`;
  const outcome = { kind, name, earned: [], error: undefined };
  const did = (type) => outcome.earned.push(type);
  let socket;
  let client;
  const login = async (user, options) => {
    client = await rig.login(user, { stream: socket, software: name, ...options });
    did('session.start');
    return client;
  };
  try {
    // Many sources, or the ports of one would all be in TIME_WAIT.
    socket = await rig.dial(`127.0.1.${1 + (seed % 250)}`);
    await run({ rig, socket, login, did, name, random });
  } catch (error) {
    outcome.error = error;
  }
  if (socket) leave(socket, client);
  return outcome;
}

let nextSeed = 1;

/** Keeps some sessions going until `stop()`, which gives their outcomes. */
export function startLoad(rig, atOnce = 4) {
  const outcomes = [];
  let running = true;
  const lanes = Array.from({ length: atOnce }, async () => {
    while (running) {
      const outcome = await mixedSession(rig, nextSeed++);
      outcomes.push(outcome);
      if (outcome.error) await sleep(RETRY_MS);
    }
  });
  return {
    /** Waits until this many more have gone well. */
    async succeed(count) {
      const from = outcomes.length;
      await rig.until(() => outcomes.slice(from).filter(({ error }) => !error).length >= count, 'load to get through');
    },
    async stop() {
      running = false;
      await Promise.all(lanes);
      return outcomes;
    },
  };
}

/** What the gateway confirmed to these sessions, and has no event for. */
export function unrecorded(outcomes, events) {
  const starts = events.filter(({ type }) => type === 'session.start');
  const names = new Map(starts.map(({ session, client }) => [session, client.replace('SSH-2.0-', '')]));
  const recorded = new Set(events.map(({ session, type }) => `${names.get(session)} ${type}`));
  return outcomes
    .flatMap(({ name, earned }) => earned.map((type) => `${name} ${type}`))
    .filter((one) => !recorded.has(one));
}
