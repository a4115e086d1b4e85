import { createHmac, subtle } from 'node:crypto';
import t from 'tap';
import { releasePacket } from '../../src/algorithms/release.ts';
import { hex, implementationsOf, labelOf, nameOf, recordsOf, seeded } from './records.js';

const MAC_ERROR = { code: 'BAD_MAC', reason: 'mac-error', fault: 'peer' };
const [plainMac] = implementationsOf('hmac-sha2-256');
const [etmMac] = implementationsOf('hmac-sha2-256-etm@openssh.com');

function keysFor(cipher, algorithm) {
  const random = seeded('keys');
  const mac = algorithm && { algorithm, key: random(algorithm.keyLength) };
  return { key: random(cipher.keyLength), iv: random(cipher.ivLength), mac };
}

function packetOf({ blockSize, alignsLength }, blocks, random) {
  const packet = random(blocks * blockSize + (alignsLength ? 0 : 4));
  packet.writeUInt32BE(packet.length - 4);
  return packet;
}

/** A copy at an odd address, as packets in a socket's buffer are. */
function unaligned(data) {
  return Buffer.concat([Buffer.alloc(3), data]).subarray(3);
}

function sealInto(output, sealer, packet, sequence) {
  const reused = unaligned(packet);
  sealer.seal(reused, sequence, output);
  reused.fill(0xee);
  return output;
}

const seal = (sealer, packet, sequence) => Buffer.concat(sealInto([], sealer, packet, sequence));

function open(opener, wire, sequence) {
  const length = opener.readLength(wire.subarray(0, opener.headLength), sequence);
  return { length, body: opener.open(wire, sequence) };
}

t.test('chacha20-poly1305 gives the worked example of draft-ietf-sshm-chacha20-poly1305', async (t) => {
  const key = hex(`8bbff6855fc102338c373e73aac0c914f076a905b2444a32eecaffeae22becc5
                   e9b7a7a5825a8249346ec1c28301cf394543fc7569887d76e168f37562ac0740`);
  const text = Buffer.from('Lorem ipsum dolor sit amet, consectetur adipisicing elit');
  const packet = Buffer.concat([hex('00000048 06 5e 00000000 00000038'), text, hex('4e43e804dc6c')]);
  const wire = hex(`2c3ecce4 a5bc05895bf07a7ba956b6c68829ac7c83b780b7000ecde745afc705bbc378ce03a280236b87b53b
                    ed5839662302b164b6286a48cd1e097138e3cb909b8b2b829dd18d2a35ff82d9 95349e855bf02c298ef775f2d1a7e8b8`);
  for (const cipher of implementationsOf('chacha20-poly1305@openssh.com')) {
    const keys = { key, iv: Buffer.alloc(0) };
    t.same(seal(cipher.sealer(keys), packet, 7), wire, labelOf(cipher));
    t.same(open(cipher.opener(keys), wire, 7), { length: 72, body: packet.subarray(4) });
  }
});

t.test('CTR and CBC give the vectors of NIST SP 800-38A, across packets', async (t) => {
  const blocks = [hex('6bc1bee22e409f96e93d7e117393172a'), hex('ae2d8a571e03ac9c9eb76fac45af8e51')];
  const keys = {
    128: '2b7e151628aed2a6abf7158809cf4f3c',
    192: '8e73b0f7da0e6452c810f32b809079e562f8ead2522c6b7b',
    256: '603deb1015ca71be2b73aef0857d77811f352c073b6108d72d9810a30914dff4',
  };
  const ivs = { ctr: 'f0f1f2f3f4f5f6f7f8f9fafbfcfdfeff', cbc: '000102030405060708090a0b0c0d0e0f' };
  for (const [bits, mode, expected] of [
    [128, 'ctr', '874d6191b620e3261bef6864990db6ce 9806f66b7970fdff8617187bb9fffdff'],
    [192, 'ctr', '1abc932417521ca24f2b0459fe7e6e0b 090339ec0aa6faefd5ccc2c6f4ce8e94'],
    [256, 'ctr', '601ec313775789a5b7a7f504bbf3d228 f443e3ca4d62b59aca84e990cacaf5c5'],
    [128, 'cbc', '7649abac8119b246cee98e9b12e9197d 5086cb9b507219ee95db113a917678b2'],
    [192, 'cbc', '4f021db243bc633d7178183a9fa071e8 b4d9ada9ad7dedf4e5e738763f69145a'],
    [256, 'cbc', 'f58c4c04d6e5f1ba779eabfb5f7bfbd6 9cfc4e967edb808d679f777bc6702c7d'],
  ]) {
    for (const cipher of implementationsOf(`aes${bits}-${mode}`)) {
      const sealer = cipher.sealer({ ...keysFor(cipher, plainMac), key: hex(keys[bits]), iv: hex(ivs[mode]) });
      const ciphertext = blocks.map((block, sequence) => seal(sealer, block, sequence).subarray(0, 16));
      t.same(Buffer.concat(ciphertext), hex(expected), labelOf(cipher));
    }
  }
});

