import t from 'tap';
import { AppendQueue } from '../../src/store-thread/append-queue.ts';

t.test('a user floods the queue until their events are committed, not only until they are sent', async (t) => {
  const [sent, committed] = [Promise.withResolvers(), Promise.withResolvers()];
  const target = {
    capacity: () => 2 ** 20,
    commit: (drafts) => (sent.resolve(), committed.promise.then(() => drafts.map((_, index) => index + 1))),
    onCommit() {},
  };
  const queue = new AppendQueue(target, { appendMs: 60_000, closingMs: 60_000 }, 0);
  const event = { type: 'file.read', session: 's', user: 'alice', channel: 0, path: 'p'.repeat(4000), result: 'ok' };
  const added = Array.from({ length: 200 }, () => queue.add(event, true));
  await sent.promise;
  t.same([queue.isFlooding('alice'), queue.isFlooding('bob')], [true, false]);
  committed.resolve();
  await Promise.all(added);
  t.equal(queue.isFlooding('alice'), false);
});
