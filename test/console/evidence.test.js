import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { openStore } from '@sallyport/store';
import t from 'tap';
import { sshConfig } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { run, waitFor } from '../support/processes.js';
import { openConsole } from './browser.js';
import { SITE_PEERS, startSite } from './site.js';

const MARKUP = '<img src=x onerror=alert(1)>';
/** More events than one page holds. */
const COMMANDS = 6;

t.test('audit and recordings in the console', async (t) => {
  if (!needs(t, ...SITE_PEERS)) return;
  const { gateway, keys, ssh, shell } = await startSite(t);
  await ssh(['alice+web1@gw', `echo '${MARKUP}' 'a\u202eb'; cat`], { input: 'fed to cat\nsecond line\n' });
  // ssh takes such a name only from a configuration file.
  const mallory = sshConfig(gateway.dir, {
    identity: keys.bob.file,
    options: { User: '<i>mallory</i>', Port: gateway.sshPort },
  });
  await run('ssh', ['-F', mallory, '127.0.0.1', 'true']);
  for (let i = 0; i < COMMANDS; i++) await ssh(['bob+web1@gw', `echo ${i}`]);
  const terminal = await shell('alice');
  terminal.stdin.write(`echo needle-$((6 * 7)); sleep 1; printf '\\033[2J'; echo later-$((6 * 8)); sleep 1; exit\n`);
  await terminal.exited;
  await gateway.waitForEvent({ type: 'recording.end', user: 'alice' }, ({ durationMs }) => durationMs > 1500);

  const { page, dialog, step, signIn, go, see, rows, act, press, fill, copy } = await openConsole(t, gateway);
  await signIn();
  async function download(button, fields, name) {
    const [saved] = await Promise.all([page.waitForEvent('download'), act(page, button, fields, 'Download')]);
    await saved.saveAs(join(gateway.dir, name));
    return join(gateway.dir, name);
  }

  await step('markup and direction marks stay text', async (t) => {
    t.match(await rows('Refusals', 'auth.failure').innerText(), '<i>mallory</i>');
    for (const name of ['Sessions', 'Recordings']) {
      await go(name);
      t.match(await rows(name, 'onerror').innerText(), `'${MARKUP}' 'a\\u{202e}b'`);
      t.equal(await page.locator('main img, main i').count(), 0);
    }
  });

  await step('the audit log pages and filters', async (t) => {
    await go('Audit');
    await press('Load more');
    await rows('Events', 'node.start').waitFor();
    t.equal(await rows('Events').count(), (await gateway.audit()).length);
    await fill({ 'Event type': 'exec.start', User: 'bob' });
    await press('Search');
    await waitFor(async () => (await rows('Events').count()) === COMMANDS);
    await press('Details', rows('Events', 'echo 3'));
    const { hash } = await gateway.waitForEvent({ type: 'exec.start' }, ({ command }) => command === 'echo 3');
    t.ok(await see(hash));
  });

  await step('an export keeps the filters, and the command line verifies a whole one', async (t) => {
    const csv = readFileSync(await download('Export', { Format: { choose: 'csv' } }, 'bob.csv'), 'utf8');
    t.equal(csv.trim().split('\n').length, COMMANDS + 1);
    await press('Clear');
    t.match(await gateway.cli(['audit', 'verify', await download('Export', {}, 'all.jsonl')]), { code: 0 });
  });

  await step('a search hit opens the player at its moment', async (t) => {
    await go('Recordings');
    await fill({ Text: 'NEEDLE-42' });
    await press('Search');
    await page.getByRole('link', { name: 'needle-42' }).click();
    const screen = page.getByRole('region', { name: 'Playback' });
    await see('needle-42', screen);
    t.notMatch(await screen.innerText(), 'later-48');
    t.notMatch(page.url(), /needle/i, 'the phrase stays out of the address');

    await press('Speed 4×');
    await screen.getByRole('button', { name: 'Play' }).click();
    await see('later-48', screen);
    await page.getByRole('region', { name: 'Matches' }).getByRole('link').click();
    await see('needle-42', screen);
    const chapter = page.getByRole('region', { name: 'Commands' }).getByRole('link');
    t.match(await chapter.innerText(), 'echo needle-$((6 * 7)); sleep 1');
    await chapter.click();
    await see('echo needle-$((6 * 7))', screen);
    t.same(
      (await gateway.audit({ type: 'recording.view' })).map(({ commands }) => commands).toSorted(),
      [true, undefined],
      'the recording and its commands, once each',
    );
    t.match(readFileSync(await download('Download', {}, 'shell.cast'), 'utf8'), /^\{"version":2.*later-48/s);
  });

  await step('a command shows its input and output as text', async (t) => {
    await go('Recordings');
    await rows('Recordings', 'onerror').getByRole('link', { name: 'Play' }).click();
    t.match(await page.getByRole('region', { name: 'Input' }).innerText(), 'fed to cat\nsecond line');
    t.match(await page.getByRole('region', { name: 'Output' }).innerText(), MARKUP);
    await see(MARKUP, page.getByRole('region', { name: 'Playback' }));
    t.equal(await page.locator('main img').count(), 0);
  });

  await step('a recording is deleted with a reason', async (t) => {
    await act(page, 'Delete', { Reason: 'not needed' }, 'Delete recording');
    await rows('Recordings', 'echo 3').waitFor();
    await waitFor(async () => (await rows('Recordings', 'onerror').count()) === 0);
    t.match(await gateway.audit({ type: 'recording.delete' }), [{ user: 'alice', reason: 'not needed' }]);
  });

  await step('verifying passes, and then finds a changed event', async (t) => {
    await go('Audit');
    await act(page, 'Checkpoint', {}, 'Sign');
    const checkpoint = await copy('the checkpoint');
    await press('Done');
    await act(page, 'Verify', { Checkpoint: checkpoint }, 'Verify');
    await see('The audit log is intact', dialog);
    t.notMatch(await dialog.innerText(), 'not complete');
    await press('Done');

    const other = await openStore({ dataDir: gateway.dataDir });
    await other.audit.append([{ type: 'audit.gap', missing: 'events', reason: 'the store was away' }]);
    await other.close();
    await act(page, 'Verify', {}, 'Verify');
    await see('events missing: the store was away', dialog);
    t.match(await dialog.innerText(), /is intact.*not complete/s);
    await press('Done');

    const { seq } = await gateway.waitForEvent({ type: 'exec.start', user: 'bob' });
    using store = new DatabaseSync(join(gateway.dataDir, 'sallyport.db'), { timeout: 30_000 });
    store.prepare('DELETE FROM events WHERE seq = ?').run(seq);
    await act(page, 'Verify', {}, 'Verify');
    t.match(await dialog.getByRole('alert').innerText(), 'does not verify');
  });
});
