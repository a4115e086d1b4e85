import t from 'tap';
import { matrix } from './matrix.js';
import { pythonClient, pythonServer } from './python.js';

const logins = ['none', 'publickey', 'password', 'keyboard-interactive', 'two-factors'];

matrix(t, {
  name: 'paramiko',
  packages: ['python3-paramiko'],
  client: { logins, rekeys: true, start: pythonClient('paramiko_peer.py') },
  server: {
    logins,
    faults: { 'guessed kex packet: wrong': 'it ignores the flag that marks a guess' },
    rekeys: true,
    start: pythonServer('paramiko_peer.py'),
  },
});
