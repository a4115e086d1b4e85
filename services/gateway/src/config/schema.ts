import { type HostPort, networkMatcher } from '@sallyport/policy';
import * as z from 'zod';
import { archive } from './archive.ts';
import { redactPatterns } from './redaction.ts';
import {
  choice,
  count,
  duration,
  durationOrOff,
  flag,
  list,
  listenAddress,
  parseAddress,
  parsed,
  section,
  size,
  SSH_PORT,
  text,
} from './values.ts';
import { claimValue, groupChoice, issuerUrl, origin } from './web-values.ts';
import { webhooks, type WebhookSettings } from './webhooks.ts';

export interface SyslogAddress extends HostPort {
  readonly protocol: 'udp' | 'tcp' | 'tls';
}

const SYSLOG_PORTS = { udp: 514, tcp: 514, tls: 6514 };

function parseSyslog(url: string): SyslogAddress | undefined {
  const [, scheme, rest = ''] = /^(udp|tcp|tls):\/\/(.*?)\/?$/.exec(url.toLowerCase()) ?? [];
  const protocol = scheme as SyslogAddress['protocol'] | undefined;
  const address = protocol && parseAddress(rest, SYSLOG_PORTS[protocol]);
  return protocol && address?.port ? { protocol, ...address } : undefined;
}

function parseNetwork(network: string): string | undefined {
  try {
    networkMatcher([network]);
    return network;
  } catch {
    return undefined;
  }
}

function algorithmList(what: string): z.ZodOptional<z.ZodType<string[]>> {
  return list(text()).optional().describe(`${what} offered to clients, as an OpenSSH list with \`+\`, \`-\` or \`^\`.`);
}

const algorithms = section({
  minSafety: count(0, 99)
    .prefault(26)
    .describe('Algorithms rated below this are not offered to clients or to targets.'),
  weight: count(0, 99).optional().describe('How the order of algorithms weighs safety against speed.'),
  provider: choice('auto', 'noble')
    .prefault('auto')
    .describe(
      '`noble` uses the noble JavaScript libraries instead of `node:crypto` where it can. It is slower, and its AES uses lookup tables.',
    ),
  kex: algorithmList('Key exchange methods'),
  signature: algorithmList('Host key and signature algorithms'),
  cipher: algorithmList('Ciphers'),
  mac: algorithmList('MACs'),
  compression: algorithmList('Compression methods'),
});

const DOMAIN = /^(?:\*?\.)?((?:[\w-]{1,63}\.){0,16}[\w-]{1,63})\.?$/;

const ssh = section({
  listen: listenAddress().prefault('127.0.0.1:2222').describe('Where users connect. Port 0 takes any free port.'),
  publicAddress: parsed('address', 'host or host:port', (written) => parseAddress(written, SSH_PORT))
    .optional()
    .describe('What users type, for `ssh-config` and the console. Without a port, 22. Default: from `ssh.listen`.'),
  targetDomains: list(parsed('domain', 'a domain such as prod.example', (name) => DOMAIN.exec(name.toLowerCase())?.[1]))
    .prefault([])
    .describe(
      'The domains of your targets. The OpenSSH settings that users fetch send every host in these domains through the gateway, and trust the gateway for those hosts.',
    ),
  nodeAddress: parsed('address', 'host or host:port', (written) => parseAddress(written, 0))
    .optional()
    .describe("Where other nodes reach this node's SSH port, for targets behind NAT. Default: from `ssh.listen`."),
  hostKeys: list(text('path'))
    .prefault([])
    .describe("Private key files to use in place of the gateway's own host keys. The first of each type is in use."),
  banner: z.string('write text').max(8192).optional().describe('Text that users see before they log in.'),
  software: parsed(
    'text',
    'up to 200 ASCII characters, without `SSH-2.0-`',
    (name) => /^(?!SSH-)[ -~]{1,200}$/.exec(name)?.[0],
  )
    .optional()
    .describe(
      'The name announced to clients, also inside jumps, such as `OpenSSH_9.6 Sallyport`. Default: `Sallyport_1`.',
    ),
  proxyProtocolFrom: list(parsed('network', 'an IP address or a CIDR', parseNetwork))
    .prefault([])
    .describe('Networks of load balancers. Their connections must begin with a PROXY header, v1 or v2.'),
  keepalive: durationOrOff('100ms')
    .prefault('30s')
    .describe('Time between keepalive probes to clients and to targets, or `off`.'),
  clientKeepalive: durationOrOff('100ms').optional().describe("The same for users' connections alone."),
  targetKeepalive: durationOrOff('100ms').optional().describe('The same for targets alone. A target can set its own.'),
  rekey: section({
    bytes: size('16KiB', '64GiB').prefault('1GiB').describe('Exchange new keys after this much data.'),
    interval: duration('1s').prefault('1h').describe('Exchange new keys after this long.'),
  }),
  certificateLifetime: duration('10s')
    .prefault('5m')
    .describe('How long a certificate for a login to a target is valid.'),
  algorithms,
});

