import { availableParallelism, homedir } from 'node:os';
import { dirname, resolve } from 'node:path';
import { printable } from '@sallyport/ssh';
import type * as z from 'zod';
import { StartupError } from '../errors.ts';
import { archiveFaults } from './archive.ts';
import { readConfigFile } from './file.ts';
import { offlineKeyFaults } from './offline-keys.ts';
import { patternFaults } from './redaction.ts';
import { type Config, configSchema, SETTINGS } from './schema.ts';
import { chooseSealingKey } from './sealing-key.ts';
import { isLoopback, isProtected } from './web-values.ts';
import { WEBHOOK_KEYS } from './webhooks.ts';

const MAX_REPORTED = 10;

export interface ConfigSource {
  /** Default: `SALLYPORT_CONFIG`, or no file. */
  readonly file?: string | undefined;
  /** Default: the process's. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  /** Default: the process's. */
  readonly cwd?: string;
}

type Fault = readonly [path: readonly PropertyKey[], message: string];

function isSection(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A section that is something else stays as it is, for the schema to report. */
function withValue(data: unknown, [key, ...rest]: readonly string[], value: string): unknown {
  if (key === undefined) return value;
  const section = data ?? {};
  return isSection(section) ? { ...section, [key]: withValue(section[key], rest, value) } : data;
}

function unknownKey(parent: readonly PropertyKey[], key: string): Fault {
  if (parent[0] === 'sso' && /secret/i.test(key)) {
    return [[...parent, key], 'unknown key. The secret comes from the variable SALLYPORT_SSO_CLIENT_SECRET.'];
  }
  if (parent[0] === 'webhooks') return [[...parent, key], `unknown key. The keys here are ${WEBHOOK_KEYS.join(', ')}.`];
  const fold = (name: string): string => name.toLowerCase().replace(/[^a-z]/g, '');
  const meant = SETTINGS.find(({ path }) => [path.at(-1)!, path.join('.')].map(fold).includes(fold(key)));
  const siblings = SETTINGS.filter(({ path }) => parent.every((step, index) => path[index] === step));
  const known = [...new Set(siblings.map(({ path }) => path[parent.length]))].join(', ');
  const hint = meant ? `Did you mean ${meant.path.toReversed().join(' under ')}?` : `The keys here are ${known}.`;
  return [[...parent, key], `unknown key. ${hint}`];
}

function faultsOf(issue: z.core.$ZodIssue): Fault[] {
  if (issue.code === 'unrecognized_keys') return issue.keys.map((key) => unknownKey(issue.path, key));
  return [[issue.path, issue.message]];
}

type Settings = z.output<typeof configSchema>;

function listenerFaults(
  name: 'admin' | 'portal',
  { tls, listen, allowPlainHttp, publicUrl }: Omit<Settings['portal'], 'proxyFrom' | 'terminal'>,
): Fault[] {
  if (!listen) return (publicUrl ?? tls.cert ?? tls.key) ? [[[name], `${name}.listen must be set too`]] : [];
  if (tls.cert && !tls.key) return [[[name, 'tls', 'cert'], `${name}.tls.key must be set too`]];
  if (tls.key && !tls.cert) return [[[name, 'tls', 'key'], `${name}.tls.cert must be set too`]];
  if (name === 'portal' && !publicUrl && ['0.0.0.0', '::'].includes(listen.host)) {
    return [[[name, 'listen'], 'portal.publicUrl must be set too, since links need the name that browsers use']];
  }
  if (allowPlainHttp) return [];
  const clear = `beyond loopback, ${name === 'admin' ? 'tokens' : 'cookies'} would travel in the clear`;
  if (publicUrl && !isProtected(new URL(publicUrl))) {
    return [[[name, 'publicUrl'], `${clear}. Write https://, or set ${name}.allowPlainHttp: true`]];
  }
  if (tls.cert || isLoopback(listen.host)) return [];
  return [[[name, 'listen'], `${clear}. Set ${name}.tls.cert and ${name}.tls.key, or ${name}.allowPlainHttp: true`]];
}

function signOnFaults({ sso, portal }: Settings): Fault[] {
  if (!sso.issuer) return sso.clientId ? [[['sso', 'clientId'], 'sso.issuer must be set too']] : [];
  if (!sso.clientId) return [[['sso', 'issuer'], 'sso.clientId must be set too']];
  return portal.listen ? [] : [[['sso', 'issuer'], 'portal.listen must be set too: people sign in at the portal']];
}

async function contradictions(settings: Settings): Promise<Fault[]> {
  return [
    ...listenerFaults('admin', settings.admin),
    ...listenerFaults('portal', settings.portal),
    ...signOnFaults(settings),
    ...archiveFaults(settings.recordings.archive),
    ...(await patternFaults(settings.recordings.redact)),
    ...(await offlineKeyFaults(settings.recordings)),
  ];
}

function readAdminToken(env: NonNullable<ConfigSource['env']>): string | undefined {
  const adminToken = env.SALLYPORT_ADMIN_TOKEN?.trim() || undefined;
  if (adminToken && !/^[ -~]+$/.test(adminToken)) {
    throw new StartupError('config', 'SALLYPORT_ADMIN_TOKEN: write printable ASCII, which an HTTP header can carry');
  }
  return adminToken;
}

/**
 * Reads the file, if there is one, and then the environment, which wins. It opens no other file.
 *
 * @throws StartupError with the line or variable, and the cause, of each fault.
 * @example
 * const config = await loadConfig({ file: 'sallyport.yaml' });
 */
export async function loadConfig(source: ConfigSource = {}): Promise<Config> {
  const { env = process.env, cwd = process.cwd() } = source;
  const named = source.file ?? (env.SALLYPORT_CONFIG || undefined);
  const file = named === undefined ? undefined : resolve(cwd, named);
  const written = file === undefined ? undefined : await readConfigFile(file);
  const overrides = SETTINGS.filter(({ variable }) => env[variable]?.trim());
  const data = overrides.reduce<unknown>(
    (all, { path, variable }) => withValue(all, path, env[variable]!),
    written?.data ?? {},
  );
  const variableOf = (path: readonly PropertyKey[]): string | undefined =>
    overrides.find((setting) => setting.path.every((step, index) => path[index] === step))?.variable;

  const result = configSchema.safeParse(data);
  const faults = result.success ? await contradictions(result.data) : result.error.issues.flatMap(faultsOf);
  if (!result.success || faults.length > 0) {
    const lines = faults.map(([path, message]) =>
      printable([variableOf(path) ?? written?.locate(path), path.join('.'), message].filter(Boolean).join(': ')),
    );
    throw new StartupError('config', [...new Set(lines)].slice(0, MAX_REPORTED).join('\n'));
  }

  const config = result.data;
  const absolute = (key: string, path: string): string =>
    resolve(
      file && !variableOf(key.split('.')) ? dirname(file) : cwd,
      path.replace(/^~(?=\/)/, () => homedir()),
    );
  const { ssh, audit } = config;
  config.dataDir = absolute('dataDir', config.dataDir);
  config.secretKeyFile &&= absolute('secretKeyFile', config.secretKeyFile);
  config.policyFile &&= absolute('policyFile', config.policyFile);
  ssh.hostKeys = ssh.hostKeys.map((path) => absolute('ssh.hostKeys', path));
  for (const name of ['admin', 'portal'] as const) {
    const { tls } = config[name];
    for (const part of ['cert', 'key'] as const) tls[part] &&= absolute(`${name}.tls.${part}`, tls[part]);
  }
  for (const key of ['syslogCa', 'syslogCert', 'syslogKey'] as const)
    audit[key] &&= absolute(`audit.${key}`, audit[key]);
  const valueOf = (variable: string | undefined): string | undefined =>
    (variable && env[variable]?.trim()) || undefined;
  return {
    ...config,
    webhooks: config.webhooks.map((webhook) => ({
      ...webhook,
      urlFile: webhook.urlFile && absolute('webhooks', webhook.urlFile),
      secretFile: webhook.secretFile && absolute('webhooks', webhook.secretFile),
      fromEnv: { url: valueOf(webhook.urlEnv), secret: valueOf(webhook.secretEnv) },
    })),
    workers: config.workers ?? availableParallelism(),
    file,
    ...chooseSealingKey(env, config.secretKeyFile),
    adminToken: readAdminToken(env),
    ssoClientSecret: env.SALLYPORT_SSO_CLIENT_SECRET?.trim() || undefined,
  };
}
