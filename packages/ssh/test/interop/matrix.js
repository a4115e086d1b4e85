// Runs every algorithm of the registry that a peer offers, and every login method that it has, in both roles.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createConnection } from 'node:net';
import { userInfo } from 'node:os';
import { needs } from '../../../../test/support/peers.js';
import { KexInit } from '../../src/kex/messages.ts';
import { GreetingReader } from '../../src/transport/greeting.ts';
import { Input } from '../../src/transport/input.ts';
import { PacketReader } from '../../src/transport/packet-reader.ts';
import { HOST, makeKeys, registry } from './fixtures.js';
import { asClient, asServer, listening } from './ours.js';
import { confirmedFile, readConfirmed } from './table.js';

const ED25519 = 'ssh-ed25519';
const REKEY_BYTES = 128 * 1024;
const MIN_EXCHANGES = 3;
const textOf = (length) =>
  createHash('shake256', { outputLength: length / 2 })
    .update('matrix')
    .digest('hex');
/** Several packets, and for rekeys more than any peer's window. */
const [SHORT, LONG] = [textOf(70_000), textOf(6_000_000)];

/** What a peer really offers, from its first packet. */
async function readOffer(socket) {
  socket.write('SSH-2.0-Listener\r\n');
  const [input, greeting, reader] = [new Input(), new GreetingReader(true), new PacketReader()];
  let version;
  for await (const chunk of socket) {
    input.borrow(chunk);
    version ??= greeting.read(input);
    const payload = version && reader.read(input);
    if (payload) return { version, ...KexInit.decode(payload) };
  }
  throw new Error('The peer sent no KEXINIT');
}

function baseJob(keys, algorithms, rest) {
  const lists = { kex: 'curve25519-sha256*', signature: ED25519, compression: 'none', ...algorithms };
  const base = { login: 'publickey', hostKey: keys.host[ED25519], userKey: keys.user[ED25519], input: SHORT };
  return { ...base, ...rest, ours: { algorithms: lists, ...rest?.ours } };
}

const bothWays = (part) => ({ clientToServer: part, serverToClient: part });

/** Our side offers one name alone, so a peer that has it must use it. */
function* algorithmJobs(keys, offer, side) {
  const strict = offer.kex.some((name) => name.startsWith('kex-strict-'));
  const job = (label, lists, report, rest) => ({ label, report, ...baseJob(keys, lists, rest) });
  for (const record of registry.list()) {
    for (const { name } of record.names) {
      const { kind } = record;
      if (kind === 'kex' && offer.kex.includes(name)) yield job(name, { kex: name }, { kex: name });
      if (kind === 'cipher' && offer.cipherUp.includes(name) && (strict || record.needsStrictKex !== 'always')) {
        yield job(name, { cipher: name }, bothWays({ cipher: name }));
      }
      if (kind === 'mac' && offer.macUp.includes(name)) {
        yield job(name, { cipher: 'aes128-ctr', mac: name }, bothWays({ mac: name }));
      }
      if (side.refusesLogin && kind !== 'signature') continue;
      if (kind === 'compression' && offer.compressionUp.includes(name)) {
        yield job(name, { compression: name }, bothWays({ compression: name }));
      }
      if (kind !== 'signature') continue;
      const [hostKey, userKey] = [keys.host[record.keyType], keys.user[record.keyType]];
      const lists = { signature: [name, ED25519] };
      if (hostKey && offer.hostKey.includes(name)) {
        // A client's own order would lead to the Ed25519 key.
        yield job(`${name} (host)`, lists, { hostKeyAlgorithm: name }, { hostKey });
      }
      if (!side.refusesLogin && (side.takesUserKey?.(name, offer) ?? (hostKey && offer.hostKey.includes(name)))) {
        yield job(`${name} (user)`, { signature: [ED25519, name] }, {}, { userKey, userAlgorithm: name });
      }
    }
  }
}

function* featureJobs(keys, offer, side) {
  if (side.refusesLogin) return;
  for (const login of side.logins) yield { label: `login: ${login}`, ...baseJob(keys, {}, { login }) };
  yield { label: 'length-hiding padding', ...baseJob(keys, {}, { ours: { padding: 'hide-length' } }) };
  for (const compression of ['none', 'zlib@openssh.com'].filter((name) => offer.compressionUp.includes(name))) {
    const load = { input: LONG, exchanges: MIN_EXCHANGES, report: bothWays({ compression }) };
    const ours = { rekey: { bytes: REKEY_BYTES } };
    yield { label: `rekey by us: ${compression}`, ...baseJob(keys, { compression }, { ...load, ours }) };
    if (!side.rekeys) continue;
    yield {
      label: `rekey by the peer: ${compression}`,
      ...baseJob(keys, { compression }, { ...load, rekeyBytes: REKEY_BYTES }),
    };
  }
}