const tlsOf = (name: string): ReturnType<typeof section<Record<'cert' | 'key', z.ZodOptional<z.ZodType<string>>>>> =>
  section({
    cert: text('path').optional().describe(`A PEM certificate chain. With \`${name}.tls.key\`, it turns HTTPS on.`),
    key: text('path').optional().describe('The PEM private key of that certificate.'),
  });

const admin = section({
  listen: listenAddress().prefault('127.0.0.1:8022').describe('Where the API, metrics and console are served.'),
  publicUrl: origin()
    .optional()
    .describe("The console's address in a browser, for people who sign in. Default: from `admin.listen`."),
  tls: tlsOf('admin'),
  allowPlainHttp: flag()
    .prefault(false)
    .describe('Allow plain HTTP on an address other than loopback. Tokens are then sent unencrypted.'),
});

const portal = section({
  listen: listenAddress().optional().describe('Where the portal for users is served. Default: there is no portal.'),
  publicUrl: origin().optional().describe("The portal's address in a browser. Default: from `portal.listen`."),
  proxyFrom: list(parsed('network', 'an IP address or a CIDR', parseNetwork))
    .prefault([])
    .describe('Networks of reverse proxies. The portal trusts `X-Forwarded-For` only from these.'),
  terminal: flag()
    .prefault(true)
    .describe('Let people open [a terminal in the browser](browser-terminal.md), under the same policy as over SSH.'),
  tls: tlsOf('portal'),
  allowPlainHttp: flag()
    .prefault(false)
    .describe(
      'Allow plain HTTP on an address other than loopback, such as behind a proxy that terminates TLS. Cookies are then sent unencrypted.',
    ),
});

const sso = section({
  issuer: issuerUrl().optional().describe("The OpenID Connect provider's issuer. Setting it enables single sign-on."),
  clientId: text().optional().describe("The gateway's client id there. Its secret is `SALLYPORT_SSO_CLIENT_SECRET`."),
  userClaim: text().prefault('preferred_username').describe("The claim that gives a new identity's name."),
  groupsClaim: text().prefault('groups').describe('The claim that lists its groups. `a.b` looks inside the claim `a`.'),
  groups: list(groupChoice())
    .prefault(['*'])
    .describe("Which of the provider's groups the gateway uses: names, globs, and `NAME=GROUP` to rename one."),
  require: list(claimValue())
    .prefault([])
    .describe('`CLAIM=VALUE` items. Only people who have one of the values of each named claim may sign in.'),
  lease: duration('1s', '30d').prefault('12h').describe('How long a key can log in after a sign-in.'),
  refresh: duration('100ms')
    .prefault('5m')
    .describe('How often the gateway checks with the provider that a person with a lease still has access.'),
  requireRefresh: flag()
    .optional()
    .describe('Refuse a sign-in that brings no refresh token. Default: true once the provider has given one.'),
  linkTime: duration('1s', '15m')
    .prefault('5m')
    .describe('How long a sign-in link is valid, and how long `ssh` waits for the sign-in.'),
  scopes: list(text())
    .optional()
    .describe(
      'Scopes to request in addition to `openid`. Default: `profile`, `email`, `groups` and `offline_access`, where offered.',
    ),
  askConsent: flag()
    .optional()
    .describe('Send `prompt=consent`, which some providers need for a refresh token. Default: true, except for Entra.'),
});

