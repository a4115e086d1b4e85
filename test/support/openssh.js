// Real OpenSSH on loopback: keys, a server, and a client configuration. None of it touches ~/.ssh or the user's agent.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { delimiter, join } from 'node:path';
import { OPENSSH_10, findProgram } from './peers.js';
import { descendants, freePort, run, runOk, start, tempDir } from './processes.js';

/** Short key types, with the cheapest size that is still strong. */
const KEY_TYPES = { rsa: 'rsa-2048', ecdsa: 'ecdsa-256' };

/** Of Debian's sshd, and of conda-forge's. */
const PRIVILEGE_DIRECTORIES = ['/run/sshd', '/var/empty'];

const SSHD_DEFAULTS = {
  ListenAddress: '127.0.0.1',
  PidFile: 'none',
  LogLevel: 'VERBOSE',
  UsePAM: 'no',
  UseDNS: 'no',
  StrictModes: 'no',
  PermitRootLogin: 'prohibit-password',
  PasswordAuthentication: 'no',
  KbdInteractiveAuthentication: 'no',
  PermitUserRC: 'no',
  XAuthLocation: findProgram('xauth'),
  PrintMotd: 'no',
  PrintLastLog: 'no',
};

const SSH_DEFAULTS = {
  BatchMode: 'yes',
  IdentitiesOnly: 'yes',
  IdentityAgent: 'none',
  GlobalKnownHostsFile: '/dev/null',
  StrictHostKeyChecking: 'yes',
  UpdateHostKeys: 'no',
  CheckHostIP: 'no',
  XAuthLocation: findProgram('xauth'),
  ConnectTimeout: 60,
};

/** Makes `ssh`, `sshd` and their tools mean OpenSSH 10 for this process. Gives the peers that this needs. */
export function useOpenSsh10() {
  process.env.PATH = [join(OPENSSH_10, 'bin'), process.env.PATH].join(delimiter);
  // Debian's package makes the account that any sshd drops its privileges to.
  return ['openssh-10', 'openssh-server'];
}

/**
 * Makes a key pair without a passphrase and gives `{ file, publicLine }`; the public half is also in `${file}.pub`.
 * `type` is as for `ssh-keygen -t`, with an optional size: 'ed25519', 'rsa', 'rsa-3072', 'ecdsa-384'.
 */
export async function keygen(dir, name, type = 'ed25519') {
  const file = join(dir, name);
  const [, kind, bits] = /^(.+?)(?:-(\d+))?$/.exec(KEY_TYPES[type] ?? type);
  await runOk('ssh-keygen', ['-q', '-t', kind, ...(bits ? ['-b', bits] : []), '-N', '', '-C', name, '-f', file]);
  return { file, publicLine: readFileSync(`${file}.pub`, 'utf8').trim() };
}

/** Configuration lines from text, a list of lines, or `{ Keyword: value | values }`. */
function configLines(config = []) {
  if (typeof config === 'string') return config.split('\n');
  if (Array.isArray(config)) return config.flatMap((line) => line.split('\n'));
  return Object.entries(config).flatMap(([keyword, values]) => [values ?? []].flat().map((v) => `${keyword} ${v}`));
}

function writeLines(file, lines) {
  writeFileSync(file, `${[lines].flat().join('\n')}\n`, { mode: 0o600 });
  return file;
}

const keywordOf = (line) => /^\s*(subsystem\s+\S+|\w*)/i.exec(line)[1].toLowerCase().replace(/\s+/, ' ');

/** The caller's lines replace defaults of the same keyword, and their Match blocks stay at the end. */
function overDefaults(defaults, lines) {
  const firstMatch = lines.findIndex((line) => keywordOf(line) === 'match');
  const overridden = new Set((firstMatch < 0 ? lines : lines.slice(0, firstMatch)).map(keywordOf));
  return [...configLines(defaults).filter((line) => !overridden.has(keywordOf(line))), ...lines];
}

/** An empty home for sessions. sshd starts them in the account's real one, so the start-up files leave it. */
function makeHome(dir) {
  const home = join(dir, 'home');
  mkdirSync(home);
  for (const file of ['.bashrc', '.profile', '.zshenv']) writeLines(join(home, file), 'cd "$HOME"');
  return home;
}

/** Tests open many connections, and fail logins on purpose. From 9.8 on, sshd shuts out an address for that. */
async function raisedLimits(ssh) {
  const [, major, minor] = /OpenSSH_(\d+)\.(\d+)/.exec((await run(ssh, ['-V'])).stderr);
  const hasPenalties = Number(major) * 100 + Number(minor) >= 908;
  return { MaxStartups: 1000, MaxSessions: 1000, PerSourcePenalties: hasPenalties ? 'no' : undefined };
}

