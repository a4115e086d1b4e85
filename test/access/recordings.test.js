// What an auditor gets of real sessions.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../support/peers.js';
import { run, runOk, waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { eventsOf } from '../support/server-events.js';
import { ROUTES, call, clientOn, loggedNoError, withPolicy } from './cast.js';
import { recordingOf } from './recorded.js';

const LIMIT = 64 * 1024;
const ESCAPED_BYTES = 0x10fe00;

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t, { config: { audit: { recordingLimit: LIMIT } } });
  const { ssh, gateway, dir } = scene;

  const recorded = (work) => recordingOf(scene, work);

  async function typeSecret(client) {
    const shell = await client.shell({ pty: { columns: 100, rows: 30 } });
    shell.write('stty -echo; echo asking$((1 + 1)); read secret; echo "got ${#secret}"; exit\n');
    await shell.waitFor('asking2');
    shell.resize({ columns: 120, rows: 40 });
    shell.write('hunter2\n');
    await shell.waitFor('got 7');
    await shell.exited;
  }

  for (const [route, host] of ROUTES) {
    await t.test(
      `${route}: a terminal is recorded with its resizes and without keystrokes, for asciinema`,
      async (t) => {
        const { text, header, of } = await recorded(async () => typeSecret(await clientOn(t, scene, route)));
        t.has(header, { version: 2, width: 100, height: 30 });
        t.same([of('r'), of('i'), text.includes('hunter2')], ['120x40', '', false]);
        if (!needs(t, 'asciinema')) return;
        const file = join(dir, `${route}.cast`);
        writeFileSync(file, text);
        const env = { HOME: dir, LC_ALL: 'C.UTF-8' };
        const played = await runOk('asciinema', ['play', '--speed', '1000', file], { env, detached: true });
        t.match(played, /asking2.*got 7/s);
      },
    );

    await t.test(`${route}: a long stream flows on past the cut, which is marked`, async (t) => {
      const size = 5 * LIMIT;
      const { id, of, next } = await recorded(async () => {
        t.equal((await ssh([host, `yes | head -c ${size}`])).stdout.length, size);
      });
      t.equal(of('o').length, LIMIT);
      t.match(of('m'), 'cut');
      t.has(await next('recording.cut'), { recording: id, target: 'web1', user: 'alice' });
      t.has(await next('exec.end'), { bytesOut: size });
    });
  }

  await t.test('a rule can ask for keystrokes, lift the limit, or leave input out', async (t) => {
    await withPolicy(t, scene, ({ rules }) => (rules[0].record = { keystrokes: true, unlimited: true, input: false }));
    t.match((await recorded(async () => typeSecret(await scene.client(t)))).of('i'), 'hunter2');
    const input = 'y\n'.repeat(LIMIT);
    const { of } = await recorded(() => ssh(['proxied', 'cat'], { input }));
    t.same([of('o') === input, of('i'), of('m')], [true, '', '']);
  });

  await t.test('a split character is whole, and bytes that are not UTF-8 can be recovered', async (t) => {
    const { of } = await recorded(async () => {
      const client = await scene.client(t);
      const program = await client.spawn(String.raw`printf '\342\202'; read next; printf '\254 \377'`);
      program.stdout.once('data', () => program.stdin.end('\n'));
      await program.exited;
    });
    t.equal(of('o'), `€ ${String.fromCodePoint(ESCAPED_BYTES + 0xff)}`);
  });

  await t.test('a search finds text between escape sequences, and gives its moment', async (t) => {
    const command = String.raw`echo first; sleep 1; printf 'dr\033[1mop ta\033[0mble users\n'`;
    const { id, events } = await recorded(() => ssh(['-tt', 'web1', command]));
    const search = async (q) => (await call(scene, 'GET', `/v1/recordings?${new URLSearchParams({ q })}`)).items;
    const [found, ...others] = await search('drop table');
    t.same([found.id, found.hits[0].text, others], [id, 'drop table users', []]);
    const [seconds] = events.find((event) => event[2].includes('ble users'));
    t.ok(seconds > 0 && Math.abs(found.hits[0].atMs - seconds * 1000) <= 1, `at ${seconds} s`);
    t.has(await search('echo first'), [{ id }], 'commands are searched too');
  });

  await t.test('a command that only begins like a transfer is recorded', async (t) => {
    const { of } = await recorded(() => ssh(['proxied', 'scp -t . </dev/null >/dev/null; echo hidden$((1 + 1))']));
    t.match(of('o'), 'hidden2');
  });

  await t.test("a transfer's content is not stored", async (t) => {
    const source = join(dir, 'payroll.txt');
    writeFileSync(source, 'confidential figures\n');
    const { text } = await recorded(() => run('scp', ['-F', scene.sshConfig, '-O', source, 'web1:']));
    t.notMatch(text, 'confidential');
  });

  await t.test('what was shown before the client vanished is kept', async (t) => {
    const { of, next } = await recorded(async () => {
      const client = scene.startSsh(t, ['-tt', 'web1', 'echo last words; cat']);
      await client.waitForOutput('last words');
      await client.stop('SIGKILL');
    });
    t.match(of('o'), 'last words');
    t.notOk('exitStatus' in (await next('exec.end')));
  });

  await t.test('an auditor watches a live terminal, and that is audited', async (t) => {
    const next = await scene.fromNow();
    const shell = await (await clientOn(t, scene, 'inspected')).shell({ pty: { columns: 90, rows: 20 } });
    const { session } = await next('shell.start');
    const { token } = await call(scene, 'POST', '/v1/tokens', { name: 'watcher', role: 'auditor' });
    const headers = { authorization: `Bearer ${token}` };
    const response = await fetch(`${gateway.url}/v1/sessions/${session}/watch`, { headers });
    shell.resize({ columns: 91, rows: 21 });
    shell.write('echo $((6 * 7))x; exit\n');
    const frames = await Array.fromAsync(eventsOf(response));
    const of = (type) => frames.filter(({ event }) => event === type).map(({ data }) => data);
    t.same(of('resize'), [
      { cols: 90, rows: 20 },
      { cols: 91, rows: 21 },
    ]);
    t.match(
      of('output')
        .map(({ data }) => atob(data))
        .join(''),
      '42x',
    );
    t.same(of('end'), [{ reason: 'exited' }]);
    t.has(await next('session.watch'), { actor: 'watcher', session, target: 'web1' });
  });

  await t.test('the chain and all these recordings verify', async (t) => {
    const isOpen = async () => (await call(scene, 'GET', '/v1/recordings?state=active')).items.length > 0;
    await waitFor(async () => !(await isOpen()), 'the recordings to end');
    t.has(await call(scene, 'POST', '/v1/audit/verify'), { ok: true });
  });

  loggedNoError(t, scene);
}
