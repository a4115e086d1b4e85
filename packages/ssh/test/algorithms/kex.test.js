import { createHash, getDiffieHellman } from 'node:crypto';
import { x25519 } from '@noble/curves/ed25519.js';
import { ml_kem768 } from '@noble/post-quantum/ml-kem.js';
import t from 'tap';
import { Reader } from '../../src/wire/reader.ts';
import { Writer } from '../../src/wire/writer.ts';
import { hex, implementationsOf, labelOf, nameOf, recordsOf, seeded } from './records.js';

const BAD_SHARE = { code: 'BAD_KEY_SHARE', reason: 'key-exchange-failed', fault: 'peer' };
const random = seeded('kex');
const mpint = (magnitude) => new Writer().mpint(magnitude).finish();

/** Both roles must refuse the share. */
async function refuses(t, kex, clientShare, serverShare, what) {
  await t.rejects(async () => kex.answer(clientShare, random), BAD_SHARE, `${labelOf(kex)} server: ${what}`);
  const { finish } = await kex.offer(random);
  await t.rejects(async () => finish(serverShare), BAD_SHARE, `${labelOf(kex)} client: ${what}`);
}

t.test('every pair of implementations agrees, on a new secret each time', async (t) => {
  const secrets = [];
  for (const client of recordsOf('kex').filter(({ family }) => family === 'agreement')) {
    for (const server of implementationsOf(nameOf(client))) {
      const { share, finish } = await client.offer(random);
      const answer = await server.answer(share, random);
      t.same(await finish(answer.share), answer.secret, `${labelOf(client)} to ${server.implementation}`);
      secrets.push(answer.secret.toString('hex'));
    }
  }
  t.equal(new Set(secrets).size, secrets.length);
});

t.test('each method hashes as its name says', async (t) => {
  const byCurve = { nistp256: 'sha256', nistp384: 'sha384', nistp521: 'sha512' };
  for (const kex of recordsOf('kex')) {
    const last = nameOf(kex).split('-').at(-1);
    const expected = createHash(byCurve[last] ?? last).update('abc');
    t.same(kex.hash(Buffer.from('abc')), expected.digest(), labelOf(kex));
  }
});

t.test('X25519 and X448 give the vectors of RFC 7748 §6', async (t) => {
  const vectors = {
    'curve25519-sha256': {
      secretKey: '77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a',
      share: '8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a',
      peer: 'de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f',
      secret: '00000020 4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742',
    },
    'curve448-sha512': {
      secretKey: `9a8f4925d1519f5775cf46b04b5800d4ee9ee8bae8bc5565d498c28d
                  d9c9baf574a9419744897391006382a6f127ab1d9ac2d8c0a598726b`,
      share: `9b08f7cc31b7e3e67d22d5aea121074a273bd2b83de09c63faa73d2c
              22c5d9bbc836647241d953d40c5b12da88120d53177f80e532c41fa0`,
      peer: `3eb7a829b0cd20f5bcfc0b599b6feccf6da4627107bdb0d4f345b430
             27d8b972fc3e34fb4232a13ca706dcb57aec3dae07bdc1c67bf33609`,
      secret: `00000038 07fff4181ac6cc95ec1c16a94a0f74d12da232ce40a77552281d282b
               b60c0b56fd2464c335543936521c24403085d59a449a5037514a879d`,
    },
  };
  for (const [name, { secretKey, share, peer, secret }] of Object.entries(vectors)) {
    for (const kex of implementationsOf(name)) {
      const answer = await kex.answer(hex(peer), () => hex(secretKey));
      t.same(answer, { share: hex(share), secret: hex(secret) }, labelOf(kex));
    }
  }
});

t.test('a classical secret is an mpint: leading zeros go, and a high bit gains one', async (t) => {
  const [, kex] = implementationsOf('curve25519-sha256');
  const source = seeded('mpint');
  const { share, finish } = await kex.offer(source);
  const firstOfLength = new Map();
  for (let tries = 0; tries < 5000 && firstOfLength.size < 3; tries++) {
    const secretKey = source(32);
    const answer = await kex.answer(share, () => secretKey);
    firstOfLength.set(answer.secret.length - 4, { secretKey, ...answer });
  }
  for (const length of [31, 32, 33]) {
    const answer = firstOfLength.get(length);
    t.same(answer.secret, mpint(x25519.getSharedSecret(answer.secretKey, share)));
    t.same(await finish(answer.share), answer.secret);
  }
});

