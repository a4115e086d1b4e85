import { defineKex } from '../define.ts';
import { NOBLE, NODE } from '../providers.ts';
import type { KexAlgorithm, KeyAgreement } from '../types.ts';
import { type Curve, nobleMontgomery, nobleNist, nodeMontgomery, nodeNist } from './curves.ts';
import { asMpint, deferred, hasher } from './shares.ts';

/** RFC 8731 and RFC 5656. */
const METHODS = [
  {
    names: [
      { name: 'curve25519-sha256', status: 'ietf' },
      { name: 'curve25519-sha256@libssh.org', status: 'old' },
    ],
    curve: 'x25519',
    hash: 'sha256',
    variant: 'X25519',
    safety: 72,
    nodeSpeed: 999,
    nobleSpeed: 60,
  },
  {
    name: 'curve448-sha512',
    curve: 'x448',
    hash: 'sha512',
    variant: 'X448',
    safety: 78,
    nodeSpeed: 285,
    nobleSpeed: 20,
  },
  {
    name: 'ecdh-sha2-nistp256',
    curve: 'p256',
    hash: 'sha256',
    variant: 'NIST P-256',
    safety: 60,
    nodeSpeed: 660,
    nobleSpeed: 25,
  },
  {
    name: 'ecdh-sha2-nistp384',
    curve: 'p384',
    hash: 'sha384',
    variant: 'NIST P-384',
    safety: 64,
    nodeSpeed: 65,
    nobleSpeed: 20,
  },
  {
    name: 'ecdh-sha2-nistp521',
    curve: 'p521',
    hash: 'sha512',
    variant: 'NIST P-521',
    safety: 64,
    nodeSpeed: 28,
    nobleSpeed: 8,
  },
] as const;

function agreementOn(curve: Curve): KeyAgreement {
  return {
    offer(random) {
      const { share, secretWith } = curve(random);
      return { share, finish: (serverShare) => asMpint(secretWith(serverShare)) };
    },
    answer(clientShare, random) {
      const { share, secretWith } = curve(random);
      return { share, secret: asMpint(secretWith(clientShare)) };
    },
  };
}

export function ecdhKexes(): KexAlgorithm[] {
  return METHODS.flatMap(({ curve, hash, nodeSpeed, nobleSpeed, ...rest }) => {
    const method = { ...rest, family: 'agreement', hash: hasher(hash) } as const;
    const montgomery = curve === 'x25519' || curve === 'x448';
    const portable = deferred(async () => agreementOn(await (montgomery ? nobleMontgomery(curve) : nobleNist(curve))));
    const tuned = montgomery ? nodeMontgomery(curve) : nodeNist(curve);
    const records = [defineKex({ ...method, ...NOBLE, ...portable, speed: nobleSpeed })];
    if (tuned) records.push(defineKex({ ...method, ...NODE, ...agreementOn(tuned), speed: nodeSpeed }));
    return records;
  });
}
