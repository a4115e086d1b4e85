// Delivery to a real rsyslog with its stock limits.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runCli, startGateway, writeConfig } from '../support/gateway.js';
import { findProgram, needs } from '../support/peers.js';
import { freePort, runOk, start, tempDir } from '../support/processes.js';
import { dialWhenOpen, startScene } from '../support/scene.js';

/** It writes the text of each message as a line. `messages()` gives those. */
async function startRsyslog(t, { global = '', tcp = '' } = {}) {
  const dir = tempDir(t);
  const [port, output, config] = [await freePort(), join(dir, 'messages'), join(dir, 'rsyslog.conf')];
  writeFileSync(
    config,
    `global(workDirectory="${dir}" ${global})
    module(load="imudp") module(load="imtcp" ${tcp})
    template(name="text" type="string" string="%msg%\\n")
    ruleset(name="audit") { action(type="omfile" file="${output}" template="text") }
    input(type="imudp" address="127.0.0.1" port="${port}" ruleset="audit")
    input(type="imtcp" address="127.0.0.1" port="${port}" ruleset="audit")`,
  );
  const server = start(t, findProgram('rsyslogd'), ['-n', '-f', config, '-i', join(dir, 'pid')]);
  (await dialWhenOpen(port)).destroy();
  const messages = () => (existsSync(output) ? readFileSync(output, 'utf8').split('\n').slice(0, -1) : []);
  const arrival = ({ hash }) => server.until(() => messages().some((line) => line.includes(`"hash":"${hash}"`)), hash);
  return { port, messages, arrival };
}

/** Each command is larger than a message, in bytes that JSON or UTF-8 make longer still. */
const COMMANDS = ['x'.repeat(9000), 'я😀'.repeat(3000), '"\\\x01\n'.repeat(20_000)].map((text) => `true '${text}'`);

for (const [protocol, size] of [['tcp'], ['udp'], ['tcp', '1KiB']]) {
  t.test(`over ${protocol}, at ${size ?? 'the default size'}, each event is one valid message`, async (t) => {
    if (!needs(t, 'rsyslog', 'openssh-client', 'openssh-server')) return;
    const rsyslog = await startRsyslog(t);
    const audit = { syslog: `${protocol}://127.0.0.1:${rsyslog.port}`, syslogMaxSize: size };
    const { gateway, ssh } = await startScene(t, { config: { audit } });
    for (const command of COMMANDS) t.has(await ssh(['proxied', command]), { code: 0 });
    const last = (await gateway.api('POST', '/v1/audit/checkpoint')).body;
    await rsyslog.arrival(last);

    const stored = (await gateway.audit()).slice(0, last.seq);
    const received = rsyslog.messages().map(JSON.parse).slice(0, last.seq);
    const identity = ({ seq, type, session, hash }) => ({ seq, type, session, hash });
    t.strictSame(received.map(identity), stored.map(identity));
    t.strictSame(received.at(-1), last, 'an event that fits is whole');
    const starts = received.filter(({ type }) => type === 'exec.start');
    for (const [index, command] of COMMANDS.entries()) {
      t.match(starts[index], { user: 'alice', target: 'web1', shortened: true, truncated: ['command'] });
      t.ok(starts[index].command.length > 20 && command.startsWith(starts[index].command));
    }
  });
}

t.test('a server that wants a client certificate', async (t) => {
  if (!needs(t, 'rsyslog', 'rsyslog-gnutls', 'openssl')) return;
  const dir = tempDir(t);
  async function issue(name, ...flags) {
    const [cert, key] = [join(dir, `${name}.pem`), join(dir, `${name}.key`)];
    const fresh = ['req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];
    await runOk('openssl', [...fresh, '-keyout', key, '-out', cert, '-subj', `/CN=${name}`, ...flags]);
    return { cert, key };
  }
  const ca = await issue('ca');
  const signed = ['-CA', ca.cert, '-CAkey', ca.key, '-addext', 'subjectAltName=IP:127.0.0.1'];
  const [server, client] = [await issue('server', ...signed), await issue('client', ...signed)];
  const rsyslog = await startRsyslog(t, {
    global: `defaultNetstreamDriverCAFile="${ca.cert}" defaultNetstreamDriverCertFile="${server.cert}"
      defaultNetstreamDriverKeyFile="${server.key}"`,
    tcp: 'streamDriver.name="gtls" streamDriver.mode="1" streamDriver.authMode="x509/certvalid"',
  });
  const audit = { syslog: `tls://127.0.0.1:${rsyslog.port}`, syslogCa: ca.cert };

  const without = await startGateway(t, { config: { audit } });
  await without.process.until(() => without.process.stderr().includes('Cannot deliver'), 'a warning');
  await without.stop();
  t.strictSame(rsyslog.messages(), []);

  const config = { audit: { ...audit, syslogCert: client.cert, syslogKey: client.key } };
  const gateway = await startGateway(t, { dataDir: without.dataDir, config });
  await rsyslog.arrival((await gateway.api('POST', '/v1/audit/checkpoint')).body);
  t.match(JSON.parse(rsyslog.messages()[0]), { seq: 1 }, 'what was turned away is delivered now');

  for (const [wrong, message] of [
    [{ syslogKey: server.key }, /do not match/],
    [{ syslogKey: undefined }, /give both/],
    [{ syslogKey: client.cert }, /syslogKey.*no PEM private key/],
    [{ syslog: `tcp://127.0.0.1:${rsyslog.port}` }, /must be a tls:/],
  ]) {
    const { configFile } = await writeConfig(tempDir(t), { audit: { ...config.audit, ...wrong } });
    t.match(await runCli(['serve', '--config', configFile]), { stderr: message });
  }
});
