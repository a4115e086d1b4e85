// A device that cannot exchange keys twice works directly, since OpenSSH starts no exchange by the clock. See
// SSH_BUG_NOREKEY in https://github.com/openssh/openssh-portable/blob/master/compat.c,
// https://documentation.help/PuTTY/config-ssh-bugs.html and https://github.com/twisted/twisted/issues/4395.
import t from 'tap';
import { needs } from '../support/peers.js';
import { start } from '../support/processes.js';
import { APPLIANCE_PEERS, startAppliances } from './appliance.js';
import { RIG_PEERS, startRig } from './rig.js';

const hasRekeyed = (heard) => heard().some(({ type, first }) => type === 'kex' && !first);

if (needs(t, ...RIG_PEERS, ...APPLIANCE_PEERS)) {
  const devices = await startAppliances(t, {
    sound: {},
    old: { version: 'SSH-2.0-Sun_SSH_1.0.1', refusesRekey: true },
    unlisted: { refusesRekey: true },
  });
  devices.unlisted.entry = { rekey: false };
  const rig = await startRig(t, devices, { config: { ssh: { rekey: { interval: '1s', bytes: '1MiB' } } } });

  async function openShell(t, { config }) {
    const shell = start(t, 'ssh', ['-F', config, '-qtt', 'target']);
    await shell.waitForOutput('switch>');
    return shell;
  }

  await t.test('a shell outlasts the interval', (t) => {
    async function outlast(route) {
      const shell = await openShell(t, route);
      // This one starts later, so the first is overdue when this one has new keys.
      const heard = devices.sound.fromNow();
      const clock = await openShell(t, rig.routes('sound').proxied);
      await clock.until(() => hasRekeyed(heard), 'new keys');
      await clock.stop();
      shell.stdin.end('exit\n');
      return shell.exited;
    }
    return rig.agree(t, 'old', outlast, { code: 0, stdout: '\r\nswitch>exit\r\n' });
  });

  await t.test('a shell outlasts the limit of data', async (t) => {
    async function outlast(route) {
      const { code, stdout } = await route.ssh(['-qtt', 'target'], {
        input: `${'show tech-support\n'.repeat(12)}exit\n`,
      });
      return { code, lines: stdout.match(/^counter/gm).length };
    }
    for (const name of ['old', 'unlisted']) await rig.agree(t, name, outlast, { code: 0, lines: 240_000 });
  });
}
