// The console and the portal in headless Chromium.
import { chromium } from 'playwright-core';
import { findProgram } from '../support/peers.js';

const WAIT_MS = 60_000;
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  // Nothing leaves loopback, not even by a redirect.
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];
/** The browser logs each answer that is not a success. Tests ask for those on purpose, and check what the page says. */
const EXPECTED_LOG = /^Failed to load resource: (the server responded with a status of 4\d\d|net::ERR_CONNECTION)/;

/**
 * Opens the console of a gateway. Beside the `page` it gives `faults`: script errors, violations of the content security
 * policy, logged errors, native dialogs and requests to any other origin. `step` is a subtest that fails on any of them.
 * The options are Playwright's, and `origins`: those that the browser may visit beside the console's.
 */
export async function openConsole(t, gateway, { origins = [], ...options } = {}) {
  const browser = await chromium.launch({ executablePath: findProgram('chromium'), args: FLAGS });
  t.teardown(() => browser.close());
  const permissions = ['clipboard-read', 'clipboard-write'];
  const context = await browser.newContext({
    baseURL: gateway.url,
    viewport: { width: 1360, height: 860 },
    permissions,
    ...options,
  });
  context.setDefaultTimeout(WAIT_MS);

  const faults = [];
  context.on('weberror', (event) => faults.push(`script error: ${event.error().stack}`));
  context.on('console', (message) => {
    if (message.type() === 'error' && !EXPECTED_LOG.test(message.text())) faults.push(`logged: ${message.text()}`);
  });
  context.on('request', (request) => {
    if (![gateway.url, ...origins].includes(new URL(request.url()).origin))
      faults.push(`outside request: ${request.url()}`);
  });
  await context.exposeFunction('reportViolation', (text) => faults.push(`policy violation: ${text}`));
  await context.addInitScript(() => {
    addEventListener('securitypolicyviolation', (event) => {
      globalThis.reportViolation(`${event.violatedDirective} ${event.blockedURI}`);
    });
  });
  const page = await context.newPage();
  page.on('dialog', (dialog) => {
    faults.push(`native dialog: ${dialog.message()}`);
    void dialog.dismiss();
  });
  await page.goto('/');

  const dialog = page.getByRole('dialog');
  const press = (name, within = page) => within.getByRole('button', { name, exact: true }).click();

  /** Fills fields by label; `{ choose }` picks an option. */
  async function fill(fields, within = page) {
    for (const [label, value] of Object.entries(fields)) {
      const field = within.getByLabel(label, { exact: true }).and(page.locator('input, select, textarea'));
      await (value.choose === undefined ? field.fill(value) : field.selectOption(value.choose));
    }
  }

  async function logInAtProvider(login) {
    await fill({ Account: login });
    await press('Sign in');
  }

  return {
    page,
    faults,
    dialog,
    press,
    fill,
    step: (name, body) =>
      t.test(name, async (t) => {
        await body(t);
        t.same(faults.splice(0), [], 'the browser saw no fault');
      }),
    async signIn(token = gateway.token) {
      await fill({ 'API token': token });
      await press('Sign in');
      await page.getByRole('navigation', { name: 'Pages', includeHidden: true }).waitFor({ state: 'attached' });
    },
    /** Goes from the sign-in page to the provider, and logs in there. */
    async signOn(login) {
      await page.getByRole('link', { name: 'Sign in with single sign-on' }).click();
      await logInAtProvider(login);
    },
    logInAtProvider,
    async go(name) {
      const menu = page.getByRole('button', { name: 'Menu', exact: true });
      await page.getByRole('navigation', { name: 'Pages' }).or(menu).first().waitFor();
      if (await menu.isVisible()) await menu.click();
      await page.getByRole('navigation', { name: 'Pages' }).getByRole('link', { name, exact: true }).click();
      await page.getByRole('heading', { level: 1, name }).waitFor();
    },
    /** Waits for text, and gives the whole text of the element that holds it. */
    see: (text, within = page) => within.getByText(text).first().innerText(),
    /** The rows of a table that hold some text. */
    rows: (table, hasText) =>
      page.getByRole('table', { name: table, exact: true }).locator('tbody tr').filter({ hasText }),
    /** Presses a button, fills the dialog that it opens, and confirms. */
    async act(within, button, fields, confirm) {
      await press(button, within);
      await fill(fields, dialog);
      await press(confirm, dialog);
    },
    /** What a copy button puts on the clipboard. */
    async copy(label) {
      await press(`Copy ${label}`);
      await page.getByRole('button', { name: `Copied ${label}` }).waitFor();
      return page.evaluate(() => navigator.clipboard.readText());
    },
  };
}