t.test('3des-cbc gives the first block of NIST SP 800-67', async (t) => {
  const [cipher] = implementationsOf('3des-cbc');
  const key = hex('0123456789abcdef 23456789abcdef01 456789abcdef0123');
  const sealer = cipher.sealer({ ...keysFor(cipher, plainMac), key, iv: Buffer.alloc(8) });
  t.same(seal(sealer, Buffer.from('The qufc'), 0).subarray(0, 8), hex('a826fd8ce53b855f'));
});

t.test('AES-GCM authenticates the clear length, and counts in the last eight bytes of the nonce', async (t) => {
  const runs = [
    ['01020304 00000007ffffffff', '01020304 0000000800000000', '01020304 0000000800000001'],
    ['01020304 ffffffffffffffff', '01020304 0000000000000000'],
  ];
  for (const cipher of recordsOf('cipher').filter((record) => nameOf(record).includes('gcm'))) {
    const { key } = keysFor(cipher);
    const oracle = await subtle.importKey('raw', key, 'AES-GCM', false, ['encrypt']);
    for (const nonces of runs) {
      const sealer = cipher.sealer({ key, iv: hex(nonces[0]) });
      const packet = packetOf(sealer, 3, seeded('gcm'));
      for (const nonce of nonces) {
        const parameters = { name: 'AES-GCM', iv: hex(nonce), additionalData: packet.subarray(0, 4) };
        const sealed = Buffer.from(await subtle.encrypt(parameters, oracle, packet.subarray(4)));
        t.same(seal(sealer, packet, 99), Buffer.concat([packet.subarray(0, 4), sealed]), labelOf(cipher));
      }
    }
  }
});

t.test('the CTR counter carries through all sixteen bytes', async (t) => {
  const [first, second] = implementationsOf('aes128-ctr').map((cipher) => {
    const sealer = cipher.sealer({ ...keysFor(cipher, plainMac), iv: hex('fffffffffffffffffffffffffffffffd') });
    return [2, 2, 300, 1].map((blocks) => seal(sealer, Buffer.alloc(blocks * 16), 0).toString('hex'));
  });
  t.same(first, second);
});

t.test('a tag covers the plaintext, or with EtM the clear length and the ciphertext', async (t) => {
  const [cipher] = implementationsOf('aes128-ctr');
  for (const mac of [plainMac, etmMac]) {
    const keys = keysFor(cipher, mac);
    const sealer = cipher.sealer(keys);
    const packet = packetOf(sealer, 2, seeded('layout'));
    const wire = seal(sealer, packet, 258);
    const covered = mac === etmMac ? wire.subarray(0, -32) : packet;
    t.same(wire.subarray(-32), createHmac('sha256', keys.mac.key).update(hex('00000102')).update(covered).digest());
    t.equal(wire.readUInt32BE(0) === packet.length - 4, mac === etmMac);
    t.equal(sealer.alignsLength, mac === plainMac);
  }
  t.throws(() => cipher.sealer(keysFor(cipher)), { code: 'MAC_REQUIRED', fault: 'caller' });
});

t.test('HMACs give the vectors of RFC 4231 and RFC 2202', async (t) => {
  const digests = {
    'sha2-256': '5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843',
    'sha2-512': `164b7a7bfcf819e2e395fbe73b56e0a387bd64222e831fd610270cd7ea250554
                 9758bf75c05a994a6d034f65f8f0e6fdcaeab1a34d4a6b4b636e070a38bce737`,
    sha1: 'effcdf6ae5eb2fa2d27416d5f184df9c259a7c79',
    'sha1-96': 'effcdf6ae5eb2fa2d27416d5',
    md5: '750c783e6ab0b503eaa86e310a5db738',
  };
  const keyLengths = { 'sha2-256': 32, 'sha2-512': 64, sha1: 20, 'sha1-96': 20, md5: 16 };
  // The first four bytes of the message stand in for the sequence number.
  const message = Buffer.from('what do ya want for nothing?');
  for (const mac of recordsOf('mac')) {
    const hash = nameOf(mac).replace(/^hmac-|-etm@.*/g, '');
    const expected = hex(digests[hash]);
    const tag = mac.create(Buffer.from('Jefe'));
    t.same(tag(message.readUInt32BE(0), message.subarray(4)), expected, labelOf(mac));
    t.same(tag(message.readUInt32BE(0), message.subarray(4, 9), message.subarray(9)), expected, 'again, in parts');
    t.same([mac.keyLength, mac.tagLength], [keyLengths[hash], expected.length]);
  }
});

