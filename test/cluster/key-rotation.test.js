// Each rotation as docs/operations.md gives it, judged by OpenSSH on both sides of the gateway.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { CLUSTER_PEERS, startCluster } from './cluster.js';

t.setTimeout(600_000);

if (needs(t, ...CLUSTER_PEERS)) {
  const cluster = await startCluster(t);
  const { nodes, sshd, ssh } = cluster;
  const trustedBy = async (node, key) => (await node.api('GET', '/v1/authority')).body.trusted[key];
  let steps = 0;

  /** Takes each step at another node, waits until all have it, and gives the lines to trust. */
  async function rotate(key, step) {
    const { status, body } = await nodes[steps++ % 3].api('POST', '/v1/authority/rotate', { key, step });
    if (status !== 200) throw new Error(`${key} ${step}: ${body.detail}`);
    for (const node of nodes)
      await waitFor(async () => isDeepStrictEqual(await trustedBy(node, key), body.trusted[key]));
    return body.trusted[key];
  }

  /** Whether a login works: true or false when all nodes agree. */
  async function works(argsFor = (host) => [host], config = cluster.sshConfig) {
    const results = await Promise.all(
      nodes.map(({ number }) => ssh([...argsFor(`node${number}`), 'true'], { config })),
    );
    if (results.every(({ code }) => code === 0)) return true;
    return results.every(({ code }) => code !== 0) ? false : results;
  }

  for (const [key, file, credential] of [
    ['userCa', sshd.trustedUserCaFile, 'certificate'],
    ['clientKey', sshd.authorizedKeysFile, 'clientKey'],
  ]) {
    t.test(`${key}, as sshd sees it`, async (t) => {
      await cluster.setPolicy((policy) => void (policy.targets.web1.credential = credential));
      const worksTrusting = (...lines) => {
        writeFileSync(file, `${lines.join('\n')}\n`);
        return works();
      };
      const [old, fresh] = await rotate(key, 'begin');
      t.equal(await worksTrusting(old), true, 'a target that has not been told yet');
      t.equal(await worksTrusting(old, fresh), true);
      const held = await cluster.hold(t, 'lb');
      await rotate(key, 'switch');
      t.equal(await worksTrusting(old, fresh), true, 'after the switch');
      t.strictSame(await rotate(key, 'finish'), [fresh]);
      t.equal(await worksTrusting(old), false, 'the old key is no longer used');
      t.equal(await worksTrusting(fresh), true);
      await held.echo('outlasted');
    });
  }

  t.test('of the same step at every node at once, one counts', async (t) => {
    const begin = (node) => node.api('POST', '/v1/authority/rotate', { key: 'clientKey', step: 'begin' });
    const audited = async () => (await nodes[0].audit({ type: 'admin.action' })).length;
    const before = await audited();
    const replies = await Promise.all(nodes.map(begin));
    t.strictSame(replies.map(({ status }) => status).sort(), [200, 409, 409]);
    t.equal(await audited(), before + 1, 'only that one is audited');
    const [old, fresh] = replies.find(({ status }) => status === 200).body.trusted.clientKey;
    writeFileSync(sshd.authorizedKeysFile, `${old}\n${fresh}\n`);
    await rotate('clientKey', 'switch');
    t.strictSame(await rotate('clientKey', 'finish'), [fresh], 'the key that it gave out is the one that stays');
    writeFileSync(sshd.authorizedKeysFile, `${fresh}\n`);
  });

  t.test('hostCa, as ssh -J sees it', async (t) => {
    const worksTrusting = (...lines) => {
      const knownHosts = [
        ...cluster.authority.trusted.hostKeys.map((line) => `gateway ${line}`),
        ...lines.map((line) => `@cert-authority web1 ${line}`),
      ];
      return works((host) => ['-J', `alice@${host}`, `${sshd.login}@web1`], cluster.configFor({ knownHosts }));
    };
    const [old, fresh] = await rotate('hostCa', 'begin');
    t.equal(await worksTrusting(old), true, 'a user who has not been told yet');
    await rotate('hostCa', 'switch');
    t.equal(await worksTrusting(old, fresh), true, 'after the switch');
    t.equal(await worksTrusting(old), false, 'the old CA no longer signs');
    t.strictSame(await rotate('hostCa', 'cancel'), [old]);
    t.equal(await worksTrusting(old), true, 'until the rotation is cancelled');

    const [, newest] = await rotate('hostCa', 'begin');
    await rotate('hostCa', 'switch');
    t.strictSame(await rotate('hostCa', 'finish'), [newest]);
    t.equal(await worksTrusting(newest), true);
  });

  t.test('hostKeys, as ssh with UpdateHostKeys sees it', async (t) => {
    const file = join(cluster.dir, 'learning_known_hosts');
    const config = cluster.configFor({ options: { UpdateHostKeys: 'yes', UserKnownHostsFile: file } });
    const blobs = (lines) =>
      lines
        .join(' ')
        .match(/AAAA\S+/g)
        .sort();
    const known = () => blobs([readFileSync(file, 'utf8')]);
    const logIn = async () => (await ssh(['lb', 'true'], { config })).code;
    const old = await trustedBy(nodes[0], 'hostKeys');
    writeFileSync(file, old.map((line) => `gateway ${line}\n`).join(''));
    const held = await cluster.hold(t, 'lb');

    const both = await rotate('hostKeys', 'begin');
    t.equal(await works(), true, 'a client that knows only the old keys');
    t.equal(await logIn(), 0);
    t.strictSame(known(), blobs(both), 'one login teaches the new ones');
    await rotate('hostKeys', 'switch');
    t.equal(await works(undefined, config), true, 'after the switch');
    t.match(
      await ssh(['lb', 'true']),
      { code: 255, stderr: /HOST IDENTIFICATION HAS CHANGED/ },
      'a client that never learnt',
    );
    const fresh = await rotate('hostKeys', 'finish');
    t.equal(await logIn(), 0);
    t.strictSame(known(), blobs(fresh), 'and one more drops the old ones');
    await held.echo('outlasted');
  });
}
