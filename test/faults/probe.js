// Preloaded into every thread of a gateway with `--import`, so that the product needs no hook for tests. Orders come
// as JSON lines on standard input, and each answer goes to standard output.
import { existsSync, readdirSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { getHeapStatistics, queryObjects } from 'node:v8';
import { BroadcastChannel, MessagePort, isMainThread, threadName } from 'node:worker_threads';

const self = isMainThread ? 'main' : threadName;
const RealDate = Date;

const ORDERS = {
  throw: () =>
    void setImmediate(() => {
      throw new Error('an injected fault');
    }),
  exit: () => void setImmediate(() => process.exit(7)),
  hang: () =>
    void setImmediate(() => {
      for (;;) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
    }),
  /** Does nothing else for as long as the file is there. */
  stall: (file) =>
    void setImmediate(() => {
      while (existsSync(file)) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
    }),
  /** In steps, so that heartbeats go on and it is not taken for a hang. */
  exhaustHeap() {
    const hoard = [];
    setInterval(() => hoard.push(Buffer.alloc(512 * 1024, 'hoard').toString('latin1')), 1);
  },

  /** Sets this thread's wall clock off from the real one. */
  shiftClock(offsetMs) {
    const now = () => RealDate.now() + offsetMs;
    globalThis.Date = new Proxy(RealDate, {
      construct: (target, values) => (values.length === 0 ? new target(now()) : new target(...values)),
      get: (target, name) => (name === 'now' ? now : target[name]),
    });
  },

  openSockets: () => process.getActiveResourcesInfo().filter((kind) => kind === 'TCPSocketWrap').length,

  /** What is still reachable in this thread. Each query collects garbage first. */
  async census() {
    const { Actor } = await import('xstate');
    const timer = setTimeout(() => {});
    const count = (type) => queryObjects(type, { format: 'count' });
    return {
      actors: count(Actor),
      timers: count(timer.constructor),
      sockets: count(Socket),
      ports: count(MessagePort),
      promises: count(Promise),
      heapBytes: getHeapStatistics().used_heap_size,
      externalBytes: getHeapStatistics().external_memory,
      descriptors: isMainThread ? readdirSync('/dev/fd').length : 0,
    };
  },
};

async function obey({ id, thread, order, value }) {
  if (thread === self) writeSync(1, `probe ${id} ${JSON.stringify((await ORDERS[order](value)) ?? null)}\n`);
}

const channel = new BroadcastChannel('probe');
channel.onmessage = ({ data }) => obey(data);
channel.unref();
if (isMainThread) {
  createInterface({ input: process.stdin }).on('line', (line) => {
    channel.postMessage(JSON.parse(line));
    void obey(JSON.parse(line));
  });
  // A test that is killed leaves no gateway behind.
  process.stdin.on('end', () => process.exit(1)).unref();
}
