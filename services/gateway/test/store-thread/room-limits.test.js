import fc from 'fast-check';
import t from 'tap';
import { limitReached, roomIn, stateOf } from '../../src/store-thread/room-limits.ts';

const [MIB, GIB] = [2 ** 20, 2 ** 30];
const taken = (bytes) => ({ bytes, recorded: bytes, totalBytes: bytes });
const levelOn = (bytes, freeBytes = bytes, settings = {}) => ({
  state: 'ample',
  ...roomIn({ usedBytes: 0, disk: { bytes, freeBytes } }, settings),
});

/** Lets a consumer write until it is stopped, and gives how much that was. */
function flood(level, consumer) {
  let bytes = 0;
  while (!limitReached(consumer, taken(bytes), level)) {
    const step = Math.ceil(level.freeBytes / 100);
    bytes += step;
    level.freeBytes -= step;
    level.state = stateOf(level);
  }
  return bytes;
}

t.test('on any disk, five users who write without end leave room for a sixth', async (t) => {
  const leavesRoom = fc.property(fc.integer({ min: 64, max: 4_000_000 }), (mib) => {
    const level = levelOn(mib * MIB);
    for (let user = 0; user < 5; user++) flood(level, `user:${user}`);
    return level.state !== 'full' && limitReached('user:sixth', taken(MIB), level) === undefined;
  });
  t.doesNotThrow(() => fc.assert(leavesRoom, { seed: 1 }));
});

t.test('heavy ordinary work goes on by default, also after a flood', async (t) => {
  const level = levelOn(200 * GIB);
  t.equal(limitReached('user:backup', taken(30 * GIB), level), undefined);
  flood(level, 'user:careless');
  t.equal(limitReached('user:backup', taken(30 * GIB), level), undefined);
  t.equal(limitReached('user:backup', taken(30 * GIB), level, 4 * GIB), 'quota');
});

t.test('strangers at a listener take a small part, and a bounded one where the room is not known', async (t) => {
  t.ok(flood(levelOn(100 * GIB), 'listeners:alice') < 6 * GIB);
  const unknown = { state: 'ample', ...roomIn({ usedBytes: 0, disk: undefined }, {}) };
  t.equal(limitReached('listeners:alice', taken(GIB), unknown), 'listeners');
  t.equal(limitReached('user:alice', taken(GIB), unknown), undefined);
});

t.test('the smaller of the disk and the limit counts, and the state does not flap', async (t) => {
  t.has(levelOn(100 * GIB, 50 * GIB, { limit: 2 * GIB }), { freeBytes: 2 * GIB, reserveBytes: GIB / 2 });
  t.has(levelOn(100 * GIB, GIB, { limit: 80 * GIB, reserve: MIB }), { freeBytes: GIB, reserveBytes: MIB });
  const level = { state: 'ample', reserveBytes: 64 * MIB };
  const states = [64, 63, 65, 0, 0.5, 2, 73].map((mib) => (level.state = stateOf({ ...level, freeBytes: mib * MIB })));
  t.same(states, ['ample', 'low', 'low', 'full', 'full', 'low', 'ample']);
});

t.test('a stop ends only when there is clearly room again', async (t) => {
  const limitAt = (mib, current) =>
    limitReached('user:a', taken(1000 * MIB), levelOn(GIB, mib * MIB), Infinity, current);
  t.same([limitAt(510), limitAt(510, 'share'), limitAt(600, 'share')], [undefined, 'share', undefined]);
});
