// The Files panel beside the portal's terminal, with Chromium and a real sshd.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import t from 'tap';
import { MAX_HELD_BYTES, STREAM_ABOVE_BYTES } from '../../services/console/src/portal/files/sinks.ts';
import { startSignOn } from '../sign-on/rig.js';
import { GESFTPSERVER, needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { openConsole } from './browser.js';
import { hashOf, sftpTarget } from './sftp-target.js';
import { SITE_PEERS } from './site.js';
import { openTerminal, signInByLink } from './terminal-page.js';

const MIB = 1024 * 1024;
const MARKUP = '<img src=x onerror=alert(1)>';

/** Runs in the page. After `stall.after` more frames about files, it takes no more of them until `stall.end()`. */
function stallFiles() {
  const held = [];
  const stall = (globalThis.stall = { after: Infinity, bytes: 0, held });
  stall.end = () => ((stall.after = Infinity), held.splice(0).forEach((deliver) => deliver()));
  globalThis.WebSocket = class extends WebSocket {
    constructor(url) {
      super(url);
      this.addEventListener('message', (event) => {
        const { data, isTrusted } = event;
        if (!isTrusted || typeof data === 'string' || new Uint8Array(data)[0] !== 1) return;
        if (stall.after-- > 0) return void (stall.bytes += data.byteLength);
        event.stopImmediatePropagation();
        held.push(() => this.dispatchEvent(new MessageEvent('message', { data })));
      });
    }
  };
}

/** Runs in the page. A headless browser has no dialog for saving, so this picks a file in the page's own storage. */
function pickWithoutDialog() {
  globalThis.showSaveFilePicker = async ({ suggestedName }) =>
    (await navigator.storage.getDirectory()).getFileHandle(suggestedName, { create: true });
}

t.test('files in the portal', async (t) => {
  if (!needs(t, ...SITE_PEERS, 'gesftpserver')) return;
  const target = sftpTarget(t);
  const { at, names, text, serve } = target;
  const scene = await startSignOn(t, { sshd: target.sshd });
  const { gateway } = scene;
  const browser = await openConsole(t, { url: scene.portalUrl });
  await browser.page.context().addInitScript(stallFiles);
  await browser.page.context().addInitScript(pickWithoutDialog);
  await signInByLink(browser, scene);
  const eventOf = (type, path) => gateway.waitForEvent({ type }, (event) => event.path.startsWith(path));
  const sparse = (name, size) => (fs.writeFileSync(at(name), 'start'), fs.truncateSync(at(name), size));

  /** A subtest with a new terminal, whose panel is open. */
  const withPanel = (name, prepare, body) =>
    browser.step(name, async (t) => {
      await prepare();
      const terminal = await openTerminal(browser, { target: 'web1', login: scene.sshd.login });
      const { page } = terminal;
      t.teardown(() => page.close());
      await terminal.is('connected');
      await terminal.press('Files');
      const panel = page.getByRole('region', { name: 'Files' });
      await panel.locator('.directory[aria-busy=false]').waitFor({ state: 'attached' });
      const latest = panel.getByRole('list', { name: 'Transfers' }).getByRole('listitem');
      const press = (label) => panel.getByRole('button', { name: label, exact: true }).click();
      const downloads = [];
      page.on('download', (download) => downloads.push(download));
      await body(t, {
        terminal,
        page,
        panel,
        press,
        downloads,
        /** Waits for a transfer that shows this text, and gives all of its text. */
        transfer: (hasText) => latest.filter({ hasText }).first().innerText(),
        async upload(files) {
          const [chooser] = await Promise.all([page.waitForEvent('filechooser'), press('Upload')]);
          const mimeType = 'application/octet-stream';
          await chooser.setFiles(Object.entries(files).map(([name, buffer]) => ({ name, mimeType, buffer })));
        },
        async download(act) {
          const [download] = await Promise.all([page.waitForEvent('download'), act()]);
          return { name: download.suggestedFilename(), content: fs.readFileSync(await download.path()) };
        },
        async enter(path) {
          await panel.getByLabel('Path').fill(path);
          await page.keyboard.press('Enter');
        },
        /** Starts a transfer, and stalls it in its middle. */
        async stalled(act) {
          await page.evaluate(() => Object.assign(globalThis.stall, { after: 20, bytes: 0 }));
          await act();
          await page.waitForFunction(() => globalThis.stall.held.length > 0);
        },
        resume: () => page.evaluate(() => globalThis.stall.end()),
      });
    });

  for (const [server, command] of Object.entries({ OpenSSH: undefined, gesftpserver: `exec ${GESFTPSERVER}` })) {
    await withPanel(
      `files move both ways in the terminal's own session, and are audited, with ${server}`,
      () => serve({}, command),
      async (t, { upload, download, transfer, press }) => {
        const content = randomBytes(3 * MIB + 1);
        await upload({ 'a file.bin': content, empty: Buffer.alloc(0) });
        await Promise.all([transfer('Uploaded 3 MiB'), transfer('Uploaded 0 B')]);
        t.same(names(), ['a file.bin', 'empty']);
        t.equal(hashOf(fs.readFileSync(at('a file.bin'))), hashOf(content));
        const back = await download(() => press('a file.bin'));
        t.same([back.name, hashOf(back.content)], ['a file.bin', hashOf(content)]);
        t.equal((await download(() => press('empty'))).content.length, 0);

        const path = at('a file.bin');
        const { session } = (await gateway.audit({ type: 'shell.start' })).at(-1);
        const common = { user: 'alice', target: 'web1', session, result: 'ok' };
        const written = await eventOf('file.write', path);
        t.match(written, { ...common, path: /bin\.\w{8}\.part$/, bytes: content.length });
        t.has(await eventOf('file.rename', path), { ...common, path: written.path, newPath: path });
        t.has(await eventOf('file.read', path), { ...common, path, bytes: content.length });
      },
    );
  }

  const latin = () => Buffer.concat([Buffer.from(at('caf')), Buffer.of(0xe9)]);
  await withPanel(
    'odd names stay text, and odd files arrive whole',
    () => {
      serve({ [`${MARKUP}.html`]: MARKUP, 'two\nlines "quoted"': 'lines', 'photo\u202egnp.exe': 'turned' });
      fs.mkdirSync(latin());
      fs.writeFileSync(Buffer.concat([latin(), Buffer.from('/inner')]), 'inner');
      fs.symlinkSync('/proc/version', at('link'));
    },
    async (t, { page, panel, press, download, enter }) => {
      const shown = ['caf\\xe9', `${MARKUP}.html`, 'link', 'photo\\u{202e}gnp.exe', 'two\\nlines "quoted"'];
      t.same(await panel.getByRole('list', { name: 'Directory' }).getByRole('button').allTextContents(), shown);
      const saved = [];
      for (const name of shown.slice(1)) saved.push(await download(() => press(name)));
      t.same(
        saved.map(({ name, content }) => [name, String(content)]),
        [
          ['_img src=x onerror=alert(1)_.html', MARKUP],
          ['link', fs.readFileSync('/proc/version', 'utf8')],
          ['photo_gnp.exe', 'turned'],
          ['two_lines _quoted_', 'lines'],
        ],
      );
      t.equal(await panel.locator('img').count(), 0);
      t.equal(page.context().pages().length, 2, 'nothing was opened as a page');
      t.has(await eventOf('file.read', at('link')), { realPath: '/proc/version' });

      await press('caf\\xe9');
      await panel.getByRole('button', { name: 'inner' }).waitFor();
      t.equal(String((await download(() => enter(`${at('caf\\xe9')}/inner`))).content), 'inner');
      await enter('absent');
      t.match(await panel.getByRole('alert').innerText(), /No such file/);
      await enter('~');
      await panel.getByRole('button', { name: 'link' }).waitFor();
    },
  );

  await withPanel(
    'a dropped file replaces another only when the person agrees',
    () => serve({ 'site.conf': 'old' }),
    async (t, { page, panel, press, transfer }) => {
      async function drop() {
        const dataTransfer = await page.evaluateHandle(() => {
          const dropped = new DataTransfer();
          dropped.items.add(new File(['newer'], 'site.conf'));
          return dropped;
        });
        await panel.dispatchEvent('drop', { dataTransfer });
        await transfer('A file of this name exists (3 B)');
      }
      await drop();
      await press('Cancel');
      await transfer('Cancelled');
      t.equal(text('site.conf'), 'old');
      await drop();
      await press('Replace');
      await transfer('Uploaded');
      t.same([text('site.conf'), names()], ['newer', ['site.conf']]);
    },
  );

  await withPanel(
    'a stalled page holds the target back, while typing goes on, and a cancelled transfer leaves nothing',
    () => (serve({ kept: 'old' }), sparse('big', 100 * MIB)),
    async (t, { terminal, page, press, stalled, resume, transfer, upload, downloads }) => {
      await stalled(() => press('big'));
      await terminal.type('echo typed-$((6*7))\n');
      await terminal.shows(/typed-42/);
      await press('Cancel');
      await resume();
      t.match(await transfer('Cancelled'), 'Nothing was saved');
      const [{ bytes }, taken] = [await eventOf('file.read', at('big')), await page.evaluate(() => stall.bytes)];
      t.ok(bytes > 0 && bytes <= taken + MIB, `the target gave ${bytes} bytes, and the page had taken ${taken}`);
      t.same(downloads, []);

      await press('Clear');
      await upload({ kept: randomBytes(4 * MIB) });
      await stalled(() => press('Replace'));
      t.match(names(), ['big', 'kept', /^kept\.\w{8}\.part$/]);
      await press('Cancel');
      await resume();
      t.match(await transfer('Cancelled'), 'Nothing was changed on the target');
      t.same([text('kept'), names()], ['old', ['big', 'kept']]);

      await stalled(() => upload({ left: randomBytes(4 * MIB) }));
      await page.close();
      await waitFor(() => names().length === 2, 'a closed tab to have its part removed');
    },
  );

  await withPanel(
    'a large file goes straight to the disk, or is refused before it starts',
    () => (serve(), sparse('large', STREAM_ABOVE_BYTES + 1), sparse('huge', MAX_HELD_BYTES + 1)),
    async (t, { page, press, stalled, resume, transfer }) => {
      const onDisk = () =>
        page.evaluate(async () => {
          const files = await Array.fromAsync((await navigator.storage.getDirectory()).values(), (f) => f.getFile());
          return Promise.all(files.map(async (file) => [file.name, file.size, await file.slice(0, 5).text()]));
        });
      await press('large');
      await transfer('This file has 128 MiB');
      await stalled(() => press('Choose where to save it'));
      await press('Cancel');
      await resume();
      await transfer('Cancelled');
      t.same(await onDisk(), []);

      // Its size is only a hint, and a small file is quick.
      await press('large');
      await transfer('This file has 128 MiB');
      fs.truncateSync(at('large'), 2 * MIB);
      await press('Choose where to save it');
      await transfer('Downloaded 2 MiB');
      t.same(await onDisk(), [['large', 2 * MIB, 'start']]);

      await page.evaluate(() => (globalThis.showSaveFilePicker = undefined));
      await press('huge');
      t.match(await transfer('Failed'), 'This browser can download at most 1 GiB');
      t.notOk((await gateway.audit({ type: 'file.open' })).some(({ path }) => path === at('huge')));
    },
  );

  const ruleWith = (fields) => () => {
    serve({ notes: 'read me' });
    return scene.setPolicy((policy) => Object.assign(policy.rules[0], fields));
  };
  await withPanel(
    'readOnly allows a download and refuses an upload',
    ruleWith({ readOnly: true }),
    async (t, { press, download, upload, transfer }) => {
      t.equal(String((await download(() => press('notes'))).content), 'read me');
      await upload({ new: Buffer.from('x') });
      t.match(await transfer('Failed'), /Failed\s+The gateway allows only reading here/);
      t.same(names(), ['notes']);
      t.has(await eventOf('file.write', at('new')), { user: 'alice', result: 'denied' });
    },
  );

  const shellOnly = { allow: ['shell'], destinations: undefined, binds: undefined };
  await withPanel("a rule without sftp gives the gateway's reason", ruleWith(shellOnly), async (t, { panel }) => {
    const { reason } = await gateway.waitForEvent({ type: 'access.denied' }, ({ action }) => action === 'sftp');
    t.match(await panel.getByRole('alert').innerText(), reason);
    t.ok(await panel.getByRole('button', { name: 'Upload' }).isDisabled());
  });

  const moderated = { moderated: { by: ['group:ops'] }, allow: ['shell'], destinations: undefined, binds: undefined };
  await withPanel(
    'a moderated account has no files, though another rule allows sftp',
    () => scene.setPolicy(({ rules }) => rules.push({ ...rules[0], ...moderated, name: 'four-eyes' })),
    async (t, { panel }) => t.match(await panel.getByRole('alert').innerText(), /moderat/),
  );

  await withPanel(
    'a lock cuts both transfers, and neither looks complete',
    async () => (await scene.setPolicy(), serve({ kept: 'old' }), sparse('big', 100 * MIB)),
    async (t, { page, press, upload, stalled, transfer, downloads }) => {
      await upload({ kept: randomBytes(40 * MIB) });
      await transfer('A file of this name exists');
      await page.evaluate(() => (globalThis.stall.after = 1));
      await press('big');
      await page.waitForFunction(() => globalThis.stall.held.length > 0);
      await press('Replace');
      await page.waitForFunction(() => globalThis.stall.held.length > 1);
      await stalled(() => page.evaluate(() => globalThis.stall.held.splice(0).forEach((deliver) => deliver())));
      t.match(await gateway.api('POST', '/v1/locks', { user: 'alice', reason: 'laptop lost' }), { status: 201 });

      t.match(await transfer('Nothing was saved'), 'Failed');
      const said = await transfer('was not changed');
      const [, , part] = names();
      t.match(said, 'Failed');
      t.match(said, `An unfinished copy may be left at ${at(part)}`);
      t.same([text('kept'), downloads], ['old', []]);
      t.has(await eventOf('file.read', at('big')), { result: 'incomplete' });
      t.has(await eventOf('file.write', at('kept')), { result: 'incomplete' });
    },
  );
});
