import { getDiffieHellman } from 'node:crypto';
import t from 'tap';
import { derivesOnThreadPool, pooledKey, shortExponentKey } from '../../src/algorithms/kex/dh-keys.ts';
import { Reader } from '../../src/wire/reader.ts';
import { hex, implementationsOf, seeded } from './records.js';

const BAD_GROUP = { code: 'BAD_GROUP', reason: 'key-exchange-failed', fault: 'peer' };
const [gex] = implementationsOf('diffie-hellman-group-exchange-sha256');
const [oldGex] = implementationsOf('diffie-hellman-group-exchange-sha1');
const random = seeded('groups');
const prime = getDiffieHellman('modp14').getPrime();
const toNumber = (magnitude) => BigInt(`0x${magnitude.toString('hex')}`);

function modPow(base, exponent, modulus) {
  let result = 1n;
  for (const bit of exponent.toString(2)) result = (result * result * (bit === '1' ? base : 1n)) % modulus;
  return result;
}

t.test('the server picks the smallest group that satisfies the client', async (t) => {
  const bits = (kex, min, preferred, max) => kex.chooseGroup({ min, preferred, max }).prime.length * 8;
  t.equal(bits(gex, 2048, 3072, 8192), 3072);
  t.equal(bits(gex, 2048, 7680, 8192), 8192);
  t.equal(bits(gex, 2048, 5000, 5000), 4096, 'or else the largest in range');
  t.equal(bits(gex, 1024, 1024, 8192), 2048, 'but never a weak one');
  t.equal(bits(gex, 0, 2 ** 32 - 1, 2 ** 32 - 1), 8192);
  t.equal(bits(oldGex, 1024, 1024, 1024), 1024);
  t.throws(() => bits(gex, 1024, 1024, 1536), { ...BAD_GROUP, message: /1024 to 1536 bits/ });
  t.throws(() => bits(gex, 9000, 9000, 9000), BAD_GROUP);
  t.throws(() => bits(gex, 4096, 3072, 2048), BAD_GROUP);
});

t.test('the client refuses a malformed group', async (t) => {
  const generator = hex('02');
  const groups = {
    empty: { prime: Buffer.alloc(0), generator },
    'one bit short': { prime: Buffer.from(prime).fill(0x7f, 0, 1), generator },
    'padded to look large': { prime: Buffer.from(prime).fill(0, 0, 128), generator },
    'too large': { prime: Buffer.alloc(1025, 0xff), generator },
    even: { prime: Buffer.from(prime).fill(0xfe, 255), generator },
    'generator 0': { prime, generator: Buffer.alloc(0) },
    'generator 1': { prime, generator: hex('01') },
    'generator p − 1': { prime, generator: Buffer.from(prime).fill(0xfe, 255) },
  };
  for (const [what, group] of Object.entries(groups)) t.throws(() => gex.inGroup(group), BAD_GROUP, what);
});

t.test("in a group of the server's own, the secret is what plain arithmetic gives", async (t) => {
  // No library knows this modulus, and the arithmetic does not need it to be prime.
  const modulus = Buffer.concat([hex('01'), random(256), hex('0b')]);
  for (const generator of [hex('02'), hex('05'), hex('ffffffff'), random(200)]) {
    const agreement = gex.inGroup({ prime: modulus, generator });
    t.equal(agreement.bits, 2057);
    const exponent = toNumber(random(32));
    const ours = modPow(toNumber(generator), exponent, toNumber(modulus));
    const { share, finish } = await agreement.offer(random);
    const secret = await finish(hex(ours.toString(16).padStart(520, '0')));
    t.equal(toNumber(new Reader(secret).mpint()), modPow(toNumber(share), exponent, toNumber(modulus)));
  }
});

t.test('a secret of 1 is refused', async (t) => {
  // Modulo 2^2049 − 1, the number 2^683 has order 3, so a third of all exponents take it to 1.
  const agreement = gex.inGroup({ prime: Buffer.concat([hex('01'), Buffer.alloc(256, 0xff)]), generator: random(8) });
  const share = Buffer.concat([hex('08'), Buffer.alloc(85)]);
  const outcomes = new Set();
  for (let round = 0; round < 24; round++) {
    const answer = agreement.answer(share, random);
    outcomes.add(await answer.then(({ secret }) => toNumber(secret.subarray(4))).catch((error) => error.code));
  }
  t.strictSame([...outcomes].map(String).sort(), ['BAD_KEY_SHARE', 2n ** 683n, 2n ** 1366n].map(String).sort());
});

t.test('keys on this thread and on the pool agree', async (t) => {
  const group = { prime, generator: hex('02') };
  const [major] = process.versions.node.split('.').map(Number);
  if (major !== 23) t.equal(derivesOnThreadPool(), major > 23, 'the pool is used where Node has it');
  const local = await shortExponentKey(group, random);
  const other = await (derivesOnThreadPool() ? pooledKey(group) : shortExponentKey(group, random));
  t.equal(toNumber(await local.secretWith(other.publicValue)), toNumber(await other.secretWith(local.publicValue)));
});

t.test('the event loop turns during an exchange in the largest group', async (t) => {
  const [kex] = implementationsOf('diffie-hellman-group18-sha512');
  const order = [];
  const answered = kex.answer(hex('04'), random).then(() => order.push('answered'));
  setImmediate(() => order.push('turned'));
  await answered;
  t.same(order, ['turned', 'answered']);
});
