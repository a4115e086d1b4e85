// test/cluster carries traffic through this file.
import t from 'tap';
import { findProgram, needs } from '../support/peers.js';
import { freePort, run, tempDir } from '../support/processes.js';
import { writeChanged } from './files.js';

t.test('haproxy -c', async (t) => {
  if (!needs(t, 'haproxy')) return;
  const resolver = ['parse-resolv-conf', `nameserver unused 127.0.0.1:${await freePort()}`];
  const check = (...changes) => {
    const file = writeChanged(tempDir(t), 'deploy/haproxy.cfg', resolver, ...changes);
    return run(findProgram('haproxy'), ['-c', '-dW', '-f', file]);
  };
  t.has(await check(), { code: 0, stderr: '' }, 'finds no error and no warning');
  t.match(await check(['track api/node1', 'track api/node4']), { code: 1, stderr: /node4/ }, 'and would find one');
});
