// The gateway and its peers in front of one sshd, each reached by the same stock client under a host name:
// direct, tunnel, proxied, inspected, and OpenSSH's peer-tunnel and peer-proxied.
import { readFileSync, writeFileSync } from 'node:fs';
import { knownHostLines, sshConfig, startSshd } from '../support/openssh.js';
import { freePort } from '../support/processes.js';
import { startScene } from '../support/scene.js';

/** Left to their defaults, OpenSSH would agree on sntrup761 with itself and on curve25519 with the gateway. */
const ALGORITHMS = { KexAlgorithms: 'curve25519-sha256', Ciphers: 'aes128-gcm@openssh.com', Compression: 'no' };

/**
 * `link(port)` gives the port through which the client reaches a gateway or jump host. The client and every sshd offer
 * one key exchange and one `cipher`, and each leg of each route has one of them at an end.
 */
export async function startStage(owner, { link = async (port) => port, cipher, ...gatewayOptions } = {}) {
  const algorithms = { ...ALGORITHMS, ...(cipher && { Ciphers: cipher }) };
  // A tunnel to a target's address would be inspected, so the target has a second port that the policy does not name.
  const [port, plainPort] = [await freePort(), await freePort()];
  const scene = await startScene(owner, {
    ...gatewayOptions,
    sshd: { port, config: { Port: [port, plainPort], LogLevel: 'INFO', ...algorithms } },
  });
  const { gateway, sshd, key, dir } = scene;
  writeFileSync(sshd.authorizedKeysFile, readFileSync(`${key.file}.pub`));

  const place = (at, User = sshd.login) => ({ HostName: '127.0.0.1', Port: at, User });
  const targetKeys = [port, plainPort].flatMap((one) => knownHostLines({ ...sshd, port: one }));
  const onward = sshConfig(dir, { identity: key.file, knownHosts: targetKeys, hosts: { target: place(port) } });
  const startPeer = (settings) =>
    startSshd(owner, { authorizedKeys: key.publicLine, config: { LogLevel: 'INFO', ...algorithms, ...settings } });
  const jumpHost = await startPeer();
  const scriptHost = await startPeer({ ForceCommand: `exec ssh -F ${onward} target "$SSH_ORIGINAL_COMMAND"` });

  const gatewayKeys = { port: gateway.sshPort, hostKeys: scene.authority.trusted.hostKeys };
  const fronts = [];
  for (const server of [gatewayKeys, jumpHost, scriptHost]) fronts.push({ ...server, port: await link(server.port) });
  const hosts = {
    gw: place(fronts[0].port, 'alice'),
    jump: place(fronts[1].port),
    direct: place(plainPort),
    tunnel: { ...place(plainPort), ProxyJump: 'gw' },
    proxied: place(fronts[0].port, 'alice+web1'),
    inspected: { HostName: 'web1', User: sshd.login, ProxyJump: 'gw' },
    'peer-tunnel': { ...place(plainPort), ProxyJump: 'jump' },
    'peer-proxied': place(fronts[2].port),
  };
  const knownHosts = [...scene.knownHosts, ...targetKeys, ...fronts.flatMap(knownHostLines)];
  const pids = { 'peer-tunnel': jumpHost.pid, 'peer-proxied': scriptHost.pid };
  return {
    ...scene,
    /** The arguments of `ssh` before the host. */
    sshArgs: ['-F', sshConfig(dir, { identity: key.file, knownHosts, hosts, options: algorithms })],
    /** The root of the processes that carry a host's route. */
    pidOf: (host) => pids[host] ?? gateway.process.pid,
  };
}
