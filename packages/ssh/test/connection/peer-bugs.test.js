// What the workarounds do is tested against the appliance, in test/parity. Here: whom they apply to, and their bounds.
import t from 'tap';
import { OpenFailure } from '../../src/channel/messages.ts';
import { ReceiveWindow } from '../../src/channel/window.ts';
import { hasBug } from '../../src/peer-bugs.ts';
import { Debug, Disconnect } from '../../src/transport/messages.ts';

t.test('a workaround is for the versions that have the bug, and not for their neighbours', async (t) => {
  const versions = {
    curve25519Padding: [
      ['OpenSSH_6.5', 'OpenSSH_6.6p1 Debian'],
      ['OpenSSH_6.6.1p1', 'OpenSSH_6.7'],
    ],
    fewGroupSizes: [['Cisco-1.25'], ['CiscoSSH_1.1']],
    noRekey: [
      ['Sun_SSH_1.0.1', 'Twisted', 'WeOnlyDo-wodFTPD'],
      ['Sun_SSH_1.1', 'Twisted_22.4', 'OpenSSH_20.1'],
    ],
    maxPacketOffByOne: [['dropbear_2022.83'], ['OpenSSH_9.2']],
    dropsUnsentOutput: [['ROSSSH'], ['Other ROSSSH']],
    earlyEof: [
      ['OpenSSH_3.1p1', 'OpenSSH_2.9'],
      ['OpenSSH_3.2', 'OpenSSH_20.1'],
    ],
    noUtf8Mode: [['ConfD-6.4'], ['OpenSSH_9.2']],
  };
  for (const [bug, [sick, sound]] of Object.entries(versions)) {
    for (const prefix of ['SSH-2.0-', 'SSH-1.99-']) {
      t.strictSame(
        [...sick, ...sound].filter((name) => hasBug(prefix + name, bug)),
        sick,
        bug,
      );
    }
  }
});

t.test('a window that starts large stays within the budget, and gives it back', async (t) => {
  const budget = { bytes: 1000 };
  const window = new ReceiveWindow(budget);
  const before = window.open;
  window.grow();
  t.strictSame([window.open - before, budget.bytes], [1000, 0]);
  window.close();
  t.equal(budget.bytes, 1000);
});

t.test('a closing language tag may be missing, cut short or followed by more', async (t) => {
  for (const [message, values] of [
    [Disconnect, { reason: 11, description: 'Bye' }],
    [Debug, { alwaysDisplay: true, text: 'Note' }],
    [OpenFailure, { channel: 1, reason: 2, description: 'No' }],
  ]) {
    const whole = message.encode({ ...values, language: 'en' });
    t.strictSame(message.decode(Buffer.concat([whole, Buffer.alloc(3)])), { ...values, language: 'en' });
    for (let cut = 1; cut <= 6; cut++) t.has(message.decode(whole.subarray(0, -cut)), values);
    t.throws(() => message.decode(whole.subarray(0, -7)), { code: 'MALFORMED' }, 'but the text must be whole');
  }
});
