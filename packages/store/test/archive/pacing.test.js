import { setImmediate as breathe } from 'node:timers/promises';
import t from 'tap';
import { paced } from '../../src/archive/pacing.ts';

t.test('a writer that polls for the lock finds it free between transactions', async (t) => {
  let [isHeld, done] = [false, 0];
  const transact = paced({
    async transact() {
      isHeld = true;
      for (const until = performance.now() + 20; performance.now() < until;) await breathe();
      isHeld = false;
      done++;
    },
  });
  const all = Promise.all(Array.from({ length: 10 }, () => transact()));
  let foundFree = 0;
  for (; done < 10; await breathe()) foundFree += Number(done > 0 && !isHeld);
  await all;
  t.ok(foundFree > 0);
});
