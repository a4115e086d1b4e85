// Secrets pass through real sessions, and reach nothing that the gateway keeps or sends on.
import { existsSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { call, loggedNoError } from '../access/cast.js';
import { LEADS, PEERS, startCast } from '../approvals/cast.js';
import { keygen } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { startTcpServer } from '../support/scene.js';
import { draw, passwords, tokens } from '../support/secrets.js';
import { SECRET, startReceiver } from '../support/webhook-receiver.js';
import { recordingOf, search } from '../access/recorded.js';

if (needs(t, ...PEERS)) {
  let syslog = '';
  const syslogPort = await startTcpServer(t, (socket) => socket.on('data', (data) => (syslog += data)));
  const receiver = await startReceiver(t);
  const events = ['exec.*', 'recording.start', 'access.denied', 'request.*', 'grant.*', 'lock.*'];
  const cast = await startCast(t, {
    env: { HOOK_SECRET: SECRET },
    config: {
      audit: { syslog: `tcp://127.0.0.1:${syslogPort}` },
      webhooks: [receiver.settings('all', { events })],
      recordings: { redact: ['corp_[a-z0-9]{32}'] },
    },
  });
  const { alice, bob, gateway, dir } = cast;
  const free = (more) => cast.rule('free', { approval: undefined, ...more });
  const ownToken = () => `corp_${draw(32, 'abcdef0123456789')}`;

  /** The names of the places that hold one of the texts, once all events so far have been delivered. */
  async function placesWith(texts) {
    const { id } = await call(cast, 'POST', '/v1/locks', { user: `nobody-${draw(8).toLowerCase()}` });
    const posts = () => receiver.posts.map(({ body }) => body).join('\n');
    await waitFor(() => syslog.includes(id) && posts().includes(id), 'syslog and the webhook');
    const files = readdirSync(gateway.dataDir, { recursive: true }).map((name) => join(gateway.dataDir, name));
    const json = async (path) => JSON.stringify(await call(cast, 'GET', path));
    const places = {
      events: JSON.stringify(await gateway.audit()),
      syslog,
      webhook: posts(),
      files: files.flatMap((file) => (statSync(file).isFile() ? readFileSync(file, 'latin1') : [])).join(),
      log: gateway.process.output(),
      sessions: await json('/v1/sessions'),
      recordings: await json('/v1/recordings'),
      requests: await json('/v1/requests'),
    };
    return Object.keys(places).filter((name) => texts.some((text) => places[name].includes(text)));
  }

  await t.test('output, standard error, input and the command', async (t) => {
    await cast.use([free()]);
    const key = readFileSync((await keygen(dir, 'shown')).file, 'utf8');
    const forms = [...tokens(), ['custom', ownToken()], ...passwords()];
    const secrets = [...forms.map(([, secret]) => secret), ...key.split('\n').slice(1, -3)];
    const lines = forms.map(([, secret, line]) => line ?? secret).join('\n');
    const text = `${lines}\n${key}harmless-end\n`;
    const command = `: <<'END'\n${text}END\nin=$(cat); echo "$in"; echo "$in" >&2`;
    for (const host of ['proxied', 'web1']) {
      const recording = await recordingOf(cast, async () => {
        t.has(await alice.ssh([host, command], { input: text }), { stdout: text, stderr: text }, 'the user sees all');
      });
      t.same(
        secrets.filter((secret) => recording.text.includes(secret)),
        [],
      );
      for (const stream of [recording.of('o'), recording.of('i'), recording.command]) {
        t.same(
          forms.filter(([kind]) => !stream.includes(`[redacted:${kind}]`)),
          [],
        );
      }
    }
    for (const secret of secrets) t.same(await search(cast, secret.slice(-16)), []);
    t.equal((await search(cast, 'mysql -u root -p[redacted:password] shop')).length, 2);
    t.same(await placesWith(secrets), []);
    t.same(
      await placesWith(['harmless-end']),
      ['events', 'syslog', 'webhook', 'files', 'sessions', 'recordings'],
      'the control',
    );
  });

  await t.test('a command that runs, one that is refused, and what people write', async (t) => {
    const [running, refused, reason, locked, name] = [draw(20), draw(20), ownToken(), ownToken(), ownToken()];
    const allowed = `PGPASSWORD=${running} cat`;
    await cast.use([free({ allow: ['exec'], commands: [allowed] }), cast.rule('ask', { allow: ['shell'] })]);
    const cat = alice.startSsh(t, ['proxied', allowed]);
    cat.stdin.write('alive\n');
    await cat.waitForOutput('alive');
    const { session } = (await gateway.audit()).findLast(({ type }) => type === 'exec.start');
    const live = JSON.stringify(await call(cast, 'GET', `/v1/sessions/${session}`));
    t.ok(live.includes('PGPASSWORD=[redacted:password] cat') && !live.includes(running));
    t.has(await alice.ssh(['proxied', `PGPASSWORD=${refused} cat`]), { code: 255 }, 'the policy sees the real one');
    await alice.json('request', 'web1', '--reason', `rotate ${reason}`);
    await call(cast, 'POST', '/v1/locks', { user: 'dan', reason: `leaked ${locked}` });
    await alice.ssh(['-l', name, 'gw', 'true']);
    t.equal((await gateway.waitForEvent({ type: 'auth.failure' })).user, '[redacted:custom]');
    t.same(await placesWith([refused, reason, name]), []);
    t.same(await placesWith([running, locked]), ['files'], 'the policy and the lock are kept as they were given');
    const denial = await gateway.waitForEvent({ type: 'access.denied' }, ({ action }) => action === 'exec');
    t.equal(denial.command, 'PGPASSWORD=[redacted:password] cat');
  });

  await t.test(
    'an approved command is stored redacted, shown whole to its approver, and runs as it was asked',
    async (t) => {
      await cast.use([cast.rule('each', { allow: ['exec'], approval: { ...LEADS, each: 'command' } })]);
      const secret = draw(20);
      const ssh = alice.startSsh(t, ['proxied', `echo --password=${secret}`]);
      const { id, command } = await cast.pending();
      t.equal(command, 'echo --password=[redacted:password]');
      const shownTo = async (client) => (await client.json('requests', id)).shownCommand;
      t.same(
        [await shownTo(bob), await shownTo(alice)],
        [`echo --password=${secret}`, command],
        'the approver sees all',
      );
      t.same(await placesWith([secret]), []);
      await bob.json('approve', id);
      t.equal(await shownTo(bob), command, 'but only to decide');
      t.has(await ssh.exited, { code: 0, stdout: `--password=${secret}\n` });
      await gateway.waitForEvent({ type: 'grant.end' }, ({ grant }) => grant === id);
      t.same(await placesWith([secret]), []);
    },
  );

  await t.test('the name of a subsystem', async (t) => {
    await cast.use([free({ allow: ['subsystem'] })]);
    const name = ownToken();
    await alice.ssh(['-s', 'proxied', name]);
    t.equal((await gateway.waitForEvent({ type: 'subsystem.start' })).subsystem, '[redacted:custom]');
    await gateway.waitForEvent({ type: 'subsystem.end' });
    t.same(await placesWith([name]), []);
  });

  await t.test('a command that is dressed as a secret runs, and is seen', async (t) => {
    await cast.use([free()]);
    const begin = ['-----BEGIN', 'PRIVATE KEY-----'].join(' ');
    for (const dress of [': --password=$(%)', ': --password=x;%', `: ${begin}\n%`, ": '--password=';%;: ''"]) {
      const file = cast.newPath();
      const script = dress.replace('%', `touch ${file}`);
      const { command, of } = await recordingOf(cast, () => alice.ssh(['proxied', `${script}\nsh`], { input: script }));
      t.same(
        [existsSync(file), command.includes(`touch ${file}`), of('i').includes(`touch ${file}`)],
        [true, true, true],
      );
    }
  });

  await t.test('a rule turns it off', async (t) => {
    await cast.use([free(), free({ name: 'raw', record: { redact: false } })]);
    const secret = ownToken();
    const file = cast.newPath();
    writeFileSync(file, `shown ${secret}\n`);
    const { of, command } = await recordingOf(cast, () => alice.ssh(['proxied', `cat ${file} # ${secret}`]));
    t.same([of('o'), command], [`shown ${secret}\n`, `cat ${file} # ${secret}`]);
    t.equal((await search(cast, `shown ${secret}`)).length, 1);
    t.same(await placesWith([secret]), ['events', 'syslog', 'webhook', 'files', 'sessions', 'recordings']);
  });

  loggedNoError(t, cast);
}
