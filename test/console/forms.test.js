// An operator's daily jobs, by forms alone: from an empty gateway to real logins.
import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { startGateway } from '../support/gateway.js';
import { keygen, sshConfig, startSshd } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { run } from '../support/processes.js';
import { openConsole } from './browser.js';
import { SITE_PEERS } from './site.js';

const PHONE = { width: 390, height: 780 };
const DESKTOP = { width: 1360, height: 860 };
const MANY = 700;

t.test('forms for users, groups, targets, labels and rules', async (t) => {
  if (!needs(t, ...SITE_PEERS)) return;
  const [gateway, sshd] = await Promise.all([startGateway(t, { config: { workers: 1 } }), startSshd(t)]);
  const key = await keygen(gateway.dir, 'alice');
  const browser = await openConsole(t, gateway, { viewport: PHONE });
  const { page, dialog, step, signIn, go, see, rows, act, press, fill, copy } = browser;
  const read = async (path) => (await gateway.api('GET', `/v1/${path}`)).body;
  const field = (label) => dialog.getByLabel(label, { exact: true });
  const closed = () => dialog.waitFor({ state: 'detached' });
  const save = (button = 'Save') => press(button, dialog).then(closed);
  const faultOf = async (label) => {
    const id = await field(label).and(page.locator('[aria-invalid=true]')).getAttribute('aria-describedby');
    return page.locator(`[id="${id}"]`).innerText();
  };
  /** What reaches beyond the screen, or can be scrolled sideways. */
  const overflowing = () =>
    page
      .locator('html, dialog, .scrolls, main :is(button, .button)')
      .evaluateAll(
        (all, width) =>
          all
            .filter((one) => one.scrollWidth > one.clientWidth + 1 || one.getBoundingClientRect().right > width)
            .map((one) => `${one.tagName} ${one.textContent.slice(0, 40)}`),
        PHONE.width,
      );
  let logsIn;

  await step('on a phone, the guide leads from an empty gateway to a login', async (t) => {
    await signIn();
    await page.getByRole('link', { name: 'Get started' }).click();
    await act(page, 'Add user', { Name: 'alice', 'Public keys': readFileSync(key.file, 'utf8') }, 'Add user');
    t.match(await faultOf('Public keys'), 'private key');
    await fill({ Name: 'al ice', 'Public keys': key.publicLine }, dialog);
    await press('Add user', dialog);
    t.match(await faultOf('Name'), 'a name takes');
    await fill({ Name: 'alice' }, dialog);
    await save('Add user');

    const address = `127.0.0.1:${sshd.port}`;
    await act(page, 'Add target', { Name: 'web1', Address: address, Labels: 'site=New York' }, 'Fetch host keys');
    await dialog.getByRole('checkbox', { name: 'SHA256:' }).check();
    t.same(await overflowing(), []);
    await save('Add target');

    await press('Grant access');
    await fill({ Logins: sshd.login }, dialog);
    t.same(await overflowing(), []);
    await save('Add rule');
    await act(page, 'Test', {}, 'Run test');
    t.match(await dialog.getByRole('alert').innerText(), 'Enrol a server');
    await press('Done');

    await press('Enrol a server');
    const script = await copy('enrol.sh');
    t.equal(script, (await read('enrolment')).text);
    // test/enrolment runs the script itself, where it cannot reach this machine's sshd.
    writeFileSync(sshd.trustedUserCaFile, /^authorities='(.*)'$/m.exec(script)[1]);
    await press('Close');
    await act(page, 'Test', {}, 'Run test');
    await see('trusted its host key and logged in');
    await press('Done');
    t.equal(await page.getByRole('img', { name: 'Done' }).count(), 5);

    const config = sshConfig(gateway.dir, { identity: key.file, knownHosts: await copy('the known_hosts lines') });
    const [program, ...args] = (await copy('the ssh line')).split(' ');
    logsIn = async () => (await run(program, ['-F', config, ...args, 'echo in'])).stdout === 'in\n';
    t.ok(await logsIn());
  });

  await step('every page fits a phone, under a menu of one line', async (t) => {
    t.ok((await page.getByRole('complementary').boundingBox()).height < 60);
    for (const link of await page.locator('nav[aria-label=Pages] a').allTextContents()) {
      await go(link.trim());
      await page.locator('[aria-busy]').first().waitFor({ state: 'detached' });
      t.same(await overflowing(), [], link);
    }
    await go('Sessions');
    t.notOk(await page.getByLabel('From (UTC)').isVisible());
    await press('More filters');
    t.ok(await page.getByLabel('From (UTC)').isVisible());
    await page.setViewportSize(DESKTOP);
  });

  await step('access by a group and a label comes and goes', async (t) => {
    await go('Labels');
    await act(page, 'Label a target', { Target: 'web1', Labels: 'env=prod' }, 'Save');
    await rows('Labels', 'site=New York').getByRole('link', { name: '1 target' }).click();
    await rows('Targets', 'env=prod').waitFor();
    await go('Groups');
    await act(page, 'Add group', { Name: 'ops@eu', 'Most sessions at once': '3' }, 'Add group');
    await see('At most 3 sessions');
    await act(page, 'Add member', { User: 'alice' }, 'Add member');
    await rows('Members', 'alice').waitFor();

    await go('Rules');
    await press('Edit', rows('Rules', 'alice-web1'));
    for (const name of ['alice', 'web1']) await press(`Remove ${name}`, dialog);
    for (const offer of ['group:ops@eu', 'env=prod'])
      await dialog.locator(`option[value="${offer}"]`).first().waitFor({ state: 'attached' });
    await fill({ Who: 'group:ops@eu', Targets: 'env=prod' }, dialog);
    await save();
    t.ok(await logsIn());

    await go('Targets');
    await press('Edit', rows('Targets', 'web1'));
    await press('Remove env=prod', dialog);
    await save();
    t.notOk(await logsIn());
    t.match(await read('targets/web1'), { labels: { site: 'New York', env: undefined }, hostKeys: { length: 1 } });
    await go('Users');
    await act(rows('Users', 'alice'), 'Edit', { Groups: 'dba' }, 'Save');
    await rows('Users', 'dba').waitFor();
    await go('Groups');
    await page.getByRole('link', { name: 'ops@eu' }).click();
    await rows('Rules', 'alice-web1').waitFor();
    await act(rows('Members', 'alice'), 'Remove', {}, 'Remove');
    await see('No members');
    t.same(await read('users/alice'), { name: 'alice', groups: ['dba'], keys: [key.publicLine] });
  });

  await step("a rule's faults stand beside their fields, and a typo is pointed out", async (t) => {
    await go('Rules');
    await press('Add rule');
    await dialog.getByText('Conditions').click();
    await fill({ Name: 'night', Who: 'group:dab', Targets: 'web 1', 'Valid until': 'soon' }, dialog);
    await dialog.getByText('Conditions').click();
    await press('Add rule', dialog);
    t.match(await faultOf('Targets'), '"web 1" is not a target name');
    t.match(await faultOf('Valid until'), '"soon" is not a date');
    await dialog.getByText('Approval', { exact: true }).click();
    await fill({ Targets: 'web1', 'Valid until': '2020-01-31', 'Before it allows': { choose: 'by' } }, dialog);
    await press('Add rule', dialog);
    t.match(await faultOf('Approvers'), 'Say who approves');
    await fill({ Approvers: 'alice', 'Approvals needed': '99' }, dialog);
    await press('Add rule', dialog);
    t.match(await faultOf('Approvals needed'), '16');
    await fill({ 'Approvals needed': '' }, dialog);
    await save('Add rule');
    await see('no user matches "group:dab"');
    t.match(await rows('Rules', 'night').innerText(), /on request\s+expired/);
    t.same((await read('rules/night')).approval, { by: ['alice'] });
  });

  await step('an edit or a copy changes only what was touched, and undoes no other edit', async (t) => {
    const odd = {
      name: 'a/b <c>',
      description: 'two\nlines ',
      who: ['alice'],
      targets: ['site=a,b'],
      logins: ['=x,y'],
      allow: ['exec', 'shell'],
      commands: ['echo a,\n b '],
      subsystems: [],
      mfa: false,
      hours: { timeZone: 'Europe/Berlin', times: ['Sat'] },
      record: { input: true, keystrokes: true },
      approval: { by: ['group:dba'], count: 1, each: 'command' },
    };
    const route = `rules/${encodeURIComponent(odd.name)}`;
    t.equal((await gateway.api('PUT', `/v1/${route}`, odd)).status, 200);
    await page.reload();
    await act(rows('Rules', odd.name), 'Copy', { Name: 'twin', 'Idle timeout': '5m' }, 'Add rule');
    await closed();
    t.strictSame(await read('rules/twin'), { ...odd, name: 'twin', idleTimeout: '5m' });

    await press('Edit', rows('Rules', odd.name));
    await fill({ Who: 'group:dba' }, dialog);
    await gateway.api('PUT', `/v1/${route}`, { ...odd, readOnly: true });
    await press('Save', dialog);
    await see('Someone changed this rule', dialog);
    await press('Cancel');
    await act(rows('Rules', odd.name), 'Edit', { Who: 'group:dba' }, 'Save');
    await closed();
    t.strictSame(await read(route), { ...odd, readOnly: true, who: ['alice', 'group:dba'] });

    await press('Details', rows('Rules', 'twin'));
    await act(page, 'Remove rule', {}, 'Remove');
    await closed();
    t.equal((await read('rules/twin')).status, 404);
  });

  await step('a rule gets moderators, and keeps them and its invitations through other edits', async (t) => {
    const common = { who: ['alice'], targets: ['web1'], logins: ['*'] };
    const help = { name: 'help', ...common, allow: ['watch', 'join'], invited: true };
    const eyes = { name: 'eyes', ...common, allow: ['shell'] };
    for (const rule of [help, eyes]) await gateway.api('PUT', `/v1/rules/${rule.name}`, rule);
    await go('Rules');
    await page.reload();
    await press('Edit', rows('Rules', 'eyes'));
    await dialog.getByText('Moderation', { exact: true }).click();
    await fill({ 'Moderators needed': '2' }, dialog);
    await press('Save', dialog);
    t.match(await faultOf('Moderators'), 'Say who moderates');
    await fill({ Moderators: 'group:dba' }, dialog);
    await save();
    await see('moderated', rows('Rules', 'eyes'));
    for (const rule of [help, { ...eyes, moderated: { by: ['group:dba'], count: 2 } }]) {
      await act(rows('Rules', rule.name), 'Edit', { Description: 'kept' }, 'Save');
      await closed();
      t.strictSame(await read(`rules/${rule.name}`), { ...rule, description: 'kept' });
      await gateway.api('DELETE', `/v1/rules/${rule.name}`);
    }
  });

  await step('a filter takes a date without a time', async (t) => {
    const day = (await gateway.audit({ type: 'session.start' }))[0].time.slice(0, 10);
    await go('Sessions');
    await fill({ 'From (UTC)': '2020-01-01', 'To (UTC)': '2020-01-01 9:30' });
    await press('Search');
    await rows('Sessions', 'alice').first().waitFor({ state: 'detached' });
    await fill({ 'From (UTC)': day, 'To (UTC)': day });
    await press('Search');
    t.match(await rows('Sessions', 'alice').last().innerText(), day);
  });

  await step('no page loads all of a large policy, and an auditor gets no form', async (t) => {
    const names = Array.from({ length: MANY }, (_, index) => `n${index}`);
    const each = (entry) => Object.fromEntries(names.map((name, index) => [name, entry(name, index)]));
    const { hostKeys } = await read('targets/web1');
    await gateway.setPolicy(
      JSON.stringify({
        version: 1,
        users: each((name) => ({ groups: [name] })),
        targets: each((name, index) => ({ address: `127.0.0.1:${20_000 + index}`, hostKeys, labels: { id: name } })),
        rules: names.map((name) => ({ name, who: [name], targets: ['*'], allow: ['shell'] })),
      }),
    );
    await press('Sign out');
    await signIn((await gateway.api('POST', '/v1/tokens', { name: 'reader', role: 'auditor' })).body.token);
    const bodies = [];
    page.on('response', (response) => bodies.push(response.text().catch(() => '')));
    for (const name of ['Users', 'Groups', 'Targets', 'Labels', 'Rules']) {
      await go(name);
      await see('Load more');
      await fill({ Find: 'n699' });
      await press('Search');
      await rows(name, 'n699').waitFor();
      t.equal(await page.getByRole('button', { name: /^(Add|Edit|Copy$|Label|Remove)/ }).count(), 0, name);
    }
    await go('Policy');
    await see('This policy is large');
    const named = (await Promise.all(bodies)).map((body) => new Set(body.match(/\bn\d+\b/g)).size);
    t.ok(Math.max(...named) >= 50 && Math.max(...named) <= 150, `the longest answer names ${Math.max(...named)}`);
  });
});
