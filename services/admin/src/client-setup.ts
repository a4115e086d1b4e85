// The lines that point a user's OpenSSH client at the gateway.
import type { Authority } from '@sallyport/gateway';
import type { HostPort, ReachableTarget } from '@sallyport/policy';
import type { ClientSetup } from './shapes/index.ts';

const ALIAS = 'sallyport-gateway';
const SSH_PORT = 22;
/**
 * Any other login is left for the user to type. Versions of ssh differ on `%`, `${` and `\\`, and a user's own settings
 * may hand the name to a shell.
 */
const WRITABLE_LOGIN = /^[\p{L}\p{N}_.](?:[\p{L}\p{M}\p{N}_.@+:#/,=-]|[ \\](?=[\p{L}\p{N}_]))*\$?$/u;
const NEEDS_NO_QUOTES = /^[\w.@+:-]*$/;

function quoted(word: string, mark: '"' | "'"): string {
  return NEEDS_NO_QUOTES.test(word) ? word : mark + word + mark;
}

function block(patterns: string, settings: Record<string, string | number | undefined>): string {
  const lines = Object.entries(settings).map(([key, value]) => (value === undefined ? '' : `  ${key} ${value}\n`));
  return `Host ${patterns}\n${lines.join('')}`;
}

export function clientSetup(
  user: string,
  reachable: readonly ReachableTarget[],
  { host, port }: HostPort,
  trusted: Authority['trusted'],
): ClientSetup {
  const gateway = { HostName: host, Port: port };
  const blocks = [block(ALIAS, { ...gateway, User: user })];
  const jumped: string[] = [];
  const targets = reachable.map(({ target: { name, pattern, jump }, logins }) => {
    const login = WRITABLE_LOGIN.test(logins[0] ?? '') ? logins[0] : undefined;
    const proxied = [user, login, name].filter(Boolean).join('+');
    if (jump === 'inspect') {
      jumped.push(name);
      // Without the alias, a HostName that the user has for this host would find its real key in known_hosts.
      const settings = {
        ProxyJump: ALIAS,
        User: login && quoted(login, '"'),
        HostKeyAlias: pattern ? undefined : name,
      };
      blocks.push(block(pattern ? `${name} !${ALIAS}` : name, settings));
    } else if (!pattern) {
      blocks.push(block(name, { ...gateway, User: quoted(proxied, '"') }));
    }
    const destination = quoted(`${proxied}@${host}`, "'");
    return { name, logins, command: `ssh ${port === SSH_PORT ? '' : `-p ${port} `}${destination}` };
  });

  // dbclient reads the same file, and takes a comment for a part of the key.
  const hostKeys = trusted.hostKeys.map((line) => line.split(' ', 2).join(' '));
  const known = hostKeys.map((key) => `${port === SSH_PORT ? host : `[${host}]:${port}`} ${key}\n`);
  // By name, not `*`: the gateway's CA then cannot vouch for any other host that the user visits.
  if (jumped.length > 0) known.push(...trusted.hostCa.map((key) => `@cert-authority ${jumped.join(',')} ${key}\n`));
  return { sshConfig: blocks.join('\n'), knownHosts: known.join(''), targets };
}
