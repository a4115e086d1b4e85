// The outside programs that tests run against, and what a test does when one is missing.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { ROOT } from '../../scripts/checkout.js';

/** Debian's Python packages are visible to this interpreter only, whatever `python3` is on the PATH. */
export const PYTHON = '/usr/bin/python3';

export const PHPSECLIB = '/usr/share/php/phpseclib3/autoload.php';
export const JSCH = '/usr/share/java/jsch.jar';
/** An SFTP server that speaks versions 3 to 6. */
export const GESFTPSERVER = '/usr/libexec/gesftpserver';

/** Peers from conda-forge are kept in the checkout, off the PATH. */
const condaPrefix = (peer) => join(ROOT, 'node_modules/.cache/sallyport', peer);
const fromConda = (peer, ...packages) => [
  'create',
  '-y',
  '-p',
  condaPrefix(peer),
  '--override-channels',
  '-c',
  'conda-forge',
  ...packages,
];

/** Debian 12's OpenSSH has no ML-KEM. */
export const OPENSSH_10 = condaPrefix('openssh-10');
export const HELM = join(condaPrefix('helm'), 'bin/helm');
export const MINIO = join(condaPrefix('minio'), 'bin/minio');
export const TOFU = join(condaPrefix('opentofu'), 'bin/tofu');
/** Mastercard's provider, in a folder for each version. conda-forge files it under another owner. */
export const RESTAPI_PROVIDER = join(condaPrefix('opentofu'), 'plugins/registry.terraform.io/hashicorp/restapi');

/** The peers that come from conda-forge, and micromamba's arguments for each. The rest are Debian packages. */
export const CONDA_PEERS = {
  'openssh-10': fromConda('openssh-10', 'openssh=10.5p1'),
  helm: fromConda('helm', 'kubernetes-helm=4.2.0'),
  minio: fromConda('minio', 'minio-server=2025.01.20.14.49.07'),
  opentofu: fromConda('opentofu', 'opentofu=1.11.5', 'terraform-provider-restapi=3.0.0'),
};

const DAEMON_DIRECTORIES = ['/usr/sbin', '/usr/local/sbin', '/sbin'];
const POSTGRESQL_VERSIONS = '/usr/lib/postgresql';

/** The absolute path of a program, or undefined. Also looks where daemons live, off an ordinary user's PATH. */
export function findProgram(name) {
  const postgresql = existsSync(POSTGRESQL_VERSIONS)
    ? readdirSync(POSTGRESQL_VERSIONS).map((version) => join(POSTGRESQL_VERSIONS, version, 'bin'))
    : [];
  return [...(process.env.PATH ?? '').split(delimiter).filter(Boolean), ...DAEMON_DIRECTORIES, ...postgresql]
    .map((directory) => join(directory, name))
    .find((file) => existsSync(file));
}

function programs(...names) {
  return () => names.every((name) => findProgram(name) !== undefined);
}

function pythonModule(name) {
  return () => existsSync(PYTHON) && existsSync(join('/usr/lib/python3/dist-packages', name));
}

/** Whether a file exists below one of the library directories, such as /usr/lib/x86_64-linux-gnu. */
function library(path) {
  return () =>
    existsSync('/usr/lib') && readdirSync('/usr/lib').some((name) => existsSync(join('/usr/lib', name, path)));
}

function rubyGem(name) {
  return () => findProgram('ruby') !== undefined && spawnSync('ruby', ['-e', `gem '${name}'`]).status === 0;
}

