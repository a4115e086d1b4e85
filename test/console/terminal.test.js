// A person's own terminal in the portal, with Chromium and a real sshd.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { TOTP } from 'otpauth';
import t from 'tap';
import { startSignOn } from '../sign-on/rig.js';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { openConsole } from './browser.js';
import { SITE_PEERS } from './site.js';
import { clickTerminal, openTerminal, signInByLink, terminalIn } from './terminal-page.js';

const FLOOD_BYTES = 100_000_000;
const WINDOW_BYTES = 256 * 1024;

function addTargets(policy, { sshd }) {
  const { web1 } = policy.targets;
  Object.assign(policy.targets, { db1: { ...web1 }, files1: { ...web1 }, 'lab-*': { hostKeys: web1.hostKeys } });
  policy.rules[0].targets = ['web1', 'lab-*'];
  const approval = { by: ['group:ops'] };
  policy.rules.push({ name: 'db', who: ['alice'], targets: ['db1'], logins: [sshd.login], allow: ['shell'], approval });
  policy.rules.push({ name: 'files', who: ['alice'], targets: ['files1'], logins: [sshd.login], allow: ['sftp'] });
}

/** Runs in the page. Between the bytes 2 and 3 it sums the output, and it notes the most that was not acknowledged. */
function meterSocket() {
  const meter = (globalThis.meter = { bytes: 0, sum: 0, inFlight: 0, mostInFlight: 0 });
  let isCounting = false;
  globalThis.WebSocket = class extends WebSocket {
    constructor(url) {
      super(url);
      this.addEventListener('message', ({ data }) => {
        if (typeof data === 'string') return;
        const output = new Uint8Array(data, 1);
        meter.mostInFlight = Math.max(meter.mostInFlight, (meter.inFlight += output.length));
        let { sum, bytes } = meter;
        for (let at = 0; at < output.length; at++) {
          if (output[at] === 2 || output[at] === 3) isCounting = output[at] === 2;
          else if (isCounting && ++bytes) sum = (Math.imul(sum, 31) + output[at]) | 0;
        }
        Object.assign(meter, { sum, bytes });
      });
    }
    send(data) {
      if (typeof data === 'string') meter.inFlight -= JSON.parse(data).bytes ?? 0;
      super.send(data);
    }
  };
}

