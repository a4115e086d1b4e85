// Drives a live connection into each state of the machines, and sends it every message number there.
import { pathOf, statesOf } from '../../../../scripts/statecharts.js';
import { MACHINES } from './machines.js';
import { AuthFailure, ServiceAccept, ServiceRequest } from '../../src/auth/messages.ts';
import { Close, Eof, GlobalRequest, Request } from '../../src/channel/messages.ts';
import { AlgorithmRegistry, defineKex, payloads } from '../../src/index.ts';
import { Ping } from '../../src/transport/messages.ts';
import { Transport, stateName } from '../../src/transport/transport.ts';
import { ManualClock } from '../support/clock.js';
import { userKey } from '../support/pair.js';
import { NOTHING, facingRogue, interactiveRequest, openMessage, settle, verdictOf } from '../support/rogue.js';

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);
const NUMBERS = range(0, 255);
const REFUSALS = ['UNEXPECTED_MESSAGE', 'UNKNOWN_CHANNEL'];

// The allow-lists, from RFC 4250 §4.1.2, RFC 4253 §7.1 and OpenSSH's strict kex. Unassigned numbers get UNIMPLEMENTED.
const DISCONNECT = [1];
const NOISE = [2, 3, 4];
const DURING_REKEY = [...DISCONNECT, ...NOISE, 192];
const WHEN_IDLE = [...DURING_REKEY, 20, 0, ...range(8, 19), ...range(22, 29)];
/** Late window adjustments and replies are dropped, even for a channel that is gone. */
const WITHOUT_CHANNELS = [...WHEN_IDLE, ...range(80, 90), 93, ...range(99, 255)];

/** Methods of each family that take no work, since only the order of messages matters here. */
const NOT_SECRET = Buffer.of(0, 0, 0, 1, 1);
const trivial = { safety: 99, hash: new AlgorithmRegistry().addDefaults().list('kex')[0].hash };
const agreement = {
  offer: () => ({ share: NOT_SECRET, finish: () => NOT_SECRET }),
  answer: () => ({ share: NOT_SECRET, secret: NOT_SECRET }),
};
const registry = new AlgorithmRegistry().addDefaults().add(
  defineKex({ ...trivial, name: 'agreement', family: 'agreement', ...agreement }),
  defineKex({
    ...trivial,
    name: 'group-exchange',
    family: 'group-exchange',
    sizes: { min: 2048, preferred: 2048, max: 2048 },
    chooseGroup: () => ({ prime: Buffer.of(23), generator: Buffer.of(5) }),
    inGroup: () => ({ ...agreement, bits: 2048 }),
  }),
  defineKex({
    ...trivial,
    name: 'rsa',
    family: 'rsa',
    transientKey: async () => ({ blob: NOT_SECRET, bits: 2048, decrypt: () => NOT_SECRET }),
    encrypt: () => ({ ciphertext: NOT_SECRET, secret: NOT_SECRET, bits: 2048 }),
  }),
);

/** Well-formed where that could do harm. The rest name channel 0, and are refused or found malformed. */
const SAMPLES = new Map(
  [
    ServiceRequest.encode({ service: 'ssh-userauth' }),
    ServiceAccept.encode({ service: 'ssh-userauth' }),
    AuthFailure.encode({ methods: ['publickey'], partial: true }),
    Buffer.of(52),
    GlobalRequest.encode({ type: 'tcpip-forward', wantReply: true, data: NOTHING }),
    openMessage(),
    Request.encode({ channel: 0, type: 'exec', wantReply: true, data: payloads.exec.encode({ command: NOTHING }) }),
    Ping.encode({ data: NOTHING }),
  ].map((payload) => [payload[0], payload]),
);

// A channel that is not established yet is in nobody's hands, so its machine is watched from here.
let firstChannel;
const { run } = Transport.prototype;
Transport.prototype.run = function (actor) {
  if (actor.logic.id === 'channel') firstChannel ??= actor;
  return run.call(this, actor);
};

function statesNow(ours, role) {
  const { auth, ...states } = ours.states;
  return { ...states, [`${role}Auth`]: auth, channel: firstChannel && stateName(firstChannel) };
}

/** Goes through a key exchange until our side's machine is in `state`. */
async function exchangeUntil({ ours, rogue }, state) {
  const steps = rogue.exchanging();
  do await settle();
  while (ours.states.kex !== state && !(await steps.next()).done);
}