/** Our client's guess is right only if it leads with the server's first method and first host key algorithm. */
function* guessJobs(keys, offer) {
  const ours = registry.offer();
  const guess = (label, kex, signature) => {
    const chosen = kex.find((name) => offer.kex.includes(name));
    const hostKey = keys.host[ours.signature.get(signature).keyType];
    return {
      label,
      report: { kex: chosen },
      ...baseJob(keys, { kex, signature: [signature, ED25519] }, { hostKey, ours: { guessKex: true } }),
    };
  };
  const [first] = offer.kex;
  if (ours.kex.has(first)) yield guess('guessed kex packet: right', [first], offer.hostKey[0]);
  yield guess('guessed kex packet: wrong', ['mlkem768x25519-sha256', 'ecdh-sha2-nistp256'], ED25519);
}

async function runJobs(t, keys, offer, side, run, ownJobs = []) {
  const confirmed = [];
  for (const job of [...algorithmJobs(keys, offer, side), ...featureJobs(keys, offer, side), ...ownJobs]) {
    const fault = side.faults?.[job.label];
    if (fault) {
      t.comment(`Left out, ${job.label}: ${fault}`);
      continue;
    }
    const { output, reports = [], error, ...seen } = await run(job).catch((error) => ({ error: error.message }));
    const passed = t.has(
      {
        error,
        echoed: output === job.input,
        rekeyed: reports.length >= (job.exchanges ?? 1),
        last: reports.at(-1),
        ...seen,
      },
      {
        error: undefined,
        rekeyed: true,
        last: job.report ?? {},
        ...(side.refusesLogin ? { refusal: ['publickey'] } : { echoed: true }),
        ...(job.userAlgorithm && { userAlgorithm: job.userAlgorithm }),
        ...(seen.methods && { methods: METHODS_PASSED[job.login] ?? [job.login] }),
      },
      job.label,
    );
    if (passed) confirmed.push(job.label);
  }
  return confirmed.sort();
}

const METHODS_PASSED = { 'password-change': ['password'], 'two-factors': ['publickey', 'password'] };

async function againstClient(t, keys, side) {
  const visit = await side.start(t, keys);
  const listener = await listening();
  t.teardown(() => listener.close());
  const probe = visit({ ...baseJob(keys), port: listener.address().port }).catch(() => 'it was only listened to');
  const offer = await readOffer((await once(listener, 'connection'))[0]);
  await probe;
  const run = (job) => asServer(keys, job, (port) => visit({ ...job, port }));
  return { version: offer.version, confirmed: await runJobs(t, keys, offer, side, run) };
}

async function againstServer(t, keys, side) {
  const plain = await side.start(t, keys, {});
  const rekeying = side.rekeys && (await side.start(t, keys, { rekeyBytes: REKEY_BYTES }));
  const offer = await readOffer(createConnection(plain.port, HOST));
  const run = (job) => asClient(job, { ...(job.rekeyBytes ? rekeying : plain), refusesLogin: side.refusesLogin });
  return { version: offer.version, confirmed: await runJobs(t, keys, offer, side, run, guessJobs(keys, offer)) };
}

/**
 * `client.start(t, keys)` gives a function that runs one job and returns the echo; `server.start(t, keys, options)`
 * gives `{ port, user }`. Each side lists its `logins`, whether it can be made to start `rekeys`, and its known `faults`.
 */
export function matrix(t, { name, packages = [], client, server }) {
  t.setTimeout(600_000);
  const sides = [
    ['client', client, againstClient],
    ['server', server, againstServer],
  ];
  for (const [role, side, against] of sides.filter(([, each]) => each)) {
    t.test(`the ${role} of ${name}`, { timeout: 600_000 }, async (t) => {
      if (!needs(t, ...packages)) return;
      const result = await against(t, await makeKeys(t, userInfo().username), side);
      t.ok(result.confirmed.length > 0, 'something was confirmed');
      if (t.writeSnapshot)
        writeFileSync(confirmedFile(name, role), `${[result.version, ...result.confirmed].join('\n')}\n`);
      const recorded = readConfirmed(name, role);
      if (recorded.version === result.version) t.strictSame(result, recorded, 'the docs claim exactly this');
      else t.comment(`The docs rest on ${recorded.version}, and this is ${result.version}`);
    });
  }
}
