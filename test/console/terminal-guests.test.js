// Watching, joining, inviting and moderating in the portal, beside real ssh.
import t from 'tap';
import { loggedNoError } from '../access/cast.js';
import { actorsOf, makePeople, SHELL } from '../sharing/people.js';
import { needs } from '../support/peers.js';
import { freePort, waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { openConsole } from './browser.js';
import { SITE_PEERS } from './site.js';
import { clickTerminal, openTerminal, signInByLink } from './terminal-page.js';

/** Each that xterm.js answers. */
const QUERIES = [
  '[c',
  '[>c',
  '[5n',
  '[6n',
  '[?6n',
  '[4$p',
  '[?25$p',
  'P$qm\x1b\\',
  ']4;1;?\x07',
  ']11;?\x07',
  '[?1004h',
];

t.test('guests in the portal', async (t) => {
  if (!needs(t, ...SITE_PEERS)) return;
  const [people, listen] = [await makePeople(t), `127.0.0.1:${await freePort()}`];
  const scene = await startScene(t, { edit: people.add, config: { workers: 1, portal: { listen } } });
  const actors = actorsOf(scene, people);
  const browser = await openConsole(t, { url: `http://${listen}` });
  const { page, step } = browser;
  const signInAs = (name) => signInByLink(browser, { ssh: () => actors.run(name, 'web') });
  const ways = async () => {
    await page.getByRole('link', { name: 'Shared', exact: true }).click();
    const list = page.getByRole('list', { name: 'Terminals' });
    await list.waitFor();
    return list.getByRole('link').allInnerTexts();
  };
  const owner = await actors.shell(t);

  await step("a watcher has the current screen at the owner's size, and cannot type", async (t) => {
    owner.type('echo ear""lier\r');
    await owner.sees('earlier');
    await signInAs('carol');
    t.same(await ways(), ['Watch']);
    const guest = await clickTerminal(browser, 'Watch alice on web1');
    await guest.shows(/^earlier/m);
    await guest.is('read-only');
    await guest.is('Guests: carol');
    t.equal((await guest.rows()).length, 30);
    await guest.type('ignored');
    owner.resize({ cols: 240, rows: 70 });
    await waitFor(async () => (await guest.rows()).length === 70, "the owner's new size");
    owner.resize({ cols: 100, rows: 30 });
    await guest.press('Leave');
    t.equal(await guest.ending(), 'You left.');
    await scene.gateway.waitForEvent({ type: 'terminal.leave', user: 'carol' });
    t.notMatch(owner.raw(), 'ignored');
    await guest.page.close();
  });

  await step('someone who joins types, and their page answers no query', async (t) => {
    // The gateway's filter lets no query through, so these are put into the page's WebSocket.
    await page.context().addInitScript(() => {
      globalThis.WebSocket = class extends WebSocket {
        typed = '';
        send(data) {
          globalThis.socket = this;
          if (typeof data !== 'string') this.typed += new TextDecoder().decode(data.subarray(1));
          super.send(data);
        }
      };
    });
    await signInAs('bob');
    t.same(await ways(), ['Watch', 'Join']);
    const guest = await clickTerminal(browser, 'Join alice on web1');
    await guest.is('you may type');
    const output = `\0${QUERIES.map((query) => `\x1b${query}`).join('')}asked`;
    await guest.page.evaluate((text) => {
      globalThis.socket.dispatchEvent(new MessageEvent('message', { data: new TextEncoder().encode(text).buffer }));
    }, output);
    await guest.shows(/asked/);
    await guest.type('echo fr""om bob\n');
    await owner.sees('from bob');
    t.equal(await guest.page.evaluate(() => globalThis.socket.typed), 'echo fr""om bob\r');
    await guest.page.close();
  });

  await step('the owner of a terminal in the browser invites, and withdraws it', async (t) => {
    await signInAs('alice');
    const own = await clickTerminal(browser, 'Open terminal on web1');
    await own.is('connected');
    await own.type("echo mi''ne\n");
    await own.shows(/mine/);
    const dialog = own.page.getByRole('dialog');
    async function invite(user, mode) {
      await dialog.getByLabel('User').fill(user);
      await dialog.getByLabel('They may').selectOption(mode);
      await browser.press('Invite', dialog);
    }
    await own.press('Invite');
    await invite('frank', 'watch');
    t.match(await dialog.getByRole('alert').innerText(), /policy/);
    await invite('erin', 'watch');
    await own.page.getByText('erin is invited').waitFor();
    const { session } = await scene.gateway.waitForEvent({ type: 'terminal.invite' });
    const erin = await actors.enter(t, 'erin', `watch ${session}`);
    await erin.sees('mine');
    await own.shows(/erin/);
    await own.is('Guests: erin');
    await own.press('Invite');
    await invite('erin', 'cancel');
    await erin.sees(/invitation was withdrawn/);
    await own.page.close();
  });

  await step('a moderator starts a terminal, pauses it by freezing, and ends it', async (t) => {
    const dora = await actors.start(t, 'dora', SHELL);
    await signInAs('lee');
    t.same(await ways(), ['Moderate']);
    await browser.see('waits for moderators');
    const frozen = await clickTerminal(browser, 'Moderate dora on web1');
    await frozen.is('you moderate');
    await dora.sees(/^\$/m);

    // The browser goes on answering the WebSocket's own pings.
    const debug = await page.context().newCDPSession(frozen.page);
    await debug.send('Debugger.enable');
    await debug.send('Debugger.pause');
    const joined = await scene.gateway.waitForEvent({ type: 'terminal.join', user: 'lee' });
    const pause = await dora.event('terminal.pause', ({ seq }) => seq > joined.seq);
    t.ok(Date.parse(pause.time) - Date.parse(joined.time) < 45_000, 'sooner than for a page that does not moderate');
    await debug.detach();
    t.equal(await frozen.ending(), 'The page stopped answering.');

    await frozen.press('Reconnect');
    await dora.event('terminal.resume', ({ seq }) => seq > pause.seq);
    await frozen.press('End');
    await frozen.press('End terminal');
    t.has(await dora.event('session.kill'), { actor: 'lee' });
    t.match(await frozen.ending(), /lee/);
  });

  await step("a moderator reads the whole command, whatever the owner's size and output", async (t) => {
    const words = Array.from({ length: 24 }, (_, at) => `word${at}`).join('_');
    const command = `read line; printf '\\033[H\\033[2J\\033[3Jwiped'; sleep 600 # ${words}`;
    const dora = await actors.start(t, 'dora', command, { size: { cols: 2, rows: 1 } });
    const moderator = await openTerminal(browser, { id: dora.id, mode: 'watch' });
    await moderator.shows(/the session starts/);
    t.match((await moderator.rows()).join(''), words, 'on the screen');
    dora.type('\r');
    await moderator.shows(/^wiped/m);
    t.match(await moderator.page.getByRole('region', { name: 'What you moderate' }).innerText(), command, 'above it');
    await moderator.page.close();
  });

  await step('someone with no right to any sees none', async (t) => {
    await signInAs('frank');
    await page.goto('/shared');
    t.ok(await browser.see('There is no terminal that you may enter'));
  });
  loggedNoError(t, scene);
});