const requests = section({
  pendingTime: duration('1s', '7d').prefault('1h').describe('A request that nobody decides expires after this long.'),
  pendingPerUser: count(1, 1000).prefault(20).describe('Pending requests of one user, workload or agent.'),
});

const audit = section({
  stdout: flag().prefault(false).describe('Write every audit event to standard output, as JSON Lines.'),
  syslog: parsed('url', 'udp://, tcp:// or tls:// and host:port', parseSyslog)
    .optional()
    .describe('Send every audit event to `udp://`, `tcp://` or `tls://host:port`, as RFC 5424.'),
  syslogCa: text('path').optional().describe("PEM authorities for a `tls://` syslog server. Default: Node's own."),
  syslogCert: text('path').optional().describe('A PEM certificate chain, for a `tls://` server that asks for one.'),
  syslogKey: text('path').optional().describe('The PEM private key of that certificate.'),
  syslogMaxSize: size('1KiB', '16MiB')
    .prefault('8000')
    .describe('The largest syslog message. A larger event has its longest fields cut. The default suits rsyslog.'),
  recordingLimit: size('1KiB', '1024GiB')
    .prefault('16MiB')
    .describe(
      'How much of each stream is recorded for a command without a terminal, unless a rule has `record.unlimited`.',
    ),
  retention: section({
    events: duration('1d', '36500d').optional().describe('Remove older events and their recordings. Default: never.'),
    recordings: duration('1d', '36500d').optional().describe('Remove older recordings. Default: with their events.'),
  }),
});

const recordings = section({
  quotaPerUser: size('1KiB', '1024TiB')
    .optional()
    .describe("What one user's recordings may add to the store in a day, from 00:00 UTC. Default: no limit."),
  redact: redactPatterns,
  recipients: list(text())
    .prefault([])
    .describe('[Offline keys](encryption.md#offline-keys), as `age1…`. Each of them opens an export of a recording.'),
  offlineOnly: flag()
    .prefault(false)
    .describe('Encrypt new recordings for `recordings.recipients` alone. The gateway then cannot play them.'),
  search: flag()
    .optional()
    .describe(
      'Keep an index of recorded text for [search](search.md). Default: on, unless `recordings.offlineOnly` is set.',
    ),
  archive,
});

const storage = section({
  limit: size('16MiB', '1024TiB')
    .optional()
    .describe('How large the store may get. Set it for PostgreSQL on another host. Default: as its disk allows.'),
  reserve: size('1MiB', '1024TiB')
    .optional()
    .describe(
      'With less free space than this, the users who store most are stopped. Default: 1GiB, or a quarter of the disk or limit.',
    ),
});

const MANY = 1_000_000;

const limits = section({
  unauthenticated: count(1, MANY).prefault(4096).describe('Connections that have not logged in yet.'),
  unauthenticatedPerSource: count(1, MANY).prefault(256).describe('The same, for one IPv4 address or IPv6 /64.'),
  loginTime: duration('100ms')
    .prefault('60s')
    .describe('Time allowed from the TCP connection to the end of authentication.'),
  authFailures: count(1, 100).prefault(6).describe('Wrong signatures, passwords and codes on one connection.'),
  failuresBeforePenalty: count(1, MANY)
    .prefault(20)
    .describe('Failed logins allowed from one address. Each further failure blocks the address, for longer each time.'),
  maxPenalty: duration('0').prefault('10m').describe('The longest time for which an address is blocked.'),
  sessions: count(1, MANY).prefault(16_384).describe('Sessions on this node.'),
  channelsPerSession: count(1, MANY).prefault(1024).describe('Open channels in one session.'),
  listenersPerSession: count(0, MANY).prefault(64).describe('Listeners (`ssh -R`) in one session.'),
  connectTime: duration('100ms')
    .prefault('15s')
    .describe('Time allowed to connect to a destination, or to connect to a target and log in.'),
  workerHeap: size('16MiB', '1024GiB').prefault('2GiB').describe('A worker whose heap outgrows this is replaced.'),
  workerHang: duration('100ms').prefault('15s').describe('A worker that is silent for this long is replaced.'),
});

