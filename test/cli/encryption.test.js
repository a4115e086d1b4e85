import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { RecordingCipher, decodeChunk } from '@sallyport/audit';
import t from 'tap';
import { record, site } from '../../packages/store/test/engines.js';
import { layDown, readFormat } from '../../packages/store/test/frozen.js';
import { databaseBytes } from '../../packages/store/test/recording-keys.js';
import { CLI_ARGS, runCli, startGateway, writeConfig } from '../support/gateway.js';
import { followHowTo, shellQuote, textsOf, withArguments } from '../support/how-to.js';
import { needs } from '../support/peers.js';
import { runOk, tempDir } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { withShortcuts } from './scene.js';

const PEERS = ['openssh-client', 'openssh-server', 'age'];
const HOW_TO = 'how-to/keep-recordings-for-offline-keys.md';

async function ageKey(dir, name) {
  const file = join(dir, name);
  await runOk('age-keygen', ['-o', file]);
  return { file, recipient: (await runOk('age-keygen', ['-y', file])).trim() };
}

t.test(HOW_TO, async (t) => {
  if (!needs(t, ...PEERS, 'jq')) return;
  const cwd = tempDir(t);
  const scene = await startScene(t);
  const { dataDir, sshPort, adminPort, token } = scene.gateway;
  const config = scene.configFor({ hosts: { 'gw.example': { HostName: '127.0.0.1', Port: sshPort } } });
  let gateway;
  async function restart() {
    const recipient = (await runOk('age-keygen', ['-y', join(cwd, 'key.txt')])).trim();
    const { parse } = await import('yaml');
    const settings = parse(textsOf(HOW_TO, 'yaml')[0].replace('age1EXAMPLE', recipient));
    await scene.gateway.stop();
    const ports = { ssh: { listen: `127.0.0.1:${sshPort}` }, admin: { listen: `127.0.0.1:${adminPort}` } };
    gateway = await startGateway(t, {
      dataDir,
      config: { ...settings, ...ports },
      env: { SALLYPORT_ADMIN_TOKEN: token },
    });
  }
  const ssh = `${withArguments('ssh', '-F', config).slice('exec '.length)} && until [ -e ended ]; do sleep 0.05; done`;
  await followHowTo(t, HOW_TO, {
    gateway: scene.gateway,
    cwd,
    replace: { age1EXAMPLE: /age1\w+/, RECORDING: /[\da-f-]{36}/, DIGEST: /[\da-f]{64}/ },
    shells: {
      alice: { cwd, programs: { ssh } },
      security: {
        cwd,
        programs: { sallyport: `exec ${[process.execPath, ...CLI_ARGS].map(shellQuote).join(' ')} "$@"` },
      },
    },
    before: {
      'Give the gateway the public key': restart,
      // The recording's last event may follow the end of ssh.
      'Export a recording': () =>
        void gateway.waitForEvent({ type: 'recording.end' }).then(() => writeFileSync(join(cwd, 'ended'), '')),
    },
    fails: [/recordings play RECORDING/],
  });
  const [{ recording }] = await gateway.audit({ type: 'recording.end' });
  t.match(await gateway.api('GET', `/v1/recordings/${recording}`), { status: 409, body: { detail: /--encrypted/ } });
  t.match(await gateway.audit({ type: 'recording.view' }), { length: 1, 0: { recording, encrypted: true } });
  t.match(await gateway.api('GET', '/v1/recordings?q=rows'), { status: 409 }, 'search is off');
  t.match((await gateway.cli(['recordings', 'show', recording])).stdout, /Encryption:? +for offline keys only/);
  t.notOk(databaseBytes(gateway).includes('rows: 42'));
});

t.test('an export for two keys, beside the gateway', async (t) => {
  if (!needs(t, ...PEERS, 'jq')) return;
  const cwd = tempDir(t);
  const [first, second, stranger] = await Promise.all(['key.txt', 'second', 'other'].map((name) => ageKey(cwd, name)));
  const scene = await startScene(t, { config: { recordings: { recipients: [first.recipient, second.recipient] } } });
  const gateway = withShortcuts(scene.gateway);
  await scene.ssh(['-tt', 'proxied', 'echo größe-$((6 * 7)); head -c 700000 /dev/urandom | base64']);
  const { recording: id, digest } = await gateway.waitForEvent({ type: 'recording.end' });
  t.notOk(databaseBytes(gateway).includes('größe-42'));
  const file = join(cwd, 'session.sallyport');
  await gateway.ok('recordings', 'export', id, '--encrypted', '-o', file);
  const cast = await gateway.ok('recordings', 'export', id);
  await gateway.stop();

  const decrypt = (args, options) => runCli(['recordings', 'decrypt', ...args], { cwd, ...options });
  const opened = await decrypt([file, '-i', '-'], { input: readFileSync(second.file) });
  t.match(opened, { code: 0, stderr: digest });
  t.ok(opened.stdout === cast && cast.includes('größe-42'), "it is the gateway's own asciicast");

  t.match(await runCli(['recordings', 'play', file]), { code: 2, stderr: /is a file.*--identity/s });

  const lines = readFileSync(file, 'utf8').trimEnd().split('\n');
  const key = await runOk('sh', ['-c', textsOf('encryption.md', 'sh').at(-1)], { cwd });
  const chunk = new RecordingCipher(id, Buffer.from(key, 'hex')).decrypt(
    0,
    Buffer.from(JSON.parse(lines[1]), 'base64'),
  );
  t.match(decodeChunk(chunk)[0].data.toString(), 'größe-42', "Debian's age opens the key");

  writeFileSync(join(cwd, 'cut'), lines.slice(0, -1).join('\n'));
  const secret = /AGE-SECRET-KEY-\w+/.exec(readFileSync(first.file, 'utf8'))[0];
  const failures = [
    [['cut', '-i', first.file], /cut: The export was cut short/],
    [[file, '-i', stranger.file], /No key in the identity file opens/],
    [['missing', '-i', first.file], /cannot read missing/],
    [[file, '-i', secret], /takes the name of a file/],
  ];
  for (const [args, message] of failures) {
    const { code, stderr } = await decrypt([...args, '-o', 'out.cast']);
    t.match(stderr, message);
    t.ok(code !== 0 && !existsSync(join(cwd, 'out.cast')) && !stderr.includes(secret));
  }
});

