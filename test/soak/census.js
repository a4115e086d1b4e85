// What the threads of an idle gateway hold, and what counts as growth.
import { setTimeout as sleep } from 'node:timers/promises';

/** The gateway remembers the sessions whose byte counts it has yet to report, for 15 s, and sockets linger for 2 s. */
const SETTLE_MS = 16_000;

/**
 * What may differ in one thread without a leak: upkeep that is under way, connections to the API, and compiled code.
 * Over 100,000 sessions, the heap's allowance comes to 21 bytes each.
 */
const ALLOWANCE = {
  actors: 0,
  timers: 8,
  sockets: 4,
  ports: 0,
  promises: 64,
  heapBytes: 2 * 2 ** 20,
  externalBytes: 2 * 2 ** 20,
  descriptors: 4,
};

/** By thread. */
export async function takeCensus(rig) {
  const census = {};
  for (const thread of await rig.threads()) census[thread] = await rig.order(thread, 'census');
  return census;
}

export async function settledCensus(rig) {
  await sleep(SETTLE_MS);
  return takeCensus(rig);
}

export function growth(before, after) {
  return Object.entries(before).flatMap(([thread, counts]) =>
    Object.entries(counts)
      .filter(([name, count]) => after[thread][name] > count + ALLOWANCE[name])
      .map(([name, count]) => `${thread}: ${name} grew from ${count} to ${after[thread][name]}`),
  );
}
