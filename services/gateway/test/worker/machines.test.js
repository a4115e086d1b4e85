// Every state of the worker's machines against every way to end. The states come from the machines: one that no scene
// reaches fails the test.
import { payloads } from '@sallyport/ssh';
import t from 'tap';
import { pathOf, statesOf, transitionsOf } from '../../../../scripts/statecharts.js';
import { Refusal } from '../../src/link/refusal.ts';
import { activityMachine } from '../../src/worker/activity/machine.ts';
import { programMachine } from '../../src/worker/programs/machine.ts';
import { sessionMachine } from '../../src/worker/session/machine.ts';
import { moderationMachine } from '../../src/worker/sharing/moderation-machine.ts';
import { seatMachine } from '../../src/worker/sharing/seat-machine.ts';
import { upstreamMachine } from '../../src/worker/upstream/machine.ts';
import { floodTerminal, knock, runModerated, runTerminal, startWatching } from './guests.js';
import { ID, askForTerminal, exec, openSession, setStage, until } from './stage.js';

const MACHINES = [sessionMachine, upstreamMachine, activityMachine, programMachine, seatMachine, moderationMachine];
const ON_TARGET = ['proxied', 'inspected'];
const ON_GATEWAY = ['gateway'];
const SERVICE = { host: 'db', port: 5432 };
const BIND = { host: '127.0.0.1', port: 0 };

const ORDERED = 'ordered by an operator';
/** The activity outlives this ending, and is there until the test ends the session. */
const SURVIVES = 'ended by the test';
const USER_LEFT = 'the user disconnected';
const LOST = /connection|closed/i;
const NO_KEEPALIVE = /did not answer 3 keepalives/;

const ENDINGS = {
  end: ({ api }) => api.end(ID, ORDERED),
  stop: ({ api, granted }) => api.stop(ID, granted.length - 1, ORDERED),
  stopUpstream: ({ api, upstreams }) => api.stopUpstreams(ID, upstreams, ORDERED),
  close: ({ outer, wire }) => (outer ? outer.close() : wire.end()),
  loss: ({ wire }) => wire.destroy(),
  targetLoss: ({ targets }) => targets.forEach(({ stream }) => stream.destroy()),
  timeout: (stage) => stage.runOutClock(),
};

const always = (reason) => Object.fromEntries(Object.keys(ENDINGS).map((ending) => [ending, reason]));
const userGone = (reason) => ({ close: reason, loss: reason, timeout: reason });
const targetGone = (reason) => ({ stopUpstream: reason, targetLoss: reason });
const STOPPABLE = { ...always(SURVIVES), end: ORDERED, stop: ORDERED, ...userGone(USER_LEFT) };
/** The supervisor refuses by itself what is stopped before its answer, so the worker never hears of that. */
const COMMITTING = { ...STOPPABLE, stop: undefined, loss: LOST, timeout: NO_KEEPALIVE };
const SILENT = { ...STOPPABLE, timeout: /did not answer (in time|within 10 s)/ };
const RELAYING = { ...STOPPABLE, ...userGone('the connection to the user ended') };
const IN_TERMINAL = { ...STOPPABLE, ...targetGone('the connection to web1 was lost') };

const ignore = (promise) => void promise.catch(() => {});

/** Starts something, and waits until it has come as far as `name`. */
async function upTo(stage, name, begin) {
  const reached = stage.hold(name);
  ignore(begin());
  await reached();
}

/** The login to the target comes with the user's own. This ends it, so that the next channel needs another. */
function withoutUpstream(stage) {
  stage.api.stopUpstreams(ID, stage.upstreams, ORDERED);
  stage.targets.length = 0;
  return stage;
}

const asksForCode = (stage) => void (stage.targetAsks = true);

async function runCat(client) {
  const channel = await openSession(client);
  await exec(channel);
  return channel;
}

async function showMenu(stage, client) {
  const channel = await openSession(client);
  await askForTerminal(channel);
  await channel.request('shell');
  return channel;
}

const HOLD_MS = 60_000;

