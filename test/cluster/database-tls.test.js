// The warning of plain text needs an address beyond loopback, so this file runs itself again in a network namespace.
import t from 'tap';
import { startGateway } from '../support/gateway.js';
import { inNamespaces } from '../support/namespace.js';
import { needs } from '../support/peers.js';
import { makeCertificate, startPostgres } from '../support/postgres.js';
import { freePort, tempDir } from '../support/processes.js';

const FAR = '192.0.2.1';
const script = `ip link set lo up && ip address add ${FAR}/32 dev lo`;

async function suite() {
  const tls = await makeCertificate(tempDir(t), 'db', `IP:${FAR}`);
  const { port } = await startPostgres(t, { tls, listen: `127.0.0.1,${FAR}`, hba: ['host all all all trust'] });
  const env = { SALLYPORT_SECRET_KEY: '5'.repeat(64) };
  const closed = `127.0.0.1:${await freePort()}`;

  t.jobs = 2;
  for (const [what, query, result, detail] of [
    ['plain text beyond loopback', 'sslmode=disable', 'warn', /192\.0\.2\.1\): plain text/],
    ['a URL that says nothing of TLS', '', 'ok', /TLS; .* is not verified/],
  ]) {
    t.test(what, async (t) => {
      const database = `postgres://sallyport:hunter2@${closed},${FAR}:${port}/sallyport1?${query}`;
      const gateway = await startGateway(t, { env, config: { database, workers: 1 } });
      const doctor = await gateway.cli(['doctor', '--json']);
      t.match(
        JSON.parse(doctor.stdout).items.find(({ check }) => check === 'database'),
        { result, detail },
      );
      const { stdout, stderr } = await gateway.stop();
      t.equal((stdout + stderr).split('is plain text').length - 1, result === 'warn' ? 1 : 0, 'warnings in the log');
      t.notMatch(stdout + stderr + doctor.stdout, /hunter2/);
    });
  }
}

if (needs(t, 'postgresql', 'openssl', 'iproute2')) await inNamespaces(t, ['net'], () => ({ script }), suite);
