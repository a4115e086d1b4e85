import t from 'tap';
import { needs } from '../../../../test/support/peers.js';
import { run } from '../../../../test/support/processes.js';
import { AlgorithmRegistry, generateKey, serve } from '../../src/index.ts';
import { HOST, registry } from './fixtures.js';
import { listening } from './ours.js';

const hostKeys = await Promise.all([generateKey(), generateKey('ecdsa'), generateKey('rsa', { bits: 3072 })]);

/** The algorithms that ssh-audit looked at, and those that it fails. */
async function audit(t, options) {
  const server = await listening((socket) => serve(socket, { hostKeys, auth: {}, ...options }));
  t.teardown(() => server.close());
  const { stdout } = await run('ssh-audit', [
    '--batch',
    '--no-colors',
    '--timeout=60',
    '-p',
    server.address().port,
    HOST,
  ]);
  const lines = [...stdout.matchAll(/^\((?:kex|key|enc|mac)\) (\S+).*$/gm)];
  const names = (some) => [...new Set(some.map(([, name]) => name))];
  return { seen: names(lines), failed: names(lines.filter(([line]) => line.includes('[fail]'))) };
}

t.setTimeout(600_000);

t.test('ssh-audit fails nothing in the default offer but the NIST curves', { timeout: 600_000 }, async (t) => {
  if (!needs(t, 'ssh-audit')) return;
  const { seen, failed } = await audit(t);
  const { kex, cipher, mac } = new AlgorithmRegistry().addDefaults().offer();
  // An ssh-audit without strict kex is not offered the ciphers that need it.
  const ciphers = [...cipher.keys()].filter((name) => cipher.get(name).needsStrictKex === 'never');
  const unseen = [...kex.keys(), ...ciphers, ...mac.keys()].filter((name) => !seen.includes(name));
  t.strictSame({ unseen, failed: failed.filter((name) => !name.includes('-nistp')) }, { unseen: [], failed: [] });

  const weak = await audit(t, { registry, algorithms: { kex: 'curve25519-sha256' } });
  t.ok(weak.failed.includes('3des-cbc'), 'it does fail what is weak');
});
