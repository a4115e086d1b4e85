// One gateway in front of many targets, and the three routes to each. What works directly must work on the other two.
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { keygen, knownHostLines } from '../support/openssh.js';
import { freePort, run, runOk, tempDir } from '../support/processes.js';
import { startScene } from '../support/scene.js';

export const RIG_PEERS = ['openssh-client', 'openssh-server'];

/** Notes the prompt, and gives the next line of the answers. With none left, it is a person who cancels. */
const ASKPASS = `#!/bin/sh
cd "$(dirname "$0")"
printf '%s\\0' "$1" >>prompts
[ -s answers ] && head -n 1 answers && sed -i 1d answers
`;

/** Runs ssh with a person who types `answers`, and adds the `prompts` that they saw to the result. */
async function sshWithAnswers(t, args, { answers, ...options }) {
  const dir = tempDir(t);
  writeFileSync(join(dir, 'askpass'), ASKPASS, { mode: 0o700 });
  writeFileSync(join(dir, 'answers'), answers.map((answer) => `${answer}\n`).join(''));
  writeFileSync(join(dir, 'prompts'), '');
  const env = { ...options.env, SSH_ASKPASS: join(dir, 'askpass'), SSH_ASKPASS_REQUIRE: 'force' };
  const result = await run('ssh', ['-o', 'BatchMode=no', ...args], { ...options, env });
  return { ...result, prompts: readFileSync(join(dir, 'prompts'), 'utf8').split('\0').slice(0, -1) };
}

/**
 * Starts a gateway on which alice may do everything on `targets`: `{ name: target }`, as from `startSshd` or
 * `startAppliances`. A target has `port`, `login` and `hostKeys`, and may have `entry` (more keys for the policy, such as
 * `credential`), `password` (to store for it) and `sshOptions` (that ssh needs to reach it directly). Other options are
 * those of `startScene`.
 *
 * It gives the scene, with:
 * - `routes(name)`: `{ direct, proxied, inspected }`.
 * - `agree(t, name, run, expected)`: awaits `run(route)` for each route of that target in turn. The direct result must
 *   fit `expected`, as for `t.match` but with strings compared whole, and the other two must equal the direct one.
 *
 * A route has its `name` and `target`, and for any client `host`, `port`, `user`, and the files `key`, `knownHosts` and
 * `pemKey` (ECDSA, for a client without Ed25519). The inspected port is a local forward to the target's address. For OpenSSH it has `config`, a file in which the host
 * `target` is this route (the inspected one by ProxyJump), and `ssh(args, options)`, which runs ssh with that file.
 * Options are those of `run`, and `answers`: what to type at prompts, which are then in the result as `prompts`.
 */
export async function startRig(t, targets, { edit, ...options } = {}) {
  const entries = Object.entries(targets);
  const pemKey = await keygen(tempDir(t), 'alice-pem', 'ecdsa');
  await runOk('ssh-keygen', ['-q', '-p', '-N', '', '-m', 'PEM', '-f', pemKey.file]);
  const addTargets = (policy, scene) => {
    for (const [name, { port, hostKeys, entry }] of entries) {
      policy.targets[name] = { address: `127.0.0.1:${port}`, hostKeys, ...entry };
    }
    policy.users.alice.keys.push(pemKey.publicLine);
    policy.rules[0].logins = [...new Set([scene.sshd.login, ...entries.map(([, { login }]) => login)])];
    return edit?.(policy, scene);
  };
  const scene = await startScene(t, { ...options, edit: addTargets });
  const { gateway, authority, key, dir } = scene;

  function routeTo(name, route, { port, user, hostKeys }, sshHost) {
    const target = targets[name];
    const lines = [...scene.knownHosts, ...knownHostLines({ port, hostKeys })];
    const knownHosts = join(dir, `known_hosts_${name}_${route}`);
    writeFileSync(knownHosts, `${knownHostLines({ port, hostKeys }).join('\n')}\n`);
    const hosts = {
      gw: { HostName: '127.0.0.1', Port: gateway.sshPort, User: 'alice' },
      target: { HostName: '127.0.0.1', Port: port, User: user, ...sshHost },
    };
    const config = scene.configFor({ knownHosts: lines, hosts });
    const ssh = (args, sshOptions = {}) =>
      sshOptions.answers
        ? sshWithAnswers(t, ['-F', config, ...args], sshOptions)
        : run('ssh', ['-F', config, ...args], sshOptions);
    const files = { key: key.file, pemKey: pemKey.file, knownHosts, config };
    return { name: route, target, host: '127.0.0.1', port, user, ...files, ssh };
  }

  const routes = {};
  const forwards = [];
  for (const [name, target] of entries) {
    const { port, login, password } = target;
    const ownKey = target.entry?.credential === 'clientKey' ? [authority.clientKey] : [];
    const lines = [key.publicLine, pemKey.publicLine, ...ownKey];
    if (target.authorizedKeysFile) appendFileSync(target.authorizedKeysFile, `${lines.join('\n')}\n`);
    if (target.trustedUserCaFile) appendFileSync(target.trustedUserCaFile, `${authority.userCa}\n`);
    if (password !== undefined) {
      const { status, body } = await gateway.api('PUT', `/v1/targets/${name}/password`, { password });
      if (status >= 300) throw new Error(`The password of ${name} was refused: ${JSON.stringify(body)}`);
    }
    const forwarded = await freePort();
    forwards.push('-L', `127.0.0.1:${forwarded}:127.0.0.1:${port}`);
    const { hostKeys } = authority.trusted;
    const jump = { HostName: name, Port: 22, ProxyJump: 'gw' };
    routes[name] = {
      direct: routeTo(name, 'direct', { ...target, user: login }, target.sshOptions),
      proxied: routeTo(name, 'proxied', { port: gateway.sshPort, user: `alice+${login}+${name}`, hostKeys }),
      inspected: routeTo(name, 'inspected', { port: forwarded, user: login, hostKeys }, jump),
    };
  }
  // ssh runs its local command once the forwards listen.
  const ready = ['ExitOnForwardFailure=yes', 'PermitLocalCommand=yes', 'LocalCommand=echo forwarding'];
  await scene.startSsh(t, ['-N', ...ready.flatMap((o) => ['-o', o]), ...forwards, 'gw']).waitForOutput(/^forwarding$/m);

  async function agree(t, name, runOn, expected) {
    const { direct, ...others } = routes[name];
    const control = await runOn(direct);
    t.match(control, exactly(expected), 'directly, it gives what is expected');
    for (const route of Object.values(others)) {
      const result = await Promise.try(runOn, route).catch((error) => ({ threw: error.message }));
      t.strictSame(result, control, `${route.name}, it gives the same`);
    }
  }

  return {
    ...scene,
    routes: (name) => routes[name],
    agree,
    setPolicy: (change) =>
      scene.setPolicy(async (policy) => (await addTargets(policy, scene), change?.(policy, scene))),
  };
}

/** `t.match` takes a string for a part of the text, and a list for its start. This pattern wants both whole. */
function exactly(expected) {
  if (typeof expected === 'string') return new RegExp(`^${RegExp.escape(expected)}$`);
  if (Array.isArray(expected)) return { ...expected.map(exactly), length: expected.length };
  if (expected?.constructor !== Object) return expected;
  return Object.fromEntries(Object.entries(expected).map(([key, value]) => [key, exactly(value)]));
}
