// What operators see of shared terminals, in the API, the command and the console.
import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { openConsole } from './browser.js';
import { SITE_PEERS, startSite } from './site.js';

t.test('shared terminals for operators', async (t) => {
  if (!needs(t, ...SITE_PEERS)) return;
  const { gateway, sshd, policy, ssh, startSsh, shell } = await startSite(t);
  const { page, step, signIn, go, see, rows, act } = await openConsole(t, gateway);
  const where = `targets: [web1], logins: [${sshd.login}]`;
  await gateway.setPolicy(`${policy}
  - { name: pairing, who: [bob], ${where}, allow: [watch, join] }
  - { name: four-eyes, who: [alice], ${where}, allow: [shell, exec], moderated: { by: [bob], count: 1 } }
`);
  const listed = async (query = '') => (await gateway.api('GET', `/v1/terminals${query}`)).body;
  const shared = async (...options) => gateway.cli(['sessions', 'shared', ...options]);
  await signIn();
  let [alice, bob, terminal] = [];

  await step('a terminal that is not shared is not listed', async (t) => {
    await shell('bob');
    t.strictSame(await listed(), { items: [], hasMore: false, silentNodes: [] });
    t.match(await shared(), { code: 0, stdout: /^$/, stderr: /No terminal is moderated/ });
  });

  await step('one that waits for moderators stands above the sessions', async (t) => {
    alice = startSsh(['-tt', 'alice+web1@gw', 'env PS1="ready> " sh -i']);
    terminal = await waitFor(async () => (await listed()).items[0]);
    t.match(terminal, { user: 'alice', state: 'waiting', moderated: [{ rule: 'four-eyes', by: ['bob'], count: 1 }] });
    t.match((await shared()).stdout, new RegExp(`${terminal.id} +alice +${sshd.login}@web1 +waiting .* 1 of bob`));
    await go('Sessions');
    t.match(await rows('Shared terminals', 'alice').innerText(), /waits for moderators[^]*1 of bob \(rule four-eyes\)/);
    await rows('Shared terminals', 'alice').getByRole('link').click();
    await see('No guest is here');
  });

  await step('its guests and invitations are shown', async (t) => {
    bob = startSsh(['-tt', 'bob@gw', 'join', terminal.id]);
    await Promise.all([alice, bob].map((one) => one.waitForOutput('ready> ')));
    await ssh(['alice@gw', 'invite', 'bob', '--watch']);
    await page.reload();
    t.match(await rows('Guests', 'bob').innerText(), /type\s+moderate/);
    await see('bob to watch');
    const [{ guests }] = (await listed(`?session=${terminal.session.slice(-8)}`)).items;
    t.match((await shared()).stdout, new RegExp(`bob +type,moderate .* ${guests[0].session} +${guests[0].channel} `));
    t.same(JSON.parse((await shared('--session', guests[0].session, '--json')).stdout).items, [], 'of one session');
    t.match((await gateway.cli(['channels', '--kind', 'guest'])).stdout, /bob .* guest .* join the terminal of alice/);
    t.match((await gateway.cli(['sessions', 'show', guests[0].session])).stdout, 'join the terminal of alice');
  });

  await step('an admin puts a guest out, and the terminal pauses', async (t) => {
    for (const [number, typist] of [bob, bob, alice].entries()) {
      typist.stdin.write(`echo turn-$((${number} + 1))\r`);
      await alice.waitForOutput(`turn-${number + 1}`);
    }
    await act(rows('Guests', 'bob'), 'Put out', { Reason: 'Wrong ticket' }, 'Put out');
    const { stdout, stderr } = await bob.exited;
    t.match(stdout + stderr, 'Wrong ticket');
    await waitFor(async () => (await listed()).items[0].state === 'paused');
    await page.reload();
    await see('paused for moderators');
    t.match(await rows('Events', 'change left').innerText(), /terminal.guest[^]*bob/);
  });

  await step('the recording says who typed when', async (t) => {
    await page.getByRole('link', { name: 'Play' }).click();
    const turns = page.getByRole('region', { name: 'Who typed' }).getByRole('link');
    await turns.nth(1).click();
    t.match((await turns.allInnerTexts()).join('|'), /^\S+\s+alice\s*\|\S+\s+bob\s+guest\|\S+\s+alice\s*$/);
    const [{ atMs }] = await gateway.audit({ type: 'terminal.input' });
    t.equal(new URL(page.url()).searchParams.get('at'), String(atMs));
  });

  await step("a guest's session leads to the owner's", async (t) => {
    const [{ session }] = await gateway.audit({ type: 'terminal.join' });
    await page.goto(`/sessions/${session}`);
    await rows('Channels', 'join the terminal of alice').getByRole('link').click();
    t.ok(await see('Session of alice'));
  });
});
