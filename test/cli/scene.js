// What the command's tests share: a gateway with a user and a real sshd behind it, and ways to run the command.
import { keygen, sshConfig, startSshd } from '../support/openssh.js';
import { findProgram } from '../support/peers.js';
import { CLI_ARGS, cleanEnv, startGateway } from '../support/gateway.js';
import { run, start } from '../support/processes.js';

/** Adds `ok(...args)`, which gives the output and rejects on failure, and `json(...args)`, which parses it. */
export function withShortcuts(gateway) {
  async function ok(...args) {
    const { code, stdout, stderr } = await gateway.cli(args);
    if (code !== 0) throw new Error(`sallyport ${args.join(' ')} ended with ${code}\n${stdout}${stderr}`);
    return stdout;
  }
  return { ...gateway, ok, json: async (...args) => JSON.parse(await ok(...args, '--json')) };
}

/** alice may do everything on web1. `ssh(args)` and `startSsh(args)` know the gateway as the host `gw`. */
export async function startScene(t, options) {
  const gateway = withShortcuts(await startGateway(t, options));
  const { userCa } = (await gateway.api('GET', '/v1/authority')).body;
  const sshd = await startSshd(t, { trustedUserCa: userCa });
  const key = await keygen(gateway.dir, 'alice');
  await gateway.setPolicy({
    version: 1,
    users: { alice: { keys: [key.publicLine] } },
    targets: { web1: { address: `127.0.0.1:${sshd.port}`, hostKeys: sshd.hostKeys } },
    rules: [
      {
        name: 'all',
        who: ['alice'],
        targets: ['web1'],
        logins: [sshd.login],
        allow: ['shell', 'exec', 'sftp', 'connect'],
        destinations: ['127.0.0.1:*'],
      },
      { name: 'listeners', who: ['alice'], allow: ['listen'], binds: ['127.0.0.1:*'] },
    ],
  });
  const hosts = { gw: { HostName: '127.0.0.1', Port: gateway.sshPort } };
  const config = sshConfig(gateway.dir, { identity: key.file, hosts });
  const startSsh = (args) => start(t, 'ssh', ['-F', config, ...args]);

  /** A session that lasts until its input ends, and echoes that input. */
  async function openSession(flags = []) {
    const client = startSsh([...flags, 'alice+web1@gw', 'echo started; cat']);
    await client.waitForOutput('started');
    const { items } = (await gateway.api('GET', '/v1/sessions?state=active')).body;
    return { client, id: items[0].id };
  }

  const ssh = (args, runOptions) => run('ssh', ['-F', config, ...args], runOptions);
  return { gateway, sshd, key, hosts, ssh, startSsh, openSession };
}

export const hasScript = process.platform === 'linux' && findProgram('script') !== undefined;

/** Starts the command on a pseudo-terminal. What is written to `stdin` is typed there. */
export function startAtTerminal(t, gateway, args) {
  const line = [process.execPath, ...CLI_ARGS, ...args].map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(' ');
  const env = cleanEnv({ SALLYPORT_URL: gateway.url, SALLYPORT_TOKEN: gateway.token, SHELL: '/bin/sh' });
  return start(t, 'script', ['-qec', `exec ${line}`, '/dev/null'], { env, cwd: gateway.dir });
}
