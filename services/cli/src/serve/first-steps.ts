// What a node that allows no one tells its operator. Each command works as pasted, in any directory of this host.
import { existsSync, realpathSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { delimiter, join } from 'node:path';
import type { Gateway } from '@sallyport/gateway';
import { reachableHost } from '../api/endpoint.ts';
import type { GlobalOptions } from '../invocation.ts';
import { shellWord } from '../terminal/escape.ts';

const USUAL_KEYS = ['id_ed25519.pub', 'id_ecdsa.pub', 'id_rsa.pub'];

/** `sallyport` if the operator's shell finds this very program by that name, or else the way that it was started. */
function ownCommand(): string[] {
  const script = realpathSync(process.argv[1]!);
  // npm and npx add these for as long as they run.
  const directories = (process.env.PATH ?? '').split(delimiter).filter((path) => !path.includes('node_modules'));
  const installed = directories.map((path) => join(path, 'sallyport')).find((file) => existsSync(file));
  if (installed && realpathSync(installed) === script) return ['sallyport'];
  const hasNode = directories.some((path) => existsSync(join(path, 'node')));
  if (script.endsWith('/bin/sallyport.js') && hasNode) return ['node', script];
  return [process.execPath, ...process.execArgv.filter((flag) => flag.startsWith('--conditions=')), script];
}

/** The options by which a command in another shell finds this node. */
function pointers({ config }: Gateway, options: GlobalOptions, url: string): string[] {
  const { env } = process;
  const urlIsInFile = config.admin.listen.port !== 0 && !env.SALLYPORT_ADMIN_LISTEN && !env.SALLYPORT_ADMIN_TLS_CERT;
  const dataIsInFile = config.file && !options.dataDir && !env.SALLYPORT_DATA_DIR;
  return [
    ...(config.file ? ['--config', config.file] : []),
    ...(dataIsInFile ? [] : ['--data-dir', config.dataDir]),
    ...(urlIsInFile ? [] : ['--url', url]),
  ];
}

function ownAccount(): string | undefined {
  try {
    return /^\w[\w.-]*$/.exec(userInfo().username)?.[0];
  } catch {
    // A container's user may have no name.
    return undefined;
  }
}

export function firstSteps(gateway: Gateway, options: GlobalOptions, url: string): string[] {
  const { policyFile } = gateway.config;
  if (policyFile) return [`No one can log in yet. Add a user, a target and a rule to ${policyFile}, which is watched.`];

  const [program, where] = [ownCommand(), pointers(gateway, options, url)].map((words) => words.map(shellWord));
  const command = (words: string): string => `  ${[...program!, words, ...where!].join(' ')}`;
  const user = ownAccount() ?? 'alice';
  const key = USUAL_KEYS.find((name) => existsSync(join(homedir(), '.ssh', name)));
  const { host, port } = gateway.address;
  return [
    'No one can log in yet. To let yourself in, run these in another terminal on this host.',
    `For another server than this one, change localhost:22 and the login.`,
    ...(gateway.adminTokenFile ? [] : ['That terminal needs SALLYPORT_ADMIN_TOKEN too.']),
    '',
    ...(key ? [] : ['  ssh-keygen -t ed25519 -f ~/.ssh/id_ed25519']),
    command(`user add ${user} --key ~/.ssh/${key ?? USUAL_KEYS[0]}`),
    command('target add web1 localhost:22'),
    command(`rule add first --who ${user} --targets web1 --logins ${user} --allow shell,exec,sftp`),
    '',
    '"target add" says how to make the server trust this gateway. Then:',
    '',
    `  ssh -p ${port} ${user}+web1@${reachableHost(host)}`,
    '',
    `The console is at ${url}. Its token is in ${gateway.adminTokenFile ?? 'SALLYPORT_ADMIN_TOKEN'}.`,
  ];
}
