// The warning of plain text needs an address beyond loopback, so this file runs itself again in a network namespace.
import t from 'tap';
import { startGateway } from '../support/gateway.js';
import { inCi, needs } from '../support/peers.js';
import { makeCertificate, startPostgres } from '../support/postgres.js';
import { freePort, run, tempDir } from '../support/processes.js';

const FAR = '192.0.2.1';
/** PostgreSQL refuses to run as root, and so as a user who is mapped to root. */
const NAMESPACE = process.getuid() === 0 ? ['--net'] : ['--map-current-user', '--keep-caps', '--net'];
const SET_UP = `PATH=$PATH:/usr/sbin; ip link set lo up && ip address add ${FAR}/32 dev lo && exec "$@"`;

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

if (process.env.SALLYPORT_TEST_NETWORK) await suite();
else if (needs(t, 'postgresql', 'openssl', 'iproute2')) {
  const inside = [...NAMESPACE, 'sh', '-c', SET_UP, 'sh'];
  const lack = `needs a network namespace: unshare ${NAMESPACE.join(' ')}`;
  if ((await run('unshare', [...inside, 'true']).catch(() => ({}))).code === 0) {
    const env = { ...process.env, SALLYPORT_TEST_NETWORK: '1' };
    t.spawn('unshare', [...inside, process.execPath, process.argv[1]], { env }, 'own network');
  } else if (inCi()) t.fail(lack);
  else t.pass('own network', { skip: lack });
}
