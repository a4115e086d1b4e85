// Uploads and downloads in the portal with Chromium: the rate, the node's memory, and the echo of a key meanwhile.
//
//   npm run build && node --conditions=sallyport-source test/bench/portal-files.js [MiB]
import { createHash, randomBytes } from 'node:crypto';
import { appendFileSync, createReadStream, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { openConsole } from '../console/browser.js';
import { openTerminal, signInByLink } from '../console/terminal-page.js';
import { startSignOn } from '../sign-on/rig.js';

const MIB = Number(process.argv[2] ?? 400);
const SAMPLE_MS = 100;

async function hashOfFile(path) {
  const hash = createHash('sha256');
  for await (const piece of createReadStream(path)) hash.update(piece);
  return hash.digest('hex');
}

/** Runs in the page. It times each key until the next output, and has downloads saved without a dialog. */
function preparePage() {
  globalThis.showSaveFilePicker = undefined;
  globalThis.echoes = [];
  let typedAt;
  addEventListener('keydown', () => (typedAt ??= performance.now()), true);
  globalThis.WebSocket = class extends WebSocket {
    constructor(url) {
      super(url);
      this.addEventListener('message', ({ data }) => {
        if (typedAt === undefined || typeof data === 'string' || new Uint8Array(data)[0] !== 0) return;
        globalThis.echoes.push(performance.now() - typedAt);
        typedAt = undefined;
      });
    }
  };
}

t.setTimeout(600_000);
t.test(`${MIB} MiB each way`, { timeout: 600_000 }, async (t) => {
  const scene = await startSignOn(t);
  const source = join(scene.dir, 'random');
  for (let written = 0; written < MIB; written++) appendFileSync(source, randomBytes(2 ** 20));
  const browser = await openConsole(t, { url: scene.portalUrl });
  await browser.page.context().addInitScript(preparePage);
  await signInByLink(browser, scene);
  const terminal = await openTerminal(browser, { target: 'web1', login: scene.sshd.login });
  const { page } = terminal;
  page.setDefaultTimeout(300_000);
  await terminal.is('connected');
  await terminal.press('Files');
  await page.getByRole('list', { name: 'Directory' }).waitFor();
  const rss = () => /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${scene.gateway.process.pid}/status`, 'utf8'))[1] >> 10;

  const { pid } = scene.gateway.process;
  const mainThreadSeconds = () => readFileSync(`/proc/${pid}/task/${pid}/schedstat`, 'utf8').split(' ')[0] / 1e9;

  async function measure(name, work, mib) {
    const [start, usedBefore, sizes] = [performance.now(), mainThreadSeconds(), []];
    let seconds;
    const working = work().finally(() => (seconds = (performance.now() - start) / 1000));
    while (seconds === undefined) await Promise.all([sizes.push(rss()), terminal.type('x'), delay(SAMPLE_MS)]);
    const echoes = (await page.evaluate(() => globalThis.echoes.splice(0))).sort((one, other) => one - other);
    const at = (list, share) => Math.round(list[Math.floor((list.length - 1) * share)]);
    console.log(
      `# ${name}: ${(mib / seconds).toFixed(1)} MiB/s; RSS by quarters ${[0, 0.25, 0.5, 0.75, 1].map((s) => at(sizes, s))}`,
      `(most ${Math.max(...sizes)}) MiB; echo median ${at(echoes, 0.5)} ms, 95% ${at(echoes, 0.95)} ms;`,
      `main thread ${Math.round(((mainThreadSeconds() - usedBefore) / seconds) * 100)}%`,
    );
    return working;
  }

  await measure('idle', () => delay(2000), 0);
  await page.locator('input[type=file]').setInputFiles(source);
  await measure('upload', () => page.getByText('Uploaded').waitFor(), MIB);
  await terminal.press('random');
  const download = await measure('download', () => page.waitForEvent('download'), MIB);
  t.equal(await hashOfFile(await download.path()), await hashOfFile(source));
});
