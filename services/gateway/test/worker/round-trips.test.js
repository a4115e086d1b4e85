// What a worker asks the supervisor before something starts.
import t from 'tap';
import { Refusal } from '../../src/link/refusal.ts';
import { exec, openSession, setStage } from './stage.js';

async function start(t) {
  const stage = await setStage();
  t.teardown(() => stage.clear());
  return { stage, client: await stage.logIn('proxied') };
}

t.test('a proxied command takes two round trips after the login', async (t) => {
  const { stage, client } = await start(t);
  t.ok(await exec(await openSession(client)));
  t.strictSame(stage.asked.slice(0, 3), ['prove', 'planUpstream', 'routeProgram']);
});

t.test('a host key that the plan lists is checked again if the policy has changed since', async (t) => {
  const { stage, client } = await start(t);
  const planned = stage.hold('planUpstream');
  stage.answers.checkHostKey = () => new Refusal('it is revoked');
  const opening = openSession(client);
  await planned();
  stage.api.policyChanged(2);
  stage.release();
  await t.rejects(opening, /failed host key verification: it is revoked/);
});
