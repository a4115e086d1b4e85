import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { ESCAPE_KEY, PEERS, SHELL, actorsOf, makePeople, ruleOf } from './people.js';

await t.test('moderated terminals', async (t) => {
  if (!needs(t, ...PEERS)) return;
  const people = await makePeople(t);
  const scene = await startScene(t, { edit: people.add });
  const { enter, open, run, json, start } = actorsOf(scene, people);
  const change = (t, edit) => {
    t.teardown(() => scene.setPolicy(people.add));
    return scene.setPolicy((policy, at) => (people.add(policy, at), edit(policy)));
  };
  let files = 0;
  const newFile = () => join(scene.dir, `file-${files++}`);
  const stateOf = async ({ id }) =>
    (await json('lee', 'join --json')).items.find(({ session }) => session === id)?.state;
  async function waiting(t, command = SHELL) {
    const dora = await start(t, 'dora', command);
    await dora.sees('waiting for');
    return dora;
  }
  async function running(t) {
    const dora = await waiting(t);
    const lee = await enter(t, 'lee', `join ${dora.id}`);
    await dora.sees(/^\$/m);
    return { dora, lee };
  }

  await t.test('nothing runs until a moderator is there, who is shown the command', async (t) => {
    const marker = newFile();
    const dora = await waiting(t, `touch ${marker}; stty size; ${SHELL}`);
    t.match(dora.raw(), /waiting for 1 moderator from group:leads \(rule four-eyes\).* join \w{8}\/0/);
    dora.type('echo early-$((1+1))\r');
    dora.resize({ cols: 91, rows: 29 });
    await enter(t, 'carol', `watch ${dora.id}`);
    t.equal(await stateOf(dora), 'waiting', 'a watcher is no moderator');
    t.notOk(existsSync(marker));
    const lee = await enter(t, 'lee', `join ${dora.id}`);
    await Promise.all([dora, lee].map((one) => one.sees('29 91')));
    t.ok(existsSync(marker));
    t.match(lee.raw(), `the command is: touch ${marker}`);
    t.match(lee.raw(), 'You cannot type');
    lee.type('echo by-lee\r');
    dora.type('echo late-$((1+1))\r');
    await lee.sees('late-2');
    t.notMatch(dora.raw(), /early|by-lee/);
    const told = (await dora.events()).filter(({ type }) => /^(terminal\.(pause|resume)|recording)/.test(type));
    t.has(told, [
      {
        type: 'terminal.pause',
        state: 'waiting',
        rules: ['four-eyes'],
        by: ['group:leads'],
        command: dora.start.command,
      },
      { type: 'terminal.resume', moderators: ['lee'] },
      { type: 'recording.start' },
    ]);
  });

  await t.test('a login shell waits too, is told when its moderators change, and Ctrl-C gives up', async (t) => {
    const dora = await waiting(t, '');
    await change(t, (policy) => (ruleOf(policy, 'four-eyes').moderated.by = ['lou']));
    await dora.sees('waiting for 1 moderator from lou');
    dora.type('\x03');
    await dora.exited;
    t.has(await dora.event('shell.end'), { reason: 'interrupted by the user' });
    t.same(await dora.events('recording.start'), []);
  });

  await t.test('it pauses both ways when the moderator leaves, and goes on with the next', async (t) => {
    const { dora, lee } = await running(t);
    const [go, done, typed] = [newFile(), newFile(), newFile()];
    dora.type(`echo armed-$((1+1)); until [ -e ${go} ]; do sleep 0.05; done; echo held-$((1+1)); touch ${done}\r`);
    await lee.sees('armed-2');
    lee.type('q');
    await dora.sees('paused, and waiting for 1 moderator');
    dora.type(`touch ${typed}\r`);
    writeFileSync(go, '');
    await waitFor(() => existsSync(done));
    t.equal(await stateOf(dora), 'paused');
    t.notMatch(dora.raw(), 'held-2');
    const lou = await enter(t, 'lou', `watch ${dora.id}`);
    await Promise.all([dora, lou].map((one) => one.sees('held-2')));
    dora.type('echo again-$((1+1))\r');
    await dora.sees('again-2');
    t.notOk(existsSync(typed));
    lou.type(`${ESCAPE_KEY}k`);
    await Promise.all([dora.exited, lou.exited]);
    t.match(dora.raw(), 'ended by the moderator lou');
    t.has(await dora.events('session.kill'), [{ actor: 'lou', channel: 0 }]);
  });

  await t.test('what a program writes and ends with during a pause is recorded, and not shown', async (t) => {
    const go = newFile();
    const dora = await waiting(t, `echo armed; until [ -e ${go} ]; do sleep 0.05; done; echo held-$((1+1))`);
    const lee = await enter(t, 'lee', `watch ${dora.id}`);
    await dora.sees(/^armed/m);
    lee.signal('SIGKILL');
    await dora.sees('paused');
    writeFileSync(go, '');
    await dora.exited;
    t.notMatch(dora.raw(), 'held-2');
    t.match(dora.raw(), 'its last output is only recorded');
    await dora.event('exec.end');
    t.match((await scene.gateway.api('GET', `/v1/recordings/${dora.start.recording}`)).body, 'held-2');
  });

  await t.test('two moderators are two people, and neither is the user', async (t) => {
    await change(t, (policy) => {
      ruleOf(policy, 'four-eyes').moderated.count = 2;
      policy.users.dora.groups.push('leads', 'pairs');
    });
    const dora = await waiting(t);
    await enter(t, 'dora', `watch ${dora.id}`);
    await enter(t, 'lee', `join ${dora.id}`);
    await enter(t, 'lee', `watch ${dora.id}`);
    await dora.sees('waiting for 1 moderator');
    t.equal(await stateOf(dora), 'waiting');
    t.match(await run('dora', `terminate ${dora.id}`), { code: 1, stderr: /only its moderators/ });
    await enter(t, 'lou', `join ${dora.id}`);
    await dora.sees('the session starts, moderated by lee, lou');
  });

  await t.test('a moderator who is moderated there too cannot type under their own eyes', async (t) => {
    await change(t, (policy) => policy.users.lee.groups.push('dba', 'pairs'));
    const { lee } = await running(t);
    t.match(lee.raw().replace(/\x1b(\[[\d;]*[a-zA-Z]|\(B|.)|[\r\x0f]/g, ''), 'nobody moderates their own keys');
  });

  await t.test('nor when the policy makes a typing moderator a moderated user', async (t) => {
    await change(t, (policy) => policy.users.lee.groups.push('ops', 'pairs'));
    const { dora, lee } = await running(t);
    lee.type('echo by-lee-$((1+1))\r');
    await dora.sees('by-lee-2');
    await change(t, (policy) => policy.users.lee.groups.push('ops', 'pairs', 'dba'));
    await lee.sees('your own shell there needs a moderator');
    await dora.sees('paused');
  });

  await t.test('nor when it makes a moderated typist a moderator', async (t) => {
    await change(t, (policy) => policy.users.bob.groups.push('dba'));
    const { dora } = await running(t);
    await enter(t, 'bob', `join ${dora.id}`);
    await dora.sees('bob has joined and can type');
    await change(t, (policy) => policy.users.bob.groups.push('dba', 'leads'));
    const second = open(t, 'bob', `watch ${dora.id}`);
    await second.sees(/you moderate|nobody moderates their own keys/);
    t.notMatch(second.raw(), 'you moderate');
  });

  await t.test('a new size waits for the end of a pause', async (t) => {
    const { dora, lee } = await running(t);
    const [go, seen] = [newFile(), newFile()];
    dora.type(`echo armed-$((1+1)); until [ -e ${go} ]; do sleep 0.05; done; stty size > ${seen}\r`);
    await lee.sees('armed-2');
    lee.type('q');
    await dora.sees('paused');
    dora.resize({ cols: 91, rows: 29 });
    // The size is on its way while this guest logs in.
    await enter(t, 'carol', `watch ${dora.id}`);
    writeFileSync(go, '');
    t.equal(await waitFor(() => existsSync(seen) && readFileSync(seen, 'utf8')), '30 100\n');
    await enter(t, 'lou', `watch ${dora.id}`);
    await dora.sees('goes on');
    dora.type('stty size\r');
    await dora.sees('29 91');
  });

  await t.test('a moderator ends it from outside, and other guests cannot', async (t) => {
    const dora = await waiting(t);
    const carol = await enter(t, 'carol', `watch ${dora.id}`);
    carol.type(`${ESCAPE_KEY}k`);
    t.match(await run('carol', `terminate ${dora.id}`), { code: 1, stderr: /only its moderators/ });
    t.equal(await stateOf(dora), 'waiting');
    t.match(await run('lee', `terminate ${dora.id}`), { code: 0, stdout: /Ended the terminal of dora/ });
    await Promise.all([dora.exited, carol.exited]);
    t.has(await dora.event('exec.end'), { reason: 'ended by the moderator lee' });
  });

  await t.test('it follows the policy: a moderator loses the right, and then the rule asks for none', async (t) => {
    const { dora, lee } = await running(t);
    await change(t, (policy) => (policy.users.lee.groups = []));
    await lee.exited;
    await dora.sees('paused');
    await change(t, (policy) => delete ruleOf(policy, 'four-eyes').moderated);
    await dora.sees('the session goes on, and needs no moderator');
    dora.type('echo free-$((1+1))\r');
    await dora.sees('free-2');
    await scene.setPolicy(people.add);
    await dora.exited;
    t.match(dora.raw(), 'stricter terms');
  });

  await t.test('a moderator whose client has frozen counts as gone, and one who only looks does not', async (t) => {
    const [idle, frozen] = [await running(t), await running(t)];
    frozen.lee.signal('SIGSTOP');
    await frozen.dora.sees('paused');
    frozen.lee.signal('SIGKILL');
    t.match(frozen.dora.raw(), "lee has left: the guest's client did not answer");
    t.equal(await stateOf(idle.dora), 'running');
  });
});
