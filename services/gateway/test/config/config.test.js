import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadConfig } from '@sallyport/gateway';
import { parseDuration } from '@sallyport/policy';
import t from 'tap';
import { tempDir } from '../../../../test/support/processes.js';
import { SETTINGS } from '../../src/config/schema.ts';
import { sessionSettings } from '../../src/config/session-settings.ts';

const dir = tempDir(t);
const file = join(dir, 'sallyport.yaml');

function load(content, env = {}) {
  writeFileSync(file, content);
  return loadConfig({ file, env, cwd: '/elsewhere' });
}

t.test('without a file, a node listens on loopback only', async (t) => {
  const config = await loadConfig({ env: {}, cwd: dir });
  t.hasStrict(config, {
    dataDir: join(dir, 'data'),
    ssh: { listen: { host: '127.0.0.1', port: 2222 }, algorithms: { minSafety: 26 } },
    admin: { listen: { host: '127.0.0.1', port: 8022 } },
  });
  for (const empty of ['', '# nothing\n', '{}', 'ssh:\nadmin:\n  tls:\n']) {
    t.strictSame(await load(empty), { ...config, file }, JSON.stringify(empty));
  }
});

t.test('a file means the same however it was saved', async (t) => {
  const text = 'workers: 3\npolicyFile: pölicy.yaml\nssh:\n  listen: "[::1]:22"\n  banner: |\n    One\n    Two\n';
  const expected = await load(text);
  t.hasStrict(expected, {
    workers: 3,
    policyFile: join(dir, 'pölicy.yaml'),
    ssh: { listen: { host: '::1', port: 22 }, banner: 'One\nTwo\n' },
  });
  const variants = {
    BOM: `\ufeff${text}`,
    CRLF: text.replaceAll('\n', '\r\n'),
    'UTF-16LE': Buffer.from(`\ufeff${text}`, 'utf16le'),
    'UTF-16BE': Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    JSON: JSON.stringify({ workers: 3, policyFile: 'pölicy.yaml', ssh: { listen: '[::1]:22', banner: 'One\nTwo\n' } }),
  };
  for (const [name, content] of Object.entries(variants)) t.strictSame(await load(content), expected, name);
  await t.rejects(load(Buffer.from(text, 'latin1')), { code: 'config', message: /line 2/i });
});

t.test('the environment wins, and its paths start from the working directory', async (t) => {
  const config = await load('workers: 3\ndataDir: here\naudit: { stdout: true }\n', {
    SALLYPORT_WORKERS: ' 5 ',
    SALLYPORT_DATA_DIR: '',
    SALLYPORT_POLICY_FILE: 'policy.yaml',
    SALLYPORT_AUDIT_STDOUT: 'false',
    SALLYPORT_AUDIT_SYSLOG: 'tls://Logs.example',
    SALLYPORT_SSH_LISTEN: ':22',
    SALLYPORT_SSH_PROXY_PROTOCOL_FROM: '192.0.2.0/24, 2001:db8::/32',
    SALLYPORT_SSH_REKEY_BYTES: '64MiB',
    SALLYPORT_LIMITS_LOGIN_TIME: '1m30s',
  });
  t.hasStrict(config, {
    workers: 5,
    dataDir: join(dir, 'here'),
    policyFile: '/elsewhere/policy.yaml',
    audit: { stdout: false, syslog: { protocol: 'tls', host: 'logs.example', port: 6514 } },
    ssh: {
      listen: { host: '0.0.0.0' },
      proxyProtocolFrom: ['192.0.2.0/24', '2001:db8::/32'],
      rekey: { bytes: 2 ** 26 },
    },
    limits: { loginTime: 90_000 },
  });
  t.equal(new Set(SETTINGS.map(({ variable }) => variable)).size, SETTINGS.length, 'no two keys share a variable');
});