t.test('doctor warns that search lets the gateway read what is for offline keys only', async (t) => {
  if (!needs(t, 'age')) return;
  const { recipient } = await ageKey(tempDir(t), 'key.txt');
  const recordings = { recipients: [recipient], offlineOnly: true, search: true };
  const gateway = await startGateway(t, { config: { recordings } });
  t.match((await gateway.cli(['doctor', '--no-targets'])).stdout, /^warn .* recordings: .*search is on/m);
});

t.test('a node does not start with a bad offline key, and does not repeat it', async (t) => {
  if (!needs(t, 'age')) return;
  const { loadConfig } = await import('../../services/gateway/src/config/load.ts');
  const dir = tempDir(t);
  const { file, recipient } = await ageKey(dir, 'key.txt');
  const whole = readFileSync(file, 'utf8');
  const secret = /AGE-SECRET-KEY-\w+/.exec(whole)[0];
  const cases = [
    [{ recipients: [recipient, secret] }, /line \d+: recordings.recipients.1: this is a secret key/],
    [{ recipients: whole }, /this is a secret key/],
    [{ recipients: [recipient.slice(0, -1)] }, /mistyped or cut short/],
    [{ recipients: ['ssh-ed25519 AAAA'] }, /not an age key/],
    [{ recipients: Array(17).fill(recipient) }, /at most 16/],
    [{ offlineOnly: true }, /recordings.recipients must be set too/],
  ];
  for (const [recordings, expected] of cases) {
    const { configFile } = await writeConfig(dir, { recordings });
    const { message } = await loadConfig({ file: configFile, env: {} }).catch((error) => error);
    t.match(message, expected);
    t.notMatch(message, secret.slice(-20));
  }
});

t.test('one command encrypts the recordings of the first release, and survives kill -9', async (t) => {
  const { options, open, sql } = site(t);
  await layDown(options, 1, readFormat(1).rows);
  const store = await open();
  const marker = randomBytes(16).toString('hex');
  await record(store, 'long', Array(8000).fill(marker), { plain: true });
  await store.close();
  t.ok(databaseBytes(options).includes(marker));
  const start = async () =>
    withShortcuts(
      await startGateway(t, { dataDir: options.dataDir, env: { SALLYPORT_SECRET_KEY: options.secretKey } }),
    );
  const findingOf = async ({ cli }) => /^.* recordings: .*$/m.exec((await cli(['doctor', '--no-targets'])).stdout)[0];

  const first = await start();
  t.match(await findingOf(first), /^warn .* \d+ recordings of an earlier release are still plain text/);
  const cast = (await first.api('GET', '/v1/recordings/long')).body;
  const cut = first.api('POST', '/v1/recordings/encrypt').catch(() => 'cut');
  const isUnderWay = async () => (await sql(`select 1 from "recordingKeys" where recording = 'long'`)).length > 0;
  await first.process.until(isUnderWay, 'the first step');
  first.process.child.kill('SIGKILL');
  await Promise.all([first.process.exited, cut]);

  const second = await start();
  t.match((await second.api('POST', '/v1/audit/verify')).body, { ok: true });
  t.match(await second.ok('recordings', 'encrypt'), /^Encrypted [01] recording/);
  t.match(await findingOf(second), /^ok .* all are encrypted$/);
  t.match((await second.api('POST', '/v1/audit/verify')).body, { ok: true });
  t.ok((await second.api('GET', '/v1/recordings/long')).body === cast, 'it plays the same');
  t.match((await second.api('GET', `/v1/recordings?q=${marker}`)).body.items, [{ id: 'long' }]);
  t.notOk(databaseBytes(options).includes(marker));

  await sql(`update chunks set data = x'0100' where recording = 'long' and "index" = 1`);
  const damaged = { status: 503, body: { detail: /long was changed: chunk 1 is not encrypted/ } };
  t.match(await second.api('GET', '/v1/recordings/long'), damaged, 'a changed one says so');
});
