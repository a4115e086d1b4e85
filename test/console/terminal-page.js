// The portal's terminal in Chromium. `browser` is what `openConsole` gives, and is signed in to the portal.
import { waitFor } from '../support/processes.js';

/** Drives a tab that shows the terminal's page. */
export function terminalIn(page) {
  const press = (name) => page.getByRole('button', { name, exact: true }).click();
  /** The rows in view, without the spaces at their ends. */
  const rows = async () =>
    (await page.locator('.xterm-rows > div').allTextContents()).map((row) => row.replaceAll('\xa0', ' ').trimEnd());
  const text = async () => (await rows()).join('\n');
  const focus = () => page.locator('.xterm-helper-textarea').focus();
  return {
    page,
    press,
    rows,
    text,
    /** Waits until the screen matches, and gives the match. */
    shows: (pattern) => waitFor(async () => (await text()).match(pattern), `${pattern} on the screen`),
    /** Waits for a word in the toolbar, such as `connected` or `you moderate`. */
    is: (word) => page.locator('header').getByText(word).first().waitFor(),
    /** Types into the terminal. A line break is Enter. */
    type: (keys) => focus().then(() => page.keyboard.type(keys)),
    /** One key, by Playwright's name: `Escape`, `Control+C`. */
    key: (name) => focus().then(() => page.keyboard.press(name)),
    /** Answers a question of the login. */
    async answer(label, value) {
      await page.getByLabel(label).fill(value);
      await press('Continue');
    },
    /** Waits for the end, and gives what the page says of it. */
    ending: () =>
      page
        .locator('.notice', { hasText: 'Reconnect' })
        .locator('div')
        .innerText()
        .then((said) => said.trim()),
  };
}

/** Clicks a link that opens a terminal's tab, such as `Open terminal on web1` or `Watch alice on web1`. */
export async function clickTerminal({ page }, name) {
  const [tab] = await Promise.all([
    page.context().waitForEvent('page'),
    page.getByRole('link', { name, exact: true }).first().click(),
  ]);
  return terminalIn(tab);
}

/** Opens a tab at the address of `{ target, login }` or `{ id, mode }`, and presses its button. */
export async function openTerminal({ page }, place) {
  const terminal = terminalIn(await page.context().newPage());
  await terminal.page.goto(`/terminal?${new URLSearchParams(place)}`);
  await terminal.press({ watch: 'Watch', join: 'Join' }[place.mode] ?? 'Connect');
  return terminal;
}

/** Signs in by the link that `ssh gw web` prints. `client` is a scene, or what `clientOf` gives. */
export async function signInByLink({ page }, client) {
  await page.goto((await client.ssh(['gw', 'web'])).stdout.trim());
  await page.getByRole('heading', { name: 'My targets' }).waitFor();
}
