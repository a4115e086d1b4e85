// The lines that point a user's OpenSSH client at the gateway.
import type { Authority } from '@sallyport/gateway';
import type { HostPort, ReachableTarget } from '@sallyport/policy';
import type { ClientSetup } from './shapes.ts';

const ALIAS = 'sallyport-gateway';
const SSH_PORT = 22;
/** Any other login is left for the user to type: it could mean something to ssh_config or a shell. */
const PLAIN_LOGIN = /^\w[\w.@-]*$/;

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
    const login = PLAIN_LOGIN.test(logins[0] ?? '') ? logins[0] : undefined;
    const proxied = [user, login, name].filter(Boolean).join('+');
    if (jump === 'inspect') {
      jumped.push(name);
      blocks.push(block(pattern ? `${name} !${ALIAS}` : name, { ProxyJump: ALIAS, User: login }));
    } else if (!pattern) {
      blocks.push(block(name, { ...gateway, User: proxied }));
    }
    const destination = pattern ? `'${proxied}@${host}'` : `${proxied}@${host}`;
    return { name, logins, command: `ssh ${port === SSH_PORT ? '' : `-p ${port} `}${destination}` };
  });

  // dbclient reads the same file, and takes a comment for a part of the key.
  const hostKeys = trusted.hostKeys.map((line) => line.split(' ', 2).join(' '));
  const known = hostKeys.map((key) => `${port === SSH_PORT ? host : `[${host}]:${port}`} ${key}\n`);
  // By name, not `*`: the gateway's CA then cannot vouch for any other host that the user visits.
  if (jumped.length > 0) known.push(...trusted.hostCa.map((key) => `@cert-authority ${jumped.join(',')} ${key}\n`));
  return { sshConfig: blocks.join('\n'), knownHosts: known.join(''), targets };
}
