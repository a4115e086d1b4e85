import t from 'tap';
import { LEADS, startCast } from '../approvals/cast.js';
import { startSignOn } from '../sign-on/rig.js';
import { startIssuer } from '../support/issuer.js';
import { needs } from '../support/peers.js';
import { openConsole } from './browser.js';
import { SITE_PEERS } from './site.js';

const PHONE = { width: 360, height: 740 };
const MARKUP = '<img src=x onerror=alert(1)>';
const COMMAND = `echo 'two  spaces' é ${'long'.repeat(60)} end`;
const SHOWN_COMMAND = COMMAND.replace('é', String.raw`\xc3\xa9`);

const offer = (rule, target = null) => ({ choose: JSON.stringify([rule, target]) });
const linkOf = async (client, ...flags) => /http\S+/.exec((await client.ssh(['gw', 'web', ...flags])).stdout)[0];
const buttons = (page) => page.getByRole('main').locator('.actions > button').allInnerTexts();
const entries = (page, name, hasText) => page.getByRole('list', { name }).getByRole('listitem').filter({ hasText });

t.test('requests in the portal and the console', async (t) => {
  if (!needs(t, ...SITE_PEERS)) return;
  const [cast, issuer] = await Promise.all([startCast(t, {}, startSignOn), startIssuer(t)]);
  const { gateway, provider, portalUrl, sshd, alice, bob, dan, rule } = cast;
  const rules = [
    rule('glass', { allow: ['shell'], approval: { reasonOnly: true, for: '15m' } }),
    rule('prod', { who: ['alice'] }),
    rule('lab', { targets: ['*.lab.example'], logins: ['app-*'], approval: { ...LEADS, count: 2 } }),
    rule('commands', { who: ['dan'], allow: ['exec'], approval: { ...LEADS, each: 'command' } }),
    { name: 'db', who: ['alice'], allow: ['connect'], destinations: ['127.0.0.1:5000-5999'], approval: LEADS },
  ];
  await cast.use(rules, (policy) => {
    policy.targets['*.lab.example'] = { networks: ['127.0.0.0/8'], trustOnFirstUse: true };
    policy.roles = { auditor: ['bob'] };
    policy.agents = { who: ['alice'] };
    policy.workloads = { deploy: issuer.workload() };
  });
  const read = async (id) => (await gateway.api('GET', `/v1/requests/${id}`)).body;
  const ask = async (...words) => (await alice.json('request', ...words, '--reason', 'a test')).id;
  async function addAgent(name) {
    const key = await cast.newKey();
    const words = ['gw', 'add-agent', name, '--target', 'web1', '--ask', '--command', 'true'];
    const { code, stderr } = await alice.ssh(words, { input: key.publicLine });
    if (code !== 0) throw new Error(stderr);
    return cast.clientOf('alice', key);
  }
  let granted;

  await t.test('the portal, on a phone', async (t) => {
    const browser = await openConsole(t, { url: portalUrl }, { origins: [provider.issuer], viewport: PHONE });
    const { page, dialog, step, go, see, act, press, fill, copy, signOn } = browser;
    const fits = async (t) =>
      t.equal(await page.evaluate(() => document.documentElement.scrollWidth), PHONE.width, 'no sideways scrolling');
    async function submit(button) {
      await press(button);
      await page.getByRole('heading', { name: 'Your request' }).waitFor();
      return read(page.url().split('/').at(-1));
    }
    async function openSignedOut(id) {
      await page.context().clearCookies();
      await page.goto(`/requests/${id}`);
      await see('Sign in to Sallyport');
    }

    await step('a user asks, is told of a mistake, and sees the grant come', async (t) => {
      await page.goto(await linkOf(alice));
      await page.getByRole('link', { name: 'Ask for access' }).click();
      await fill({ 'Access to': offer('prod', 'web1'), 'For how long': '9h', Reason: MARKUP });
      await press('Ask');
      t.match(await page.getByRole('alert').innerText(), 'at most 1h');
      await fits(t);
      await fill({ 'For how long': '30m' });
      granted = await submit('Ask');
      t.match(granted, { state: 'pending', rule: 'prod', login: sshd.login, durationMs: 1_800_000, reason: MARKUP });
      t.equal(await see('onerror'), MARKUP);
      t.same(await buttons(page), ['Withdraw']);
      await bob.json('approve', granted.id);
      t.equal(await copy('the ssh line'), (await read(granted.id)).connect);
      await fits(t);
    });

    await step('they list and end their agent', async (t) => {
      const agent = await addAgent('helper');
      t.match(await agent.ssh(['proxied', 'true']), { code: 0 });
      await go('Requests');
      t.match(await entries(page, 'Agents', 'helper').innerText(), /On web1\s+true\s+Any other command waits/);
      await see('approved by bob', entries(page, 'Yours', MARKUP));
      await fits(t);
      await act(entries(page, 'Agents', 'helper'), 'End', {}, 'End agent');
      await see('The agent was ended');
      t.same((await alice.json('agents')).items, []);
    });

    await step('they shorten and end their grant', async (t) => {
      await entries(page, 'Yours', MARKUP).getByRole('link').click();
      await act(page, 'Shorten', { 'End it in': '5m' }, 'Shorten');
      await see('The grant was shortened');
      t.ok(Date.parse((await read(granted.id)).expiresAt) <= Date.now() + 300_000);
      await act(page, 'End', {}, 'End grant');
      await see('alice ended it');
      t.same(await buttons(page), []);
    });

    await step('a host and a tunnel are typed, and a request is withdrawn', async (t) => {
      await go('Requests');
      await fill({ 'Access to': offer('lab', '*.lab.example'), Host: 'a.lab.example', Login: 'app-1', Reason: 'lab' });
      t.match(await submit('Ask'), { target: 'a.lab.example', login: 'app-1', count: 2 });
      await go('Requests');
      await fill({ 'Access to': offer('db'), 'Host and port': '127.0.0.1:5432', Reason: 'a query' });
      t.match(await submit('Ask'), { endpoint: '127.0.0.1:5432', actions: ['connect'] });
      await act(page, 'Withdraw', {}, 'Withdraw request');
      await see('alice withdrew it');
    });

    await step('a reason alone grants at once, and single commands are only explained', async (t) => {
      await page.goto(await linkOf(dan));
      await go('Requests');
      await see('Commands on web1 are not asked for here');
      t.notMatch((await page.getByRole('option').allInnerTexts()).join(), 'commands');
      await fill({ 'Access to': offer('glass', 'web1'), Reason: 'an outage' });
      await see('Others are told');
      await fits(t);
      t.match(await submit('Take access now'), { state: 'active', reasonOnly: true });
    });

    await step("a notice's link survives a sign-in over SSH, and decides nothing", async (t) => {
      const running = dan.startSsh(t, ['proxied', COMMAND]);
      const { id } = await cast.pending(({ command }) => command);
      await openSignedOut(id);
      await page.goto(await linkOf(bob));
      t.equal(await page.locator('.command').innerText(), SHOWN_COMMAND);
      t.equal(new URL(page.url()).pathname, `/requests/${id}`);
      await fits(t);
      await press('Approve');
      const shown = dialog.locator('.command');
      t.equal(await shown.innerText(), SHOWN_COMMAND);
      t.ok(await shown.evaluate((box) => box.scrollWidth <= box.clientWidth && box.scrollHeight <= box.clientHeight));
      await fits(t);
      t.match(await read(id), { state: 'pending' });
      await press('Approve', dialog);
      t.match(await running.exited, { code: 0, stdout: /^two {2}spaces/ });
    });

    await step('it survives single sign-on, where an approver shortens one request and denies another', async (t) => {
      const id = await ask('web1', '--rule', 'prod');
      cast.account('erin', { groups: ['leads'] });
      await openSignedOut(id);
      await signOn('erin');
      await act(page, 'Approve', { 'For a shorter time': '10m' }, 'Approve');
      await see('Access is granted');
      t.match(await read(id), { state: 'active', durationMs: 600_000, approvals: [{ name: 'erin' }] });

      await go('Requests');
      await entries(page, 'Grants that you may end', 'web1').waitFor();
      const tunnel = await ask('127.0.0.1:5433');
      const waiting = entries(page, 'For you to decide', '5433');
      await waiting.waitFor();
      await fits(t);
      await waiting.getByRole('link', { name: 'Review' }).click();
      await act(page, 'Deny', { Reason: 'not today' }, 'Deny');
      await see('The request was denied');
      t.match(await read(tunnel), { state: 'denied', endedBy: 'erin', endReason: 'not today' });
    });

    await step('someone whom it does not concern sees neither it nor the menu entry', async (t) => {
      await openSignedOut(granted.id);
      await signOn('dave');
      t.match(await page.getByRole('alert').innerText(), 'There is no request');
      await go('My sessions');
      await see('You have no live session');
      t.equal(await page.getByRole('link', { name: 'Requests' }).count(), 0);
    });
  });

  await t.test('the console', async (t) => {
    const { page, step, go, see, act, press, fill, rows, signIn } = await openConsole(t, gateway);
    const { id: lab } = await cast.pending(({ rule: name }) => name === 'lab');

    await step('a recording leads to its reason and approver in one click', async (t) => {
      await signIn();
      await go('Recordings');
      await rows('Recordings', 'alice (agent helper)').getByRole('link', { name: 'Play' }).click();
      await page.getByRole('heading', { name: 'alice (agent helper) on' }).waitFor();
      await page.getByRole('link', { name: granted.id }).click();
      t.equal(await see('onerror'), MARKUP);
      t.match(await page.getByRole('main').innerText(), /Approved by\s+bob/);
    });

    await step('the request leads to its events, and they and its channel lead back', async (t) => {
      await page.getByRole('link', { name: 'Decisions' }).click();
      const events = rows('Events', granted.id);
      await events.first().waitFor();
      t.match(await events.allInnerTexts(), [
        /grant\.end[^]*alice ended it/,
        /grant\.shorten/,
        /request\.approve[^]*approvers bob/,
        /request\.create[^]*onerror/,
      ]);
      await page.goBack();
      await page.getByRole('link', { name: 'Events during the grant' }).click();
      const started = events.filter({ hasText: 'exec.start' });
      t.match(await started.innerText(), 'alice (agent helper)');
      await started.getByRole('link').last().click();
      await rows('Channels').getByRole('link', { name: granted.id }).click();
      await page.getByRole('heading', { name: 'Request of alice' }).waitFor();
    });

    await step('a token cannot approve, and is told what to do; an admin shortens and ends', async (t) => {
      await go('Requests');
      t.equal(await rows('Requests', 'spaces').locator('.command').innerText(), SHOWN_COMMAND);
      await rows('Requests').getByRole('link', { name: lab }).click();
      t.match(await see('only people approve'), `NAME@127.0.0.1 approve ${lab}`);
      t.same(await buttons(page), ['End']);

      await go('Requests');
      await fill({ State: { choose: 'active' } });
      await rows('Requests', 'denied').waitFor({ state: 'detached' });
      await rows('Requests', 'self-granted').getByRole('link').click();
      await act(page, 'Shorten', { 'End it in': '1m' }, 'Shorten');
      await see('The grant was shortened');
      await act(page, 'End', {}, 'End grant');
      await see('The grant was ended');
      t.match(await cast.requests('active'), { length: 1, 0: { user: 'alice' } });
    });

    await step('explain tells access on request from standing access', async (t) => {
      await page.goto('/policy/explain');
      await fill({ User: 'dan', Target: 'web1' });
      await press('Explain');
      await see('Only on request');
      await see('A reason is enough, for up to 15m');
      await page.getByLabel('As if their requests were approved').check();
      await press('Explain');
      await see('Allowed, with every request taken as approved');
      await page.getByLabel('As if their requests were approved').uncheck();
      await fill({ User: 'alice' });
      await press('Explain');
      t.match(await see('Allowed while a grant lasts'), /^Allowed/);
    });

    await step("an admin lists machine keys, and ends a workload's lease", async (t) => {
      const job = cast.clientOf('deploy', await cast.newKey());
      t.match(await job.ssh(['login', 'token'], { input: issuer.token() }), { code: 0 });
      await addAgent('other');
      await go('Machine keys');
      await rows('Machine keys', 'alice (agent other)').waitFor();
      await act(rows('Machine keys', 'repo:acme/shop'), 'End', {}, 'End key');
      await see('The key was ended');
      t.match((await gateway.api('GET', '/v1/machine-keys')).body.items, { length: 1, 0: { kind: 'agent' } });
    });

    await step('an auditor whom the rule names approves, but ends nothing', async (t) => {
      await press('Sign out');
      await page.goto(`/requests/${lab}`);
      await see('Sign in to Sallyport');
      await page.goto(await linkOf(bob, '--console'));
      await act(page, 'Approve', {}, 'Approve');
      await see('You have approved this');
      t.same(await buttons(page), ['Deny']);
      t.match(await read(lab), { state: 'pending', approvals: [{ name: 'bob' }] });
    });
  });
});