export const configSchema = z
  .strictObject(
    {
      dataDir: text('path')
        .prefault('./data')
        .describe('The directory for the SQLite database, the admin token and by default the sealing key.'),
      secretKeyFile: text('path')
        .optional()
        .describe(
          'A file with the sealing key. It must exist. Default: `secret.key` in `dataDir`, which the first start makes.',
        ),
      database: parsed('url', 'a postgres:// URL', (url) => (/^postgres(ql)?:\/\//.test(url) ? url : undefined))
        .optional()
        .describe(
          'A `postgres://` URL, for several nodes. It may list several hosts. Add `?sslmode=verify-full` to verify the server. Default: SQLite in `dataDir`.',
        ),
      policyFile: text('path')
        .optional()
        .describe(
          'Read the policy from this file, and watch it for changes. Policy changes through the API then fail with 409.',
        ),
      workers: count(1, 256).optional().describe('Threads that carry sessions. Default: one for each core.'),
      drainTime: duration('0').prefault('30s').describe('How long sessions may go on after SIGTERM.'),
      ssh,
      admin,
      portal,
      sso,
      requests,
      audit,
      webhooks: webhooks
        .prefault([])
        .describe('Where [notices of events](webhooks.md) are posted. In a variable, JSON.'),
      recordings,
      storage,
      limits,
      log: section({
        level: choice('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent')
          .prefault('info')
          .describe('The lowest level that is logged.'),
        format: choice('auto', 'json', 'text').prefault('auto').describe('`auto` is text on a terminal, else JSON.'),
      }),
    },
    'write keys and values, such as "dataDir: ./data"',
  )
  .meta({ title: 'Sallyport configuration' });

/** The settings with defaults filled in. Durations are milliseconds, sizes are bytes, and paths are absolute. */
export interface Config extends z.output<typeof configSchema> {
  workers: number;
  webhooks: WebhookSettings[];
  /** The file that was read, if any. */
  file: string | undefined;
  /** From `SALLYPORT_SECRET_KEY`. */
  secretKey: string | undefined;
  /** The setting, or the file of the systemd credential. */
  secretKeyFile: string | undefined;
  /** From `SALLYPORT_ADMIN_TOKEN`. */
  adminToken: string | undefined;
  /** From `SALLYPORT_SSO_CLIENT_SECRET`. */
  ssoClientSecret: string | undefined;
}

export interface Setting {
  readonly path: readonly string[];
  /** The environment variable that overrides it. */
  readonly variable: string;
  readonly schema: z.ZodType;
}

function settingsUnder(schema: z.ZodType, path: string[]): Setting[] {
  const inner = schema instanceof z.ZodPrefault ? schema.unwrap() : schema;
  if (inner instanceof z.ZodObject) {
    return Object.entries(inner.shape).flatMap(([key, value]) => settingsUnder(value, [...path, key]));
  }
  const words = path.join('_').replace(/[A-Z]/g, '_$&');
  return [{ path, variable: `SALLYPORT_${words.toUpperCase()}`, schema }];
}

/** Every key that takes a value. */
export const SETTINGS: readonly Setting[] = settingsUnder(configSchema, []);

/** The file format as JSON Schema (draft 2020-12), for editors. `x-env` names each key's environment variable. */
export function configJsonSchema(): Record<string, unknown> {
  const root = z.toJSONSchema(configSchema, { io: 'input' });
  for (const { path, variable, schema } of SETTINGS) {
    const node = path.reduce((parent, key) => parent.properties![key] as typeof root, root);
    if (schema instanceof z.ZodPrefault) node.default = schema.def.defaultValue;
    node['x-env'] = variable;
  }
  return root;
}
