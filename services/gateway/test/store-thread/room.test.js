import { setImmediate as turn } from 'node:timers/promises';
import t from 'tap';
import { Room } from '../../src/store-thread/room.ts';

const MIB = 2 ** 20;

t.test('old usage is kept while the room is low, and forgotten as soon as it is ample', async (t) => {
  let usedBytes = 90 * MIB;
  let forgets = 0;
  const figures = { measure: async () => ({ usedBytes }), usage: async () => [], forget: async () => forgets++ };
  const room = new Room({ on() {}, room: figures }, { limit: 100 * MIB }, { onReport() {}, onEvent() {} });
  await room.refresh();
  t.same([room.report.state, forgets], ['low', 0]);
  usedBytes = 10 * MIB;
  await room.refresh();
  await room.refresh();
  t.same([room.report.state, forgets], ['ample', 1]);
});

t.test('a large commit is counted once', async (t) => {
  let usedBytes = 0;
  let onEvents;
  const figures = { measure: async () => ({ usedBytes }), usage: async () => [], forget: async () => {} };
  const store = { on: (_name, listener) => (onEvents = listener), room: figures };
  const room = new Room(store, { limit: 8 * MIB }, { onReport() {}, onEvent() {} });
  await room.refresh();
  usedBytes = 5 * MIB;
  onEvents(Array(1000).fill({ type: 'file.read', path: 'p'.repeat(4500) }));
  await turn();
  t.has(room.report, { state: 'ample', freeBytes: 3 * MIB });
});
