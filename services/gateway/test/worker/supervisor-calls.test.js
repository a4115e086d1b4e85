// What a worker asks and tells the supervisor, and in which order.
import { ProtocolError } from '@sallyport/ssh';
import t from 'tap';
import { Refusal } from '../../src/link/refusal.ts';
import { ID, exec, openSession, setStage, until } from './stage.js';

async function start(t, route = 'proxied', prepare = undefined) {
  const stage = await setStage();
  t.teardown(() => stage.clear());
  prepare?.(stage);
  return { stage, client: await stage.logIn(route) };
}

t.test('a proxied command takes three round trips after the login', async (t) => {
  const { stage, client } = await start(t);
  t.ok(await exec(await openSession(client)));
  t.strictSame(stage.asked.slice(0, 4), ['prove', 'planUpstream', 'awaitTurn', 'routeProgram']);
});

t.test('a host key that the plan lists is checked again if the policy has changed since', async (t) => {
  const { client } = await start(t, 'proxied', ({ answers, api }) => {
    answers.checkHostKey = () => new Refusal('it is revoked');
    answers.awaitTurn = () => api.policyChanged(2);
  });
  await t.rejects(openSession(client), /failed host key verification: it is revoked/);
});

t.test('a registration that is stopped ends before what its end takes with it', async (t) => {
  const { stage, client } = await start(t, 'gateway');
  await client.listen({ host: 'nat', port: 22 }, () => {});
  await client.listen({ host: '127.0.0.1', port: 0 }, () => {});
  stage.api.stop(ID, 0, 'replaced');
  await until(() => stage.heard('ended').length > 0);
  t.strictSame(
    stage.heard('finish').map(([, number]) => number),
    [0, 1],
  );
});

for (const [route, error, reason, bugs] of [
  ['proxied', new TypeError('a bug'), 'the gateway had an internal error', 1],
  ['inspected', new TypeError('a bug'), 'the gateway had an internal error', 1],
  ['proxied', new ProtocolError('MALFORMED', 'a broken message'), 'a broken message', 0],
]) {
  t.test(`${route}: ${error.message} while a program starts ends the whole session`, async (t) => {
    const { stage, client } = await start(t, route);
    stage.answers.routeProgram = () => error;
    await exec(await openSession(client));
    await until(() => stage.heard('ended').length > 0);
    t.match(stage.heard('ended'), [[ID, reason]]);
    t.equal(stage.heard('bug').length, bugs);
  });
}

t.test('an upstream that is stopped in the turn in which its login succeeds is closed, and never used', async (t) => {
  const { stage, client } = await start(t, 'proxied', ({ answers, api, upstreams }) => {
    answers.reportHop = () => api.stopUpstreams(ID, upstreams, 'no longer allowed');
  });
  await t.rejects(openSession(client), /no longer allowed/);
  await until(() => stage.targets[0].connection.states.transport === 'closed');
  t.equal(stage.targetChannels.length, 0);
});
