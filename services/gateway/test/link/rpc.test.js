import { once } from 'node:events';
import { setImmediate as breathe } from 'node:timers/promises';
import { MessageChannel } from 'node:worker_threads';
import t from 'tap';
import { refusalOptions } from '../../src/link/refusal-options.ts';
import { Refusal } from '../../src/link/refusal.ts';
import { Rpc, rpcOver } from '../../src/link/rpc.ts';

const caught = (promise) => promise.catch((error) => error);

/** The end of a port that calls `farApi`. */
function caller(t, farApi, options) {
  const { port1, port2 } = new MessageChannel();
  t.teardown(() => port1.close());
  rpcOver(port2, farApi, options);
  return rpcOver(port1, {}, options);
}

/** One end, whose messages the test reads and writes. */
function alone(api, options) {
  const sent = [];
  return { sent, rpc: new Rpc((message) => void sent.push(message), api, options) };
}

t.test('a method is invoked as its message arrives, and only a call gets a reply', async (t) => {
  const seen = [];
  const { rpc, sent } = alone({ note: (word) => seen.push(word) });
  rpc.receive(['call', 0, 'note', ['told']]);
  rpc.receive(['call', 5, 'note', ['called']]);
  t.strictSame(seen, ['told', 'called']);
  await breathe();
  t.strictSame(sent, [['value', 5, 2]]);
});

t.test('a caller resumes before the message that follows its reply', async (t) => {
  const { port1, port2 } = new MessageChannel();
  t.teardown(() => port1.close());
  const order = [];
  const { promise: told, resolve } = Promise.withResolvers();
  const rpc = rpcOver(port1, { next: () => resolve(order.push('next')) });
  const call = (async () => order.push(await rpc.call('ask')))();
  const [[, id]] = await once(port2, 'message');
  port2.postMessage(['value', id, 'reply']);
  port2.postMessage(['call', 0, 'next', []]);
  await Promise.all([call, told]);
  t.strictSame(order, ['reply', 'next']);
});

t.test('replies find their calls in any order, and buffers are handed over', async (t) => {
  const slow = Promise.withResolvers();
  const near = caller(t, { slow: () => slow.promise, size: (buffer) => buffer.byteLength });
  const [first, given, passed] = [near.call('slow'), new ArrayBuffer(4), new ArrayBuffer(8)];
  near.give('size', given);
  t.equal(await near.callWith({ transfer: [passed] }, 'size', passed), 8);
  t.ok(given.detached && passed.detached);
  slow.resolve('late');
  t.equal(await first, 'late');
});

t.test('a Refusal crosses as it is, and a bug stays on its side', async (t) => {
  const bugs = [];
  const api = {
    refuse: () => Promise.reject(new Refusal('no route', 'connect-failed')),
    crash: (message) => Promise.reject(new Error(message)),
    uncloneable: () => () => {},
  };
  const near = caller(
    t,
    api,
    refusalOptions((error) => bugs.push(error.message)),
  );
  const refusal = await caught(near.call('refuse'));
  t.ok(refusal instanceof Refusal);
  t.has(refusal, { message: 'no route', reason: 'connect-failed' });
  near.tell('refuse');
  near.tell('crash', 'told');
  const internal = { name: 'Refusal', message: 'the gateway had an internal error', reason: 'prohibited' };
  t.has(await caught(near.call('crash', 'called')), internal);
  t.strictSame(bugs, ['told', 'called']);
  t.has(await caught(near.call('uncloneable')), internal);
  t.has(await caught(near.call('refuse', () => {})), { name: 'DataCloneError' });
  t.equal(near.pending, 0);
  near.close('the worker has ended');
  t.has(await caught(near.call('refuse')), { message: 'the worker has ended', reason: 'resource-shortage' });
});

t.test('a call that times out frees its slot, and its late reply is dropped', async (t) => {
  const limit = { calls: 2, error: () => new Error('too many') };
  const near = caller(t, { hang: () => new Promise(() => {}) }, { limit });
  const [untimed, timed] = [near.call('hang'), near.callWith({ timeoutMs: 1 }, 'hang')];
  const [late, refused] = await Promise.all([timed, near.call('hang')].map(caught));
  t.strictSame([late.message, refused.message, near.pending], ['it does not answer', 'too many', 1]);
  near.receive(['value', 2, 'late']);
  near.receive(['value', 1, 'in time']);
  t.equal(await untimed, 'in time');
});

t.test('once closed, it rejects every call, and sends and serves nothing', async (t) => {
  const served = [];
  const { rpc, sent } = alone({ note: (word) => served.push(word) });
  const waiting = rpc.call('ask');
  rpc.receive(['call', 1, 'note', ['before']]);
  rpc.close('gone');
  rpc.receive(['call', 2, 'note', ['after']]);
  rpc.tell('note');
  const errors = await Promise.all([waiting, rpc.call('ask')].map(caught));
  t.match(errors, [{ message: 'gone' }, { message: 'gone' }]);
  t.strictSame({ served, sent }, { served: ['before'], sent: [['call', 1, 'ask', []]] });
});
