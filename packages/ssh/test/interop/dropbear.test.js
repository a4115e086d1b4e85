import t from 'tap';
import { findProgram } from '../../../../test/support/peers.js';
import { freePort, runOk, start } from '../../../../test/support/processes.js';
import { HOST, SECRETS } from './fixtures.js';
import { matrix } from './matrix.js';

async function converted({ file }) {
  await runOk(findProgram('dropbearconvert'), ['openssh', 'dropbear', file, `${file}.dropbear`]);
  return `${file}.dropbear`;
}

const client = {
  logins: ['none', 'publickey', 'password', 'two-factors'],
  faults: { 'ssh-dss (user)': 'dropbearconvert does not read DSA keys in the OpenSSH format' },
  start:
    (_t, { dir }) =>
    async ({ port, login, userKey, input }) => {
      // Twice -y: it checks the host's signature, and keeps no list of hosts.
      const args = ['-y', '-y', '-i', await converted(userKey), '-p', port, '-l', login, HOST, 'cat'];
      return runOk('dbclient', args, {
        input,
        env: { HOME: dir, SSH_AUTH_SOCK: undefined, DROPBEAR_PASSWORD: SECRETS.password },
      });
    },
};

const server = {
  // It reads keys from an account's real home alone.
  refusesLogin: true,
  async start(t, { dir, host }) {
    // It takes four keys at most.
    const types = ['ssh-ed25519', 'ssh-rsa', 'ecdsa-sha2-nistp256', 'ecdsa-sha2-nistp521'];
    const files = await Promise.all(types.map((type) => converted(host[type])));
    const port = await freePort();
    const args = [
      '-F',
      '-E',
      '-s',
      '-P',
      `${dir}/pid`,
      '-p',
      `${HOST}:${port}`,
      ...files.flatMap((file) => ['-r', file]),
    ];
    await start(t, findProgram('dropbear'), args).waitForOutput('Not backgrounding');
    return { port, user: 'no-such-account' };
  },
};

matrix(t, { name: 'Dropbear', packages: ['dropbear-bin'], client, server });
