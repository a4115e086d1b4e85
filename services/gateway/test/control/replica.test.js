import t from 'tap';
import { waitFor } from '../../../../test/support/processes.js';
import { Replica } from '../../src/control/replica.ts';

function watchedReplica(t) {
  const loads = [];
  const told = [];
  const load = () => new Promise((resolve, reject) => loads.push({ resolve, reject }));
  const replica = new Replica('first', load, {
    changed: () => told.push(replica.value),
    failed: () => told.push('failed'),
  });
  t.teardown(() => replica.close());
  return { replica, told, nextLoad: () => waitFor(() => loads.shift()) };
}

t.test('a refresh never settles with a load that began before it', async (t) => {
  const { replica, told, nextLoad } = watchedReplica(t);
  void replica.refresh();
  const early = await nextLoad();
  const later = [replica.refresh(), replica.refresh()].map((refresh) => refresh.then(() => replica.value));
  t.equal(replica.isCurrent, true, 'an ordinary change refuses nobody');
  early.resolve('second');
  (await nextLoad()).resolve('third');
  t.strictSame(await Promise.all(later), ['third', 'third']);
  t.strictSame(told, ['second', 'third']);
});

t.test('after a gap, only a load that began later makes it current', async (t) => {
  const { replica, told, nextLoad } = watchedReplica(t);
  void replica.refresh();
  const early = await nextLoad();
  replica.catchUp();
  early.resolve('first');
  const failing = await nextLoad();
  t.equal(replica.isCurrent, false);
  failing.reject(new Error('away'));
  (await nextLoad()).reject(new Error('away'));
  (await nextLoad()).resolve('second');
  await waitFor(() => replica.isCurrent);
  t.strictSame(told, ['failed', 'second']);
});