t.test('a terminal in the portal', async (t) => {
  if (!needs(t, ...SITE_PEERS, 'vim')) return;
  const scene = await startSignOn(t, { edit: addTargets });
  const { gateway, portalUrl, sshd, dir } = scene;
  const stranger = createServer((_request, response) => response.setHeader('content-type', 'text/html').end('<p>Hi'));
  await once(stranger.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => stranger.close());
  const strangerUrl = `http://127.0.0.1:${stranger.address().port}`;
  const browser = await openConsole(t, { url: portalUrl }, { origins: [strangerUrl] });
  const { page, step, faults } = browser;
  const clipboard = () => page.evaluate(() => navigator.clipboard.readText());
  const starts = async () => (await gateway.audit({ type: 'session.start' })).filter((one) => one.method === 'portal');

  async function withPrompt(terminal) {
    await terminal.is('connected');
    await terminal.type("PS1='$ '; clear; echo re''ady\n");
    await terminal.shows(/^ready/m);
    return terminal;
  }
  let terminal;

  await step('xterm.js is not loaded before a terminal is', async (t) => {
    await signInByLink(browser, scene);
    const scripts = await page.evaluate(() => performance.getEntriesByType('resource').map(({ name }) => name));
    const assets = scripts.filter((url) => url.endsWith('.js'));
    const texts = await Promise.all(assets.map(async (url) => (await fetch(url)).text()));
    t.ok(texts.some((text) => text.includes('Open terminal')));
    t.notOk(texts.some((text) => text.includes('xterm')));
  });

  await step('a target that allows no shell offers no terminal', async (t) => {
    const offer = (name) => page.getByRole('link', { name: `Open terminal on ${name}` });
    await Promise.all([browser.see('files1'), offer('web1').waitFor(), offer('lab-*').waitFor()]);
    t.equal(await offer('files1').count(), 0);
  });

  await step('a click opens a shell, in which vim follows a resize', async (t) => {
    terminal = await withPrompt(await clickTerminal(browser, 'Open terminal on web1'));
    t.match(await starts(), [{ user: 'alice', source: /^127\.0\.0\.1:/, target: 'web1', login: sshd.login }]);
    const file = join(dir, 'note');
    await terminal.type(`vim -u NONE -n ${file}\n`);
    await terminal.shows(/^~\n~/m);
    const before = (await terminal.rows()).length;
    await terminal.page.setViewportSize({ width: 800, height: 500 });
    const rows = await waitFor(async () => ((now) => now < before && now)((await terminal.rows()).length));
    await terminal.type('igrüße');
    await terminal.key('Escape');
    await waitFor(async () => {
      await terminal.type(':echo "lines" &lines\n');
      return (await terminal.text()).includes(`lines ${rows}`);
    }, 'vim to have the new size');
    await terminal.type(':wq\n');
    await terminal.shows(/^ready/m);
    await terminal.type('stty size\n');
    const [, cols] = await terminal.shows(new RegExp(`^${rows} (\\d+)$`, 'm'));
    await terminal.type(`printf '%0${Number(cols) + 1}d\\n' 7\n`);
    await terminal.shows(new RegExp(`^0{${cols}}\n7$`, 'm'));
    t.equal(readFileSync(file, 'utf8'), 'grüße\n');
  });

  await step('colours are drawn under the content security policy, in both themes', async (t) => {
    await terminal.type("clear; printf '\\033[48;2;1;2;3mtrue\\033[m\\n'\n");
    const cell = terminal.page.locator('.xterm-rows span', { hasText: /^true$/ });
    const styleOf = (locator, name) => locator.evaluate((element, key) => getComputedStyle(element)[key], name);
    await waitFor(async () => (await styleOf(cell, 'backgroundColor')) === 'rgb(1, 2, 3)', 'the true colour');
    const rows = terminal.page.locator('.xterm-rows');
    t.equal(await styleOf(rows, 'color'), 'rgb(26, 33, 43)');
    await terminal.page.emulateMedia({ colorScheme: 'dark' });
    await waitFor(async () => (await styleOf(rows, 'color')) === 'rgb(217, 224, 232)', 'the dark theme');
  });

  await step('copy and paste, by keys and by buttons', async (t) => {
    const select = async (word) => {
      await terminal.type(`clear; echo ${word}\n`);
      await terminal.shows(new RegExp(`^${word}\n\\$$`, 'm'));
      await terminal.page.locator('.xterm-screen').dblclick({ position: { x: 12, y: 8 } });
    };
    await select('first');
    await terminal.key('Control+Shift+C');
    await waitFor(async () => (await clipboard()) === 'first', 'the keys to copy');
    await terminal.type('echo pasted-');
    await terminal.key('Control+Shift+V');
    await terminal.type('\n');
    await terminal.shows(/^pasted-first$/m);

    await select('second');
    await terminal.press('Copy');
    await waitFor(async () => (await clipboard()) === 'second', 'the button to copy');
    await page.evaluate(() => navigator.clipboard.writeText('echo a\x1b[201~b'));
    await terminal.press('Paste');
    t.ok(await terminal.shows(/^\$ echo a\[201~b$/m), 'an escape in the clipboard is not pasted');
    await terminal.key('Control+U');
  });

  await step('a paste that is larger than every window arrives whole', async (t) => {
    const text = Array.from({ length: 100_000 }, (_, number) => `line ${number}\r`).join('');
    const file = join(dir, 'pasted');
    await page.evaluate((all) => navigator.clipboard.writeText(all), text.replaceAll('\r', '\n'));
    await terminal.type(`clear; stty raw -echo; echo g''o; head -c ${text.length} >${file}; stty sane; echo do''ne\n`);
    await terminal.shows(/^go/m);
    await terminal.key('Control+Shift+V');
    await terminal.shows(/done/);
    t.ok(readFileSync(file, 'utf8') === text);
  });

  await step('output alone writes no clipboard and makes no link, and a key leads out', async (t) => {
    await page.evaluate(() => navigator.clipboard.writeText('mine'));
    await terminal.type(`clear; printf '\\033]52;c;eA==\\a\\033]8;;${strangerUrl}\\alink\\033]8;;\\a\\n'\n`);
    await terminal.shows(/^link$/m);
    t.equal(await terminal.page.locator('.xterm-rows [class*=xterm-underline]').count(), 0);
    t.equal(await clipboard(), 'mine');
    await terminal.key('Control+Shift+F6');
    t.match(await terminal.page.evaluate(() => document.activeElement.textContent), 'Copy');
  });

  await step('the tab warns before it closes, shows the exit status, and reconnects', async (t) => {
    const warned = once(terminal.page, 'dialog');
    await terminal.page.close({ runBeforeUnload: true });
    const [dialog] = await warned;
    t.equal(dialog.type(), 'beforeunload');
    await dialog.dismiss();
    await terminal.type('exit 3\n');
    t.equal(await terminal.ending(), 'The program exited with status 3.');

    const { recording } = await gateway.waitForEvent({ type: 'recording.end' });
    t.match((await gateway.api('GET', `/v1/recordings/${recording}`)).body, 'pasted-first', 'it was recorded');

    await terminal.page.setViewportSize({ width: 360, height: 640 });
    await terminal.press('Reconnect');
    await withPrompt(terminal);
    t.equal(await terminal.page.evaluate(() => document.documentElement.scrollWidth), 360, 'it fits a phone');
    await terminal.page.close();
    await waitFor(async () => (await gateway.audit({ type: 'session.end' })).length === 3, 'a closed tab to end it');
  });

  await step('erasing up to the last cell of a new screen does not stop it', async (t) => {
    const fresh = await openTerminal(browser, { target: 'web1' });
    await fresh.is('connected');
    await fresh.type("printf '\\033[999;999H\\033[1J'; echo; echo al''ive\n");
    t.ok(await fresh.shows(/alive/));
    await fresh.page.close();
  });

  await step('100 MB of output arrive whole, with at most one window on its way', async (t) => {
    const flood = Buffer.alloc(FLOOD_BYTES);
    for (let at = 0; at < FLOOD_BYTES; at += 100) flood.write(`${`${at}`.padEnd(98, ' .')}\r\n`, at, 'latin1');
    writeFileSync(join(dir, 'flood'), flood);
    const big = terminalIn(await page.context().newPage());
    await big.page.addInitScript(meterSocket);
    await big.page.goto('/terminal?target=web1');
    await big.press('Connect');
    await withPrompt(big);
    await big.type(`stty -opost; printf '\\2'; cat ${join(dir, 'flood')}; printf '\\3'; exit\n`);
    big.page.setDefaultTimeout(240_000);
    t.equal(await big.ending(), 'The program exited with status 0.');
    await big.shows(`${FLOOD_BYTES - 100} .`);
    let sum = 0;
    for (let at = 0; at < FLOOD_BYTES; at++) sum = (Math.imul(sum, 31) + flood[at]) | 0;
    const meter = await big.page.evaluate(() => globalThis.meter);
    t.has(meter, { bytes: FLOOD_BYTES, sum });
    t.ok(meter.mostInFlight <= WINDOW_BYTES, `${meter.mostInFlight} bytes in flight`);
    await big.page.close();
  });

  await step('a page of another origin opens nothing, by a WebSocket or by a link', async (t) => {
    const before = (await starts()).length;
    const other = await page.context().newPage();
    const tryToOpen = (tab) =>
      tab.evaluate(
        (url) =>
          new Promise((resolve) => {
            const socket = new WebSocket(url);
            socket.addEventListener('open', () => resolve('open') ?? socket.close());
            socket.addEventListener('error', () => resolve('refused'));
          }),
        `${portalUrl.replace('http', 'ws')}/v1/me/terminal`,
      );
    await other.goto(strangerUrl);
    t.equal(await tryToOpen(page), 'open', "the portal's own page may");
    t.equal(await tryToOpen(other), 'refused');
    // With 401, the browser would have held the cookie back, and the origin would not have been tested.
    await waitFor(() => faults.length > 0);
    t.match(faults.splice(0), [/Unexpected response code: 403/]);

    await other.evaluate((url) => location.assign(url), `${portalUrl}/terminal?target=web1&login=${sshd.login}`);
    await other.getByRole('button', { name: 'Connect', exact: true }).waitFor();
    t.equal((await starts()).length, before);
    await other.close();
  });

  await step('a pattern asks for a name, and a refusal is put in words', async (t) => {
    const lab = await clickTerminal(browser, 'Open terminal on lab-*');
    await lab.page.getByLabel('Target', { exact: true }).fill('nowhere');
    await lab.press('Connect');
    t.match(await lab.ending(), /^Access denied/);
    await lab.page.close();
  });

  await step('a target on request asks for a reason, and opens once it is approved', async (t) => {
    const db = await clickTerminal(browser, 'Open terminal on db1');
    await db.shows(/Reason:/);
    await db.type('an incident\n');
    await db.shows(/waits for approval/);
    const carol = scene.browser();
    await carol.signIn('carol');
    const [request] = (await carol.api('GET', '/v1/me/requests')).body.items;
    t.has(request, { user: 'alice', target: 'db1', reason: 'an incident' });
    await carol.api('POST', `/v1/me/requests/${request.id}/approve`);
    await gateway.waitForEvent({ type: 'shell.start' }, ({ grant }) => grant === request.id);
    terminal = await withPrompt(db);
  });

  await step('a lock ends it in mid-session', async (t) => {
    await gateway.api('POST', '/v1/locks', { target: 'db1', reason: 'for repairs' });
    t.equal(await terminal.ending(), 'This target is locked: for repairs.');
    await terminal.page.close();
  });

  await step('it asks for a one-time code, and signing out ends it', async (t) => {
    const { secret } = (await gateway.api('POST', '/v1/users/alice/totp', {})).body;
    await scene.setPolicy((policy) => void (policy.rules[0].mfa = true));
    terminal = await openTerminal(browser, { target: 'web1' });
    await terminal.answer('One-time code', 'wrong');
    await terminal.page.getByText('That was not accepted').waitFor();
    await terminal.answer('One-time code', new TOTP({ secret }).generate());
    await withPrompt(terminal);

    const { session } = (await starts()).at(-1);
    await browser.press('Sign out');
    const { reason } = await gateway.waitForEvent({ type: 'session.end', session });
    t.equal(reason, 'the sign-in to the portal has ended');
    await terminal.page.getByText(/The sign-in to the portal has ended|You were signed out/).waitFor();
  });
});
