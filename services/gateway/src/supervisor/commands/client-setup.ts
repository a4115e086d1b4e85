// The lines that point a user's OpenSSH client at the gateway.
import { bareKeyLine, type HostPort, type ReachableTarget, type Requestable } from '@sallyport/policy';
import { SSH_PORT } from '../../config/values.ts';
import type { RequestableView } from '../approvals.ts';
import { ANY_TARGET, TARGET_DOMAIN } from '../routes/target-domain.ts';
import { quoted, sshCommand } from '../ssh-command.ts';
import type { GatewayKeys } from '../types.ts';

const ALIAS = 'sallyport-gateway';
/** Names without a dot or a port, as most targets have and no host on the internet has. */
const SHORT_NAMES = '*,!*.*,!*:*,!localhost';
/**
 * Any other login is left for the user to type. Versions of ssh differ on `%`, `${` and `\\`, and a user's own settings
 * may hand the name to a shell.
 */
const WRITABLE_LOGIN = /^[\p{L}\p{N}_.](?:[\p{L}\p{M}\p{N}_.@+:#/,=-]|[ \\](?=[\p{L}\p{N}_]))*\$?$/u;

export interface ClientSetup {
  sshConfig: string;
  knownHosts: string;
  targets: {
    name: string;
    logins: readonly string[];
    command: string;
    description: string | null;
    labels: Readonly<Record<string, string>>;
  }[];
}

function block(patterns: string, settings: Record<string, string | number | undefined>): string {
  const lines = Object.entries(settings).map(([key, value]) => (value === undefined ? '' : `  ${key} ${value}\n`));
  return `Host ${patterns}\n${lines.join('')}`;
}

/**
 * The CA is not trusted for `*`, so that it cannot vouch for the other hosts that a user visits. A target that is added
 * later still fits: by its short name, or by the alias that the config gives to any other.
 */
function knownHosts(jumped: readonly string[], { host, port }: HostPort, keys: GatewayKeys): string {
  const gateway = port === SSH_PORT ? host : `[${host}]:${port}`;
  const vouchedFor = [...(jumped.length > 0 ? [jumped.join(',')] : []), `*${TARGET_DOMAIN}`, SHORT_NAMES];
  // dbclient reads the same file, and takes a comment for a part of the key.
  return [
    ...keys.hostKeys.map(({ publicKey }) => `${gateway} ${bareKeyLine(publicKey.plain)}\n`),
    ...vouchedFor.flatMap((names) => keys.trustedHostCas.map((ca) => `@cert-authority ${names} ${bareKeyLine(ca)}\n`)),
  ].join('');
}

export function requestableView({ approval, target, logins, endpoints, actions }: Requestable): RequestableView {
  return { target: target?.name ?? null, logins, endpoints, actions, ...approval };
}

/** Its lines are ready for the targets that may be asked for too. */
export function clientSetup(
  user: string,
  reachable: readonly ReachableTarget[],
  requestable: readonly Requestable[],
  address: HostPort,
  keys: GatewayKeys,
): ClientSetup {
  const gateway = { HostName: address.host, Port: address.port };
  const blocks = [block(ALIAS, { ...gateway, User: user })];
  const jumped: string[] = [];
  const defaultLogins = new Set<string | undefined>();
  // Without an alias, a HostName that the user has for this host would find its real key in known_hosts.
  const jump = (login: string | undefined, HostKeyAlias: string): Parameters<typeof block>[1] => ({
    ProxyJump: ALIAS,
    User: login && quoted(login, '"'),
    HostKeyAlias,
  });
  const all = new Map(reachable.map((one) => [one.target.name, one]));
  for (const { target, logins } of requestable) {
    if (target && !all.has(target.name)) all.set(target.name, { target, logins });
  }
  const targets = [...all.values()].map(({ target: { name, pattern, description, labels, ...target }, logins }) => {
    const login = WRITABLE_LOGIN.test(logins[0] ?? '') ? logins[0] : undefined;
    const proxied = [user, login, name].filter(Boolean).join('+');
    defaultLogins.add(login);
    if (target.jump === 'inspect') {
      jumped.push(name);
      const alias = pattern || name.includes('.') ? ANY_TARGET : name;
      blocks.push(block(pattern ? `${name} !${ALIAS} !*${TARGET_DOMAIN}` : name, jump(login, alias)));
    } else if (!pattern) {
      blocks.push(block(name, { ...gateway, User: quoted(proxied, '"') }));
    }
    return { name, logins, command: sshCommand(proxied, address), description: description ?? null, labels };
  });
  const [usual] = defaultLogins.size === 1 ? defaultLogins : [];
  blocks.push(
    `# Any target, also a later one: ssh NAME${TARGET_DOMAIN}\n${block(`*${TARGET_DOMAIN}`, jump(usual, ANY_TARGET))}`,
  );
  return {
    sshConfig: blocks.join('\n'),
    knownHosts: knownHosts(jumped, address, keys),
    targets: targets.slice(0, reachable.length),
  };
}
