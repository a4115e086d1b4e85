import { StoreError } from '@sallyport/store';
import t from 'tap';
import { AppendQueue } from '../../src/store-thread/append-queue.ts';

const stamp = { session: 's1', user: 'alice' };
const login = { ...stamp, source: '192.0.2.1:1', method: 'publickey' };
const forward = (type, channel) => ({ type, ...stamp, channel, destination: 'db:5432' });

/** Adds the events while the store is down for one commit, and gives those that it then takes. */
async function throughOutage(openings, closings) {
  const stored = [];
  let isDown = true;
  const target = {
    async commit(drafts) {
      if (isDown) throw new StoreError('STORE_LOCKED', 'The store is locked');
      return drafts.map(({ type, channel }) => stored.push([type, channel].join(' ').trim()));
    },
    capacity: () => Infinity,
    onFailure: () => (isDown = false),
    onCommit() {},
    onDoubt() {},
  };
  const queue = new AppendQueue(target, { appendMs: 60_000, closingMs: 60_000, retryMs: 1 }, 0);
  const opened = Promise.allSettled(openings.map((event) => queue.add(event, false)));
  await Promise.all([opened, ...closings.map((event) => queue.add(event, true))]);
  return stored;
}

t.test('a login that is given up during an outage is stored whole', async (t) => {
  const openings = ['auth.success', 'session.start'].map((type) => ({ type, ...login }));
  const stored = await throughOutage(openings, [{ type: 'session.end', ...stamp }]);
  t.same(stored, ['auth.success', 'session.start', 'session.end']);
});

t.test('a closing event keeps only its own opening event', async (t) => {
  const openings = [
    forward('forward.open', 1),
    forward('forward.open', 2),
    { ...forward('forward.open', 1), session: 's2' },
    { type: 'exec.start', ...stamp, channel: 1, command: 'true' },
  ];
  t.same(await throughOutage(openings, [forward('forward.close', 1)]), ['forward.open 1', 'forward.close 1']);
});
