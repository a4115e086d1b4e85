// A gateway whose screen thread hangs as it starts.
import t from 'tap';
import { startGateway } from '../support/gateway.js';
import { needs } from '../support/peers.js';
import { startScene } from '../support/scene.js';

const HANG = `import { threadName } from 'node:worker_threads';
  if (threadName === 'screen') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`;

t.test('a session exits, and a shutdown ends its recording with a notice', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const nodeArgs = ['--import', `data:text/javascript,${encodeURIComponent(HANG)}`];
  const { gateway, ssh } = await startScene(t, { nodeArgs });
  t.match(await ssh(['-tt', 'proxied', 'echo shown']), { code: 0, stdout: /shown/ });
  await gateway.stop();

  const restarted = await startGateway(t, { dataDir: gateway.dataDir });
  const [end] = await restarted.audit({ type: 'recording.end' });
  t.not(end.reason, 'interrupted');
  const { body } = await restarted.api('GET', '/v1/recordings?q=too+fast+to+be+indexed');
  t.match(body.items, [{ id: end.recording }]);
});
