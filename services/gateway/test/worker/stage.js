// One worker's code in the test's own thread, with a fake supervisor and clock. User and target are the library.
import { once } from 'node:events';
import { connect as connectTcp, createServer } from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import { MessageChannel } from 'node:worker_threads';
import { AlgorithmRegistry, connect, generateKey, issueCertificate, payloads, serve } from '@sallyport/ssh';
import { Actor, createActor, fromTransition } from 'xstate';
import { PortStream } from '../../src/link/port-stream.ts';
import { workerApi } from '../../src/worker/api.ts';

export const ID = 'the-session';
export const LIMITS = { connectMs: 10_000, loginMs: 30_000, authFailures: 6, channelsPerSession: 16 };
const KEEPALIVE_MS = 120_000;
const PATIENCE_MS = 20_000;
const FAST = { kex: ['curve25519-sha256'] };

const key = await generateKey('ed25519');
const hostCertificate = issueCertificate({
  key: key.publicKey,
  ca: key,
  role: 'host',
  keyId: 'web1',
  principals: ['web1'],
  validBefore: new Date(Date.now() + 3_600_000),
}).toString();
const registry = new AlgorithmRegistry().addDefaults();

let started = [];
const { start } = Actor.prototype;
Actor.prototype.start = function () {
  started.push(this);
  return start.call(this);
};

export async function until(condition, what = String(condition)) {
  const limit = performance.now() + PATIENCE_MS;
  while (!condition()) {
    if (performance.now() > limit) throw new Error(`Waited in vain for ${what}`);
    await turn();
  }
}

function fakeClock() {
  const timers = new Set();
  let now = 0;
  return {
    timers,
    setTimeout(run, milliseconds) {
      const timer = { run, at: now + milliseconds };
      timers.add(timer);
      return timer;
    },
    clearTimeout: (timer) => void timers.delete(timer),
    /** No peer gets a turn meanwhile. */
    advance(milliseconds) {
      const end = now + milliseconds;
      for (;;) {
        const [next] = [...timers].filter(({ at }) => at <= end).sort((one, other) => one.at - other.at);
        now = next?.at ?? end;
        if (!next) return;
        timers.delete(next);
        next.run();
      }
    },
  };
}

