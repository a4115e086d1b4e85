// The clients of the matrix, by the kind of work that they do. Each name gives the peers that it needs, and its run.
import { mkdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CLIENTS } from '../files/clients.js';
import { JSCH, OPENSSH_10, PYTHON, findProgram } from '../support/peers.js';
import { run, runOk, start, tempDir } from '../support/processes.js';
import { toDropbear } from './dropbear.js';

const JAVA = ['default-jdk-headless', 'libjsch-java'];
const here = (file) => join(import.meta.dirname, file);
const login = ({ port, user, knownHosts }, key) => [`${port}`, user, key, knownHosts];

let compiled;

/** The arguments of `java`. The class is compiled once, into the rig's directory. */
async function jsch(route, ...work) {
  const dir = dirname(route.config);
  await (compiled ??= runOk('javac', ['-J-XX:TieredStopAtLevel=1', '-cp', JSCH, '-d', dir, here('JschClient.java')]));
  return ['-XX:TieredStopAtLevel=1', '-cp', `${JSCH}:${dir}`, 'JschClient', ...login(route, route.pemKey), ...work];
}

export const paramiko = (route, command) =>
  run(PYTHON, [here('paramiko_command.py'), ...login(route, route.key), command]);

/** Each takes `{ t, at, command }`, where `at` is the route, and gives what `run` does. */
export const COMMAND_CLIENTS = {
  ssh: [[], ({ at, command }) => at.ssh(['target', command])],
  'ssh 10': [
    ['openssh-10'],
    ({ at, command }) => run(join(OPENSSH_10, 'bin/ssh'), ['-F', at.config, '-oLogLevel=ERROR', 'target', command]),
  ],
  plink: [
    ['putty-tools'],
    async ({ t, at, command }) => {
      const env = { HOME: tempDir(t), SSH_AUTH_SOCK: undefined };
      const key = join(env.HOME, 'key.ppk');
      await runOk('puttygen', [at.key, '-o', key], { env });
      const trusted = readFileSync(at.knownHosts, 'utf8')
        .match(/AAAA\S+/g)
        .flatMap((blob) => ['-hostkey', blob]);
      return run('plink', ['-batch', ...trusted, '-i', key, '-P', `${at.port}`, '-l', at.user, at.host, command], {
        env,
      });
    },
  ],
  dbclient: [
    ['dropbear-bin'],
    async ({ t, at, command }) => {
      const env = { HOME: tempDir(t), SSH_AUTH_SOCK: undefined };
      const key = join(env.HOME, 'key');
      await toDropbear(at.key, key);
      const args = ['-y', '-y', '-i', key, '-p', `${at.port}`, '-l', at.user, at.host, command];
      // dbclient hangs if the channel closes while its output waits for a full pipe, so it writes to a file.
      const output = join(env.HOME, 'output');
      const { code, stderr } = await run('sh', ['-c', 'exec "$@" >"$0"', output, findProgram('dbclient'), ...args], {
        env,
      });
      return {
        code,
        stdout: readFileSync(output, 'utf8'),
        stderr: stderr.replace(/^.*Caution, skipping hostkey check.*\n\n?/, ''),
      };
    },
  ],
  paramiko: [['python3-paramiko'], ({ at, command }) => paramiko(at, command)],
  JSch: [JAVA, async ({ at, command }) => run('java', await jsch(at, command))],
};

async function sshfs({ t, at, local, root }) {
  const dir = tempDir(t);
  const mount = join(dir, 'mount');
  mkdirSync(mount);
  const mounter = start(t, 'sshfs', ['-f', '-o', 'auto_unmount', '-F', at.config, `target:${root}`, mount]);
  await mounter.until(() => statSync(mount).dev !== statSync(dir).dev, 'the mount');
  const script = 'cp -r "$0/big" "$0/tree" . && cp seed "$0/back" && mv big moved && echo more >>old/1 && rm old/0';
  await runOk('sh', ['-c', `cd "$1" && ${script} && ln -s moved link && chmod 600 link`, local, mount]);
  await runOk('fusermount3', ['-u', mount]);
  await mounter.exited;
}

/** Backs both folders up through SSH, and restores them crosswise. The repository is elsewhere, since no two are alike. */
async function borg({ t, at, local, root }) {
  const dir = tempDir(t);
  const env = { BORG_RSH: `ssh -F ${at.config}`, BORG_REPO: `ssh://target${dir}/repository`, BORG_BASE_DIR: dir };
  const call = (...args) => runOk('borg', args, { env, cwd: dir });
  await call('init', '--encryption=none');
  await call('create', '::files', local, root);
  await call('extract', '::files');
  await runOk('cp', [join(dir, local, 'big'), root]);
  await runOk('cp', [join(dir, root, 'seed'), join(local, 'back')]);
}

/** Each takes `{ t, at, local, root }`, and does the job of test/files/clients.js. */
export const FILE_CLIENTS = {
  ...CLIENTS,
  JSch: [JAVA, async ({ at, local, root }) => runOk('java', await jsch(at, local, root))],
  sshfs: [['sshfs'], sshfs],
  borg: [['borgbackup'], borg],
};

/** Each takes `{ at }`, and gives the device's `version`, and its `config` after a change. */
export const DEVICE_CLIENTS = {
  netmiko: [
    ['python3-netmiko'],
    async ({ at }) => JSON.parse(await runOk(PYTHON, [here('netmiko_job.py'), ...login(at, at.key)])),
  ],
};
