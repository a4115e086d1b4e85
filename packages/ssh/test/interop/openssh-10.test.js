import t from 'tap';
import { useOpenSsh10 } from '../../../../test/support/openssh.js';
import { matrix } from './matrix.js';
import { client, server } from './openssh.js';

matrix(t, { name: 'OpenSSH 10', packages: useOpenSsh10(), client, server });
