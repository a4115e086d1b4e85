// alice and dan, of the group dev, must ask for web1. bob and carol are leads, who approve. Each has a real `ssh`.
import { join } from 'node:path';
import { keygen } from '../support/openssh.js';
import { tempDir } from '../support/processes.js';
import { startScene } from '../support/scene.js';

const GROUPS = { alice: ['dev'], dan: ['dev'], bob: ['leads'], carol: ['leads'] };
export const LEADS = { by: ['group:leads'] };
export const PEERS = ['openssh-client', 'openssh-server'];

/**
 * `start` is `startScene` or one that gives as much. Beside that, the result has a client for each of the four, and:
 * - `rule(name, more)`: a rule for dev on web1 that leads approve. `use(rules, more)` puts rules in force.
 * - `clientOf(name, key, node)`. A client has `ssh`, `startSsh` and `json(...words)`, which runs a command of the gateway.
 *   Its hosts are `gw`, `proxied`, `web1` (a jump) and `login`.
 * - `grant(...words)`: alice asks and bob approves. `pending(fits)` waits for a pending request.
 */
export async function startCast(t, options = {}, start = startScene) {
  const dir = tempDir(t);
  const names = Object.keys(GROUPS);
  const keys = Object.fromEntries(await Promise.all(names.map(async (name) => [name, await keygen(dir, name)])));
  const scene = await start(t, { ...options, config: { workers: 1, ...options.config } });
  const { gateway, sshd } = scene;
  const knownHosts = [...scene.knownHosts, ...scene.authority.trusted.hostKeys.map((line) => `gateway ${line}`)];

  function clientOf(name, key = keys[name], node = gateway) {
    const at = { HostName: '127.0.0.1', Port: node.sshPort, HostKeyAlias: 'gateway' };
    const hosts = {
      gw: { ...at, User: name },
      login: { ...at, User: 'login' },
      proxied: { ...at, User: `${name}+web1` },
      web1: { ProxyJump: 'gw', User: sshd.login },
    };
    const config = scene.configFor({ identity: key.file, knownHosts, hosts });
    const ssh = (args, more) => scene.ssh(args, { config, ...more });
    async function json(...words) {
      const { code, stdout, stderr } = await ssh(['gw', ...words, '--json']);
      if (code !== 0) throw new Error(`${name}: ${words.join(' ')}: ${stderr}`);
      return JSON.parse(stdout);
    }
    return {
      key,
      config,
      ssh,
      json,
      startSsh: (owner, args, more) => scene.startSsh(owner, args, { config, ...more }),
    };
  }

  const clients = Object.fromEntries(names.map((name) => [name, clientOf(name)]));
  const requests = async (state) => (await gateway.api('GET', `/v1/requests?state=${state}`)).body.items;
  const users = names.map((name) => [name, { groups: GROUPS[name], keys: [keys[name].publicLine] }]);
  let made = 0;
  return {
    ...scene,
    ...clients,
    clientOf,
    requests,
    newKey: () => keygen(dir, `key-${++made}`),
    /** A path that nothing is at yet. */
    newPath: () => join(dir, `file-${++made}`),
    rule: (name, more) => ({
      name,
      who: ['group:dev'],
      targets: ['web1'],
      logins: [sshd.login],
      allow: ['shell', 'exec', 'sftp'],
      approval: LEADS,
      ...more,
    }),
    /** It also ends what earlier tests have left open. `more` is parts of the policy, or a function that changes it. */
    async use(rules, more) {
      for (const { id } of [...(await requests('pending')), ...(await requests('active'))]) {
        await gateway.api('DELETE', `/v1/requests/${id}`);
      }
      await this.change(rules, more);
    },
    change: (rules, more) =>
      scene.setPolicy((policy) => {
        Object.assign(policy, { users: structuredClone(Object.fromEntries(users)), rules });
        if (typeof more === 'function') more(policy);
        else Object.assign(policy, more);
      }),
    async grant(...words) {
      const { id } = await clients.alice.json('request', ...words, '--reason', 'a test');
      return clients.bob.json('approve', id);
    },
    pending: (fits = () => true) =>
      gateway.process.until(async () => (await requests('pending')).find(fits), 'a pending request'),
  };
}
