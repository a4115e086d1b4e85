import t from 'tap';
import { Turns } from '../../src/worker/sharing/turns.ts';

await t.test("the event that gives a turn back to a guest is one that the store's outage cannot lose", async (t) => {
  const events = [];
  const stored = Promise.withResolvers();
  const record = ({ actor }, mayBeRefused) => (events.push({ actor, mayBeRefused }), stored.promise);
  const turns = new Turns(globalThis, { owner: 'alice', recording: 'r', startedAt: 0 }, record);
  const typing = turns.guestTypes({ user: 'bob', session: 's' }, () => events.push('keys'));
  turns.ownerTypes(true);
  stored.resolve();
  await typing;
  t.same(events, [
    { actor: 'bob', mayBeRefused: true },
    { actor: 'alice', mayBeRefused: false },
    { actor: 'bob', mayBeRefused: false },
    'keys',
  ]);
});
