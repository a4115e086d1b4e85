import t from 'tap';
import { matrix } from './matrix.js';
import { pythonClient, pythonServer } from './python.js';

const logins = ['none', 'publickey', 'password', 'password-change', 'keyboard-interactive', 'hostbased'];

const faults = Object.fromEntries(
  [256, 512].map((bits) => [
    `rsa-sha2-${bits}-cert-v01@openssh.com (user)`,
    'it sends the name of the SHA-1 algorithm',
  ]),
);

matrix(t, {
  name: 'asyncssh',
  packages: ['python3-asyncssh'],
  client: { logins: [...logins, 'two-factors'], faults, rekeys: true, start: pythonClient('asyncssh_peer.py') },
  server: {
    logins,
    rekeys: true,
    takesUserKey: (name, offer) => name.startsWith('sk-') || offer.hostKey.includes(name),
    start: pythonServer('asyncssh_peer.py'),
  },
});
