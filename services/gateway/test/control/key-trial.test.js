// The limits of a key trial, with the logins played by a function. test/gateway/key-trials.test.js has real ones.
import { setImmediate as breathe } from 'node:timers/promises';
import { compilePolicy } from '@sallyport/policy';
import { openStore } from '@sallyport/store';
import t from 'tap';
import { tempDir, waitFor } from '../../../../test/support/processes.js';
import { Rotations } from '../../src/control/keys/rotations.ts';
import { tryKey } from '../../src/control/keys/trial.ts';

const OK = { ok: true };
const REFUSED = { ok: false, reason: 'credential', detail: 'refused', hostKey: 'SHA256:x' };
const SILENT = { ok: false, reason: 'unreachable', detail: 'silent' };

function policyOf(count, { logins = ['deploy'], hostOf = (index) => `h${index}.example`, rules = [] } = {}) {
  const entries = Array.from({ length: count }, (_, index) => [
    `t${index}`,
    { address: hostOf(index), trustOnFirstUse: true },
  ]);
  const rule = { name: 'all', who: ['*'], targets: ['*'], logins, allow: ['shell'] };
  return compilePolicy(
    JSON.stringify({ version: 1, users: { ann: {} }, targets: Object.fromEntries(entries), rules: [rule, ...rules] }),
  );
}

function trialOf(policy, logIn) {
  const order = { kind: 'userCa', age: 'new', deadline: performance.now() + 60_000, verdicts: new Map(), logIn };
  return tryKey(typeof policy === 'function' ? policy : () => policy, order);
}

t.test('only so many logins are under way, in all and at one server', async (t) => {
  for (const [hostOf, limit] of [
    [undefined, 64],
    [() => 'one.example', 6],
  ]) {
    const { promise: released, resolve: release } = Promise.withResolvers();
    let started = 0;
    const trial = trialOf(policyOf(100, { hostOf }), () => (started++, released));
    for (let turn = 0; turn < 200; turn++) await breathe();
    t.equal(started, limit);
    release(OK);
    t.equal((await trial).passed, 100);
  }
});

t.test('every login that a rule can give is tried', async (t) => {
  const rule = (name, more) => ({ name, who: ['ann'], targets: ['*'], logins: [name], allow: ['shell'], ...more });
  const rules = [
    rule('office', { sources: ['192.0.2.0/24'] }),
    rule('expired', { validUntil: '2001-01-01T00:00:00Z' }),
    rule('later', { validFrom: '2999-01-01T00:00:00Z' }),
  ];
  const tried = new Set();
  const trial = await trialOf(policyOf(1, { rules }), async (_, login, side) => {
    tried.add(login);
    return login === 'later' && side === 'kept' ? REFUSED : OK;
  });
  t.strictSame([...tried], ['deploy', 'office', 'later']);
  t.match(trial, { passed: 0, failed: [{ target: 't0', cause: /^as later/ }] });
  const logins = Array.from({ length: 17 }, (_, index) => `u${index}`);
  t.match(await trialOf(policyOf(1, { logins }), async () => OK), { passed: 0, untried: [{ cause: /16 of its 17/ }] });
});

t.test('a target is not made to refuse more than three logins', async (t) => {
  let refusals = 0;
  const trial = await trialOf(policyOf(1, { logins: ['a', 'b', 'c', 'd'] }), async () => (refusals++, REFUSED));
  t.match(trial, { passed: 0, untried: [{ target: 't0' }] });
  t.equal(refusals, 3);
});

t.test('what is in doubt blocks', async (t) => {
  const thenSilent = async (_target, _login, side) => (side === 'kept' ? REFUSED : SILENT);
  t.match(await trialOf(policyOf(1), thenSilent), { failed: [{ target: 't0' }] }, 'a refusal, and then silence');
  const noWorker = () => Promise.reject(new Error('no session worker is running'));
  t.match(
    await trialOf(policyOf(1), noWorker),
    { unfinished: [{ cause: /no session worker/ }] },
    "this node's own fault",
  );
  let policy = policyOf(1);
  const grown = policyOf(2);
  const growing = async (target, _, side) => ((policy = grown), target === 't1' && side === 'kept' ? REFUSED : OK);
  t.match(await trialOf(() => policy, growing), { passed: 1, failed: [{ target: 't1' }] }, 'a target added meanwhile');
});

t.test('steps and their trials', async (t) => {
  const store = await openStore({ dataDir: tempDir(t) });
  t.teardown(() => store.close());
  const plane = {
    policy: policyOf(2),
    store: { ...store, append: (event) => store.audit.append([event]) },
    apply: (_topic, change) => change,
  };
  const tried = [];
  let slowAnswer = new Promise(() => {});
  const supervisor = { tryKey: async (target) => (tried.push(target), target === 't1' ? slowAnswer : OK) };
  const step = (rotations, name, force = false) => rotations.rotate('userCa', name, 'ann', force);

  const hurried = new Rotations(plane, supervisor, 1000);
  await step(hurried, 'begin');
  await t.rejects(step(hurried, 'switch'), { code: 'conflict', message: /Not tried yet: t1 \(the time ran out\)/ });
  slowAnswer = OK;
  t.match(await step(hurried, 'switch'), { passed: 2 });
  t.strictSame(tried.splice(0), ['t0', 't1', 't1'], 'a repeated step goes on where the time ran out');

  const patient = new Rotations(plane, supervisor);
  const { promise, resolve } = Promise.withResolvers();
  slowAnswer = promise;
  const finishing = step(patient, 'finish');
  await waitFor(() => tried.includes('t1'));
  await step(patient, 'cancel', true);
  await step(patient, 'begin');
  await step(patient, 'switch', true);
  resolve(OK);
  await t.rejects(finishing, { message: /has just taken a step/ }, 'a trial of one key lets no other through');
});