/** Logs in with a key whose lease has lapsed, and nobody signs in. Without a `link`, the connection is confined. */
function logInHeld(stage, link) {
  const never = new Promise(() => {});
  stage.answers.prove = (_id, _claim, { method }) => (method === 'lease' ? never : { hold: { link, forMs: HOLD_MS } });
  return stage.logIn('gateway');
}

async function flush(stage, client) {
  (await runCat(client)).send(Buffer.from('to be recorded'));
  await until(() => stage.worker.busy.size > 0);
  await upTo(stage, 'recording', async () => stage.targetChannels[0].close());
}

async function openFromTarget(stage, client, request, type, data) {
  await (await openSession(client)).request(request);
  return stage.targets[0].connection.openChannel(type, data);
}

const X11 = ['x11-req', 'x11', payloads.x11.encode({ originHost: '127.0.0.1', originPort: 1 })];
const AGENT = ['auth-agent-req@openssh.com', 'auth-agent@openssh.com'];

/**
 * `reach` brings the worker into `states`. `reasons` are those of the activity that it was granted last, by ending.
 * With `held`, that activity cannot end before the held answer comes.
 */
const SCENES = {
  'a load balancer has sent no header': {
    states: ['session unauthenticated.identifying'],
    routes: ['none'],
    reach: (stage) => stage.acceptSocket(),
    session: { close: /before its PROXY header/, loss: /before its PROXY header/, timeout: 'the login took too long' },
  },
  'a factor is being checked': {
    states: ['session unauthenticated.login'],
    routes: ['none'],
    reach: (stage) => upTo(stage, 'prove', () => stage.logIn('gateway')),
    // The library reads nothing until the verdict.
    unseen: ['close', 'loss'],
    session: { close: LOST, timeout: 'the login took too long' },
  },
  'a command and a tunnel wait for a sign-in': {
    states: ['session held', 'program signingIn'],
    routes: ['none'],
    async reach(stage) {
      const client = await logInHeld(stage, 'https://gw.example/link/1');
      ignore(client.dial(SERVICE));
      ignore(runCat(client));
    },
    endings: ['end', 'close', 'loss', 'timeout'],
    session: { timeout: 'the login took too long' },
  },
  'a confined connection runs its command': {
    states: ['session held', 'program command'],
    routes: ['none'],
    async reach(stage) {
      stage.answers.commandStep = () => new Promise(() => {});
      await runCat(await logInHeld(stage, undefined));
    },
    endings: ['end', 'close', 'loss', 'timeout'],
    session: { timeout: 'the login took too long' },
  },
  'nothing is open': { states: ['session active'], routes: [...ON_GATEWAY, ...ON_TARGET], reach() {} },
  'the user has left, and a recording is being stored': {
    states: ['session ending', 'activity flushing'],
    routes: ['proxied'],
    async reach(stage, client) {
      await flush(stage, client);
      client.close();
    },
    held: true,
    reasons: always('closed by the target'),
    session: always(USER_LEFT),
  },

  'a tunnel is being granted': {
    states: [],
    routes: ON_GATEWAY,
    reach: (stage, client) => upTo(stage, 'routeForward', () => client.dial(SERVICE)),
    held: true,
    reasons: COMMITTING,
  },
  'a listener is being granted': {
    states: [],
    routes: ON_GATEWAY,
    reach: (stage, client) => upTo(stage, 'openListener', () => client.listen(BIND, () => {})),
    held: true,
    reasons: COMMITTING,
  },
  'a command is being granted': {
    states: ['program starting'],
    reach: (stage, client) => upTo(stage, 'routeProgram', () => runCat(client)),
    held: true,
    reasons: { ...COMMITTING, ...targetGone('web1 refused the exec request') },
    inJump: { loss: USER_LEFT, timeout: USER_LEFT },
  },

  'a login is being planned': {
    states: ['upstream planning', 'activity preparing'],
    reach: (stage, client) => upTo(withoutUpstream(stage), 'planUpstream', () => client.dial(SERVICE)),
    reasons: { ...STOPPABLE, stopUpstream: ORDERED },
  },
  'the target is checking the credential': {
    states: ['upstream connecting', 'activity preparing'],
    reach: (stage, client) => upTo(withoutUpstream(stage), 'target login', () => client.dial(SERVICE)),
    reasons: {
      ...STOPPABLE,
      timeout: /did not answer within 70 s/,
      stopUpstream: ORDERED,
      targetLoss: /^web1 could not be logged in to/,
    },
  },
  'a login waits for its turn': {
    states: ['upstream connecting', 'activity preparing'],
    reach: (stage, client) => upTo(withoutUpstream(stage), 'awaitTurn', () => client.dial(SERVICE)),
    reasons: { ...STOPPABLE, stopUpstream: ORDERED },
  },
  "the user's login waits for the target's": {
    states: ['session active', 'upstream connecting'],
    routes: ['none'],
    reach: (stage) => upTo(stage, 'target login', () => stage.logIn('proxied')),
    endings: ['end', 'close', 'loss', 'timeout'],
    unseen: ['close', 'loss'],
    session: { close: LOST },
  },
  "the user is asked the target's question": {
    states: ['session active', 'upstream connecting'],
    routes: ['none'],
    async reach(stage) {
      asksForCode(stage);
      const asked = Promise.withResolvers();
      const keyboardInteractive = () => (asked.resolve(), new Promise(() => {}));
      // This client waits for its user for good, and its deadline must not keep the test running.
      const clock = { setTimeout() {}, clearTimeout() {} };
      ignore(stage.logIn('proxied', { auth: [{ keyboardInteractive }], clock }));
      await asked.promise;
    },
    endings: ['end', 'close', 'loss', 'timeout'],
    session: { close: LOST, timeout: /Authentication did not|did not finish/i },
  },
  "a terminal is asked the target's question": {
    states: ['program linking', 'upstream connecting'],
    routes: ON_GATEWAY,
    async reach(stage, client) {
      asksForCode(stage);
      (await showMenu(stage, client)).send(Buffer.from('\r'));
      await until(() => stage.heard('turnHeld').length > 0);
    },
    // The library reads nothing from the target until it has the answer.
    endings: ['end', 'stopUpstream', 'close', 'loss', 'timeout'],
  },
  'the target has yet to confirm a forward': {
    states: ['upstream ready', 'activity preparing'],
    reach: (stage, client) => upTo(stage, 'target channel', () => client.dial(SERVICE)),
    reasons: { ...SILENT, ...targetGone(/^the connection to web1 failed/) },
  },
  'the target has yet to start a command': {
    states: ['program starting', 'activity preparing'],
    reach: (stage, client) => upTo(stage, 'target request', () => runCat(client)),
    reasons: { ...SILENT, ...targetGone('web1 refused the exec request') },
  },
  'the target has yet to listen': {
    states: ['activity preparing'],
    reach: (stage, client) => upTo(stage, 'target request', () => client.listen({ ...BIND, port: 8000 }, () => {})),
    reasons: { ...SILENT, ...targetGone(LOST) },
  },
  'the user has yet to confirm an X11 channel': {
    states: ['activity preparing'],
    async reach(stage, client) {
      await upTo(stage, 'openBackChannel', () => openFromTarget(stage, client, ...X11));
      stage.wire.pause();
      stage.release();
    },
    reasons: {
      ...SILENT,
      ...userGone(/connection|disconnected/i),
      timeout: "the user's client did not answer in time",
    },
    endings: ['end', 'stop', 'close', 'loss', 'timeout'],
  },

  'a tunnel is open': {
    states: ['activity running'],
    routes: ON_GATEWAY,
    reach: (stage, client) => client.dial(SERVICE),
    reasons: RELAYING,
  },
  'a forward is open': {
    states: ['activity running'],
    reach: (stage, client) => client.dial(SERVICE),
    reasons: { ...RELAYING, ...targetGone('the connection to the other end ended') },
  },
  'a command runs': {
    states: ['activity running'],
    reach: (stage, client) => runCat(client),
    reasons: { ...STOPPABLE, ...targetGone('the connection to web1 was lost') },
  },
  'the gateway listens': {
    states: ['activity running'],
    routes: ON_GATEWAY,
    reach: (stage, client) => client.listen(BIND, () => {}),
    reasons: STOPPABLE,
  },
  'a machine is registered': {
    states: ['activity running'],
    routes: ON_GATEWAY,
    reach: (stage, client) => client.listen({ host: 'nat', port: 22 }, () => {}),
    reasons: STOPPABLE,
    session: { stop: ORDERED },
  },
  'the target listens': {
    states: ['activity running'],
    reach: (stage, client) => client.listen({ ...BIND, port: 8000 }, () => {}),
    reasons: { ...STOPPABLE, targetLoss: 'the connection to web1 was lost' },
    session: { targetLoss: 'the connection to web1 was lost' },
  },
  'an agent is forwarded': {
    states: ['activity running'],
    options: { onChannel: (open) => open.accept() },
    reach: (stage, client) => openFromTarget(stage, client, ...AGENT),
    reasons: { ...STOPPABLE, ...targetGone('closed by the other end') },
  },
  'the user has closed a forward, and the target has not': {
    states: ['activity draining'],
    async reach(stage, client) {
      const stream = await client.dial(SERVICE);
      stage.targets[0].stream.pause();
      stream.destroy();
    },
    reasons: { ...always('closed by the user'), end: ORDERED, stop: ORDERED },
    // The jump is stopped first, and takes the target's connection with it.
    inJump: { end: 'closed by the user' },
  },
  'a recording is being stored': {
    states: ['activity flushing'],
    reach: flush,
    held: true,
    reasons: always('closed by the target'),
  },

  'a session channel is open on the target': {
    states: ['program setup'],
    reach: (stage, client) => openSession(client),
  },
  'a session channel has no target': {
    states: ['program unlinked'],
    routes: ON_GATEWAY,
    reach: (stage, client) => openSession(client),
  },
  'a refusal waits for the request of a program': {
    states: ['program refused'],
    options: { software: 'OpenSSH_9.2' },
    reach(stage, client) {
      withoutUpstream(stage).answers.planUpstream = (_id, number) => (stage.upstreams.push(number), new Refusal('no'));
      return openSession(client);
    },
  },
  'the targets are being listed': {
    states: ['program listing'],
    routes: ON_GATEWAY,
    reach: (stage, client) => upTo(stage, 'listTargets', () => showMenu(stage, client)),
  },
  'a command of the gateway is being permitted': {
    states: ['program permitting'],
    routes: ON_GATEWAY,
    reach: (stage, client) => upTo(stage, 'openCommand', () => runCat(client)),
  },
  'a command waits for its approval': {
    states: ['program asking'],
    async reach(stage, client) {
      stage.answers.routeProgram = () => new Refusal('it needs approval', 'prohibited', true);
      stage.answers.commandStep = () => new Promise(() => {});
      await runCat(client);
    },
  },
  'a guest is being allowed': {
    states: ['program entering'],
    routes: ON_GATEWAY,
    reach: (stage, client) => upTo(stage, 'routeGuest', () => startWatching(stage, client)),
    held: true,
    reasons: COMMITTING,
  },
  'a guest waits for the screen': {
    states: ['activity running'],
    routes: ON_GATEWAY,
    reach: startWatching,
    reasons: STOPPABLE,
  },
  'a command waits for moderators, and someone has knocked': {
    states: ['program awaitingModerators', 'moderation halted', 'seat present.greeting'],
    async reach(stage, client) {
      await runModerated(stage, client);
      knock(stage, { isMute: true });
    },
    reasons: { ...IN_TERMINAL, stopUpstream: ORDERED },
    // The jump is stopped first, and takes the user's connection inside it along.
    inJump: { end: USER_LEFT },
  },
  'a moderator has come, and that is being audited': {
    states: ['moderation resuming', 'seat present.live'],
    async reach(stage, client) {
      await runModerated(stage, client);
      await upTo(stage, 'terminalEvent', async () => knock(stage));
    },
    reasons: { ...IN_TERMINAL, stopUpstream: ORDERED },
    // The jump is stopped first, and takes the user's connection inside it along.
    inJump: { end: USER_LEFT },
  },
  'the target has yet to start a moderated command': {
    states: ['program startingModerated', 'moderation running'],
    async reach(stage, client) {
      await runModerated(stage, client);
      await upTo(stage, 'target request', async () => knock(stage));
    },
    reasons: { ...SILENT, ...targetGone('web1 refused the exec request') },
  },
  'a moderated command is paused': {
    states: ['moderation halted', 'activity running'],
    async reach(stage, client) {
      await runModerated(stage, client);
      const moderator = knock(stage);
      await until(() => isIn(stage, 'activity running'));
      moderator.close();
    },
    reasons: IN_TERMINAL,
  },
  "a guest's coming is being audited": {
    states: ['seat present.admitting'],
    async reach(stage, client) {
      await runTerminal(client);
      await upTo(stage, 'admitGuest', async () => knock(stage));
    },
    reasons: IN_TERMINAL,
  },
  'the screen is being made for a guest': {
    states: ['seat present.drawing'],
    async reach(stage, client) {
      (await runTerminal(client)).send(Buffer.from('shown'));
      await upTo(stage, 'recording', async () => {});
      stage.release();
      await upTo(stage, 'picture', async () => knock(stage));
    },
    reasons: IN_TERMINAL,
  },
  'a guest is too far behind': {
    states: ['seat present.behind'],
    reach: (stage, client) => floodTerminal(stage, client, { isStalled: true }),
    routes: ['proxied'],
    reasons: IN_TERMINAL,
  },
  'a guest has skipped output': {
    states: ['seat present.resting'],
    reach: floodTerminal,
    routes: ['proxied'],
    reasons: IN_TERMINAL,
  },
  'a guest is put out, and has yet to close': {
    states: ['seat parting'],
    async reach(stage, client) {
      stage.answers.admitGuest = () => new Refusal('the terminal is full');
      await runTerminal(client);
      knock(stage, { lingers: true });
    },
    reasons: IN_TERMINAL,
  },
  'the menu is shown': { states: ['program menu'], routes: ON_GATEWAY, reach: showMenu },
  "the menu's choice is being logged in to": {
    states: ['program linking', 'upstream connecting'],
    routes: ON_GATEWAY,
    reach: (stage, client) =>
      upTo(stage, 'target login', async () => (await showMenu(stage, client)).send(Buffer.from('\r'))),
  },
};

