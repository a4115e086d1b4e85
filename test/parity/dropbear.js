// Dropbear's server, as a target for the rig.
import { mkdirSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { keygen } from '../support/openssh.js';
import { findProgram } from '../support/peers.js';
import { freePort, runOk, start, tempDir } from '../support/processes.js';

/** Its SFTP server is OpenSSH's. */
export const DROPBEAR_PEERS = ['dropbear-bin', 'libnss-wrapper', 'openssh-server'];

/** Writes a key in Dropbear's format. */
export const toDropbear = (from, to) => runOk(findProgram('dropbearconvert'), ['openssh', 'dropbear', from, to]);

/** Dropbear reads keys from an account's home alone, so nss_wrapper gives it a passwd file with another home. */
export async function startDropbear(t) {
  const home = tempDir(t);
  const { username, uid, gid } = userInfo();
  const [passwd, group, authorizedKeysFile] = ['passwd', 'group', '.ssh/authorized_keys'].map((name) =>
    join(home, name),
  );
  mkdirSync(join(home, '.ssh'), { mode: 0o700 });
  writeFileSync(authorizedKeysFile, '', { mode: 0o600 });
  writeFileSync(passwd, `${username}:x:${uid}:${gid}::${home}:/bin/sh\n`);
  writeFileSync(group, `${username}:x:${gid}:\n`);
  // Without an RSA key it offers ssh-rsa all the same, and fails when JSch chooses that.
  const keys = await Promise.all(['ed25519', 'ecdsa', 'rsa'].map((type) => keygen(home, type, type)));
  for (const { file } of keys) await toDropbear(file, `${file}.dropbear`);
  const port = await freePort();
  const args = ['-F', '-E', '-s', '-m', '-P', join(home, 'pid'), '-p', `127.0.0.1:${port}`];
  const env = { LD_PRELOAD: 'libnss_wrapper.so', NSS_WRAPPER_PASSWD: passwd, NSS_WRAPPER_GROUP: group };
  const keyArgs = keys.flatMap(({ file }) => ['-r', `${file}.dropbear`]);
  await start(t, findProgram('dropbear'), [...args, ...keyArgs], { env }).waitForOutput('Not backgrounding');
  const hostKeys = keys.map(({ publicLine }) => publicLine);
  // It knows no certificates.
  return { port, login: username, hostKeys, authorizedKeysFile, entry: { credential: 'clientKey' } };
}
