import type { AlgorithmOffer, CipherAlgorithm, CompressionAlgorithm } from '../algorithms/types.ts';
import type { KexAlgorithm, MacAlgorithm } from '../algorithms/types.ts';
import { ProtocolError, printable } from '../errors.ts';
import type { SignatureAlgorithm } from '../keys/signatures/index.ts';
import type { KexLists } from './messages.ts';

export type Role = 'client' | 'server';

export interface Chosen<Record> {
  readonly name: string;
  readonly algorithm: Record;
}

export interface Direction {
  readonly cipher: Chosen<CipherAlgorithm>;
  /** Absent with an AEAD cipher. */
  readonly mac: Chosen<MacAlgorithm> | undefined;
  readonly compression: Chosen<CompressionAlgorithm>;
}

export interface Agreement {
  readonly kex: Chosen<KexAlgorithm>;
  readonly hostKey: Chosen<SignatureAlgorithm>;
  readonly up: Direction;
  readonly down: Direction;
  /** The peer sent a first packet for a method that it guessed wrong. */
  readonly wrongGuess: boolean;
}

/** The two sides have no algorithm of one class in common. */
export class NegotiationError extends ProtocolError {
  readonly client: readonly string[];
  readonly server: readonly string[];

  constructor(what: string, client: readonly string[], server: readonly string[]) {
    const shown = (names: readonly string[]): string => printable(names.join(','), 1500) || 'nothing';
    const message = `No common ${what}. The client offers ${shown(client)}; the server offers ${shown(server)}`;
    super('NO_COMMON_ALGORITHM', message, 'key-exchange-failed');
    this.client = client;
    this.server = server;
  }
}

const STRICT_MARKERS = {
  client: ['kex-strict-c-v00@openssh.com', 'kex-strict-c'],
  server: ['kex-strict-s-v00@openssh.com', 'kex-strict-s'],
};
const EXT_INFO_MARKERS = { client: 'ext-info-c', server: 'ext-info-s' };

/** What the first KEXINIT adds to its methods. We offer both spellings of strict kex, so either one makes a pair. */
export function markers(role: Role): string[] {
  return [EXT_INFO_MARKERS[role], ...STRICT_MARKERS[role]];
}

export function peerMarkers(role: Role, peer: KexLists): { strict: boolean; extInfo: boolean } {
  const other = role === 'client' ? 'server' : 'client';
  return {
    strict: STRICT_MARKERS[other].some((marker) => peer.kex.includes(marker)),
    extInfo: peer.kex.includes(EXT_INFO_MARKERS[other]),
  };
}

/** RFC 4253 §7.1: in each class, the client's first name that the server has too. */
export function negotiate(role: Role, offer: AlgorithmOffer, ours: KexLists, theirs: KexLists): Agreement {
  const [client, server] = role === 'client' ? [ours, theirs] : [theirs, ours];
  type List = Exclude<keyof KexLists, 'cookie' | 'guessFollows' | 'reserved'>;

  function choose<Record>(what: string, list: List, records: ReadonlyMap<string, Record>): Chosen<Record> {
    const name = client[list].find((candidate) => records.has(candidate) && server[list].includes(candidate));
    if (name === undefined) throw new NegotiationError(what, client[list], server[list]);
    return { name, algorithm: records.get(name)! };
  }

  function direction(way: 'Up' | 'Down'): Direction {
    const cipher = choose('cipher', `cipher${way}`, offer.cipher);
    return {
      cipher,
      mac: cipher.algorithm.aead ? undefined : choose('MAC', `mac${way}`, offer.mac),
      compression: choose('compression', `compression${way}`, offer.compression),
    };
  }

  return {
    kex: choose('key exchange method', 'kex', offer.kex),
    hostKey: choose('host key algorithm', 'hostKey', offer.signature),
    up: direction('Up'),
    down: direction('Down'),
    wrongGuess: theirs.guessFollows && !prefersTheSame(ours, theirs),
  };
}

/** A guess counts only if both sides lead with the same names, whatever is negotiated. */
export function prefersTheSame(ours: KexLists, theirs: KexLists): boolean {
  return ours.kex[0] === theirs.kex[0] && ours.hostKey[0] === theirs.hostKey[0];
}

/** Whether deleting the first encrypted packets would go unnoticed without strict kex (CVE-2023-48795). */
export function needsStrictKex({ cipher, mac }: Direction): boolean {
  const needs = cipher.algorithm.needsStrictKex;
  return needs === 'always' || (needs === 'with-etm' && mac?.algorithm.encryptThenMac === true);
}

/** Our offer to a peer without strict kex, cut so that no such pair can be chosen. */
export function withoutTruncationRisk(role: Role, offer: AlgorithmOffer, peer: KexLists): AlgorithmOffer {
  const cipher = new Map([...offer.cipher].filter(([, record]) => record.needsStrictKex !== 'always'));
  const chosen = [peer.cipherUp, peer.cipherDown].map((theirs) =>
    role === 'server'
      ? theirs.find((name) => cipher.has(name))
      : [...cipher.keys()].find((name) => theirs.includes(name)),
  );
  const risky = chosen.some((name) => cipher.get(name ?? '')?.needsStrictKex === 'with-etm');
  return { ...offer, cipher, mac: new Map([...offer.mac].filter(([, record]) => !(risky && record.encryptThenMac))) };
}