/**
 * Starts a real sshd on loopback for the current account, stopped at teardown.
 *
 * Options: `authorizedKeys` and `trustedUserCa` (a line or a list of lines), `hostKeyTypes` (as for `keygen`), `port`,
 * and `config` (text, lines or `{ Keyword: value }`), which overrides the defaults. Sessions get `home` as their HOME
 * and working directory. sshd reads `authorizedKeysFile` and `trustedUserCaFile` at each login, so they may be rewritten.
 * With `stock`, every limit stays as sshd ships it. With `openSsh10`, it is that sshd, whatever is on the PATH.
 */
export async function startSshd(t, options = {}) {
  const { authorizedKeys = [], trustedUserCa = [], hostKeyTypes = ['ed25519'], config } = options;
  const program = (name) => (options.openSsh10 ? join(OPENSSH_10, 'bin', name) : (findProgram(name) ?? name));
  const dir = tempDir(t);
  const home = makeHome(dir);
  const port = options.port ?? (await freePort());
  const keys = await Promise.all(hostKeyTypes.map((type) => keygen(dir, `host_${type}`, type)));
  const authorizedKeysFile = writeLines(join(dir, 'authorized_keys'), authorizedKeys);
  const trustedUserCaFile = writeLines(join(dir, 'user_ca'), trustedUserCa);
  const defaults = {
    ...SSHD_DEFAULTS,
    Port: port,
    HostKey: keys.map((key) => key.file),
    AuthorizedKeysFile: authorizedKeysFile,
    TrustedUserCAKeys: trustedUserCaFile,
    SetEnv: `HOME=${home}`,
    Subsystem: `sftp internal-sftp -d ${home}`,
    ...(!options.stock && (await raisedLimits(program('ssh')))),
  };
  const configFile = writeLines(join(dir, 'sshd_config'), overDefaults(defaults, configLines(config)));
  // As root, sshd needs its privilege separation directory, which otherwise only its system service makes.
  if (process.platform === 'linux' && process.getuid() === 0) {
    for (const path of PRIVILEGE_DIRECTORIES) mkdirSync(path, { recursive: true, mode: 0o755 });
  }

  // A log file rather than -e, which also writes a session's debug lines to that session's standard error.
  const logFile = writeLines(join(dir, 'sshd.log'), []);
  const log = () => readFileSync(logFile, 'utf8');
  const sshd = start({ teardown() {} }, program('sshd'), ['-D', '-f', configFile, '-E', logFile]);

  /** Ends the listener and every open connection. */
  async function stop() {
    const connections = sshd.child.exitCode === null && sshd.child.signalCode === null ? descendants(sshd.pid) : [];
    for (const pid of connections) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch (error) {
        if (error.code !== 'ESRCH') throw error;
      }
    }
    await sshd.stop();
  }
  t.teardown(stop);
  try {
    await sshd.until(() => log().includes('Server listening on'), 'sshd to listen');
  } catch (error) {
    throw new Error(`${error.message}${log()}`, { cause: error });
  }

  return {
    port,
    login: userInfo().username,
    hostKeys: keys.map((key) => key.publicLine),
    hostKeyFiles: keys.map((key) => key.file),
    authorizedKeysFile,
    trustedUserCaFile,
    dir,
    home,
    pid: sshd.pid,
    log,
    stop,
  };
}

/** The known_hosts lines for a server's public key lines. */
export function knownHostLines({ port, hostKeys, host = '127.0.0.1' }) {
  return hostKeys.map((key) => `${port === 22 ? host : `[${host}]:${port}`} ${key}`);
}

let configsWritten = 0;

/**
 * Writes an ssh_config and gives its path, for `-F`: unlike `-o`, that reaches ProxyJump hops too.
 *
 * Options: `identity` (key files), `knownHosts` (lines; without them a host's first key is accepted), `hosts`
 * (`{ alias: settings }`) and `options` (settings for every host). Settings are text, lines or `{ Keyword: value }`.
 *
 * @example
 * const config = sshConfig(dir, {
 *   identity: key.file,
 *   knownHosts: knownHostLines(sshd),
 *   hosts: { web1: { HostName: '127.0.0.1', Port: sshd.port, User: sshd.login } },
 * });
 * await run('ssh', ['-F', config, 'web1', 'uptime']);
 */
export function sshConfig(dir, { identity, knownHosts, hosts = {}, options } = {}) {
  const id = ++configsWritten;
  const defaults = {
    ...SSH_DEFAULTS,
    // Naming any identity keeps ssh from trying those in ~/.ssh.
    IdentityFile: identity ?? 'none',
    UserKnownHostsFile: writeLines(join(dir, `known_hosts_${id}`), knownHosts ?? []),
    ...(knownHosts === undefined && { StrictHostKeyChecking: 'accept-new' }),
  };
  return writeLines(join(dir, `ssh_config_${id}`), [
    ...Object.entries(hosts).flatMap(([alias, settings]) => [`Host ${alias}`, ...configLines(settings)]),
    'Host *',
    ...overDefaults(defaults, configLines(options)),
  ]);
}
