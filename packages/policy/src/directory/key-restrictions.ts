// What `authorized_keys` options and certificates take away from a login. The meanings are those of sshd(8).
import type { AuthorizedKeyOption } from '@sallyport/ssh';
import {
  contains,
  type Ip,
  normalizeHost,
  parseIp,
  readHost,
  readNetwork,
  readPort,
  splitHostPort,
} from '../values/address.ts';
import { foldCase, globMatches, isGlob } from '../values/glob.ts';
import { InvalidValue, quote } from '../problems.ts';
import { utcTime } from '../values/time.ts';
import type { Bind, CertificateClaims, Destination, KeyRestrictions, KeyVerdict } from '../types.ts';

/** For logins that use no key, and keys without options. */
export const UNRESTRICTED: KeyRestrictions = Object.freeze({
  from: Object.freeze([]),
  expiresAt: undefined,
  command: undefined,
  pty: true,
  agentForwarding: true,
  x11Forwarding: true,
  portForwarding: true,
  userRc: true,
  permitOpen: undefined,
  permitListen: undefined,
  touchRequired: true,
  verifyRequired: false,
});

type Draft = { -readonly [Field in keyof KeyRestrictions]: KeyRestrictions[Field] };

/** Each permission with its key option and its certificate extension. */
const PERMISSIONS = [
  ['pty', 'pty', 'permit-pty'],
  ['agentForwarding', 'agent-forwarding', 'permit-agent-forwarding'],
  ['x11Forwarding', 'x11-forwarding', 'permit-X11-forwarding'],
  ['portForwarding', 'port-forwarding', 'permit-port-forwarding'],
  ['userRc', 'user-rc', 'permit-user-rc'],
] as const;

/** Options that `no-` turns off. */
const FLAGS = new Map<string, (typeof PERMISSIONS)[number][0] | 'touchRequired' | 'verifyRequired'>([
  ...PERMISSIONS.map(([field, option]) => [option, field] as const),
  ['touch-required', 'touchRequired'],
  ['verify-required', 'verifyRequired'],
]);

function readSourcePattern(written: string): string {
  const pattern = foldCase(written.trim());
  const body = pattern.replace(/^!/, '');
  const looksNumeric = /^[\d.*?/]+$/.test(body) || /^[\da-f.*?]*:[\da-f:.*?/]*$/.test(body);
  if (!looksNumeric) {
    throw new InvalidValue(
      `${quote(written)} is not an address, and the gateway does not look up the names of clients`,
    );
  }
  if (!isGlob(body)) readNetwork(body);
  return pattern;
}

function readExpiry(text: string): number {
  const [, year, month, day, hour = '00', minute = '00', second = '00'] =
    /^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(?:Z|UTC)?$/i.exec(text) ?? [];
  const time = year === undefined ? undefined : utcTime(`${year}-${month}-${day}T${hour}:${minute}:${second}`);
  if (time === undefined) throw new InvalidValue(`${quote(text)} is not YYYYMMDD or YYYYMMDDHHMM[SS]`);
  return time;
}

/** Gives `host:port` with the host normalised and never in brackets. */
function readPermit(text: string, option: 'permitopen' | 'permitlisten'): string {
  const listens = option === 'permitlisten';
  const [host, port] = listens && !text.includes(':') ? ['*', text] : splitHostPort(text);
  if (port === undefined) throw new InvalidValue(`${quote(text)} is not HOST:PORT`);
  const isPattern = host === '*' || (listens && isGlob(host));
  return `${isPattern ? foldCase(host) : readHost(host).host}:${port === '*' ? port : readPort(port, 1)}`;
}

function applyOption(draft: Draft, { name, value = '' }: AuthorizedKeyOption): void {
  const flag = FLAGS.get(name.replace(/^no-/, ''));
  if (flag) draft[flag] = !name.startsWith('no-');
  else if (name === 'restrict') for (const [field] of PERMISSIONS) draft[field] = false;
  else if (name === 'command') draft.command = value;
  else if (name === 'from') draft.from = [value.split(',').map(readSourcePattern)];
  else if (name === 'expiry-time') draft.expiresAt = Math.min(draft.expiresAt ?? Infinity, readExpiry(value));
  else if (name === 'permitopen') draft.permitOpen = [...(draft.permitOpen ?? []), readPermit(value, name)];
  else if (name === 'permitlisten') draft.permitListen = [...(draft.permitListen ?? []), readPermit(value, name)];
  else throw new InvalidValue('the gateway cannot enforce it');
}

/** What the options of one `authorized_keys` line say. */
export interface KeyOptions {
  readonly restrictions: KeyRestrictions;
  readonly isAuthority: boolean;
  readonly principals: readonly string[] | undefined;
}

