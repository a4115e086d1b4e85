// The same job for each real client: upload `local/big` and `local/tree` into `root`, download `root/seed` as
// `local/back`, and then rename, remove and link as far as the client can. `at` has `host`, `port`, `user` and `key`.
import { join } from 'node:path';
import { PHPSECLIB, PYTHON } from '../support/peers.js';
import { runOk } from '../support/processes.js';

const OPENSSH = ['openssh-client'];
const sshOptions = ({ config, port, user }) => ['-F', config, '-o', `Port=${port}`, '-o', `User=${user}`];
const script =
  (interpreter, file, ...extra) =>
  (job) =>
    runOk(
      interpreter,
      [join(import.meta.dirname, file), job.at.port, job.at.user, job.at.key, job.local, job.root, ...extra].map(
        String,
      ),
    );

async function scp(protocol, { at, local, root }) {
  const copy = (...args) => runOk('scp', [...sshOptions(at), protocol, ...args]);
  await copy('-p', `${local}/big`, `${at.host}:${root}/authorized_keys`);
  await copy('-r', `${local}/tree`, `${at.host}:${root}/copy`);
  await copy(`${local}/big`, `${at.host}:${root}/example.com`);
  await copy(`${at.host}:${root}/seed`, `${local}/back`);
}

async function curl(scheme, { at, local, root }) {
  const url = `${scheme}://${at.host}:${at.port}${root}`;
  const call = (...args) =>
    runOk('curl', [
      '-sS',
      '-k',
      '--noproxy',
      '*',
      '-u',
      `${at.user}:`,
      '--key',
      at.key,
      '--pubkey',
      `${at.key}.pub`,
      ...args,
    ]);
  await call('-T', `${local}/big`, `${url}/big`);
  await call('-T', `${local}/tree/empty`, `${url}/empty`);
  const changes = [`mkdir ${root}/made`, `rename ${root}/big ${root}/made/big`, `rm ${root}/old/0`];
  await call(
    '-o',
    `${local}/back`,
    `${url}/seed`,
    ...(scheme === 'sftp' ? changes.flatMap((line) => ['-Q', line]) : []),
  );
}

export function lftp({ at, local, root }) {
  const commands = [
    `set sftp:connect-program "ssh -a -x -F ${at.config}"`,
    'set net:max-retries 1; set cmd:fail-exit yes',
    `open -u "${at.user}," -p ${at.port} sftp://${at.host}`,
    `cd ${root}; lcd ${local}; put big; mirror -R tree copy; get seed -o back; mv big moved; rm -r old`,
  ];
  return runOk('lftp', ['--norc', '-c', commands.join('; ')], { env: { HOME: local } });
}

/** A client's name → the peers that it needs, and its run. */
export const CLIENTS = {
  sftp: [
    OPENSSH,
    ({ at, local, root }) => {
      const lines = [
        `cd ${root}`,
        `lcd ${local}`,
        'put big',
        'put -r tree',
        'get seed back',
        'rename big moved',
        'chmod 600 moved',
      ];
      lines.push('ln moved hard', 'cp moved copy', 'ln -s old x', 'rm x/0', 'put big x/1', 'mkdir d', 'rmdir d');
      return runOk('sftp', [...sshOptions(at), '-b', '-', at.host], { input: lines.join('\n') });
    },
  ],
  scp: [OPENSSH, (job) => scp('-s', job)],
  'scp -O': [OPENSSH, (job) => scp('-O', job)],
  'curl sftp://': [['curl'], (job) => curl('sftp', job)],
  'curl scp://': [['curl'], (job) => curl('scp', job)],
  lftp: [['lftp'], lftp],
  rclone: [
    ['rclone'],
    async ({ at, local, root }) => {
      const options = ['--config', '', '--retries', '1', '--sftp-disable-hashcheck', '--sftp-shell-type', 'none'];
      options.push(
        '--sftp-host',
        at.host,
        '--sftp-port',
        String(at.port),
        '--sftp-user',
        at.user,
        '--sftp-key-file',
        at.key,
      );
      const call = (...args) => runOk('rclone', [...options, ...args], { env: { HOME: local } });
      await call('sync', local, `:sftp:${root}/old`);
      await call('copyto', `:sftp:${root}/seed`, `${local}/back`);
    },
  ],
  phpseclib: [['php-cli', 'php-phpseclib3'], script('php', 'phpseclib_job.php', PHPSECLIB)],
  'Net::SFTP': [['ruby-net-sftp', 'ruby-ed25519', 'ruby-bcrypt-pbkdf'], script('ruby', 'net_sftp_job.rb')],
  paramiko: [['python3-paramiko'], script(PYTHON, 'paramiko_job.py')],
  asyncssh: [['python3-asyncssh'], script(PYTHON, 'asyncssh_job.py')],
};
