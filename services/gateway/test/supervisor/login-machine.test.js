// Every state of a login against every factor and the end of its connection, with a fake control plane.
import { setImmediate as turn } from 'node:timers/promises';
import { generateKey } from '@sallyport/ssh';
import t from 'tap';
import { Actor } from 'xstate';
import { pathOf, statesOf, transitionsOf } from '../../../../scripts/statecharts.js';
import { Login } from '../../src/supervisor/login/login.ts';
import { loginMachine } from '../../src/supervisor/login/machine.ts';

const FACTORS = {
  none: { method: 'none' },
  publickey: { method: 'publickey', key: (await generateKey('ed25519')).publicKey.toString() },
  password: { method: 'password', password: 'right' },
  lease: { method: 'lease' },
  code: { method: 'keyboard-interactive', code: '123456' },
};
const OWNER = {
  id: '1',
  name: 'alice',
  holdsName: true,
  state: 'active',
  isOfProvider: true,
  linkedIn: null,
  chosenGroups: [],
};
const UNUSED_LINK = "the key's lease has ended, and the client left";
const PROVEN = { name: 'alice', origin: 'policy', method: 'link', mfa: true };

/** `steps` lead to the state, while `held` does not answer. `takes` are the factors that may move it on. */
const SCENES = {
  awaitingFactor: { steps: [], takes: ['publickey', 'password'] },
  checkingFactor: { steps: ['password'], held: 'checkPassword' },
  'code.awaiting': { steps: ['password'], takes: ['code'], onLeaving: ['no one-time code was given'] },
  'code.checking': { steps: ['password', 'code'], held: 'checkTotp', onLeaving: ['no one-time code was given'] },
  admitting: { steps: ['password', 'code'], held: 'admit' },
  refused: { steps: ['password', 'code'], obstacle: 'this user is locked' },
  'lapsed.held': { lapsed: true, steps: ['publickey', 'code'], takes: ['lease'], onLeaving: [UNUSED_LINK] },
  'lapsed.waiting': { lapsed: true, steps: ['publickey', 'code', 'lease'], onLeaving: [UNUSED_LINK] },
  confined: { name: 'login', steps: ['publickey'], onLeaving: ['no sign-in followed'] },
  proven: { proven: PROVEN, steps: [], takes: ['none'] },
};

let actor;
const { start } = Actor.prototype;
Actor.prototype.start = function () {
  actor = start.call(this);
  return actor;
};

async function reach({ steps, held, obstacle, proven, lapsed, name = 'alice' }) {
  const gate = Promise.withResolvers();
  const seen = { admitted: 0, failures: [], answers: [] };
  const answer = (step, value) => async () => (step === held && (await gate.promise), value);
  const control = {
    policy: {
      users: [],
      workloads: [],
      workload() {},
      user: (user) => (user === 'alice' ? { password: true, mfa: true } : undefined),
      authorizeKey: () => ({ accepted: false, reason: 'no' }),
      isRevoked: () => false,
    },
    identities: {
      named() {},
      lease: () => (lapsed ? { owner: OWNER, endsAt: 0 } : undefined),
      onChange: () => () => {},
    },
    machineKeys: { withKey: () => [] },
    isCurrent: true,
    lockOn() {},
    checkPassword: answer('checkPassword', 'stamp'),
    hasTotp: answer('hasTotp', true),
    checkTotp: answer('checkTotp', 'stamp'),
    store: { health: { ok: true }, totp: { guess: answer('guess', 0) } },
  };
  const link = { url: 'https://gw.example/link/1', expiresAt: new Date(Date.now() + 600_000).toISOString() };
  const signOn = { hasProvider: true, linkMs: 600_000, newLink: async () => link };
  const scope = {
    context: { control, signOn, metrics: { logins: { inc() {} } } },
    authorizer: { deny: (_session, _access, reason) => Promise.reject(new Error(reason)) },
    failures: { add: (_address, _isKnown, { reason }) => seen.failures.push(reason) },
    starts: { admit: () => (seen.admitted++, answer('admit', obstacle)()) },
  };
  const login = new Login(scope, { user: 'alice', source: { address: '192.0.2.1' } }, proven);
  const prove = (factor) => login.prove({ name }, FACTORS[factor]).catch(({ message }) => message);
  for (const factor of steps) {
    seen.answers.push(prove(factor));
    await turn();
  }
  return { login, prove, seen, release: gate.resolve, isIn: (state) => actor.getSnapshot().matches(state) };
}

t.test('each state in which a login can wait has a scene', async (t) => {
  const waiting = statesOf(loginMachine.root).filter((node) => node.type === 'atomic' && !node.always);
  t.strictSame(new Set(Object.keys(SCENES)), new Set(waiting.map(pathOf)));
});

t.test('only a passed step leads to admission, and only admission to a session', async (t) => {
  const waysInto = (state) =>
    statesOf(loginMachine.root).flatMap((node) =>
      transitionsOf(node).flatMap(({ event, target }) => (target?.key === state ? `${pathOf(node)}: ${event}` : [])),
    );
  t.strictSame(waysInto('admitting'), [
    'checkingFactor: passed',
    'code.checking: passed',
    'lapsed.waiting: passed',
    'proven: none',
  ]);
  t.strictSame(waysInto('admitted'), ['admitting: admitted']);
});

for (const [state, scene] of Object.entries(SCENES)) {
  t.test(state, async (t) => {
    for (const factor of Object.keys(FACTORS)) {
      const { login, prove, isIn } = await reach(scene);
      t.teardown(() => login.leave());
      t.ok(isIn(state), 'it is reached');
      const answer = prove(factor);
      if (scene.takes?.includes(factor)) t.notOk(isIn(state), `${factor} is checked`);
      else t.strictSame([isIn(state), await answer], [true, 'reject'], `${factor} is rejected`);
    }

    const { login, seen, release, isIn } = await reach(scene);
    const before = { admitted: seen.admitted, failures: seen.failures.length };
    login.leave();
    login.leave();
    release();
    const answers = await Promise.all(seen.answers);
    t.ok(isIn('ended'), 'it ends with its connection, and every factor has its answer');
    t.ok(
      answers.every((answer) => typeof answer === 'string' || 'hold' in answer),
      'none of which is a yes',
    );
    t.equal(seen.admitted, before.admitted, 'nothing more is admitted');
    t.strictSame(seen.failures.slice(before.failures), scene.onLeaving ?? []);
  });
}
