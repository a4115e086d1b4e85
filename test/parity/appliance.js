// Mock network devices, as targets for the rig. One Python process serves them all.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { keygen } from '../support/openssh.js';
import { PYTHON } from '../support/peers.js';
import { freePort, start, tempDir } from '../support/processes.js';

export const APPLIANCE_PEERS = ['openssh-client', 'python3-paramiko'];

/** What `show version` prints. */
export const VERSION = 'Appliance Software, Version 1.0\r\n';

/**
 * Starts a device for each entry of `{ name: quirks }`, and gives `{ name: target }`.
 *
 * A device takes any user name, and by default any key or certificate. Its shell has the prompt `switch>`, and knows
 * `show version`, `show running-config`, `show tech-support` (600,000 bytes), `terminal …`, `enable`,
 * `configure terminal`, `end` and `exit`. Each is also a command for exec, as is `verify`, which prints the SHA-256 of its
 * input. An unknown command gives status 1.
 *
 * | Quirk | Meaning |
 * |---|---|
 * | `version` | Its version line |
 * | `linesBeforeVersion`, `closeAfterLines` | Lines that it sends first, and whether it then hangs up |
 * | `methods` | As sshd's AuthenticationMethods: `['none']`, `['password', 'publickey,keyboard-interactive']` |
 * | `password` | The right one. Without `rounds`, keyboard-interactive asks for it too. |
 * | `newPassword` | The password has expired, and must be changed to this: by PASSWD_CHANGEREQ, or in two more rounds |
 * | `rounds` | `[{ name, instruction, prompts: [{ text, echo, answer }] }]`. A wrong answer fails the attempt at once. |
 * | `banner` | Sent before the reply to the first attempt |
 * | `maxAttempts`, `noneIsAnAttempt` | It disconnects at this many failures, and whether `none` counts |
 * | `promptAt` | `'open'` or `'pty-req'`: its shell starts then, without waiting for the request |
 * | `neverAnswers` | Channel requests that it obeys without a reply, such as `['pty-req', 'shell']` |
 * | `globalRequests` | `'ignore'`, `'unimplemented'` to answer with that message, or `'drop'` to hang up. By default it refuses them. |
 * | `oneChannel` | It refuses every channel after a connection's first |
 * | `lineEnding`, `speaksLast` | What ends its version line; whether that and its KEXINIT wait for the client's |
 * | `kex`, `rsaHostKey` | Its key exchange methods; the algorithms of an RSA host key, in place of its other keys |
 * | `misnamesHostKey` | The blob of its RSA host key has the name of the signature algorithm |
 * | `trailingCommas` | Its lists of ciphers and MACs end with a comma |
 * | `maxKexInit`, `groupSizes` | It hangs up at a longer KEXINIT, or when a group of another size is preferred |
 * | `breaksCurve25519`, `refusesRekey` | It derives wrong keys with that method; it disconnects at a second exchange |
 * | `chokesOnRsaSha2` | It welcomes such a key, fails its signature, and then takes nothing more |
 * | `messages` | `{ NUMBER: { before, instead, append, after } }`: changes each such message of its own. All are in hex. |
 * | `window`, `maxPacket` | What it allows on a channel. It disconnects at a larger packet. |
 * | `refusesPacketsOver`, `sendsPacketsOf` | It refuses a channel that allows larger packets; it sends this size anyway |
 * | `chokesOnMode` | It disconnects at a pty-req with this terminal mode |
 * | `dropsUnsent` | When a command ends, output that found no window is lost |
 * | `ending` | The steps after a program: `status`, `eof` and `close` by default. Others are `stderr`, `keepalive`, `reply`, `disconnect` and `hangUp`. |
 *
 * `target.heard()` gives what the device has received, and `target.fromNow()` a function that gives only what is newer.
 * An event is written before the device replies. Each has a `connection` number and a `type`: `connect`, `kex` (`first`, `bytes`),
 * `refusal` (of its own request), `auth` (`user`,
 * `method`, and `password`, `newPassword` or `algorithm` and `signed`), `answers` (`answers`), `login` (`user`), `global`
 * (`name`, `wantReply`), `open` (`kind`), `request` (`name`, `wantReply`, `command`), `input` (`text`) or `end`.
 */
export async function startAppliances(t, devices) {
  const dir = tempDir(t);
  const needsRsa = Object.values(devices).some(({ rsaHostKey }) => rsaHostKey);
  const usual = [await keygen(dir, 'host'), await keygen(dir, 'host_ecdsa', 'ecdsa')];
  const rsa = needsRsa ? [await keygen(dir, 'host_rsa', 'rsa')] : [];
  const descriptions = [];
  const targets = {};
  for (const [name, quirks] of Object.entries(devices)) {
    const [port, log] = [await freePort(), join(dir, `${name}.log`)];
    const keys = quirks.rsaHostKey ? rsa : usual;
    const hostKeys = keys.map(({ publicLine }) => publicLine);
    writeFileSync(log, '');
    descriptions.push({ quirks, port, log, keys });
    const heard = () =>
      readFileSync(log, 'utf8')
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line));
    const fromNow = () => {
      const known = heard().length;
      return () => heard().slice(known);
    };
    targets[name] = { port, login: 'admin', hostKeys, heard, fromNow };
  }
  const python = start(t, PYTHON, ['-B', join(import.meta.dirname, 'appliance.py')]);
  python.stdin.write(`${JSON.stringify(descriptions)}\n`);
  await python.waitForOutput('listening');
  t.teardown(() => void (t.passing?.() === false && console.error(python.stderr())));
  return targets;
}