function firstKex(state, takes, { kex = 'agreement', ...rogue } = {}) {
  return {
    states: { transport: 'firstKex', kex: state },
    rogue: { ...rogue, algorithms: { kex } },
    takes: [...DISCONNECT, ...takes],
    async reach(pair) {
      await pair.rogue.greet();
      await exchangeUntil(pair, state);
    },
  };
}

function loggedIn(states, takes, then) {
  const reach = async (pair) => {
    await pair.rogue.logIn();
    await then?.(pair);
  };
  return { states: { transport: 'connected.open', ...states }, takes, reach };
}

function channelSituations(connected) {
  const situation = (channel, takes, then) => loggedIn({ channel }, [...takes], then);
  const undecided = connected.filter((number) => number < 91 || number > 100);
  const opening = (signal) => (pair) => void pair.ours.openChannel('x', NOTHING, { signal }).catch(() => {});
  const established = (state, takes, ...steps) =>
    situation(
      state,
      [...connected, ...(state === 'exiting' ? [] : [96, 97, 98]), ...takes],
      async ({ rogue, opens }) => {
        rogue.send(openMessage());
        await settle();
        const channel = opens[0].accept();
        for (const step of steps) {
          if (step === 'EOF') rogue.send(Eof.encode({ channel: 0 }));
          else if (step === 'CLOSE') rogue.send(Close.encode({ channel: 0 }));
          else channel[step]();
        }
      },
    );
  return [
    situation('deciding', undecided, ({ rogue }) => rogue.send(openMessage())),
    situation('opening', [...undecided, 91, 92], opening()),
    situation('abandoned', [...undecided, 91, 92], (pair) => {
      const controller = new AbortController();
      opening(controller.signal)(pair);
      controller.abort();
    }),
    established('established.open', [94, 95]),
    established('established.eofSent', [94, 95], 'eof'),
    established('established.eofReceived', [], 'EOF'),
    established('established.drained', [], 'eof', 'EOF'),
    established('exiting', [], 'eof', 'EOF', 'CLOSE'),
    established('closing', [94, 95], 'close'),
  ];
}

async function keyed({ rogue }) {
  await rogue.greet();
  await rogue.exchange();
}

const authenticating = (states, takes, reach, ours) => ({
  states: { transport: 'authenticating.open', ...states },
  takes: [...WHEN_IDLE, ...takes],
  reach,
  ours,
});
const reachAuth = ({ rogue }) => rogue.reachAuth();

const ROLES = {
  server: {
    midExchange: ['awaitingShare', 30],
    afterLogin: [50],
    situations: [
      firstKex('awaitingGroupRequest', [30, 34], { kex: 'group-exchange' }),
      firstKex('awaitingGroupShare', [32], { kex: 'group-exchange' }),
      firstKex('awaitingSecret', [31], { kex: 'rsa' }),
      authenticating({ serverAuth: 'awaitingService' }, [5, 7], keyed),
      authenticating({ serverAuth: 'awaitingRequest' }, [5, 50], reachAuth),
      authenticating(
        { serverAuth: 'awaitingAnswers' },
        [50, 61],
        async ({ rogue }) => {
          await rogue.reachAuth();
          rogue.send(interactiveRequest());
        },
        { auth: { keyboardInteractive: (ask) => ask({ prompts: [] }) } },
      ),
    ],
  },
  client: {
    midExchange: ['awaitingReply', 31],
    afterLogin: range(51, 79),
    situations: [
      firstKex('awaitingGroup', [31], { kex: 'group-exchange' }),
      firstKex('awaitingGroupReply', [33], { kex: 'group-exchange' }),
      firstKex('awaitingTransientKey', [30], { kex: 'rsa' }),
      firstKex('awaitingSignature', [32], { kex: 'rsa' }),
      authenticating({ clientAuth: 'awaitingService' }, [6, 7], keyed),
      // A signer's key is asked about first, which the server may answer with 60.
      authenticating({ clientAuth: 'awaitingVerdict' }, [7, 51, 52, 53, 60], reachAuth, {
        auth: [{ publicKey: userKey.publicKey }],
      }),
    ],
  },
};

