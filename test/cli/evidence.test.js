import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import t from 'tap';
import { runCli, startGateway } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { hasScript, startAtTerminal, startScene } from './scene.js';

const HOSTILE = '\x1b]0;title\x07\x9b6n\u202e';
const ACTIVE = /[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202e]/;

if (needs(t, 'openssh-client', 'openssh-server')) {
  const { gateway, ssh } = await startScene(t);
  const { cli, ok, json, dir } = gateway;
  const command = `echo 'needle ${HOSTILE} in the hay'`;
  await ssh(['alice+web1@gw', command]);
  await ssh(['-l', `mallory${HOSTILE}`, 'gw']);
  const { session } = await gateway.waitForEvent({ type: 'session.end' });
  const { recording } = await gateway.waitForEvent({ type: 'recording.end' });

  t.test('audit list', async (t) => {
    t.match(
      await ok('audit', 'list', '--user', 'alice', '--type', 'exec.*'),
      /exec\.start +alice .*needle.*\n.*exec\.end/,
    );
    t.has((await json('audit', 'list', '--session', session, '--type', 'exec.start')).items, [{ command }]);
    const latest = (await gateway.audit({ user: 'alice' })).slice(-2);
    t.same((await json('audit', 'list', '--user', 'alice', '--limit', '2')).items, latest, 'the latest, oldest first');
    t.same((await json('audit', 'list', '--until', '2000-01-01')).items, []);
    t.match(await cli(['audit', 'list', '--type', 'exec.strat']), { code: 0, stderr: /warning.*exec\.strat/ });
  });

  t.test("a peer's text stays text", async (t) => {
    const commands = [
      ['audit', 'list'],
      ['audit', 'list', '--json'],
      ['audit', 'export', '--format', 'csv'],
      ['sessions', 'show', session],
      ['channels', '--state', 'all'],
      ['recordings', 'list'],
      ['recordings', 'show', recording],
      ['recordings', 'search', 'needle'],
      ['recordings', 'play', recording],
    ];
    for (const args of commands) {
      const shown = await ok(...args);
      t.match(shown, /needle/, args.join(' '));
      t.notMatch(shown, ACTIVE);
    }
  });

  t.test('recordings', async (t) => {
    t.match(await ok('recordings', 'search', 'IN THE HAY'), new RegExp(`^${recording} .* 0:0\\d +needle`, 'm'));
    t.equal(await ok('recordings', 'play', recording), 'needle  in the hay\n');
    await ok('recordings', 'export', recording, '-o', 'session.cast');
    t.equal(
      readFileSync(join(dir, 'session.cast'), 'utf8'),
      (await gateway.api('GET', `/v1/recordings/${recording}?for=player`)).body,
    );
    t.has(await cli(['recordings', 'play', 'none']), { code: 5 });
  });

  t.test('at a terminal', { skip: !hasScript && 'needs script(1)' }, async (t) => {
    const played = await startAtTerminal(t, gateway, ['recordings', 'play', recording, '--speed', '4']).exited;
    t.match(played, { code: 0, stdout: /needle {2}in the hay[^]*\x1b\[0m/ }, 'a playback ends by resetting it');
    const exported = await startAtTerminal(t, gateway, ['recordings', 'export', recording]).exited;
    t.match(exported.stdout, /needle/);
    t.notMatch(exported.stdout, ACTIVE);
    const saved = await startAtTerminal(t, gateway, ['audit', 'export', '-o', 'progress.jsonl']).exited;
    t.match(saved.stdout, /Received [\d.]+ K?i?B[^]*Wrote/, 'an export shows progress');
  });

  t.test('export and verify', async (t) => {
    t.match(await ok('audit', 'verify'), /^Intact: \d+ events .* 1 recording\.\n$/);
    await ok('audit', 'export', '-o', 'audit.jsonl');
    t.equal(statSync(join(dir, 'audit.jsonl')).mode & 0o777, 0o600);
    t.has(await cli(['audit', 'export', '-o', 'audit.jsonl']), { code: 6 });
    t.has(await json('audit', 'verify', 'audit.jsonl'), { ok: true, filtered: false });
    t.match(await cli(['audit', 'verify', '-'], { input: await ok('audit', 'export', '--user', 'alice') }), {
      code: 0,
      stdout: /filtered/,
    });

    writeFileSync(join(dir, 'audit.pub'), await ok('keys', 'show', 'auditKey'));
    writeFileSync(join(dir, 'later.json'), await ok('audit', 'checkpoint'));
    const text = readFileSync(join(dir, 'audit.jsonl'), 'utf8');
    const offline = (input, ...more) =>
      runCli(['audit', 'verify', '-', '--key', 'audit.pub', ...more], { cwd: dir, input });
    t.has(await offline(text), { code: 0 });
    t.match(await offline(text.replace('needle', 'noodle')), { code: 1, stderr: /NOT intact.*changed.*\(line \d+\)/ });
    t.match(await offline(text, '--checkpoint', 'later.json'), { code: 1, stderr: /cut/ });
    t.has(await offline(''), { code: 1 }, 'an empty file is not intact');
    t.has(await cli(['audit', 'verify', '--checkpoint', 'later.json']), { code: 0 });
  });

  t.test('a recording is deleted once it has ended', async (t) => {
    const running = ssh(['alice+web1@gw', 'echo fleeting; sleep 600']);
    const started = await gateway.waitForEvent({ type: 'recording.start' }, (event) => /fleeting/.test(event.command));
    const id = started.recording;
    t.match(await cli(['recordings', 'delete', id]), { code: 6, stderr: /still running.*sessions kill/ });
    await ok('sessions', 'kill', started.session);
    await running;
    await gateway.waitForEvent({ type: 'recording.end', session: started.session });
    t.match(await ok('recordings', 'delete', id, '--reason', 'shows a password'), /^Deleted/);
    t.match(await gateway.audit({ type: 'recording.delete' }), [
      { actor: /./, recording: id, session: started.session, user: 'alice', reason: 'shows a password' },
    ]);
    for (const verb of ['show', 'delete']) t.has(await cli(['recordings', verb, id]), { code: 5 }, verb);
    t.match(await ok('audit', 'verify'), /^Intact: .* 1 recording\.\n$/);
    await ok('backup', 'after.db');
    t.notOk(readFileSync(join(dir, 'after.db')).includes('fleeting\n'), 'a backup lacks its output');
  });

  t.test('verify lists the gap that a crash leaves, and still passes', async (t) => {
    const crashed = await startGateway(t);
    await crashed.process.stop('SIGKILL');
    const next = await startGateway(t, { dataDir: crashed.dataDir });
    const { seq } = await next.waitForEvent({ type: 'audit.gap' });
    const stdout = new RegExp(
      `^Intact: .*\\nThe record has 1 gap.*\\n  Event ${seq}, .*events: the node .* may be lost`,
    );
    t.match(await next.cli(['audit', 'verify']), { code: 0, stdout });
    const input = (await next.cli(['audit', 'export'])).stdout;
    t.match(await next.cli(['audit', 'verify', '-'], { input }), { code: 0, stdout });
    t.match((await next.api('POST', '/v1/audit/verify')).body, { ok: true, gaps: 1, firstGaps: [{ seq }] });
  });

  t.test('a failed verification is audited and logged', async (t) => {
    const node = await startGateway(t);
    await node.api('POST', '/v1/locks', { user: 'alice' });
    using database = new DatabaseSync(join(node.dataDir, 'sallyport.db'), { timeout: 5000 });
    database.exec('delete from locks');
    t.has(await node.cli(['audit', 'verify']), { code: 1 });
    t.match((await node.audit({ type: 'admin.action' })).at(-1), {
      action: 'audit.verify',
      result: 'failed',
      detail: /./,
    });
    await node.process.waitForOutput('The audit failed verification');
  });

  t.test('tail goes on over a restart, missing and repeating nothing', async (t) => {
    const tail = gateway.startCli(['audit', 'tail', '--type', 'exec.start,lock.create', '--json']);
    await tail.waitForOutput('needle');
    await ssh(['alice+web1@gw', 'echo second']);
    await tail.waitForOutput('echo second');
    await gateway.stop();
    const next = await startGateway(t, {
      dataDir: gateway.dataDir,
      config: { admin: { listen: `127.0.0.1:${gateway.adminPort}` } },
      env: { SALLYPORT_ADMIN_TOKEN: gateway.token },
    });
    await next.api('POST', '/v1/locks', { user: 'third' });
    await tail.waitForOutput('third');
    const events = tail
      .stdout()
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    t.same(events, await next.audit({ type: 'exec.start,lock.create' }));
  });
}
