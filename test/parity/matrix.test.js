// Real clients with real servers, whose limits are as shipped. Each client meets one server of those that fit its work,
// or all of them with SALLYPORT_TEST_MATRIX=full.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { shapeOf, snapshot } from '../files/disk.js';
import { SEED, prepare } from '../files/job-files.js';
import { startSshd } from '../support/openssh.js';
import { needs } from '../support/peers.js';
import { APPLIANCE_PEERS, VERSION, startAppliances } from './appliance.js';
import { COMMAND_CLIENTS, DEVICE_CLIENTS, FILE_CLIENTS } from './clients.js';
import { DROPBEAR_PEERS, startDropbear } from './dropbear.js';
import { RIG_PEERS, startRig } from './rig.js';

const UNIX = ['openssh10', 'dropbear', 'openssh9'];

const digest = (text) => createHash('sha256').update(text).digest('hex');
const lines = (count, line) => digest(Array.from({ length: count }, (_, number) => line(number)).join(''));

const command = (text) => async (t, client, at) => {
  const { code, stdout, stderr } = await client({ t, at, command: text });
  return { code, stdout: digest(stdout), stderr };
};

async function copyFiles(t, client, at) {
  const { local, root } = prepare(t);
  await client({ t, at, local, root });
  const [disk, big] = [snapshot(root), readFileSync(join(local, 'big'))];
  const uploads = [...disk].filter(([, { size }]) => size === big.length);
  return {
    uploaded: uploads.length > 0 && uploads.every(([path]) => readFileSync(path).equals(big)),
    downloaded: readFileSync(join(local, 'back')).equals(SEED),
    disk: shapeOf(disk, root),
  };
}

const WORK = {
  'runs a command': {
    clients: COMMAND_CLIENTS,
    servers: UNIX,
    run: command('seq 100000; echo oops >&2; exit 7'),
    expected: { code: 7, stdout: lines(100_000, (number) => `${number + 1}\n`), stderr: 'oops\n' },
  },
  'reads a report': {
    clients: COMMAND_CLIENTS,
    servers: ['appliance'],
    run: command('show tech-support'),
    expected: {
      code: 0,
      stdout: lines(20_000, (number) => `counter ${`${number}`.padStart(20, '0')}\r\n`),
      stderr: '',
    },
  },
  'copies files': {
    clients: FILE_CLIENTS,
    servers: UNIX,
    run: copyFiles,
    expected: { uploaded: true, downloaded: true },
  },
  'changes the configuration': {
    clients: DEVICE_CLIENTS,
    servers: ['appliance'],
    run: (t, client, at) => client({ at }),
    expected: { version: VERSION.trim(), config: 'ntp server 192.0.2.1' },
  },
};

if (needs(t, ...RIG_PEERS, ...APPLIANCE_PEERS, ...DROPBEAR_PEERS, 'openssh-10')) {
  const stock = { stock: true, hostKeyTypes: ['ed25519', 'ecdsa'] };
  const [openssh9, openssh10, dropbear, { appliance }] = await Promise.all([
    startSshd(t, stock),
    startSshd(t, { ...stock, openSsh10: true }),
    startDropbear(t),
    startAppliances(t, { appliance: {} }),
  ]);
  const rig = await startRig(t, { openssh9, openssh10, dropbear, appliance });
  t.jobs = 3;
  // netmiko spends most of its time asleep, so it starts first.
  for (const [work, { clients, servers, run, expected }] of Object.entries(WORK).reverse()) {
    for (const [at, [name, [peers, client]]] of Object.entries(clients).entries()) {
      for (const server of process.env.SALLYPORT_TEST_MATRIX === 'full' ? servers : [servers[at % servers.length]]) {
        t.test(`${name} ${work} on ${server}`, async (t) => {
          if (needs(t, ...peers)) await rig.agree(t, server, (route) => run(t, client, route), expected);
        });
      }
    }
  }
}