/** A peer's name → whether what the tests use of it is present. */
export const PEERS = {
  'openssh-client': programs('ssh', 'ssh-keygen', 'ssh-agent', 'scp', 'sftp'),
  'openssh-server': programs('sshd'),
  'openssh-10': () => existsSync(join(OPENSSH_10, 'bin/sshd')),
  rsync: programs('rsync'),
  git: programs('git'),
  'dropbear-bin': programs('dropbear', 'dbclient', 'dropbearkey', 'dropbearconvert'),
  'putty-tools': programs('plink', 'puttygen'),
  'python3-paramiko': pythonModule('paramiko'),
  'python3-asyncssh': pythonModule('asyncssh'),
  'python3-yaml': pythonModule('yaml'),
  'python3-netmiko': pythonModule('netmiko'),
  'default-jdk-headless': programs('java', 'javac'),
  'libjsch-java': () => existsSync(JSCH),
  sshfs: programs('sshfs', 'fusermount3'),
  borgbackup: programs('borg'),
  'libnss-wrapper': library('libnss_wrapper.so'),
  rclone: programs('rclone'),
  lftp: programs('lftp'),
  curl: programs('curl'),
  busybox: programs('busybox'),
  jq: programs('jq'),
  'php-cli': programs('php'),
  'php-phpseclib3': () => existsSync(PHPSECLIB),
  'ruby-net-sftp': rubyGem('net-sftp'),
  'ruby-ed25519': rubyGem('ed25519'),
  'ruby-bcrypt-pbkdf': rubyGem('bcrypt_pbkdf'),
  gesftpserver: () => existsSync(GESFTPSERVER),
  rsyslog: programs('rsyslogd'),
  'rsyslog-gnutls': library('rsyslog/lmnsd_gtls.so'),
  'ssh-audit': programs('ssh-audit'),
  'ansible-core': programs('ansible', 'ansible-playbook'),
  asciinema: programs('asciinema'),
  age: programs('age', 'age-keygen'),
  zsh: programs('zsh'),
  tmux: programs('tmux'),
  vim: programs('vim'),
  less: programs('less'),
  procps: programs('top'),
  xauth: programs('xauth'),
  openssl: programs('openssl'),
  chromium: programs('chromium'),
  postgresql: programs('initdb', 'postgres'),
  haproxy: programs('haproxy'),
  iproute2: programs('ip'),
  prometheus: programs('prometheus', 'promtool'),
  'docker-compose': programs('docker-compose'),
  helm: () => existsSync(HELM),
  minio: () => existsSync(MINIO),
  opentofu: () => existsSync(TOFU) && existsSync(RESTAPI_PROVIDER),
  'util-linux': programs('prlimit'),
  systemd: programs('systemd-analyze'),
};

/** Those of the named peers (by default, of all) that are not installed. */
export function missingPeers(peers = Object.keys(PEERS)) {
  return peers.filter((peer) => {
    if (!Object.hasOwn(PEERS, peer)) {
      throw new Error(`Unknown peer "${peer}". The known ones: ${Object.keys(PEERS).join(', ')}`);
    }
    return !PEERS[peer]();
  });
}

export const isFromDebian = (peer) => !Object.hasOwn(CONDA_PEERS, peer);

export function installLine(peers) {
  const debian = peers.filter(isFromDebian);
  return [
    ...(debian.length > 0 ? [`sudo apt-get install --no-install-recommends ${debian.join(' ')}`] : []),
    ...peers.flatMap((peer) => (isFromDebian(peer) ? [] : `micromamba ${CONDA_PEERS[peer].join(' ')}`)),
  ].join(' && ');
}

export function inCi() {
  return !['', '0', 'false'].includes(process.env.CI ?? '');
}

/**
 * True when every peer is installed. Otherwise records a skip that names the install line, or in CI a failure.
 *
 * @example
 * t.test('copies a tree', async (t) => {
 *   if (!needs(t, 'openssh-client', 'rsync')) return;
 * });
 */
export function needs(t, ...peers) {
  const missing = missingPeers(peers);
  if (missing.length === 0) return true;
  const reason = `needs ${missing.join(', ')}: ${installLine(missing)}`;
  if (inCi()) t.fail(`${t.name} ${reason}`);
  else t.pass(t.name, { skip: reason });
  return false;
}