/** Allows everything. `stage.hold(name)` keeps back the answers to a call, or a step of the target, until `release`. */
export async function setStage() {
  started = [];
  const actors = started;
  const holds = new Map();
  const clock = fakeClock();
  const sockets = new Set();
  const keep = (socket) => (
    sockets.add(socket.on('error', () => {}).on('close', () => sockets.delete(socket))),
    socket
  );
  const echo = createServer((socket) => keep(socket).pipe(socket));
  await once(echo.listen(0, '127.0.0.1'), 'listening');

  function pass(name) {
    const hold = holds.get(name);
    if (hold) hold.isReached = true;
    return hold?.promise;
  }

  function grant(kind) {
    return stage.granted.push({ kind, endings: [] }) - 1;
  }

  function serveTarget(port) {
    const stream = new PortStream(port).on('error', () => {});
    const connection = serve(stream, {
      hostKeys: [key],
      auth: stage.targetAsks
        ? { keyboardInteractive: async (ask) => (await ask({ prompts: [{ text: 'Code: ', echo: false }] }), 'accept') }
        : { password: async () => (await pass('target login'), 'accept') },
      onRequest: async ({ reply }) => (await pass('target request'), reply(true)),
      async onChannel(open) {
        await pass('target channel');
        const channel = open.accept();
        stage.targetChannels.push(channel);
        channel.receive({
          data: (data) => channel.send(Buffer.from(data)),
          eof() {},
          close() {},
          request: async ({ reply }) => (await pass('target request'), reply(true)),
        });
      },
    });
    stage.targets.push({ stream, connection });
  }

  const supervisor = {
    prove: (_id, { name }) => ({ wanted: name.includes('+') ? { target: 'web1', login: undefined } : undefined }),
    listTargets: () => ({
      entries: [{ name: 'web1', isPattern: false, logins: ['deploy'], about: '' }],
      hasMore: false,
    }),
    commandStep: () => ({ kind: 'exit', status: 0 }),
    planUpstream(_id, number) {
      stage.upstreams.push(number);
      const how = {
        credentials: [{ kind: 'password', password: 'secret' }],
        unusable: [],
        rekey: true,
        keepaliveMs: 2 * KEEPALIVE_MS,
      };
      const trust = { hostKeyTypes: ['ssh-ed25519'], pinned: { revision: 1, keys: [key.publicKey.fingerprint] } };
      return [{ target: 'web1', login: 'deploy', way: { registered: true }, algorithms: FAST, ...how, ...trust }];
    },
    joinRegistered: (_target, port) => serveTarget(port),
    routeProgram: () => ({
      channel: grant('program'),
      recording: 'r',
      user: 'alice',
      grant: { record: {}, moderated: stage.moderated },
    }),
    routeForward(_id, destination, from) {
      if (destination.host === 'web1')
        return { route: 'inspect', channel: grant('jump'), target: 'web1', hostCertificate };
      if (from) return { route: 'upstream', channel: grant('forward'), destination };
      return { route: 'tunnel', channel: grant('tunnel'), addresses: ['127.0.0.1'], port: echo.address().port };
    },
    routeListen: (_id, bind) =>
      bind.host === 'nat' ? { route: 'register', channel: grant('listener') } : { route: 'listen', bind },
    openListener: () => grant('listener'),
    openBackChannel: (_id, kind) => grant(kind),
    routeGuest: () => ({ guest: { channel: grant('guest'), mode: 'watch', moderates: [] }, terminal: {} }),
    evidence: () => true,
    finish: (_id, number, { reason }) => void stage.granted[number].endings.push(reason),
  };

  function tell(name, ...args) {
    stage.calls.push([name, ...args]);
    return (stage.answers[name] ?? supervisor[name])?.(...args);
  }

  async function call(name, ...args) {
    stage.asked.push(name);
    const answer = tell(name, ...args);
    await (pass(name) ?? turn());
    if (answer instanceof Error) throw answer;
    return answer;
  }

  const worker = {
    id: 1,
    settings: {
      limits: LIMITS,
      keepaliveMs: { client: KEEPALIVE_MS },
      rekey: { bytes: 2 ** 30, intervalMs: 3_600_000 },
    },
    supervisor: { call, tell, give: tell },
    clock,
    rootActor: createActor(
      fromTransition(() => {}),
      { clock },
    ).start(),
    recordings: { write: async () => void (await pass('recording')) },
    screens: {
      readerFor: () => ({ read: async () => [], picture: async () => (await pass('picture'), new Uint8Array()) }),
    },
    registry,
    inboundAlgorithms: FAST,
    ownKey: key,
    busy: new Set(),
    hostKeys: [key],
    policyRevision: 1,
    storeIsUp: true,
    storeWaiters: new Set(),
    handshakes: [],
    rekeys: 0,
  };

  const logIn = (stream, user, options) =>
    connect({ stream, host: 'gateway', user, auth: [], algorithms: FAST, verifyHost: () => true, ...options });

  const stage = {
    api: workerApi(worker),
    worker,
    clock,
    sockets,
    /** Functions that answer in the supervisor's place. */
    answers: {},
    /** All that the supervisor has heard, and the names of the calls that waited for an answer. */
    calls: [],
    asked: [],
    granted: [],
    upstreams: [],
    targets: [],
    targetChannels: [],
    heard: (name) => stage.calls.filter(([called]) => called === name).map((one) => one.slice(1)),
    actorsOf: (machine) => actors.filter(({ logic }) => logic === machine),

    /** Resolves when something waits there. */
    hold(name) {
      holds.set(name, Promise.withResolvers());
      const hold = holds.get(name);
      return () => until(() => hold.isReached, `"${name}" to be reached`);
    },
    release() {
      for (const { resolve } of holds.values()) resolve();
      holds.clear();
    },

    /** Resolves with the client. `stage.wire` is the user's end of the connection from the start. */
    async logIn(route, options) {
      const { port1, port2 } = new MessageChannel();
      stage.api.acceptProven(ID, port1);
      stage.wire = new PortStream(port2).on('error', () => {});
      stage.outer = await logIn(stage.wire, route === 'proxied' ? 'alice+web1' : 'alice', options);
      if (route !== 'inspected') return stage.outer;
      return logIn(await stage.outer.dial({ host: 'web1', port: 22 }), 'deploy', options);
    },

    /** A connection from a load balancer that has sent nothing yet. */
    async acceptSocket() {
      const server = createServer({ pauseOnConnect: true }, (socket) => stage.api.accept(ID, true, socket));
      await once(server.listen(0, '127.0.0.1'), 'listening');
      stage.wire = keep(connectTcp(server.address().port, '127.0.0.1')).resume();
      await once(server, 'connection');
      server.close();
    },

    /** Lets every deadline and keepalive run out. */
    async runOutClock() {
      for (const milliseconds of [LIMITS.connectMs, LIMITS.loginMs, KEEPALIVE_MS, 6 * KEEPALIVE_MS]) {
        clock.advance(milliseconds);
        await turn();
      }
    },

    clear() {
      stage.release();
      stage.api.drop(ID, 'the test is over');
      stage.wire?.destroy();
      for (const { stream } of stage.targets) stream.destroy();
      echo.close();
    },
  };
  return stage;
}

/** A session channel that takes whatever comes. */
export async function openSession(client) {
  const channel = await client.openChannel('session');
  channel.receive({
    data: (data) => channel.release(data.length),
    eof() {},
    close() {},
    request: ({ reply }) => reply(false),
  });
  return channel;
}

export const exec = (channel) => channel.request('exec', payloads.exec.encode({ command: Buffer.from('cat') }));

export function askForTerminal(channel) {
  const size = { columns: 80, rows: 24, width: 0, height: 0 };
  return channel.request('pty-req', payloads['pty-req'].encode({ term: 'xterm', ...size, modes: new Map() }));
}
