// The library against ssh2 with its native addon, on the same runtime and with the same algorithms.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { cpSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { connect, parsePrivateKey, serve } from '@sallyport/ssh';
import { keygen, startSshd } from '../support/openssh.js';
import { runOk, tempDir } from '../support/processes.js';
import { alternate, report, scoped } from './cost.js';

const require = createRequire(import.meta.url);
const MIB = 2 ** 20;
const FILE_MIB = 256;
const HANDSHAKES = 400;
const KEX = ['curve25519-sha256'];
const CIPHER = ['aes128-gcm@openssh.com'];

/** Gives a copy of ssh2 whose addon is built for this runtime, and fails unless ssh2 uses the addon. */
async function loadSsh2() {
  const installed = dirname(require.resolve('ssh2/package.json'));
  const copy = join(installed, `../.cache/ssh2-${require('ssh2/package.json').version}-${process.version}`);
  const addon = join(copy, 'lib/protocol/crypto');
  if (!existsSync(join(addon, 'build/Release/sshcrypto.node'))) {
    cpSync(installed, copy, { recursive: true });
    // The addon's set-up code uses a call that Node 26's V8 has dropped.
    const source = join(addon, 'src/binding.cc');
    writeFileSync(
      source,
      readFileSync(source, 'utf8').replaceAll('context->GetIsolate()', 'v8::Isolate::GetCurrent()'),
    );
    const flags = [
      `--nodedir=${dirname(dirname(process.execPath))}`,
      `--real_openssl_major=${Number.parseInt(process.versions.openssl)}`,
    ];
    await runOk('node-gyp', [...flags, 'rebuild'], { cwd: addon, env: { npm_config_nodedir: undefined } });
  }
  if (!require(`${addon}.js`).bindingAvailable) throw new Error(`ssh2 cannot load the addon in ${addon}`);
  return require(copy);
}

/** Each library behind the same few verbs. */
function contestants(ssh2, keyText, user) {
  const key = parsePrivateKey(keyText);
  const ours = {
    server: () => {
      const auth = { publickey: (proof) => (proof.key.equals(key.publicKey) ? 'accept' : 'reject') };
      return createServer({ noDelay: true }, (socket) => serve(socket, { hostKeys: [key], auth }));
    },
    async connect(port) {
      const algorithms = { kex: KEX, cipher: CIPHER };
      const client = await connect({ host: '127.0.0.1', port, user, auth: [key], algorithms, verifyHost: () => true });
      return {
        close: () => client.close(),
        output: async (command) => (await client.spawn(command)).stdout,
        copy: async (verb, from, to) => (await client.sftp())[verb](from, to),
      };
    },
  };
  const parsed = ssh2.utils.parseKey(keyText);
  const theirs = {
    server: () =>
      new ssh2.Server({ hostKeys: [keyText] }, (peer) => {
        peer.on('error', () => {}).setNoDelay(true);
        peer.on('authentication', (attempt) => {
          const known = attempt.method === 'publickey' && attempt.key.data.equals(parsed.getPublicSSH());
          if (known && (!attempt.signature || parsed.verify(attempt.blob, attempt.signature) === true))
            attempt.accept();
          else attempt.reject();
        });
      }),
    async connect(port) {
      const client = new ssh2.Client();
      const authHandler = [{ type: 'publickey', username: user, key: parsed }];
      client.connect({
        host: '127.0.0.1',
        port,
        username: user,
        authHandler,
        algorithms: { kex: KEX, cipher: CIPHER },
      });
      await once(client.setNoDelay(true), 'ready');
      return {
        close: () => client.end(),
        output: promisify(client.exec.bind(client)),
        async copy(verb, from, to) {
          const sftp = await promisify(client.sftp.bind(client))();
          await promisify(sftp[verb === 'get' ? 'fastGet' : 'fastPut'].bind(sftp))(from, to);
        },
      };
    },
  };
  return { ours, theirs };
}

export const library = (rounds) =>
  scoped(async (owner) => {
    const dir = tempDir(owner);
    const key = await keygen(dir, 'key');
    const sshd = await startSshd(owner, { authorizedKeys: key.publicLine });
    const both = contestants(await loadSsh2(), readFileSync(key.file, 'utf8'), sshd.login);
    const [source, copy] = [join(dir, 'source'), join(dir, 'copy')];
    writeFileSync(source, randomBytes(FILE_MIB * MIB));

    async function compare(what, unit, least, measure) {
      const { ours, theirs } = await alternate(Object.keys(both), rounds * 2 - 1, async (name) => ({
        rate: await measure(both[name]),
      }));
      report(what, unit, ours.rate, { peer: theirs.rate, least });
    }
    async function rate(amount, work) {
      const startedAt = performance.now();
      await work();
      return (amount * 1000) / (performance.now() - startedAt);
    }
    const againstSshd = (mib, work) => async (contestant) => {
      const client = await contestant.connect(sshd.port);
      return rate(mib, async () => {
        if ((await work(client)) !== mib * MIB) throw new Error('Bytes are missing');
      }).finally(client.close);
    };

    await compare('Handshakes with login, client and server in one thread', '/s', 1.5, async (contestant) => {
      const server = contestant.server();
      await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
      return rate(HANDSHAKES, async () => {
        for (let count = 0; count < HANDSHAKES; count++) (await contestant.connect(server.address().port)).close();
      }).finally(() => server.close());
    });
    for (const verb of ['get', 'put']) {
      const transfer = (client) => client.copy(verb, source, copy).then(() => statSync(copy).size);
      await compare(`SFTP ${verb}, with sshd`, 'MiB/s', 1.5, againstSshd(FILE_MIB, transfer));
    }
    const count = async (client) => {
      let bytes = 0;
      const output = await client.output(`cat ${source} ${source}`);
      await once(
        output.on('data', (chunk) => (bytes += chunk.length)),
        'end',
      );
      return bytes;
    };
    await compare('Output of a command, from sshd', 'MiB/s', 1, againstSshd(2 * FILE_MIB, count));
  });
