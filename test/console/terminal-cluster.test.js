// Real ssh on one node and Chromium on another, in the same terminals.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { CLUSTER_PEERS, startCluster } from '../cluster/cluster.js';
import { SHELL, actorsOf, makePeople } from '../sharing/people.js';
import { needs } from '../support/peers.js';
import { freePort, waitFor } from '../support/processes.js';
import { openConsole } from './browser.js';
import { SITE_PEERS } from './site.js';
import { clickTerminal, openTerminal, signInByLink } from './terminal-page.js';

const FLOOD_BYTES = 100_000_000;

t.test('ssh and a browser on two nodes', async (t) => {
  if (!needs(t, ...SITE_PEERS, ...CLUSTER_PEERS, 'vim')) return;
  const [people, listen] = [await makePeople(t), `127.0.0.1:${await freePort()}`];
  const sectionsFor = (number) => (number === 2 ? { portal: { listen } } : {});
  const cluster = await startCluster(t, { edit: people.add, sectionsFor });
  const [first, second] = cluster.nodes;
  const actors = actorsOf(cluster, people, 'node1');
  const browser = await openConsole(t, { url: `http://${listen}` });
  const { step } = browser;
  const signInAs = (name) => signInByLink(browser, { ssh: () => actors.run(name, 'web', { host: 'node2' }) });
  async function lock(t, user) {
    const { body } = await first.api('POST', '/v1/locks', { user, reason: 'an incident' });
    t.teardown(() => first.api('DELETE', `/v1/locks/${body.id}`));
  }

  await step('the browser joins vim, follows its resize, and is put out by a lock', async (t) => {
    const file = join(cluster.dir, 'together.txt');
    const alice = await actors.start(t, 'alice', `vim -u NONE -N -n -i NONE ${file}`, { size: { cols: 80, rows: 24 } });
    await alice.sees('together.txt');
    alice.type('ifrom ssh\r');
    await alice.sees('from ssh');
    await signInAs('bob');
    const bob = await openTerminal(browser, { id: alice.id, mode: 'join' });
    await bob.shows(/^from ssh/);
    await bob.type('from the browser');
    await bob.key('Escape');
    alice.resize({ cols: 110, rows: 33 });
    const shown = () => alice.screen().replace(/ +$/gm, '');
    await waitFor(async () => (await bob.rows()).length === 33, "the owner's size");
    await waitFor(async () => (await bob.text()).trimEnd() === shown() && /browser\n~/.test(shown()));
    await bob.type(':w\n');
    await alice.sees('written');
    t.equal(readFileSync(file, 'utf8'), 'from ssh\nfrom the browser\n');
    t.has(await first.audit({ type: 'terminal.join' }), [{ user: 'bob', node: second.id }]);
    t.has(await alice.events('terminal.input'), [{ actor: 'bob', node: first.id }]);

    await lock(t, 'bob');
    t.match(await bob.ending(), /locked: an incident/);
    await alice.sees('bob has left');
    alice.type(':q\r');
    t.has(await alice.event('exec.end'), { exitStatus: 0 });
    await bob.page.close();
  });

  await step('the browser gets 100 MB while a guest stalls, and a lock on it puts its guests out', async (t) => {
    await signInAs('alice');
    const next = await cluster.fromNow();
    const alice = await clickTerminal(browser, 'Open terminal on web1');
    await alice.is('connected');
    const { session } = await next('recording.start');
    const carol = await actors.enter(t, 'carol', `watch ${session}`);
    carol.signal('SIGSTOP');
    t.teardown(() => carol.signal('SIGKILL'));
    await alice.type(`yes ${'x'.repeat(99)} | head -c ${FLOOD_BYTES}; echo flood-$((1+1))\n`);
    t.has(await next('terminal.leave'), { user: 'carol', reason: 'the guest fell behind' });
    await waitFor(async () => /^flood-2/m.test(await alice.text()), 'the end of the flood', { timeout: 180_000 });
    const dave = await actors.enter(t, 'dave', `watch ${session}`);
    await dave.sees('flood-2');

    await lock(t, 'alice');
    t.match(await alice.ending(), /locked: an incident/);
    await dave.exited;
    t.match(dave.raw(), 'the terminal has ended');
    t.notMatch(dave.raw(), 'an incident', 'the reason of a lock is not for guests');
    t.ok((await next('shell.end')).bytesOut > FLOOD_BYTES);
    await alice.page.close();
  });

  await step('each moderates the other', async (t) => {
    const dora = await actors.start(t, 'dora', SHELL);
    await signInAs('lee');
    const lee = await openTerminal(browser, { id: dora.id, mode: 'join' });
    await dora.sees(/^\$/m);
    await lee.press('Leave');
    await dora.sees('paused');
    await lee.page.close();

    await signInAs('dora');
    const next = await cluster.fromNow();
    const own = await clickTerminal(browser, 'Open terminal on web1');
    await own.is('waits for moderators');
    const { session } = await next('terminal.pause');
    const lou = await actors.enter(t, 'lou', `join ${session}`);
    await next('recording.start');
    await own.type('echo seen-$((1+1))\n');
    await lou.sees('seen-2');
    await actors.run('lou', `terminate ${session}`);
    t.match(await own.ending(), /Ended by the moderator lou/);
  });

  t.has((await first.api('POST', '/v1/audit/verify')).body, { ok: true });
});