const SESSION_REASONS = { ...always(SURVIVES), end: ORDERED, close: USER_LEFT, loss: LOST, timeout: NO_KEEPALIVE };

const fits = (reason, expected) => (expected instanceof RegExp ? expected.test(reason) : reason === expected);
const isIn = (stage, state) => {
  const [id, path] = state.split(' ');
  const snapshot = stage
    .actorsOf(MACHINES.find((machine) => machine.id === id))
    .at(-1)
    ?.getSnapshot();
  return snapshot?.status === 'active' && snapshot.matches(path);
};
const listeningSockets = () => process.getActiveResourcesInfo().filter((kind) => kind === 'TCPServerWrap').length;

/** Gives what went wrong. */
async function play(scene, route, ending) {
  const stage = await setStage();
  const inJump = route === 'inspected';
  const expected = { ...scene.reasons, ...(inJump && scene.inJump) }[ending];
  const ofSession = (inJump ? SESSION_REASONS : { ...SESSION_REASONS, ...scene.session })[ending];
  try {
    await scene.reach(stage, route === 'none' ? undefined : await stage.logIn(route, scene.options));
    await until(() => scene.states.every((state) => isIn(stage, state)), scene.states.join(' and '));
    const activity = scene.reasons && stage.granted.at(-1);
    const sessionEnds = () => !isIn({ actorsOf: (machine) => stage.actorsOf(machine).slice(0, 1) }, 'session active');

    await ENDINGS[ending](stage);
    if (scene.unseen?.includes(ending)) stage.release();
    if (ofSession !== SURVIVES)
      await until(() => (route === 'none' ? stage.heard('ended').length > 0 : sessionEnds()), 'the session to end');
    if (ending === 'targetLoss' && stage.targets.length > 0)
      await until(() => stage.heard('upstreamClosed').length > 0);
    if (activity && expected !== SURVIVES && !scene.held)
      await until(() => activity.endings.length > 0, 'the activity to end');
    stage.release();
    if (activity && expected !== SURVIVES)
      await until(() => activity.endings.length > 0, 'the activity to end at last');
    else if (activity) await until(() => isIn(stage, 'activity running'), 'the activity to go on');
    stage.api.end(ID, SURVIVES);
    stage.wire.resume();
    for (const { stream } of stage.targets) stream.resume();

    const actors = () => MACHINES.flatMap((machine) => stage.actorsOf(machine));
    await until(() => actors().every((actor) => actor.getSnapshot().status === 'done'), 'every machine to be done');
    await until(
      () => stage.targets.every(({ connection }) => connection.states.transport === 'closed'),
      'the target to be left',
    );
    await until(() => stage.sockets.size === 0 && listeningSockets() === 1, 'sockets to close');
    await until(() => stage.clock.timers.size === 0, 'no timer to be left');
    const ended = stage.heard('ended');
    const checks = {
      [`the activity ended with "${activity?.endings}"`]: !activity || fits(activity.endings[0], expected),
      [`the session ended with "${ended[0]?.[1]}"`]: ended.length === 1 && fits(ended[0][1], ofSession),
      'an activity did not end exactly once': stage.granted.every(({ endings }) => endings.length === 1),
      'an upstream did not close exactly once':
        String(stage.heard('upstreamClosed').map(([, number]) => number)) === String(stage.upstreams),
      'a guest did not leave exactly once': stage.heard('guestLeft').length === stage.heard('admitGuest').length,
      'a command was not closed': stage
        .heard('openCommand')
        .every(([, number]) => stage.heard('closeCommand').some(([, closed]) => closed === number)),
      'a turn did not end exactly once':
        String(stage.heard('turnEnded').map(([turn]) => turn)) ===
        String(stage.heard('awaitTurn').map(([turn]) => turn)),
      // xstate would remember the event by which each says that it is done, for as long as the worker lives.
      'a child has an id of its own': actors()
        .slice(1)
        .every(({ id, logic }) => id === logic.id),
      'the worker still knows the session': stage.api.inspect([ID]).length === 0 && stage.worker.busy.size === 0,
      [`there was a bug: ${stage.heard('bug')}`]: stage.heard('bug').length === 0,
    };
    return Object.keys(checks).filter((name) => !checks[name]);
  } catch (error) {
    return [error.message, ...stage.heard('bug')];
  } finally {
    stage.clear();
    await until(() => listeningSockets() === 0).catch(() => {});
  }
}

