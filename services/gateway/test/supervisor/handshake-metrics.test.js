import { connect, generateKey } from '@sallyport/ssh';
import t from 'tap';
import { waitFor } from '../../../../test/support/processes.js';
import { startNode } from '../control/node.js';

t.test('a handshake is counted once, whether or not its client goes on to claim a name', async (t) => {
  const { address, metrics } = await startNode(t);
  const count = async () => /^sallyport_handshake_seconds_count (\d+)/m.exec(await metrics.metrics())[1];
  await t.rejects(connect({ ...address, user: 'nobody', auth: [await generateKey()], verifyHost: () => true }));
  t.equal(await count(), '1');

  const leave = new AbortController();
  const options = { ...address, user: 'nobody', auth: [], verifyHost: () => true, signal: leave.signal };
  await t.rejects(connect({ ...options, onKex: () => setImmediate(() => leave.abort()) }));
  await t.resolves(waitFor(async () => (await count()) === '2'));
});
