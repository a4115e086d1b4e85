// Habits of real devices, each with the report that describes it. A stock client copes with them all.
import { createHash, randomBytes } from 'node:crypto';
import t from 'tap';
import { keygen } from '../support/openssh.js';
import { PYTHON, needs } from '../support/peers.js';
import { run, tempDir } from '../support/processes.js';
import { APPLIANCE_PEERS, VERSION, startAppliances } from './appliance.js';
import { paramiko } from './clients.js';
import { RIG_PEERS, startRig } from './rig.js';

const TECH_SUPPORT_BYTES = 600_000;
const UPLOAD = randomBytes(300_000);
const IUTF8 = 42;
const [EXT_INFO, KEX_REPLY, AUTH_SUCCESS, AUTH_BANNER, CHANNEL_DATA] = [7, 31, 52, 53, 94];

const uint32 = (value) => value.toString(16).padStart(8, '0');
const string = (text) => uint32(text.length) + Buffer.from(text).toString('hex');
const extension = (name, value) => ({ instead: `07${uint32(1)}${string(name)}${string(value)}` });

const show = (route, ...flags) => route.ssh([...flags, 'target', 'show version']);
const SHOWN = { code: 0, stdout: VERSION, stderr: '' };
const sized = ({ code, stdout }) => ({ code, bytes: stdout.length });
const WHOLE = { code: 0, bytes: TECH_SUPPORT_BYTES };
const upload = {
  run: (route) => route.ssh(['target', 'verify'], { input: UPLOAD }),
  expected: { code: 0, stdout: `${createHash('sha256').update(UPLOAD).digest('hex')}\r\n` },
};

/** ssh sends terminal modes only when it has a terminal itself. */
async function showOnTerminal({ config }) {
  const ssh = ['ssh', '-F', config, '-qt', 'target', 'show version'];
  const script = 'import os, subprocess, sys; sys.exit(subprocess.call(sys.argv[1:], stdin=os.openpty()[1]))';
  return run(PYTHON, ['-c', script, ...ssh]);
}