export function readKeyOptions(options: readonly AuthorizedKeyOption[]): KeyOptions {
  const draft: Draft = { ...UNRESTRICTED };
  let isAuthority = false;
  let principals: string[] | undefined;
  for (const option of options) {
    try {
      if (option.name === 'cert-authority') isAuthority = true;
      else if (option.name === 'principals') principals = option.value?.split(',').filter((name) => name !== '');
      else applyOption(draft, option);
    } catch (error) {
      if (!(error instanceof InvalidValue)) throw error;
      throw new InvalidValue(`key option ${quote(option.name)}: ${error.message}`);
    }
  }
  if (principals && !isAuthority) throw new InvalidValue('key option "principals": it needs "cert-authority"');
  return { restrictions: options.length === 0 ? UNRESTRICTED : draft, isAuthority, principals };
}

export function refusal(reason: string): KeyVerdict {
  return { accepted: false, reason };
}

/** From a certificate's options and extensions alone. `Policy.authorizeCertificate` includes this. */
export function certificateRestrictions(
  certificate: Pick<CertificateClaims, 'criticalOptions' | 'extensions'>,
): KeyVerdict {
  const extensions = new Set(certificate.extensions);
  const draft: Draft = { ...UNRESTRICTED, touchRequired: !extensions.has('no-touch-required') };
  for (const [field, , extension] of PERMISSIONS) draft[field] = extensions.has(extension);
  for (const [name, value] of certificate.criticalOptions) {
    if (name === 'force-command') draft.command = value;
    else if (name === 'verify-required') draft.verifyRequired = true;
    else if (name === 'source-address') draft.from = [...draft.from, value.split(',')];
    else return refusal(`the certificate has the unknown critical option ${quote(name)}`);
  }
  try {
    for (const network of draft.from.flat()) readNetwork(network);
  } catch (error) {
    if (!(error instanceof InvalidValue)) throw error;
    return refusal(`the certificate's source-address is not valid: ${error.message}`);
  }
  return { accepted: true, restrictions: draft };
}

/** What is left when a certificate comes in under a `cert-authority` line that has options of its own. */
export function combineRestrictions(line: KeyRestrictions, certificate: KeyRestrictions): KeyVerdict {
  const command = line.command ?? certificate.command;
  if (command !== (certificate.command ?? command)) {
    return refusal('the certificate and its cert-authority line force different commands');
  }
  const draft: Draft = {
    ...line,
    command,
    from: [...line.from, ...certificate.from],
    touchRequired: line.touchRequired || certificate.touchRequired,
    verifyRequired: line.verifyRequired || certificate.verifyRequired,
  };
  for (const [field] of PERMISSIONS) draft[field] = line[field] && certificate[field];
  return { accepted: true, restrictions: draft };
}

function sourceFits(patterns: readonly string[], ip: Ip): boolean {
  const fits = (body: string): boolean => (isGlob(body) ? globMatches(body, ip.host) : contains(readNetwork(body), ip));
  if (patterns.some((pattern) => pattern.startsWith('!') && fits(pattern.slice(1)))) return false;
  return patterns.some((pattern) => !pattern.startsWith('!') && fits(pattern));
}

/** Checks expiry and source address. Gives the reason for a refusal, or undefined if the key may log in. */
export function checkKeyLogin(
  { expiresAt, from }: KeyRestrictions,
  source: string | undefined,
  now: number,
): string | undefined {
  if (expiresAt !== undefined && !(now < expiresAt)) return `the key expired at ${new Date(expiresAt).toISOString()}`;
  const ip = source === undefined ? undefined : parseIp(source);
  if (from.every((patterns) => ip !== undefined && sourceFits(patterns, ip))) return undefined;
  return `the key may not be used from ${ip?.host ?? 'an unknown address'}`;
}

function checkForward(
  { portForwarding }: KeyRestrictions,
  permits: readonly string[] | undefined,
  endpoint: Destination | Bind,
  option: string,
): string | undefined {
  if (!portForwarding) return 'the key does not permit port forwarding';
  if (!permits) return undefined;
  if ('host' in endpoint) {
    const host = normalizeHost(endpoint.host)?.host ?? endpoint.host;
    const fits = (permit: string): boolean => {
      const colon = permit.lastIndexOf(':');
      return ['*', `${endpoint.port}`].includes(permit.slice(colon + 1)) && globMatches(permit.slice(0, colon), host);
    };
    if (permits.some(fits)) return undefined;
  }
  return `the key's ${option} option does not list it`;
}

/** Gives the reason for a refusal, or undefined. As in OpenSSH, `permitopen` compares the host as it was asked for. */
export function checkKeyDestination(restrictions: KeyRestrictions, destination: Destination): string | undefined {
  return checkForward(restrictions, restrictions.permitOpen, destination, 'permitopen');
}

/** Gives the reason for a refusal, or undefined. */
export function checkKeyBind(restrictions: KeyRestrictions, bind: Bind): string | undefined {
  return checkForward(restrictions, restrictions.permitListen, bind, 'permitlisten');
}
