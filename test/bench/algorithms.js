// CPU time of each algorithm and implementation, and the speed factor that follows from it.
// Usage: node --conditions=sallyport-source test/bench/algorithms.js [PATTERN]
import { randomBytes } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { builtInAlgorithms } from '../../packages/ssh/src/algorithms/built-in.ts';
import { releasePacket } from '../../packages/ssh/src/algorithms/release.ts';

const ROUNDS = 5;
const ROUND_MS = 80;
const BULK_BYTES = 32 * 1024;
const KEYSTROKE_BYTES = 32;
/** About what one read from a socket holds. Buffers are only freed as they would be if the event loop turns. */
const PACKETS_PER_TURN = 16;

const nameOf = (record) => record.names[0].name;
const etmMacs = builtInAlgorithms().filter((record) => nameOf(record) === 'hmac-sha2-256-etm@openssh.com');

/** The median CPU microseconds of one call, with the thread pool's and the garbage collector's. */
async function measure(operation, callsPerTurn) {
  const rounds = [];
  for (let round = 0; round <= ROUNDS; round++) {
    const [start, deadline] = [process.cpuUsage(), performance.now() + ROUND_MS];
    let calls = 0;
    while (performance.now() < deadline) {
      for (let call = 0; call < callsPerTurn; call++, calls++) {
        const pending = operation();
        if (pending instanceof Promise) await pending;
      }
      await setImmediate();
    }
    const { user, system } = process.cpuUsage(start);
    if (round > 0) rounds.push((user + system) / calls);
  }
  return rounds.sort((first, second) => first - second)[ROUNDS >> 1];
}

function exchange(kex) {
  return async () => {
    if (kex.family === 'rsa') {
      const key = await kex.transientKey();
      return key.decrypt(kex.encrypt(key.blob, randomBytes).ciphertext);
    }
    const agreement = kex.family === 'agreement' ? kex : kex.inGroup(kex.chooseGroup(kex.sizes));
    const { share, finish } = await agreement.offer(randomBytes);
    return finish((await agreement.answer(share, randomBytes)).share);
  };
}

function sealAndOpen(cipher, size) {
  const algorithm = etmMacs.find(({ implementation }) => implementation === cipher.implementation);
  const mac = cipher.aead ? undefined : { algorithm, key: randomBytes(algorithm.keyLength) };
  const keys = { key: randomBytes(cipher.keyLength), iv: randomBytes(cipher.ivLength), mac };
  const [sealer, opener] = [cipher.sealer(keys), cipher.opener(keys)];
  const packet = randomBytes(4 + size);
  const wire = Buffer.alloc(packet.length + opener.tagLength);
  let sequence = 0;
  return () => {
    const output = [];
    packet.writeUInt32BE(size);
    sealer.seal(packet, sequence, output);
    output.reduce((offset, piece) => offset + piece.copy(wire, offset), 0);
    opener.readLength(wire, sequence);
    releasePacket(opener.open(wire, sequence++));
    for (const piece of output) releasePacket(piece);
  };
}

function tag(mac, size) {
  const [tagOf, data] = [mac.create(randomBytes(mac.keyLength)), randomBytes(size)];
  return () => tagOf(0, data);
}

function deflateAndInflate(compression, size) {
  const [deflater, inflater] = [compression.deflater(), compression.inflater(size)];
  const text = Buffer.from(randomBytes(32 * size).toString('hex'));
  let turn = 0;
  return () => {
    const deflated = deflater.process(text.subarray((turn++ % 64) * size).subarray(0, size));
    releasePacket(inflater.process(deflated));
    releasePacket(deflated);
  };
}

const CLASSES = {
  kex: { what: 'both sides of one exchange', prepare: exchange },
  cipher: { what: 'seal and open a packet, with hmac-sha2-256-etm unless AEAD', prepare: sealAndOpen },
  mac: { what: 'tag a packet', prepare: tag },
  compression: { what: 'deflate and inflate a packet of hex digits', prepare: deflateAndInflate },
};

const pattern = new RegExp(process.argv[2] ?? '');
for (const [kind, { what, prepare }] of Object.entries(CLASSES)) {
  const rows = [];
  for (const record of builtInAlgorithms()) {
    if (record.kind !== kind || !pattern.test(`${kind} ${nameOf(record)} ${record.implementation}`)) continue;
    const cost = await measure(prepare(record, BULK_BYTES), kind === 'kex' ? 1 : PACKETS_PER_TURN);
    const small = kind === 'kex' ? undefined : await measure(prepare(record, KEYSTROKE_BYTES), PACKETS_PER_TURN);
    rows.push({ record, cost, small });
  }
  if (rows.length === 0) continue;
  const least = Math.min(...rows.map(({ cost }) => cost));
  console.log(`${kind} on Node ${process.version}: CPU µs to ${what}`);
  console.table(
    rows.map(({ record, cost, small }) => ({
      name: nameOf(record),
      implementation: record.implementation,
      ...(small ? { '32 KiB': Number(cost.toFixed(1)), '32 B': Number(small.toFixed(1)) } : { µs: Math.round(cost) }),
      'measured speed': Math.round((999 * least) / cost),
      'registered speed': record.speed,
    })),
  );
}