t.test('each state in which a machine can wait has a scene', async (t) => {
  const isPassedThrough = (node) => transitionsOf(node).some(({ event, guard }) => event === '' && !guard);
  const waiting = MACHINES.flatMap(({ id, root }) =>
    statesOf(root)
      .filter((node) => node.type === 'atomic' && !isPassedThrough(node))
      .map((node) => `${id} ${pathOf(node)}`),
  );
  t.strictSame(new Set(Object.values(SCENES).flatMap(({ states }) => states)), new Set(waiting));
});

t.test('a channel that closes while it waits for a sign-in is let go', async (t) => {
  const stage = await setStage();
  t.teardown(() => stage.clear());
  const client = await logInHeld(stage, 'https://gw.example/link/1');
  const [{ observers }] = stage.actorsOf(sessionMachine);
  const before = observers.size;
  const channel = await openSession(client);
  ignore(exec(channel));
  await until(() => observers.size > before, 'it to wait');
  channel.abort();
  await until(() => !isIn(stage, 'program signingIn'), 'it to close');
  t.equal(observers.size, before);
});

for (const [name, scene] of Object.entries(SCENES)) {
  t.test(name, async (t) => {
    for (const route of scene.routes ?? ON_TARGET) {
      for (const ending of scene.endings ?? Object.keys(ENDINGS)) {
        if (ending === 'stop' && scene.reasons?.stop === undefined) continue;
        t.strictSame(await play(scene, route, ending), [], `${route}, ${ending}`);
      }
    }
  });
}