function situationsOf(role) {
  const {
    midExchange: [kex, awaited],
    afterLogin,
    situations,
  } = ROLES[role];
  const connected = [...WITHOUT_CHANNELS, ...afterLogin];
  const rekeying = (state, ...numbers) =>
    loggedIn({ transport: 'connected.rekeying', kex: state }, [...DURING_REKEY, ...numbers], (pair) =>
      exchangeUntil(pair, state),
    );
  return [
    // IGNORE is taken before the peer's offer, which then fails if it asks for strict kex.
    firstKex('listening', [...NOISE, 20]),
    firstKex('offered', [...NOISE, 20], { software: 'OpenSSH_10.0' }),
    firstKex('discardingGuess', range(30, 49), { wrongGuess: true, kex: 'rsa' }),
    firstKex(kex, [awaited]),
    firstKex(kex, [...NOISE, awaited], { lax: true }),
    firstKex('awaitingNewKeys', [21]),
    ...situations,
    {
      states: { transport: 'authenticating.rekeying', kex },
      takes: [...DURING_REKEY, awaited],
      async reach(pair) {
        await keyed(pair);
        await exchangeUntil(pair, kex);
      },
    },
    loggedIn({}, connected),
    loggedIn({ kex: 'offered' }, connected, ({ ours }) => void ours.rekey().catch(() => {})),
    rekeying(kex, awaited),
    rekeying('awaitingNewKeys', 21),
    {
      ...rekeying(kex, awaited, ...WITHOUT_CHANNELS.filter((number) => number >= 80 && number !== 193)),
      rogue: { software: 'AsyncSSH_2' },
    },
    ...channelSituations(connected),
  ];
}

async function enter(role, situation) {
  firstChannel = undefined;
  const seen = { opens: [], requests: [] };
  const handlers = { onChannel: (open) => seen.opens.push(open), onRequest: (request) => seen.requests.push(request) };
  const options = { registry, clock: new ManualClock(), ...handlers, ...situation.ours };
  const pair = {
    ...seen,
    ...facingRogue(undefined, role, options, { registry, algorithms: { kex: 'agreement' }, ...situation.rogue }),
  };
  await situation.reach(pair);
  await settle();
  return pair;
}

async function sendEveryNumber(t, role, situation) {
  const isThere = ({ ours }) =>
    Object.entries(situation.states).every(([id, state]) => statesNow(ours, role)[id] === state);
  const beforeLogin = !situation.states.transport.startsWith('connected');
  const [taken, ourFaults, letIn] = [[], [], []];
  let pair;
  for (const number of NUMBERS) {
    if (!pair || beforeLogin || !isThere(pair) || pair.ours.states.kex !== situation.states.kex) {
      pair?.rogue.stream.destroy();
      pair = await enter(role, situation);
      if (!isThere(pair)) return t.fail('the state was reached', { found: statesNow(pair.ours, role) });
    }
    pair.rogue.send(SAMPLES.get(number) ?? Buffer.of(number, 0, 0, 0, 0));
    const error = await verdictOf(pair.ours);
    if (!REFUSALS.includes(error?.code)) taken.push(number);
    if (error?.fault === 'local' || error?.code === 'HANDLER_FAILED') ourFaults.push([number, error.message]);
    const isIn = pair.ours.states.transport.startsWith('connected') || pair.opens.length + pair.requests.length > 0;
    if (beforeLogin && isIn) letIn.push(number);
  }
  pair.rogue.stream.destroy();
  const takes = NUMBERS.filter((number) => situation.takes.includes(number));
  const mayLetIn = situation.states.clientAuth === 'awaitingVerdict' ? [52] : [];
  t.strictSame({ taken, ourFaults, letIn }, { taken: takes, ourFaults: [], letIn: mayLetIn });
}

/** The states in which a packet can arrive. Before the version line, bytes are not packets. */
function restingStates() {
  const rests = (node) => node.type === 'atomic' && !node.always && !node.entry.includes('pause');
  const all = MACHINES.flatMap(({ id, root }) =>
    statesOf(root)
      .filter(rests)
      .map((node) => `${id}: ${pathOf(node)}`),
  );
  return all.filter((state) => state !== 'transport: greeting');
}

const named = (states) => Object.entries(states).map(([id, state]) => `${id}: ${state}`);

export function everyPair(t, role) {
  t.setTimeout(600_000);
  t.test('the two roles between them reach every state', async (t) => {
    const reached = Object.keys(ROLES)
      .flatMap(situationsOf)
      .flatMap(({ states }) => named(states));
    t.strictSame(new Set(reached), new Set(restingStates()));
  });
  for (const situation of situationsOf(role)) {
    const name = [...named(situation.states), ...(situation.rogue ? [JSON.stringify(situation.rogue)] : [])].join(', ');
    t.test(name, { timeout: 600_000 }, (t) => sendEveryNumber(t, role, situation));
  }
}
