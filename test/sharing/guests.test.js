import { existsSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { ESCAPE_KEY, PEERS, SHELL, actorsOf, inWindow, makePeople, ruleOf } from './people.js';

await t.test('watching and joining with ssh', async (t) => {
  if (!needs(t, ...PEERS, 'vim', 'dropbear-bin')) return;
  const people = await makePeople(t);
  const scene = await startScene(t, { edit: people.add });
  const { gateway, sshd } = scene;
  const { shell, enter, run, json, start } = actorsOf(scene, people);
  const change = (t, edit) => {
    t.teardown(() => scene.setPolicy(people.add));
    return scene.setPolicy((policy, at) => (people.add(policy, at), edit(policy)));
  };
  const refused = (name, command) => run(name, command, { options: ['-tt'] });

  await t.test('a watcher opens on the current screen, follows it, and cannot type', async (t) => {
    const alice = await shell(t);
    alice.type('echo before-$((6*7))\r');
    await alice.sees('before-42');
    const carol = await enter(t, 'carol', `watch ${alice.id.slice(-8)}`);
    await carol.sees('before-42');
    await alice.sees('sallyport: carol is watching');
    carol.type('echo typed-by-carol\r');
    alice.type('echo after-$((6*7))\r');
    await carol.sees('after-42');
    carol.type('q');
    await carol.exited;
    await alice.sees('sallyport: carol has left');
    t.notMatch(alice.raw(), 'typed-by');
    const where = { user: 'carol', mode: 'watch', owner: 'alice', ownerSession: alice.id, target: 'web1' };
    t.has(await gateway.audit({ type: 'terminal.join' }), [{ ...where, rule: 'watching', login: sshd.login }]);
    t.has(await gateway.waitForEvent({ type: 'terminal.leave' }), { ...where, bytesIn: 0 });
    await alice.event('terminal.guest', ({ change }) => change === 'left');
    t.same(
      (await alice.events('terminal.guest')).map(({ actor, change }) => `${actor} ${change}`),
      ['carol came', 'carol left'],
    );
  });

  await t.test('the audit names whoever typed, in turn, and the recording has it all', async (t) => {
    const alice = await shell(t);
    const bob = await enter(t, 'bob', `join ${alice.id}`);
    await alice.sees('bob has joined and can type');
    for (const [index, typist] of [bob, alice, bob].entries()) {
      typist.type(`echo turn-$((${index}+1))\r`);
      await Promise.all([alice, bob].map((one) => one.sees(`turn-${index + 1}`)));
    }
    bob.type(`echo last-$((2*2))\r${ESCAPE_KEY}q`);
    await alice.sees('last-4');
    await bob.exited;
    alice.type('exit\r');
    await alice.event('exec.end');
    const turns = await alice.events('terminal.input');
    t.same(
      turns.map(({ actor }) => actor),
      ['bob', 'alice', 'bob', 'alice'],
    );
    const { recording } = alice.start;
    t.has(turns[0], { recording, user: 'alice' });
    const [, ...frames] = (await gateway.api('GET', `/v1/recordings/${recording}`)).body.trim().split('\n');
    const shownAt = (text) => JSON.parse(frames.find((frame) => frame.includes(text)))[0] * 1000;
    t.ok(turns[0].atMs <= shownAt('turn-1') + 5 && shownAt('turn-1') <= turns[1].atMs + 5, 'times of the recording');
  });

  await t.test('vim looks the same, follows a resize, and takes a guest’s arrow keys', async (t) => {
    const file = join(scene.dir, 'shared.txt');
    const alice = await start(t, 'alice', `vim -u NONE -N -n -i NONE ${file}`, { size: { cols: 80, rows: 24 } });
    await alice.sees('shared.txt');
    alice.type('ione\rtwo');
    await alice.sees('two');
    const bob = await enter(t, 'bob', `join ${alice.id}`);
    await bob.sees('-- INSERT --');
    t.equal(bob.window.buffer.active.type, 'alternate');
    bob.type('\x1bOA!');
    alice.resize({ cols: 100, rows: 30 });
    await waitFor(() => bob.screen() === alice.screen() && bob.screen().split('\n').length === 30, 'equal screens');
    t.match(bob.screen(), /^one!\ntwo\n~/);
    alice.resize({ cols: 120, rows: 40 });
    await waitFor(() => bob.raw().includes('their terminal is 120x40 and yours 100x30'), 'the hint');
    bob.type(`${ESCAPE_KEY}q`);
    await bob.exited;
    await bob.sees('you have left');
    t.has(bob.window, { buffer: { active: { type: 'normal' } }, modes: { applicationCursorKeysMode: false } });
  });

  await t.test("only the owner's terminal gets queries, titles and the clipboard", async (t) => {
    const alice = await shell(t);
    const bob = await enter(t, 'bob', `join ${alice.id}`);
    const sequences = String.raw`\033[c\033[6n\033]0;title\007\033]52;c;aGk=\007\033P$qm\033\\`;
    alice.type(`clear; stty -echo -icanon; printf '${sequences}'; echo asked-$((1+1)); cat -v\r`);
    await Promise.all([alice, bob].map((one) => one.sees('asked-2')));
    await bob.sees('^[[?1;2c');
    t.equal(alice.answers.length, 3, 'the control');
    t.same(bob.answers, []);
    t.match(alice.raw(), '\x1b]52;');
    t.notMatch(bob.raw(), /\x1b[\]P]/);
    // As if a query had been under way when bob came.
    bob.type('\x1b[?62;4cdone\r');
    await alice.sees('done');
    t.notMatch(alice.screen(), '?62');
  });

  await t.test('each needs its own permission, and typing needs a shell', async (t) => {
    const alice = await shell(t);
    const listed = async (name, mode) => (await json(name, `${mode} --json`)).items.map(({ session }) => session);
    t.same(await Promise.all(['bob', 'carol', 'dave', 'frank'].map((name) => listed(name, 'join'))), [
      [alice.id],
      [],
      [],
      [],
    ]);
    t.same(await Promise.all(['carol', 'erin', 'frank'].map((name) => listed(name, 'watch'))), [[alice.id], [], []]);
    t.match(
      (await run('bob', 'watch')).stdout,
      new RegExp(`^${alice.id.slice(0, 8)}/0 +alice +${sshd.login}@web1 .* watch,join`, 'm'),
    );
    t.match(await refused('carol', `join ${alice.id}`), { code: 255, stderr: /access denied: no rule/ });
    t.match(await refused('dave', `join ${alice.id}`), { code: 255, stderr: /to type there you need a shell as/ });
    const unknown = '0123abcd-0000-4000-8000-000000000000';
    const [hidden, absent] = [await refused('frank', `watch ${alice.id}`), await refused('frank', `watch ${unknown}`)];
    t.match(hidden, { code: 1, stderr: /there is no terminal .* that you may enter/ });
    t.equal(hidden.stderr.replace(alice.id, unknown), absent.stderr, 'as if there were none');
    t.match(await run('bob', `watch ${alice.id}`), { code: 1, stderr: /needs a terminal: ssh -t/ });
    t.match(await refused('bob', 'watch %'), { code: 1, stderr: /an ID is a session's id/ });
    t.has(await gateway.audit({ type: 'access.denied', user: 'dave' }), [{ action: 'join', target: 'web1' }]);

    await change(t, (policy) => {
      ruleOf(policy, 'pairing').allow = ['join'];
      const keystrokes = { ...ruleOf(policy, 'web'), name: 'closely', who: ['dave'], record: { keystrokes: true } };
      policy.rules.push(keystrokes);
    });
    t.match(await refused('bob', `watch ${alice.id}`), { code: 255, stderr: /access denied/ }, 'join gives no watch');
    t.match(await refused('dave', `join ${alice.id}`), { code: 255, stderr: /recorded more fully than this terminal/ });
    t.notMatch(alice.raw(), 'sallyport:');
  });

  await t.test('an invitation opens only what the policy allows, until it is taken back', async (t) => {
    const alice = await shell(t);
    t.match(await refused('erin', `join ${alice.id}`), { code: 1 });
    t.match(await run('alice', 'invite frank'), { code: 1, stderr: /the policy does not let frank join/ });
    t.match(await run('alice', 'invite carol'), { code: 1, stderr: /They may watch: add --watch/ });
    t.match(await run('bob', `invite erin ${alice.id}`), { code: 1, stderr: /you have no terminal/ });
    t.match(
      (await run('alice', 'invite erin --watch')).stdout,
      /erin is invited to watch .*: ssh -t .*erin@.* watch \w{8}\/0/,
    );
    t.match(await refused('erin', `join ${alice.id}`), { code: 255 });
    await run('alice', `invite erin ${alice.id}`);
    t.has((await json('erin', 'join --json')).items, [{ session: alice.id, isInvited: true }]);
    const erin = await enter(t, 'erin', `join ${alice.id}`);
    erin.type('echo erin-$((1+1))\r');
    await alice.sees('erin-2');
    t.match(await run('alice', 'invite erin --cancel'), { code: 0 });
    await erin.exited;
    t.match(erin.raw(), 'the invitation was withdrawn');
    t.match(await refused('erin', `watch ${alice.id}`), { code: 1 });
    t.has(await alice.events('terminal.invite'), [
      { guest: 'erin', mode: 'watch' },
      { mode: 'join' },
      { cancelled: true },
    ]);
  });

  await t.test('a guest whose right ends is put out, and the owner goes on', async (t) => {
    const alice = await shell(t);
    const ends = {
      'the rule goes': (t) => change(t, (policy) => (ruleOf(policy, 'pairing').allow = ['watch'])),
      'the shell goes': (t) => change(t, (policy) => (policy.users.bob.groups = ['pairs'])),
      async 'a lock'(t) {
        const { body } = await gateway.api('POST', '/v1/locks', { user: 'bob', reason: 'private matter' });
        t.teardown(() => gateway.api('DELETE', `/v1/locks/${body.id}`));
      },
      async 'an operator'() {
        const { session, channel } = (await gateway.audit({ type: 'terminal.join' })).at(-1);
        await gateway.cli(['sessions', 'kill', `${session}/${channel}`]);
      },
    };
    for (const [index, [name, end]] of Object.entries(ends).entries()) {
      await t.test(name, async (t) => {
        const bob = await enter(t, 'bob', `join ${alice.id}`);
        await end(t);
        await bob.exited;
        await waitFor(() => alice.raw().split('bob has left').length === index + 2, 'the notice');
        alice.type(`echo still-$((${index}+1))\r`);
        await alice.sees(`still-${index + 1}`);
        t.notMatch(bob.raw(), `still-${index + 1}`);
      });
    }
    t.notMatch(alice.raw(), 'private matter');
  });

  await t.test('a guest is not told why the owner was locked', async (t) => {
    const alice = await shell(t);
    const carol = await enter(t, 'carol', `watch ${alice.id}`);
    const { body } = await gateway.api('POST', '/v1/locks', { user: 'alice', reason: 'private matter' });
    t.teardown(() => gateway.api('DELETE', `/v1/locks/${body.id}`));
    await Promise.all([alice.exited, carol.exited]);
    t.match(alice.raw(), 'private matter', 'the control');
    t.match(carol.raw(), 'the terminal has ended');
    t.notMatch(carol.raw(), /locked|private matter/);
  });

  await t.test('a guest gets the last output, and one person has only so many places', async (t) => {
    const alice = await shell(t);
    const guests = [];
    for (let count = 0; count < 4; count++) guests.push(await enter(t, 'carol', `watch ${alice.id}`));
    t.match(await refused('carol', `watch ${alice.id}`), { code: 255, stderr: /in this terminal 4 times already/ });
    alice.type('seq 20000; exit\r');
    await Promise.all(guests.map(({ exited }) => exited));
    for (const guest of guests) t.equal(guest.raw().match(/^\d+\r+$/gm).length >= 19_999, true);
    t.match(guests[0].raw(), /20000[^]*the terminal has ended: exited/);
  });

  await t.test('an owner behind -J, and a guest with dbclient', async (t) => {
    const next = await scene.fromNow();
    const marker = join(scene.dir, 'by-dropbear');
    const alice = inWindow(t, ['ssh', '-t', '-F', scene.sshConfig, 'web1', SHELL]);
    const { session } = await next('exec.start');
    await alice.sees('$');
    const key = `${people.keys.bob.file}.dropbear`;
    await inWindow(t, ['dropbearconvert', 'openssh', 'dropbear', people.keys.bob.file, key]).exited;
    const place = ['-y', '-y', '-i', key, '-p', `${gateway.sshPort}`, 'bob@127.0.0.1'];
    const bob = inWindow(t, ['dbclient', '-t', ...place, `join ${session}`]);
    await bob.sees('you have joined alice');
    bob.type(`touch ${marker}\r`);
    await waitFor(() => existsSync(marker));
    await alice.sees('bob has joined');
    t.pass();
  });

  t.has((await gateway.api('POST', '/v1/audit/verify')).body, { ok: true });
});
