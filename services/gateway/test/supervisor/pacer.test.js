// The turns at a shared server, on a clock of the test's own.
import { setImmediate as settle } from 'node:timers/promises';
import fc from 'fast-check';
import t from 'tap';
import { Pacer } from '../../src/supervisor/startups/pacer.ts';

const NEW = 'SSH-2.0-OpenSSH_10.5';
const OLD = 'SSH-2.0-OpenSSH_9.2p1';
const REFUSED = { reason: 'credential', detail: 'no' };
const passed = (version) => ({ stage: 'logged-in', version });
const refused = (version) => ({ stage: 'attempted', version, failure: REFUSED });

function stage() {
  const timers = new Set();
  const clock = {
    time: 0,
    now: () => clock.time,
    setTimeout(run, milliseconds) {
      const timer = { run, at: clock.time + milliseconds };
      timers.add(timer);
      return timer;
    },
    clearTimeout: (timer) => timers.delete(timer),
  };
  const pacer = new Pacer(clock);
  const worker = {};
  let next = 0;
  return {
    clock,
    timers,
    pacer,
    worker,
    /** Its `state` is `waiting`, `running`, or why it got no turn. */
    async ask(user, account, limit) {
      const number = next++;
      const turn = {
        state: 'waiting',
        end: (outcome) => (pacer.end(worker, number, outcome), (turn.state = 'ended'), settle()),
        hold: () => (pacer.hold(worker, number), settle()),
      };
      turn.granted = pacer.wait(worker, number, { server: 'web1', user, account, limit }).then((failure) => {
        if (turn.state === 'waiting') turn.state = failure?.detail ?? 'running';
        return !failure;
      });
      await settle();
      return turn;
    },
    async advance(milliseconds) {
      const end = clock.time + milliseconds;
      for (let timer; (timer = [...timers].filter(({ at }) => at <= end).sort((one, other) => one.at - other.at)[0]);) {
        timers.delete(timer);
        clock.time = timer.at;
        timer.run();
        await Promise.resolve().then().then();
      }
      clock.time = end;
      await settle();
    },
  };
}

const count = (turns, state) => turns.filter((turn) => turn.state === state).length;

async function askMany(ask, number, ...startup) {
  const turns = [];
  while (turns.length < number) turns.push(await ask(...startup));
  return turns;
}

t.test('eight at a time, and users take turns', async (t) => {
  const { ask } = stage();
  await (await ask('alice', 'deploy')).end(passed(NEW));
  const heavy = await askMany(ask, 30, 'alice', 'deploy');
  const light = await ask('bob', 'deploy');
  t.equal(count(heavy, 'running'), 8);
  await heavy[0].end(passed(NEW));
  await heavy[1].end(passed(NEW));
  t.equal(light.state, 'running');
  t.equal((await ask('carol', 'deploy', 20)).state, 'running', 'a target may allow more');
});

t.test('a user who leaves questions open holds up only their own logins', async (t) => {
  const { ask, advance } = stage();
  await (await ask('bob', 'bob')).end(passed(OLD));
  const idle = [];
  while (idle.length < 10) {
    idle.push(await ask('alice', 'deploy'));
    await idle.at(-1).hold();
  }
  t.equal(count(idle, 'running'), 4);
  const others = await askMany(ask, 8, 'bob', 'bob');
  t.equal(count(others, 'running'), 4);
  await advance(10_000);
  t.equal(count(others, 'running'), 8, 'and after a while take no place from others');
  await advance(50_000);
  t.match(idle.at(-1).state, 'waited 60 s for its turn');
});

t.test('scripts of several users that cannot answer do not fail all at once', async (t) => {
  const { ask } = stage();
  const scripts = [];
  for (const user of ['alice', 'alice', 'bob', 'bob']) {
    scripts.push(await ask(user, 'deploy'));
    await scripts.at(-1).hold();
  }
  t.equal(count(scripts, 'running'), 3);
});

t.test('a server that turns a connection away gets fewer, for a while', async (t) => {
  const { ask, advance } = stage();
  await (await ask('alice', 'deploy')).end(passed(OLD));
  await (await ask('alice', 'deploy')).end({ stage: 'turned-away', failure: { reason: 'unreachable' } });
  const turns = await askMany(ask, 9, 'alice', 'deploy');
  t.equal(count(turns, 'running'), 1);
  await advance(5000);
  t.equal(count(turns, 'running'), 8);
});

t.test('refusals back off, and those that waited behind one share it', async (t) => {
  const { ask, advance } = stage();
  await (await ask('alice', 'missing')).end(refused(OLD));
  const [second, ...behind] = await askMany(ask, 5, 'alice', 'missing');
  await second.end(refused(OLD));
  t.equal(count(behind, 'no'), 4);
  await (await ask('alice', 'missing')).end(refused(OLD));
  const fourth = await ask('alice', 'missing');
  t.equal(fourth.state, 'waiting');
  t.equal((await ask('alice', 'deploy')).state, 'running', 'another account does not wait');
  await advance(1000);
  t.equal(fourth.state, 'running');
});

t.test('a server that is down fails all that wait, and a lost worker frees its turns', async (t) => {
  const { ask, pacer, worker, timers } = stage();
  const [first, ...others] = await askMany(ask, 6, 'alice', 'deploy');
  await first.end({ stage: 'undialled', failure: { reason: 'unreachable', detail: 'down' } });
  t.equal(count(others, 'down'), 4);
  await askMany(ask, 6, 'bob', 'deploy');
  pacer.endAll(worker);
  t.equal(timers.size, 0);
  t.equal((await ask('carol', 'deploy')).state, 'running');
});

t.test('whatever users try, sshd never shuts the gateway out, and a good login gets its turn', async (t) => {
  const login = fc.record({
    user: fc.constantFrom('mallory', 'trudy', 'eve'),
    account: fc.constantFrom('missing', 'other', 'third', 'deploy', 'scan'),
    after: fc.constantFrom(0, 0, 50, 1000, 6000),
    takes: fc.constantFrom(1, 100, 3000),
  });
  const property = fc.asyncProperty(fc.array(login, { minLength: 10, maxLength: 40 }), async (logins) => {
    const { ask, advance, clock } = stage();
    let penaltyUntil = 0;
    let highest = 0;
    for (const { user, account, after, takes } of logins) {
      await advance(after);
      const turn = await ask(user, account);
      const [cost, outcome] = { deploy: [0, passed(NEW)], scan: [1000, { stage: 'connected', version: NEW }] }[
        account
      ] ?? [5000, refused(NEW)];
      const end = () => {
        penaltyUntil = Math.max(penaltyUntil, clock.time) + cost;
        highest = Math.max(highest, penaltyUntil - clock.time);
        void turn.end(outcome);
      };
      void turn.granted.then((isGranted) => isGranted && clock.setTimeout(end, takes));
    }
    const good = await ask('alice', 'own');
    await advance(15_000);
    const hadTurn = good.state === 'running';
    await good.end(passed(NEW));
    await advance(120_000);
    return highest <= 15_000 && hadTurn;
  });
  await t.resolves(fc.assert(property, { seed: 15, numRuns: 150 }));
});
