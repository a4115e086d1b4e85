import t from 'tap';
import { knock, runTerminal } from './guests.js';
import { setStage, until } from './stage.js';

const MIB = 1024 * 1024;

t.test('a guest who takes everything at once gets a burst whole, and skips a flood', async (t) => {
  const stage = await setStage();
  t.teardown(() => stage.clear());
  await runTerminal(await stage.logIn('proxied'));
  const guest = knock(stage, { keepsUp: true });
  await until(() => guest.hasScreen);
  // Each piece is taken before the next is sent, so the guest is never far behind.
  for (let sent = MIB; sent <= 256 * MIB && !guest.hasSkipped; sent += MIB) {
    stage.targetChannels[0].send(Buffer.alloc(MIB));
    await until(() => guest.received >= sent || guest.hasSkipped);
  }
  t.ok(guest.hasSkipped);
  t.ok(guest.received >= 15 * MIB, `after ${guest.received} bytes`);
  guest.close();
});
