import t from 'tap';
import { matrix } from './matrix.js';
import { client, server } from './openssh.js';

matrix(t, { name: 'OpenSSH', packages: ['openssh-client', 'openssh-server'], client, server });