t.test('X25519 and X448 refuse points of low order and wrong lengths', async (t) => {
  const order8 = hex('e0eb7a7c3b41b8ae1656e3faf19fc46ada098deb9c32b1fd866205165f49b800');
  for (const [name, size, ...more] of [
    ['curve25519-sha256', 32, order8, hex(`ed${'ff'.repeat(30)}7f`)],
    ['curve448-sha512', 56],
  ]) {
    const shares = [Buffer.alloc(size), Buffer.alloc(size).fill(1, 0, 1), ...more];
    shares.push(Buffer.alloc(0), random(size - 1), random(size + 1));
    for (const kex of implementationsOf(name)) {
      for (const share of shares) await refuses(t, kex, share, share, share.toString('hex'));
    }
  }
});

t.test('ECDH takes only uncompressed points on the curve', async (t) => {
  for (const [bits, width] of Object.entries({ 256: 32, 384: 48, 521: 66 })) {
    for (const kex of implementationsOf(`ecdh-sha2-nistp${bits}`)) {
      const { share } = await kex.offer(random);
      t.equal(share.length, 1 + 2 * width);
      const parity = share.at(-1) & 1;
      const shares = {
        infinity: Buffer.of(0),
        zeros: Buffer.from(share).fill(0, 1),
        'off the curve': Buffer.from(share).fill(share.at(-1) ^ 1, share.length - 1),
        'beyond the field': Buffer.from(share).fill(0xff, 1),
        compressed: Buffer.from(share.subarray(0, 1 + width)).fill(2 + parity, 0, 1),
        hybrid: Buffer.from(share).fill(6 + parity, 0, 1),
      };
      for (const [what, bad] of Object.entries(shares)) await refuses(t, kex, bad, bad, what);
    }
  }
});

for (const kex of implementationsOf('mlkem768x25519-sha256')) {
  t.test(labelOf(kex), async (t) => {
    const kem = ml_kem768.keygen(random(64));
    const curveKey = random(32);
    const clientShare = Buffer.concat([kem.publicKey, x25519.getPublicKey(curveKey)]);
    const { share, secret } = await kex.answer(clientShare, random);
    const expected = createHash('sha256')
      .update(ml_kem768.decapsulate(share.subarray(0, 1088), kem.secretKey))
      .update(x25519.getSharedSecret(curveKey, share.subarray(1088)));
    t.same(new Reader(secret).bytes(), expected.digest(), 'K hashes the KEM secret and then the curve secret');

    const lengths = new Set();
    for (let round = 0; round < 24; round++) lengths.add((await kex.answer(clientShare, random)).secret.length);
    t.same([...lengths], [36], 'K is a string, whatever its first bit');

    await refuses(t, kex, clientShare.subarray(1), share.subarray(1), 'short');
    await refuses(t, kex, Buffer.concat([clientShare, hex('00')]), Buffer.concat([share, hex('00')]), 'long');
    await refuses(t, kex, Buffer.from(clientShare).fill(0, 1184), Buffer.from(share).fill(0, 1088), 'zero point');
    // The first twelve bits become 3329, the modulus.
    const unreduced = Buffer.concat([hex('010d'), clientShare.subarray(2)]);
    await t.rejects(async () => kex.answer(unreduced, random), BAD_SHARE, 'the key check of FIPS 203 §7.2');
  });
}

t.test('fixed groups refuse values outside 1 < x < p − 1', async (t) => {
  const [kex] = implementationsOf('diffie-hellman-group14-sha256');
  const prime = getDiffieHellman('modp14').getPrime();
  const content = (magnitude) => mpint(magnitude).subarray(4);
  const shares = {
    zero: Buffer.alloc(0),
    one: hex('01'),
    'padded one': hex('000001'),
    negative: hex('80000002'),
    'p − 1': content(Buffer.from(prime).fill(0xfe, 255)),
    p: content(prime),
    'over p': content(Buffer.alloc(256, 0xff)),
    huge: Buffer.alloc(100_000, 1),
  };
  for (const [what, share] of Object.entries(shares)) await refuses(t, kex, share, share, what);
});

t.test("each fixed group agrees with OpenSSL's group of that number", async (t) => {
  for (const kex of recordsOf('kex')) {
    const number = /-group(\d+)-/.exec(nameOf(kex))?.[1];
    if (!number) continue;
    const peer = getDiffieHellman(number === '1' ? 'modp2' : `modp${number}`);
    const { share, secret } = await kex.answer(Buffer.concat([hex('0000'), peer.generateKeys()]), random);
    t.same(secret, mpint(peer.computeSecret(share)), nameOf(kex));
    t.same(share, mpint(share).subarray(4), 'the share is the content of a minimal mpint');
  }
});
