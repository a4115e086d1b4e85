import t from 'tap';
import { BURST_MS, THREAD_SHARE, ThreadShare } from '../src/portal/terminal/thread-share.ts';

const PERIOD_MS = 60_000;
const WORK_MS = 2;

/** Each stream works whenever it may, on one thread. Gives the share of the time that each person got. */
function flood(share, people) {
  const streams = people.map((person) => ({ person, readyAt: 0 }));
  const used = {};
  for (let now = 0; now < PERIOD_MS;) {
    const stream = streams.reduce((first, one) => (one.readyAt < first.readyAt ? one : first));
    now = Math.max(now, stream.readyAt) + WORK_MS;
    stream.readyAt = now + share.charge(stream.person, WORK_MS, now);
    used[stream.person] = (used[stream.person] ?? 0) + WORK_MS / PERIOD_MS;
  }
  return used;
}

t.test('busy people get equal parts of the share, however many terminals they have', async (t) => {
  for (const people of [['ann'], ['ann', 'bob', 'cy'], [...Array(16).fill('ann'), 'bob']]) {
    const parts = Object.values(flood(new ThreadShare(), people));
    for (const part of parts)
      t.ok(Math.abs(part - THREAD_SHARE / parts.length) < 0.01, `${part} for one of ${parts.length}`);
  }
});

t.test('someone who types does not wait beside a flood, and the flood has to', async (t) => {
  const share = new ThreadShare();
  t.ok(share.charge('ann', BURST_MS, 0) > 0);
  for (let now = 0; now < 300; now += 50) t.equal(share.charge('bob', 0.2, now), 0);
});
