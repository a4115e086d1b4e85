import { randomBytes } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import t from 'tap';
import { needs } from '../../../../test/support/peers.js';
import { run, runOk, start, tempDir } from '../../../../test/support/processes.js';
import { Agent, connectAgent, encodeAgentMessage } from '../../src/agent/index.ts';
import { signatureAlgorithms } from '../../src/keys/signatures/index.ts';
import { generateKey } from '../../src/keys/index.ts';
import { sign } from '../../src/keys/signer.ts';
import { algorithm, availableTypes, opensshCertificate, opensshKey, strings } from '../keys/fixtures.js';

const data = Buffer.from('to be signed');
const hostPair = await generateKey();

async function startAgent(t) {
  const dir = tempDir(t);
  const path = join(dir, 'agent');
  const daemon = start(t, 'ssh-agent', ['-D', '-a', path]);
  await daemon.waitForOutput('Agent pid');
  const connect = async () => {
    const agent = await connectAgent(path);
    t.teardown(() => agent.close());
    return agent;
  };
  return { dir, path, daemon, connect, add: (...args) => runOk('ssh-add', args, { env: { SSH_AUTH_SOCK: path } }) };
}

function binding(pair, record = algorithm('ssh-ed25519')) {
  const sessionId = randomBytes(32);
  return { hostKey: pair.publicKey, sessionId, signature: record.sign(pair, sessionId), forwarding: true };
}

/** An agent whose `answer` gives the chunks to send back for each request. */
function scriptedAgent(answer, options) {
  const stream = new Duplex({
    read() {},
    write(frame, _encoding, done) {
      for (const chunk of answer(frame)) stream.push(chunk);
      done();
    },
  });
  return { stream, agent: new Agent(stream, options) };
}

t.test('signs through ssh-agent with every key, certificate and algorithm, all at once', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const { dir, add, connect } = await startAgent(t);
  const agent = await connect();
  t.same(await agent.signers(), []);
  for (const type of await availableTypes()) {
    const pair = await opensshKey(dir, type, type);
    await opensshCertificate(pair, pair, '-n', 'alice');
    await add(pair.file);
  }
  const signers = await agent.signers();
  t.same(
    signers.map(({ publicKey }) => `${publicKey}`),
    (await add('-L')).trim().split('\n'),
  );
  const checks = signers.flatMap((signer) =>
    signatureAlgorithms
      .filter((record) => record.keyType === signer.publicKey.type)
      .map(async (record) => {
        const signature = await sign(signer, record, data);
        t.ok(record.verify(signer.publicKey, data, signature), `${record.names[0].name} by ${record.implementation}`);
      }),
  );
  t.ok(checks.length >= 22);
  await Promise.all(checks);
  await add('-D');
  await t.rejects(signers[0].sign(data, 'ssh-ed25519'), { code: 'AGENT_REFUSED' });
});

t.test('ssh-agent verifies each of our signatures in a bind', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const { connect } = await startAgent(t);
  for (const type of await availableTypes()) {
    const [family, bits] = type.split('-');
    const pair = await generateKey(family, { bits: bits && Number(bits) });
    const agent = await connect();
    for (const record of signatureAlgorithms.filter(({ keyType }) => keyType === pair.publicKey.type)) {
      t.equal(await agent.bind(binding(pair, record)), true, `${record.signatureName} by ${record.implementation}`);
      t.equal(await agent.bind({ ...binding(pair, record), sessionId: data }), false);
    }
  }
});

t.test('a bind lets ssh-agent enforce where a key may go', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const { dir, add, connect } = await startAgent(t);
  const { file } = await opensshKey(dir, 'limited');
  writeFileSync(join(dir, 'hosts'), `web1 ${hostPair.publicKey}\n`);
  await add('-H', join(dir, 'hosts'), '-h', 'web1', file);
  const keysOffered = async (pair, forwarding) => {
    const agent = await connect();
    await agent.bind({ ...binding(pair), forwarding });
    return (await agent.signers()).length;
  };
  t.equal(await keysOffered(hostPair, false), 1);
  t.equal(await keysOffered(await generateKey(), false), 0, 'another host');
  t.equal(await keysOffered(hostPair, true), 0, 'onward from the host');
});