/** A case has `quirks`, and may have `target(t)` (more for the rig), `run` (by default `show`) and `expected`. */
const CASES = {
  // https://github.com/Eugeny/russh/issues/640
  'its version is 1.99, and ends with a bare line feed': {
    quirks: { version: 'SSH-1.99-Comware-5.20', lineEnding: '\n' },
  },
  // https://github.com/mscdex/ssh2/issues/488
  'its version ends with a space': { quirks: { version: 'SSH-2.0-Appliance_1.0 ' } },
  // https://github.com/sshnet/SSH.NET/issues/505 and https://github.com/sshnet/SSH.NET/issues/407
  "it waits for the client's version and KEXINIT": { quirks: { speaksLast: true } },
  // https://github.com/Eugeny/russh/pull/743
  'its lists end with a comma': { quirks: { trailingCommas: true } },
  // https://wwoss.ru/repo/floss/putty/wishlist/kexinit-filtering.html. The limit is what OpenSSH 9.2 just meets.
  'it takes only a short KEXINIT': { quirks: { maxKexInit: 1600 } },
  // https://github.com/jtesta/ssh-audit/issues/9
  'it sends DEBUG within the key exchange': {
    quirks: { messages: { [KEX_REPLY]: { before: `0400${string('Using the locale C')}${string('')}` } } },
  },
  // https://forums.vandyke.com/showpost.php?p=23213&postcount=4, and SSH_BUG_DHGEX_LARGE in
  // https://github.com/openssh/openssh-portable/blob/master/compat.c
  'the preferred size of a group must be a power of two, up to 4096': {
    quirks: {
      version: 'SSH-2.0-Cisco-1.25',
      kex: ['diffie-hellman-group-exchange-sha256'],
      groupSizes: [1024, 2048, 4096],
    },
  },
  // SSH_BUG_CURVE25519PAD in compat.c. The real one fails only now and then.
  'it gets Curve25519 wrong': { quirks: { version: 'SSH-2.0-OpenSSH_6.6p1', breaksCurve25519: true } },
  // https://github.com/apache/mina-sshd/issues/682
  'its host key calls itself rsa-sha2-512': { quirks: { rsaHostKey: ['rsa-sha2-512'], misnamesHostKey: true } },
  // https://github.com/ronf/asyncssh/issues/637
  'its EXT_INFO lacks server-sig-algs': { quirks: { messages: { [EXT_INFO]: extension('other', '') } } },
  // https://github.com/signmykeyio/signmykey/pull/138
  'its server-sig-algs leaves out key types that it takes': {
    quirks: { messages: { [EXT_INFO]: extension('server-sig-algs', 'rsa-sha2-256,rsa-sha2-512') } },
  },
  // https://github.com/apache/mina-sshd/issues/531 and https://github.com/mwiede/jsch/issues/454
  'it knows only ssh-rsa, does not say so, and gives no second try': {
    quirks: { rsaHostKey: ['ssh-rsa'], chokesOnRsaSha2: true, messages: { [EXT_INFO]: { instead: '' } } },
    async target(t) {
      const { file } = await keygen(tempDir(t), 'rsa', 'rsa');
      return {
        entry: { credential: { keyFile: file }, algorithms: { signature: ['+ssh-rsa'] } },
        sshOptions: {
          IdentityFile: file,
          HostKeyAlgorithms: '+ssh-rsa',
          PubkeyAcceptedAlgorithms: 'rsa-sha2-512,ssh-rsa',
        },
      };
    },
  },
  // https://github.com/golang/go/issues/81647
  'bytes follow the last field of its banner': {
    quirks: { version: 'SSH-2.0-HUAWEI-1.5', banner: 'Hello\n', messages: { [AUTH_BANNER]: { append: '000000' } } },
    run: (route) => show(route, '-q'),
  },
  // https://github.com/erlang/otp/issues/9065
  'a banner comes just before the login succeeds': {
    quirks: { messages: { [AUTH_SUCCESS]: { before: `35${string('Your password expires soon\n')}${string('')}` } } },
    run: (route) => show(route, '-q'),
  },
  // https://github.com/ronf/asyncssh/issues/221
  'a failure follows the success of the login': {
    quirks: { messages: { [AUTH_SUCCESS]: { after: `33${string('password')}00` } } },
    run: (route) => show(route, '-q'),
  },
  // https://github.com/ronf/asyncssh/issues/97
  'its IGNORE is cut short': { quirks: { messages: { [CHANNEL_DATA]: { before: `02${uint32(24)}` } } } },
  // https://github.com/sshnet/SSH.NET/issues/1523
  'it refuses a channel that allows packets over 32768 bytes': { quirks: { refusesPacketsOver: 32_768 } },
  // https://github.com/hierynomus/sshj/issues/47
  'its window is smaller than its largest packet': { quirks: { window: 16_384, maxPacket: 35_840 }, ...upload },
  // https://github.com/sshtools/maverick-synergy/issues/70
  'its window is 2^31': { quirks: { window: 2 ** 31 }, ...upload },
  // https://documentation.help/PuTTY/config-ssh-bugs.html
  'it ignores the largest packet that the client allows': {
    quirks: { sendsPacketsOf: 65_536 },
    run: (route) => paramiko(route, 'show tech-support').then(sized),
    expected: WHOLE,
  },
  // https://github.com/net-ssh/net-ssh/issues/726 and https://github.com/ytti/oxidized/issues/3867
  'output that finds no window is lost': {
    quirks: { version: 'SSH-2.0-ROSSSH', dropsUnsent: true },
    run: (route) => route.ssh(['target', 'show tech-support']).then(sized),
    expected: WHOLE,
  },
  // SSH_BUG_UTF8TTYMODE in compat.c
  'it cannot take the terminal mode IUTF8': {
    quirks: { version: 'SSH-2.0-ConfD-6.4', chokesOnMode: IUTF8 },
    run: showOnTerminal,
  },
  // SSH_BUG_EXTEOF in compat.c
  'standard error follows its EOF': {
    quirks: { version: 'SSH-2.0-Sun_SSH_1.0.1', ending: ['eof', 'stderr', 'status', 'close'] },
    run: (route) => paramiko(route, 'show version'),
    expected: { ...SHOWN, stderr: 'Goodbye\n' },
  },
  // https://github.com/sshnet/SSH.NET/pull/1363
  'it sends a channel request of its own kind': { quirks: { ending: ['keepalive', 'status', 'eof', 'close'] } },
  // https://documentation.help/PuTTY/config-ssh-bugs.html
  'it replies on a channel that it has closed': { quirks: { ending: ['status', 'eof', 'close', 'reply'] } },
  // https://github.com/net-ssh/net-scp/pull/71
  'it closes without EOF or an exit status': { quirks: { ending: ['close'] }, expected: { ...SHOWN, code: 255 } },
  // https://github.com/mscdex/ssh2/issues/511 and https://github.com/net-ssh/net-ssh/issues/429
  ...Object.fromEntries(
    Object.entries({ hangUp: 'hangs up', disconnect: 'disconnects' }).map(([step, words]) => [
      `it ${words} in place of closing the channel`,
      {
        quirks: { ending: ['status', step] },
        run: (route) => paramiko(route, 'show tech-support').then(sized),
        expected: WHOLE,
      },
    ]),
  ),
};

if (needs(t, ...RIG_PEERS, ...APPLIANCE_PEERS)) {
  const all = Object.entries(CASES);
  const devices = await startAppliances(t, Object.fromEntries(all.map(([, { quirks }], at) => [`d${at}`, quirks])));
  for (const [at, [, { target }]] of all.entries()) Object.assign(devices[`d${at}`], await target?.(t));
  const rig = await startRig(t, devices);
  t.jobs = 4;
  for (const [at, [title, { run: runOn = show, expected = SHOWN }]] of all.entries()) {
    t.test(title, (t) => rig.agree(t, `d${at}`, runOn, expected));
  }
}
