// Both sides of whichever OpenSSH is first on the PATH, for the matrix.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { sshConfig, startSshd } from '../../../../test/support/openssh.js';
import { runOk } from '../../../../test/support/processes.js';
import { HOST, SECRETS } from './fixtures.js';

const ASKPASS = `#!/bin/sh
case "$1" in
  *'Say '*) answer=\${1##*Say }; echo "\${answer%: }" ;;
  *'new password'*) echo '${SECRETS.newPassword}' ;;
  *) echo '${SECRETS.password}' ;;
esac
`;

const query = async (what) => (await runOk('ssh', ['-Q', what])).trim().split('\n');

/** Everything that this OpenSSH has, the old included. */
async function everything() {
  const [kex, signatures, ciphers, macs] = await Promise.all(['kex', 'key-sig', 'cipher', 'mac'].map(query));
  return {
    KexAlgorithms: kex.join(),
    HostKeyAlgorithms: signatures.join(),
    PubkeyAcceptedAlgorithms: signatures.join(),
    Ciphers: ciphers.join(),
    MACs: macs.join(),
  };
}

export const client = {
  // Host-based login needs the machine's own host keys.
  logins: ['none', 'publickey', 'password', 'password-change', 'keyboard-interactive', 'two-factors'],
  rekeys: true,
  async start(_t, { dir, ca }) {
    const askpass = join(dir, 'askpass');
    writeFileSync(askpass, ASKPASS, { mode: 0o700 });
    const algorithms = await everything();
    return ({ port, login, hostKey, userKey, userAlgorithm, input, rekeyBytes }) => {
      const { publicKey } = hostKey.signer;
      const config = sshConfig(dir, {
        identity: userKey.file,
        knownHosts: [publicKey.certificate ? `@cert-authority * ${ca.publicKey}` : `* ${publicKey}`],
        options: {
          ...algorithms,
          ...(userAlgorithm && { PubkeyAcceptedAlgorithms: userAlgorithm }),
          RekeyLimit: rekeyBytes,
          Compression: 'yes',
          BatchMode: 'no',
        },
      });
      const env = { SSH_ASKPASS: askpass, SSH_ASKPASS_REQUIRE: 'force' };
      return runOk('ssh', ['-F', config, '-p', port, '-l', login, HOST, 'cat'], { input, env });
    };
  },
};

export const server = {
  // Any other method needs a system account.
  logins: ['publickey'],
  rekeys: true,
  takesUserKey: (name, offer) => name.startsWith('sk-') || offer.hostKey.includes(name),
  async start(t, keys, { rekeyBytes }) {
    const types = await query('key');
    const known = (role) => Object.entries(keys[role]).flatMap(([type, key]) => (types.includes(type) ? key : []));
    const sshd = await startSshd(t, {
      hostKeyTypes: [],
      authorizedKeys: known('user').map(({ signer }) => `${signer.publicKey.plain}`),
      trustedUserCa: `${keys.ca.publicKey}`,
      config: {
        ...(await everything()),
        HostKey: known('host').flatMap(({ file, certificateFile }) => (certificateFile ? [] : file)),
        HostCertificate: known('host').flatMap(({ certificateFile }) => certificateFile ?? []),
        RekeyLimit: rekeyBytes,
      },
    });
    return { port: sshd.port, user: sshd.login };
  },
};
