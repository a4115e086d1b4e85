import { getDiffieHellman } from 'node:crypto';
import { ProtocolError } from '../../errors.ts';
import { withoutLeadingZeros } from '../../wire/reader.ts';
import { defineKex } from '../define.ts';
import { NODE } from '../providers.ts';
import { safetyOfModulus } from '../safety.ts';
import type { DhGroup, GroupSizes, KexAlgorithm, KeyAgreement } from '../types.ts';
import { type DhKey, generateDhKey } from './dh-keys.ts';
import { asMpint, badShare, bitLength, hasher, isOdd } from './shares.ts';

/** RFC 2409 §6.2 and RFC 3526, smallest first. What SSH calls group 1 is Oakley group 2. */
const GROUPS = [
  { number: 1, nodeName: 'modp2', bits: 1024, speed: 80 },
  { number: 14, nodeName: 'modp14', bits: 2048, speed: 115 },
  { number: 15, nodeName: 'modp15', bits: 3072, speed: 45 },
  { number: 16, nodeName: 'modp16', bits: 4096, speed: 27 },
  { number: 17, nodeName: 'modp17', bits: 6144, speed: 13 },
  { number: 18, nodeName: 'modp18', bits: 8192, speed: 6 },
] as const;

type KnownGroup = (typeof GROUPS)[number];

/** Whatever the group, a method that hashes with SHA-1 is weak (RFC 9142 §3.4). */
const SHA1_SAFETY = 23;

const loadedGroups = new Map<KnownGroup, DhGroup>();

function load(known: KnownGroup): DhGroup {
  let group = loadedGroups.get(known);
  if (!group) {
    const source = getDiffieHellman(known.nodeName);
    group = { prime: source.getPrime(), generator: source.getGenerator() };
    loadedGroups.set(known, group);
  }
  return group;
}

/** Whether 1 < value < prime − 1 (RFC 8268 §4). */
function inRange(value: Buffer, prime: Buffer): boolean {
  const number = BigInt(`0x0${value.toString('hex')}`);
  return number > 1n && number < BigInt(`0x${prime.toString('hex')}`) - 1n;
}

/** A share is the content of an mpint. */
function readShare(share: Buffer, prime: Buffer): Buffer {
  if ((share[0] ?? 0) >= 0x80) throw badShare('it is negative');
  const value = withoutLeadingZeros(share);
  if (value.length > prime.length || !inRange(value, prime)) throw badShare('it is not between 1 and p − 1');
  return value;
}

function writeShare(key: DhKey): Buffer {
  return asMpint(key.publicValue).subarray(4);
}

async function agree(key: DhKey, peerValue: Buffer, prime: Buffer): Promise<Buffer> {
  // OpenSSL may refuse such a secret before we see it.
  const secret = await key.secretWith(peerValue).catch(() => undefined);
  if (!secret || !inRange(secret, prime)) throw badShare('it gives no secret between 1 and p − 1');
  return asMpint(secret);
}

/** RFC 4253 §8. */
function agreementIn(getGroup: () => DhGroup): KeyAgreement {
  return {
    async offer(random) {
      const { prime } = getGroup();
      const key = await generateDhKey(getGroup(), random);
      return {
        share: writeShare(key),
        finish: async (serverShare) => agree(key, readShare(serverShare, prime), prime),
      };
    },
    async answer(clientShare, random) {
      const { prime } = getGroup();
      const peerValue = readShare(clientShare, prime);
      const key = await generateDhKey(getGroup(), random);
      return { share: writeShare(key), secret: await agree(key, peerValue, prime) };
    },
  };
}

function fixedGroup(known: KnownGroup, hash: string): KexAlgorithm {
  return defineKex({
    ...NODE,
    ...agreementIn(() => load(known)),
    name: `diffie-hellman-group${known.number}-${hash}`,
    safety: Math.min(safetyOfModulus(known.bits), hash === 'sha1' ? SHA1_SAFETY : 99),
    speed: known.speed,
    variant: `${known.bits}-bit group`,
    family: 'agreement',
    hash: hasher(hash),
  });
}

function badGroup(message: string): ProtocolError {
  return new ProtocolError('BAD_GROUP', message, 'key-exchange-failed');
}

/** RFC 4419 §3: the smallest group that is as large as preferred, or else the largest. */
function chooseGroup(asked: GroupSizes, ours: GroupSizes): DhGroup {
  const fitting = GROUPS.filter(({ bits }) => bits >= Math.max(asked.min, ours.min) && bits <= asked.max);
  const chosen = fitting.find(({ bits }) => bits >= asked.preferred) ?? fitting.at(-1);
  if (chosen) return load(chosen);
  const sizes = GROUPS.map(({ bits }) => bits).filter((bits) => bits >= ours.min);
  throw badGroup(`The client wants a group of ${asked.min} to ${asked.max} bits, and there are ${sizes.join(', ')}`);
}

/** The prime is not tested: that takes seconds, and the server signs for it and learns the secret in any case. */
function inGroup(offered: DhGroup, { min, max }: GroupSizes): KeyAgreement & { bits: number } {
  // Copies, since the agreement outlives the packet that these may be views of.
  const prime = Buffer.from(withoutLeadingZeros(offered.prime));
  const generator = Buffer.from(withoutLeadingZeros(offered.generator));
  const bits = bitLength(prime);
  if (bits < min || bits > max) throw badGroup(`The server's group has ${bits} bits, outside ${min} to ${max}`);
  if (!isOdd(prime)) throw badGroup("The server's group has an even modulus");
  if (!inRange(generator, prime)) throw badGroup("The server's generator is not between 1 and p − 1");
  return { ...agreementIn(() => ({ prime, generator })), bits };
}

function groupExchange(hash: string, safety: number, speed: number, sizes: GroupSizes): KexAlgorithm {
  return defineKex({
    ...NODE,
    name: `diffie-hellman-group-exchange-${hash}`,
    safety,
    speed,
    variant: `group of ${sizes.min} to ${sizes.max} bits`,
    family: 'group-exchange',
    hash: hasher(hash),
    sizes,
    chooseGroup: (asked) => chooseGroup(asked, sizes),
    inGroup: (group) => inGroup(group, sizes),
  });
}

export function diffieHellmanKexes(): KexAlgorithm[] {
  const [group1, group14, ...larger] = GROUPS;
  return [
    ...larger.map((known) => fixedGroup(known, 'sha512')),
    fixedGroup(group14, 'sha256'),
    fixedGroup(group14, 'sha1'),
    fixedGroup(group1, 'sha1'),
    groupExchange('sha256', 55, 40, { min: 2048, preferred: 3072, max: 8192 }),
    // The gear that needs SHA-1 often has nothing above 1024 or 2048 bits.
    groupExchange('sha1', 21, 75, { min: 1024, preferred: 2048, max: 8192 }),
  ];
}
