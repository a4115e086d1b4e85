// Who has which name: identities beside each other, and beside the users of the policy.
import t from 'tap';
import { NO_PENALTY, call, withPolicy } from '../access/cast.js';
import { needs } from '../support/peers.js';
import { startSignOn } from './rig.js';

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startSignOn(t, {
    config: { limits: NO_PENALTY },
    sso: { require: ['groups=ops', 'groups=dba'] },
  });
  const { gateway, account } = scene;
  const explain = (user) => call(scene, 'POST', '/v1/policy/explain', { user, action: 'shell', target: 'web1' });
  const signIn = (login) => scene.browser().open('/sign-in', login);
  const identityOf = async (login) =>
    (await call(scene, 'GET', '/v1/identities')).items.find(({ subject }) => subject === `sub-${login}`);
  const link = async (login, name) =>
    call(scene, 'POST', `/v1/identities/${(await identityOf(login)).id}/link`, { name });

  async function hold(t, client) {
    const child = client.startSsh(t, ['proxied', 'echo up; cat']);
    await child.waitForOutput('up');
    return child;
  }

  await t.test('rules, explain and locks know an identity, and the policy is untouched', async (t) => {
    const { revision } = await call(scene, 'GET', '/v1/policy/status');
    const carol = await scene.enrol('carol');
    t.has(await call(scene, 'GET', '/v1/policy/status'), { revision });
    t.has(await explain('carol'), { decision: 'allow', rule: 'web', identity: { groups: ['ops'] } });
    t.has(await gateway.waitForEvent({ type: 'sso.sign-in' }), {
      user: 'carol',
      subject: 'sub-carol',
      groups: ['ops'],
    });

    const running = await hold(t, carol);
    const lock = await call(scene, 'POST', '/v1/locks', { user: 'carol' });
    t.match(await running.exited, { stderr: /this user is locked/ });
    t.match(await explain('carol'), { decision: 'deny', reason: /locked/ });
    t.match(await signIn('carol'), { status: 403, body: /locked/ });
    await call(scene, 'DELETE', `/v1/locks/${lock.id}`);

    await withPolicy(t, scene, ({ rules }) =>
      rules.push({ name: 'no', who: ['carol', 'karol'], targets: ['*'], deny: ['exec'] }),
    );
    t.match(await carol.ssh(['proxied', 'true']), { code: 255, stderr: /rule no denies/ });
    const { warnings } = await call(scene, 'GET', '/v1/policy/status');
    t.strictSame(
      warnings.filter(({ message }) => message.startsWith('no user')).map(({ message }) => message),
      ['no user matches "karol"'],
    );
  });

  await t.test('only those whom sso.require names get an identity', async (t) => {
    account('guest', { groups: ['sales'] });
    t.match(await signIn('guest'), { status: 403, body: /may not use the gateway/ });
    t.equal(await identityOf('guest'), undefined);
  });

  await t.test('a name at the provider takes over nobody', async (t) => {
    for (const [name, why] of [
      ['alice', /belongs to a user of the policy/],
      ['ALICE', /belongs to a user of the policy/],
      ['Carol', /belongs to another identity/],
      ['login', /reserved/],
      ['root', /reserved/],
      ['alice+web1', /not a valid name/],
      ['\u212aarl', /not a valid name/],
      ['group:ops', /not a valid name/],
    ]) {
      account('mallory', { preferred_username: name });
      t.match(await signIn('mallory'), { status: 403, body: why }, name);
    }
    t.has(await identityOf('mallory'), { state: 'conflict', keys: [] });
    t.match((await call(scene, 'GET', '/v1/sso/check')).findings.at(-1), { check: 'names', detail: /group:ops/ });
    t.has(await call(scene, 'GET', '/v1/identities/carol'), { subject: 'sub-carol' });
    t.has(await link('mallory', 'mallory'), { name: 'mallory', state: 'active' }, 'an operator can rename it');
    t.has(await scene.browser().signIn('mallory'), { name: 'mallory' });
  });

  await t.test('a person keeps their name when the provider changes it', async (t) => {
    account('carol', { preferred_username: 'alice' });
    t.has(await scene.browser().signIn('carol'), { name: 'carol' });
  });

  await t.test("a new account that an operator links gets the name, and none of the old account's keys", async (t) => {
    const old = await scene.enrol('erin');
    const running = await hold(t, old);
    account('erin-again', { preferred_username: 'erin' });
    t.has(await signIn('erin-again'), { status: 403 });
    await link('erin-again', 'erin');
    t.has(await running.exited, { code: 255 });
    t.has(await old.ssh(['proxied', 'true']), { code: 255 });
    t.has(await (await scene.enrol('erin-again')).ssh(['proxied', 'true']), { code: 0 });
    t.has(await signIn('erin'), { status: 403 });
  });

  await t.test("a user who is added under an identity's name shuts it out, and the change says so", async (t) => {
    const finn = await scene.enrol('finn');
    const running = await hold(t, finn);
    t.teardown(() => scene.setPolicy());
    const { shutOut } = await call(scene, 'PUT', '/v1/users/finn', {
      keys: [(await scene.newKey('other')).publicLine],
    });
    t.match(shutOut, [{ user: 'finn', reason: /an identity has this name/ }]);
    t.match(await running.exited, { stderr: /a user of the policy has this name/ });
    t.has(await finn.ssh(['proxied', 'true']), { code: 255 });
  });

  await t.test('a linked identity is that user, until either leaves', async (t) => {
    const own = await scene.newKey('bob');
    const withBob = (policy) => (policy.users.bob = { groups: ['ops'], keys: [own.publicLine] });
    await withPolicy(t, scene, withBob);
    account('bob', { groups: ['dba'] });
    t.has(await signIn('bob'), { status: 403 });
    const { id } = await link('bob', 'bob');
    const leased = await scene.enrol('bob');
    t.has(await identityOf('bob'), { linked: true, groups: ['ops', 'dba'] });
    t.has(await leased.ssh(['proxied', 'true']), { code: 0 }, "the user's groups count");

    const { token } = await call(scene, 'POST', '/v1/tokens', { name: 'scim', role: 'scim' });
    const owned = await call(scene, 'POST', '/v1/tokens', { name: 'bob', role: 'auditor' });
    const setActive = (value) => {
      const schemas = ['urn:ietf:params:scim:api:messages:2.0:PatchOp'];
      const Operations = [{ op: 'replace', path: 'active', value }];
      return gateway.api('PATCH', `/scim/v2/Users/${id}`, { schemas, Operations }, { token });
    };
    const local = scene.clientOf('bob', own);
    const eyes = {
      name: 'eyes',
      who: ['group:dba'],
      targets: ['web1'],
      allow: ['shell'],
      moderated: { by: ['alice'] },
    };
    await call(scene, 'PUT', '/v1/rules/eyes', eyes);
    t.match(await local.ssh(['proxied', 'true']), { stderr: /requires a moderator/ }, 'no key sheds a moderated group');
    await call(scene, 'DELETE', '/v1/rules/eyes');
    const running = await hold(t, local);
    await setActive(false);
    t.match(await running.exited, { stderr: /this account is disabled/ }, 'a leaver loses the keys in the policy too');
    t.has(await local.ssh(['proxied', 'true']), { code: 255 });
    t.has(await gateway.api('GET', '/v1/whoami', undefined, { token: owned.token }), { status: 401 });
    t.match(await explain('bob'), { decision: 'deny', reason: /disabled/ });
    await setActive(true);
    t.has(await local.ssh(['proxied', 'true']), { code: 0 });

    await scene.setPolicy();
    await scene.setPolicy(withBob);
    t.match(await signIn('bob'), { status: 403, body: /linked user has left/ }, 'a namesake is not linked');
  });

  await t.test("an identity's API token works while they are signed in", async (t) => {
    await scene.enrol('hugo');
    const made = await call(scene, 'POST', '/v1/tokens', { name: 'hugo', role: 'auditor' });
    const status = async () => (await gateway.api('GET', '/v1/whoami', undefined, { token: made.token })).status;
    await withPolicy(t, scene, ({ users }) => (users.newcomer = {}));
    t.strictSame([made.owner, await status()], ['hugo', 200]);
    t.has(await gateway.waitForEvent({ type: 'token.create', user: 'hugo' }), { name: 'hugo' });
    await call(scene, 'POST', '/v1/identities/hugo/sign-out');
    t.equal(await status(), 401);
    await signIn('hugo');
    t.equal(await status(), 200);
    await call(scene, 'DELETE', '/v1/identities/hugo');
    await signIn('hugo');
    t.equal(await status(), 401, 'it does not pass to a new identity of that name');
  });

  await t.test('the name of a user who has left needs an operator, since rules may still name it', async (t) => {
    await withPolicy(t, scene, ({ users }) => (users.Ivan = {}));
    await scene.setPolicy();
    account('ivan');
    t.match(await signIn('ivan'), { status: 403, body: /belonged to a user/ });
    await link('ivan', 'ivan');
    t.has(await scene.browser().signIn('ivan'), { name: 'ivan' });
  });

  await t.test('a new user sees none of the sessions of an identity that had their name', async (t) => {
    const [zed, own] = [await scene.enrol('zed'), await scene.newKey('zed')];
    await zed.ssh(['proxied', 'true']);
    await link('zed', 'zedekiah');
    await withPolicy(t, scene, ({ users }) => (users.zed = { keys: [own.publicLine] }));
    const browser = scene.browser();
    await browser.open((await scene.clientOf('zed', own).ssh(['gw', 'web'])).stdout.trim());
    t.has((await browser.api('GET', '/v1/me/sessions?state=all')).body.items, { length: 1, 0: { target: null } });
  });

  await t.test('a sign-in that sso.require refuses ends what the person still had', async (t) => {
    const running = await hold(t, await scene.enrol('judy'));
    account('judy', { groups: ['sales'] });
    t.has(await signIn('judy'), { status: 403 });
    t.match(await running.exited, { stderr: /lease has ended/ });
  });

  await t.test('a person who takes a scope out of the request hides neither a group nor their leaving', async (t) => {
    async function signInWithout(scope) {
      const browser = scene.browser();
      const url = new URL((await browser.request('GET', '/sign-in')).headers.location);
      url.searchParams.set('scope', url.searchParams.get('scope').replace(` ${scope}`, ''));
      return browser.open(url, 'kim');
    }
    await scene.enrol('kim');
    t.match(await signInWithout('groups'), { status: 403, body: /did not grant the scope groups/ });
    t.match(await signInWithout('offline_access'), { status: 403, body: /no refresh token/ });
    t.has(await identityOf('kim'), { groups: ['ops'], checked: true });
  });

  await t.test('forgetting an identity frees its name', async (t) => {
    const gina = await scene.enrol('gina');
    account('other-gina', { preferred_username: 'gina' });
    t.has(await signIn('other-gina'), { status: 403 });
    t.has(await gina.ssh(['proxied', 'true']), { code: 0 });
    await call(scene, 'DELETE', '/v1/identities/gina');
    t.has(await gina.ssh(['proxied', 'true']), { code: 255 });
    t.has(await gina.browser.api('GET', '/v1/me'), { status: 401 });
    const namesake = scene.browser();
    t.has(await namesake.signIn('other-gina'), { name: 'gina' });
    t.strictSame(
      (await namesake.api('GET', '/v1/me/sessions?state=all')).body.items,
      [],
      'and shows none of its sessions',
    );
    t.has(await call(scene, 'POST', '/v1/audit/verify'), { ok: true });
  });
}
