// A gateway in front of a real sshd, with two users and real ssh clients.
import { startGateway } from '../support/gateway.js';
import { keygen, sshConfig, startSshd } from '../support/openssh.js';
import { run, start } from '../support/processes.js';

export const SITE_PEERS = ['chromium', 'openssh-client', 'openssh-server'];

export async function startSite(t) {
  const gateway = await startGateway(t, { config: { workers: 1 } });
  const { body: authority } = await gateway.api('GET', '/v1/authority');
  const sshd = await startSshd(t, { trustedUserCa: authority.userCa });
  const [alice, bob] = await Promise.all(['alice', 'bob'].map((name) => keygen(gateway.dir, name)));
  const policy = `version: 1
users:
  alice: { groups: [ops], keys: ["${alice.publicLine}"] }
  bob: { groups: [ops], keys: ["${bob.publicLine}"] }
targets:
  web1:
    address: 127.0.0.1:${sshd.port}
    labels: { env: prod }
    hostKeys: ["${sshd.hostKeys[0]}"]
rules:
  # Operators work in production.
  - name: ops-prod
    who: [group:ops]
    targets: [env=prod]
    logins: [${sshd.login}]
    allow: [shell, exec, sftp, connect]
    destinations: ["127.0.0.1:${sshd.port}"]
  - { name: ops-listeners, who: [group:ops], allow: [listen], binds: ["127.0.0.1:*"] }
`;
  await gateway.setPolicy(policy);
  const hosts = { gw: { HostName: '127.0.0.1', Port: gateway.sshPort } };
  const config = sshConfig(gateway.dir, { identity: [alice.file, bob.file], hosts });

  return {
    gateway,
    sshd,
    policy,
    config,
    keys: { alice, bob },
    /** Runs ssh to its end. The gateway is `gw`. */
    ssh: (args, options) => run('ssh', ['-F', config, ...args], options),
    startSsh: (args) => start(t, 'ssh', ['-F', config, ...args]),
    /** A terminal on web1 that has shown its first prompt. */
    async shell(user) {
      const client = start(t, 'ssh', ['-F', config, '-tt', `${user}+web1@gw`, 'env PS1="ready> " sh -i']);
      await client.waitForOutput('ready> ');
      return client;
    },
    async newToken(name, role) {
      return (await gateway.api('POST', '/v1/tokens', { name, role })).body.token;
    },
  };
}