t.test('each fault has its place and cause', async (t) => {
  const cases = [
    ['workers: 2\ndata_dir: x\n', /line 2: data_dir: unknown key\. Did you mean dataDir\?/],
    ['ssh:\n  listen: 2222\n  colour: red\n', /line 3: ssh\.colour: unknown key\. The keys here are listen, /],
    ['minSafety: 30\n', /Did you mean minSafety under algorithms under ssh\?/],
    ['workers: 0\ndrainTime: 30\n', /line 1: workers: write a whole number.*\n.*line 2: drainTime: .* with its unit/],
    ['workers: [2]\n', /line 1: workers: write a whole number/],
    ['ssh: 22\n', /line 1: ssh: write a section/],
    ['ssh:\n  listen: host:70000\n', /line 2: ssh\.listen: write host:port/],
    ['ssh:\n  proxyProtocolFrom:\n    - 10.0.0.0/8\n    - office\n', /line 4: .*write an IP address or a CIDR/],
    ['workers: 1\nworkers: 2\n', /line 2: .*unique/],
    ['ssh:\n\tlisten: 22\n', /line 2: Tabs/],
    ['```yaml\nworkers: 1\n```\n', /line 1: .*Markdown fence/],
    ['// Ours\n{ "workers": 1 }\n', /line 1: a comment starts with #/],
    ['dataDir: x\nworkers:\u00a01\nlog: {}\n', /line 2: .*no-break space/],
    ['- workers\n', /write keys and values/],
    ['admin:\n  listen: 0.0.0.0:8022\n', /line 2: admin\.listen: beyond loopback.*allowPlainHttp/],
    [`dataDir: &a x\nmore: [${'*a, '.repeat(101)}]\n`, /alias count/],
    ['admin:\n  tls: { cert: a.pem }\n', /line 2: .*admin\.tls\.key must be set too/],
    ['"\\e[2J": 1\n', /^[ -~]+unknown key/],
    [`# ${'x'.repeat(300_000)}`, /has over 262144 bytes/],
  ];
  for (const [text, message] of cases) await t.rejects(load(text), { code: 'config', message }, text.slice(0, 40));
  await t.rejects(load('', { SALLYPORT_WORKERS: 'many' }), { message: /^SALLYPORT_WORKERS: workers: write/ });
  await t.rejects(load('', { SALLYPORT_SECRET_KEY: 'hunter2' }), { message: /^SALLYPORT_SECRET_KEY: (?!.*hunter2)/ });
  await t.resolves(load('database: postgres://u@h1:5432,[::1]:5433/db?target_session_attrs=read-write'));
  await t.rejects(load('database: mysql://u:hunter2@db/x'), { message: /^(?!.*hunter2).*postgres:/ });
  await t.rejects(loadConfig({ file: join(dir, 'none.yaml'), env: {} }), { message: /none\.yaml: it does not exist/ });
  await t.resolves(load('admin: { listen: "0.0.0.0:8022", allowPlainHttp: true }'));
});

t.test('durations', async (t) => {
  const texts = ['0', '250ms', '1.5h', '2 min', '1w 1d', '30', '-1s', '1y', '', 's'];
  t.strictSame(texts.map(parseDuration), [0, 250, 5_400_000, 120_000, 691_200_000, ...Array(5).fill(undefined)]);
});

t.test('keepalives are set for both legs or for one, and can be off', async (t) => {
  const legs = async (text, env) => sessionSettings(await load(text, env)).keepaliveMs;
  t.strictSame(await legs(''), { client: 30_000, target: 30_000 });
  t.strictSame(await legs('ssh: { keepalive: 5s, targetKeepalive: off }'), { client: 5000, target: 0 });
  t.strictSame(await legs('ssh: { keepalive: false, clientKeepalive: 1m }'), { client: 60_000, target: 0 });
  t.strictSame(await legs('', { SALLYPORT_SSH_CLIENT_KEEPALIVE: '0' }), { client: 0, target: 30_000 });
  await t.rejects(load('ssh: { keepalive: 30 }'), { message: /write off, or a duration/ });
});

t.test('a bad setting of the portal or the provider gets one message', async (t) => {
  const portal = 'portal: { listen: "127.0.0.1:8443" }\n';
  const sso = (more) => `${portal}sso: { issuer: "https://id.example", clientId: c, ${more} }`;
  for (const [content, message] of [
    [`${portal}sso: { issuer: "http://id.example", clientId: c }`, /sso\.issuer: .*Only loopback may have http/],
    [
      `${portal}sso: { issuer: "https://id.example/.well-known/openid-configuration", clientId: c }`,
      /without \/\.well-known/,
    ],
    [`${portal}sso: { issuer: "https://id.example" }`, /sso\.clientId must be set too/],
    [`${portal}sso: { clientId: c }`, /sso\.issuer must be set too/],
    ['sso: { issuer: "https://id.example", clientId: c }', /portal\.listen must be set too/],
    [sso('clientSecret: s'), /sso\.clientSecret: unknown key.*SALLYPORT_SSO_CLIENT_SECRET/],
    [sso('groups: ["Platform Team"]'), /sso\.groups\.0: .*NAME=GROUP/],
    [sso('require: [staff]'), /CLAIM=VALUE/],
    ['portal: { publicUrl: "https://gw.example" }', /portal\.listen must be set too/],
    ['portal: { listen: ":8443", allowPlainHttp: true }', /portal\.publicUrl must be set too/],
    ['portal: { listen: ":8443", publicUrl: "https://gw.example" }', /cookies would travel in the clear/],
    ['portal: { listen: "127.0.0.1:8443", publicUrl: "http://gw.example" }', /Write https/],
    ['portal: { listen: "127.0.0.1:8443", publicUrl: "https://gw.example/portal" }', /without a path/],
  ]) {
    const error = await load(content).catch((thrown) => thrown);
    t.match(error.message, message, content);
    t.notMatch(error.message, '\n');
  }
  t.hasStrict((await load(sso('groups: ["dev-*", "ops = /Platform Team"]'))).sso, {
    groups: [{ pattern: 'dev-*' }, { name: 'ops', pattern: '/Platform Team' }],
  });
});

t.test('patterns of secrets', async (t) => {
  const { recordings } = await load('', { SALLYPORT_RECORDINGS_REDACT: 'pin=[0-9]{4,8}\ncorp_.+' });
  t.strictSame(recordings.redact, ['pin=[0-9]{4,8}', 'corp_.+'], 'a comma does not split a pattern');
  const refused = (pattern) => load(`recordings:\n  redact:\n    - ok\n    - '${pattern}'`);
  await t.rejects(refused('(?=a)b'), { message: /line 4: recordings\.redact\.1: the pattern .* is not usable.*RE2/ });
  await t.rejects(refused('[a-z]*'), { message: /recordings\.redact\.1: .*matches the empty string/ });
});