t.test('finds the agent by SSH_AUTH_SOCK, and lets the process end while idle', async (t) => {
  if (!needs(t, 'openssh-client')) return;
  const { path, daemon, connect } = await startAgent(t);
  const script = `const { connectAgent } = await import(process.argv[1]); console.log(await (await connectAgent()).signers());`;
  const args = ['--input-type=module', '-e', script, new URL('../../src/agent/index.ts', import.meta.url).href];
  t.match(await run(process.execPath, args, { env: { SSH_AUTH_SOCK: path } }), { code: 0, stdout: '[]\n' });
  const agent = await connect();
  await daemon.stop();
  await t.rejects(agent.signers(), { code: 'AGENT_CLOSED' });
  t.notOk(existsSync(path));
  await t.rejects(connectAgent(path), { code: 'AGENT_UNAVAILABLE', message: /ENOENT/ });
  await t.rejects(connectAgent(''), { code: 'AGENT_UNAVAILABLE', message: /SSH_AUTH_SOCK is not set/ });
});

t.test('copes with an agent that lacks binds, holds odd keys and answers byte by byte', async (t) => {
  const identities = [strings('ssh-xmss@openssh.com', 'x'), hostPair.publicKey.blob].map((key) => ({
    key,
    comment: 'c',
  }));
  for (const refusal of [{ type: 'failure' }, { type: 'other', number: 28, body: Buffer.alloc(0) }]) {
    const reply = (frame) => encodeAgentMessage(frame[4] === 11 ? { type: 'identities', identities } : refusal);
    const { agent } = scriptedAgent((frame) => Array.from(reply(frame), (byte) => Buffer.of(byte)));
    const [bound, signers] = await Promise.all([agent.bind(binding(hostPair)), agent.signers()]);
    t.same([bound, signers.map(({ publicKey }) => `${publicKey}`)], [false, [`${hostPair.publicKey} c`]]);
    await t.rejects(signers[0].sign(Buffer.alloc(300_000), 'ssh-ed25519'), { code: 'INVALID_ARGUMENT' });
    t.equal((await agent.signers()).length, 1, 'and is still usable');
  }
});

t.test('a misbehaving agent fails every request and loses its stream', async (t) => {
  const failure = encodeAgentMessage({ type: 'failure' });
  const cases = {
    silence: [[], 'AGENT_TIMEOUT', { timeoutMs: 10 }],
    'half a reply': [[failure.subarray(0, 3), null], 'AGENT_CLOSED'],
    'two replies': [[Buffer.concat([failure, failure])], 'MALFORMED'],
    'a huge length': [[Buffer.of(0x7f, 0, 0, 0)], 'MALFORMED'],
    'a huge count': [[strings([12, 0xff, 0xff, 0xff, 0xff])], 'MALFORMED'],
  };
  for (const [name, [chunks, code, options]] of Object.entries(cases)) {
    const { agent, stream } = scriptedAgent(() => chunks, options);
    await Promise.all([t.rejects(agent.signers(), { code }, name), t.rejects(agent.signers(), { code })]);
    await t.rejects(agent.signers(), { code });
    t.ok(stream.destroyed);
  }
});

t.test('bounds its queue, and disposal rejects what waits', async (t) => {
  const { agent, stream } = scriptedAgent(() => []);
  const waiting = Promise.allSettled(Array.from({ length: 256 }, () => agent.signers()));
  await t.rejects(agent.signers(), { code: 'AGENT_BUSY' });
  agent[Symbol.dispose]();
  t.ok((await waiting).every(({ reason }) => reason.code === 'AGENT_CLOSED'));
  await t.rejects(new Agent(stream).signers(), { code: 'AGENT_CLOSED' }, 'a stream that is already closed');
});
