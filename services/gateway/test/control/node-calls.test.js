// Nodes of two releases share one bus during a rolling upgrade. The literal messages here are those of 0.1.0.
import { EventEmitter } from 'node:events';
import { setImmediate as breathe } from 'node:timers/promises';
import { StoreError } from '@sallyport/store';
import t from 'tap';
import { NodeCalls } from '../../src/control/cluster/node-calls.ts';

const NEVER_MS = 600_000;

/** A node on a bus of its own. `sent` has what it published, as `[topic, JSON, to]`. `refuse` may fail a publication. */
function node(api = {}, refuse = () => undefined) {
  const signals = new EventEmitter();
  const sent = [];
  async function publish(topic, body, to) {
    const error = refuse(body);
    if (error) throw error;
    sent.push([topic, JSON.stringify(body), to]);
  }
  return {
    sent,
    calls: new NodeCalls({ on: signals.on.bind(signals), bus: { publish } }, 'sessions', api),
    hear(topic, json, from) {
      signals.emit('message', { topic, body: JSON.parse(json), from });
      return breathe();
    },
  };
}

t.test('it calls a node of the last release', async (t) => {
  const { calls, sent, hear } = node();
  const outcomes = Promise.allSettled([
    calls.call('old', 'kill', { id: 's1', order: { actor: 'ann', reason: 'left' } }, NEVER_MS),
    calls.call('other', 'held', null, NEVER_MS),
    calls.call('old', 'inspect', ['s1'], NEVER_MS),
  ]);
  t.strictSame(sent, [
    ['sessions', '{"id":1,"name":"kill","request":{"id":"s1","order":{"actor":"ann","reason":"left"}}}', 'old'],
    ['sessions', '{"id":2,"name":"held","request":null}', 'other'],
    ['sessions', '{"id":3,"name":"inspect","request":["s1"]}', 'old'],
  ]);
  await hear('terminals.answer', '{"id":1,"value":"of another topic"}', 'old');
  await hear('sessions.answer', '{"id":3}', 'old');
  await hear('sessions.answer', '{"id":2,"failure":"its version has no \\"held\\""}', 'other');
  await hear('sessions.answer', '{"id":1,"value":false}', 'old');
  const [killed, held, inspected] = await outcomes;
  t.strictSame(killed, { status: 'fulfilled', value: false });
  t.strictSame(inspected, { status: 'fulfilled', value: undefined });
  t.has(held.reason, {
    name: 'GatewayError',
    code: 'unavailable',
    message: 'The node other failed: its version has no "held"',
  });
});

t.test('it answers nodes of the last release, whose ids may be the same', async (t) => {
  const { sent, hear } = node({
    echo: (request, from) => ({ request, from }),
    fail: () => Promise.reject(Object.assign(new Error('open x'), { code: 'ENOENT' })),
  });
  await Promise.all(['a', 'b'].map((from) => hear('sessions', '{"id":7,"name":"echo","request":[1]}', from)));
  await hear('sessions', '{"id":8,"name":"fail","request":null}', 'a');
  await hear('sessions', '{"id":9,"name":"toString","request":null}', 'a');
  await hear('terminals', '{"id":10,"name":"echo","request":null}', 'a');
  t.strictSame(sent, [
    ['sessions.answer', '{"id":7,"value":{"request":[1],"from":"a"}}', 'a'],
    ['sessions.answer', '{"id":7,"value":{"request":[1],"from":"b"}}', 'b'],
    ['sessions.answer', '{"id":8,"failure":"it does not exist"}', 'a'],
    ['sessions.answer', '{"id":9,"failure":"its version has no \\"toString\\""}', 'a'],
  ]);
});

t.test('what the store refuses reaches the caller', async (t) => {
  const error = new StoreError('INVALID', 'It is too large');
  const large = node({ echo: (request) => request }, (body) => body.failure === undefined && error);
  t.equal(await large.calls.call('old', 'echo', 1, NEVER_MS).catch((thrown) => thrown), error);
  await large.hear('sessions', '{"id":1,"name":"echo","request":1}', 'old');
  t.strictSame(large.sent, [['sessions.answer', '{"id":1,"failure":"It is too large"}', 'old']]);

  const away = node({ echo: (request) => request }, () => error);
  await away.hear('sessions', '{"id":1,"name":"echo","request":1}', 'old');
  t.strictSame(away.sent, [], 'and with the store away, no rejection goes unhandled');
});

t.test('calls to all nodes share one limit, and each has its timeout', async (t) => {
  const alive = setInterval(() => {}, NEVER_MS);
  t.teardown(() => clearInterval(alive));
  const { calls } = node();
  const waiting = Array.from({ length: 4096 }, (_, index) => calls.call(`n${index}`, 'held', null, 1));
  const [refused, first] = await Promise.allSettled([calls.call('old', 'held', null, 1), ...waiting]);
  t.has(refused.reason, { code: 'unavailable', message: 'Too many requests to other nodes are waiting' });
  t.has(first.reason, { code: 'unavailable', message: 'The node n0 failed: it does not answer' });
  await t.rejects(calls.call('old', 'held', null, 1), /does not answer/);
});
