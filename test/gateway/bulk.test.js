import { spawn } from 'node:child_process';
import { createCipheriv, createHash } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { startScene, startTcpServer } from '../support/scene.js';

const MIB = 2 ** 20;

/** Bytes that never repeat, so that a lost, doubled or misplaced packet changes the digest. */
function* noise(mebibytes, hash) {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16, 1), Buffer.alloc(16));
  const zeros = Buffer.alloc(MIB);
  for (let count = 0; count < mebibytes; count++) {
    const block = cipher.update(zeros);
    hash.update(block);
    yield block;
  }
}

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t, { config: { ssh: { rekey: { bytes: 200 * MIB } } } });
  const { gateway, dir } = scene;
  const spawnSsh = (t, args) => {
    const child = spawn('ssh', ['-F', scene.sshConfig, ...args], { stdio: ['pipe', 'pipe', 'inherit'] });
    t.teardown(() => void child.kill());
    return child;
  };
  const metric = async (name) =>
    Number(new RegExp(`^sallyport_${name} (\\d+)`, 'm').exec((await gateway.api('GET', '/metrics')).body)[1]);
  const echoPort = await startTcpServer(t);

  for (const [route, args, closing] of [
    ['proxied', ['proxied', 'cat'], 'exec.end'],
    ['tunnel', ['-W', `127.0.0.1:${echoPort}`, 'gw'], 'forward.close'],
  ]) {
    await t.test(`${route}: 1 GiB each way arrives whole, across rekeys that either side starts`, async (t) => {
      const next = await scene.fromNow();
      const rekeysBefore = await metric('rekeys_total');
      const log = join(dir, `${route}.log`);
      // On one route the client's limit comes first, and on the other the gateway's.
      const limit = route === 'tunnel' ? ['-o', 'RekeyLimit=100M'] : [];
      const child = spawnSsh(t, ['-o', 'LogLevel=DEBUG1', '-E', log, ...limit, ...args]);
      const [sent, received] = [createHash('sha256'), createHash('sha256')];
      child.stdout.on('data', (chunk) => received.update(chunk));
      const [[status]] = await Promise.all([once(child, 'close'), pipeline(noise(1024, sent), child.stdin)]);
      t.equal(status, 0);
      t.equal(received.digest('hex'), sent.digest('hex'));
      t.has(await next(closing), { bytesIn: 1024 * MIB, bytesOut: 1024 * MIB });

      const inbound = readFileSync(log, 'utf8').match(/SSH2_MSG_NEWKEYS received/g).length - 1;
      t.ok(inbound >= (route === 'tunnel' ? 9 : 4), `the client saw ${inbound} rekeys`);
      const onAllLegs = route === 'tunnel' ? inbound : inbound + 4;
      await waitFor(async () => (await metric('rekeys_total')) >= rekeysBefore + onAllLegs, 'the count of rekeys');
    });
  }

  const endlessPort = await startTcpServer(t, (socket) =>
    pipeline(createReadStream('/dev/zero'), socket).catch(() => {}),
  );
  for (const [route, args] of [
    ['proxied', ['proxied', 'cat /dev/zero']],
    ['inspected', ['web1', 'cat /dev/zero']],
    ['tunnel', ['-W', `127.0.0.1:${endlessPort}`, 'gw']],
  ]) {
    await t.test(`${route}: the gateway stays only a window ahead of a slow reader`, async (t) => {
      const next = await scene.fromNow();
      const child = spawnSsh(t, args);
      const { session } = await next('session.start');
      let read = 0;
      let furthest = 0;
      // Each round trip to the API is a pause in which a gateway without flow control would run ahead.
      for await (const chunk of child.stdout) {
        if ((read += chunk.length) > 24 * MIB) break;
        const { bytesOut } = (await gateway.api('GET', `/v1/sessions/${session}`)).body;
        furthest = Math.max(furthest, bytesOut - read);
      }
      t.ok(read > 24 * MIB, 'the source kept coming');
      t.ok(furthest < 8 * MIB, `our window of 4 MiB and the client's of 2 bound what is under way: ${furthest}`);
    });
  }
}