const suites = recordsOf('cipher').flatMap((cipher) =>
  (cipher.aead ? [undefined] : [plainMac, etmMac]).map((mac) => ({ cipher, mac })),
);

for (const { cipher, mac } of suites) {
  const keys = keysFor(cipher, mac);

  t.test(`${labelOf(cipher)} ${mac ? nameOf(mac) : ''}`, async (t) => {
    const random = seeded('packets');
    const sealer = cipher.sealer(keys);
    const packets = [1, 2, 7, 8, 9, 2051, 1, 4342, 4343, 4344, 3].map((blocks) => packetOf(sealer, blocks, random));
    const sequenceOf = (index) => (2 ** 32 - 3 + index) % 2 ** 32;
    // Joined only when all are sealed, so that output which a later packet overwrites is noticed.
    const wires = packets
      .map((packet, index) => sealInto([], sealer, packet, sequenceOf(index)))
      .map((pieces) => Buffer.concat(pieces));

    for (const other of implementationsOf(nameOf(cipher))) {
      const twin = other.sealer(keys);
      const same = packets.every((packet, index) => seal(twin, packet, sequenceOf(index)).equals(wires[index]));
      t.ok(same, `seals as ${other.implementation} does`);
    }

    const opener = cipher.opener(keys);
    const inputs = wires.map(unaligned);
    const opened = inputs.map((wire, index) => open(opener, wire, sequenceOf(index)));
    t.ok(Buffer.concat(inputs).equals(Buffer.concat(wires)), 'the opener leaves its input alone');
    for (const input of inputs) input.fill(0);
    t.ok(
      opened.every(({ body }, index) => body.equals(packets[index].subarray(4))),
      'opens into fresh memory',
    );
    t.same(
      opened.map(({ length }) => 4 + length + opener.tagLength),
      wires.map((wire) => wire.length),
    );

    const wire = seal(cipher.sealer(keys), packets[1], 0);
    const accepted = (candidate) => {
      try {
        return Boolean(open(cipher.opener(keys), candidate, 0));
      } catch (error) {
        if (error.code !== MAC_ERROR.code) throw error;
        return false;
      }
    };
    const places = [...wire.keys()];
    t.ok(accepted(wire));
    const flipped = places.map((at) => Buffer.from(wire).fill(wire[at] ^ (1 << (at % 8)), at, at + 1));
    t.same(flipped.filter(accepted), [], 'a change to any byte is refused');
    const cut = places.slice(opener.headLength).map((length) => wire.subarray(0, length));
    t.same(cut.filter(accepted), [], 'so is any shortening');

    const replayed = cipher.opener(keys);
    open(replayed, wire, 0);
    t.throws(() => open(replayed, wire, 1), MAC_ERROR, 'and a replay');
  });
}

t.test('a large packet can be released, and that harms no other memory', async (t) => {
  const canRelease = 'transfer' in ArrayBuffer.prototype;
  for (const { cipher, mac } of suites.filter((suite) => suite.cipher.implementation === 'node')) {
    const [sealer, opener] = [cipher.sealer(keysFor(cipher, mac)), cipher.opener(keysFor(cipher, mac))];
    for (const sequence of [0, 1]) {
      const packet = packetOf(sealer, 32768 / sealer.blockSize, seeded('release'));
      const pieces = sealInto([], sealer, packet, sequence);
      const wire = Buffer.concat(pieces);
      const { body } = open(opener, wire, sequence);
      t.ok(body.equals(packet.subarray(4)), labelOf(cipher));
      for (const view of [...pieces, body.subarray(10, -19)]) releasePacket(view);
      t.equal(
        [...pieces, body].every((view) => view.length < 100),
        canRelease,
      );
    }
  }
  const shared = Buffer.alloc(65536);
  const views = [shared.subarray(0, 32768), Buffer.allocUnsafe((Buffer.poolSize >>> 1) - 1), Buffer.alloc(100)];
  for (const view of views) releasePacket(view);
  t.ok(views.every((view) => view.length > 0));
});

t.test('the ciphers that prefix truncation can break say so', async (t) => {
  for (const cipher of recordsOf('cipher')) {
    const name = nameOf(cipher);
    const expected = name.startsWith('chacha') ? 'always' : name.endsWith('-cbc') ? 'with-etm' : 'never';
    t.equal(cipher.needsStrictKex, expected, labelOf(cipher));
  }
});
