import t from 'tap';
import { symlinkOrder } from '../../src/evidence/symlink-order.ts';

t.test('the paths change places only where a peer would have ordered them otherwise', async (t) => {
  const swaps = (client, target, announced, isSubsystem = true) => {
    const peers = {
      client: `SSH-2.0-${client}`,
      target: `SSH-2.0-${target}`,
      announced: announced && `SSH-2.0-${announced}`,
    };
    const { swapsFromClient, swapsToTarget } = symlinkOrder(peers, isSubsystem);
    return swapsFromClient !== swapsToTarget;
  };
  for (const client of ['libssh_0.10.6', 'libssh-0.6.3', 'WinSCP_release_6.3', 'ssh2js1.16.0']) {
    t.ok(swaps(client, 'OpenSSH_9.2p1'), client);
    t.notOk(swaps(client, 'OpenSSH_9.2p1', 'OpenSSH_9.6'));
    t.notOk(swaps(client, 'Cisco-1.25'));
    t.ok(swaps(client, 'Cisco-1.25', 'OpenSSH_9.6'));
  }
  t.notOk(swaps('libssh2_1.10.0', 'OpenSSH_9.2p1'), 'libssh2 is another library');
  t.ok(swaps('AsyncSSH_2.10.1', 'paramiko_2.12.0'));
  t.ok(swaps('ssh2js1.16.0', 'dropbear_2022.83'));
  t.ok(swaps('OpenSSH_9.2p1', 'ssh2js1.16.0'));
  t.notOk(swaps('OpenSSH_9.2p1', 'AsyncSSH_2.10.1', undefined, false), 'a command knows no version line');
});
