import { safetyOfModulus } from '../algorithms/safety.ts';
import type { AlgorithmOffer, CompressionAlgorithm, Random } from '../algorithms/types.ts';
import type { PacketOpener, PacketSealer } from '../algorithms/types.ts';
import type { Awaitable } from '../awaitable.ts';
import { ProtocolError } from '../errors.ts';
import type { PrivateKey } from '../keys/private-key.ts';
import { PublicKey } from '../keys/public-key.ts';
import type { SignatureAlgorithm } from '../keys/signatures/index.ts';
import { type Signer, sign } from '../keys/signer.ts';
import { hasBug } from '../peer-bugs.ts';
import { Writer } from '../wire/writer.ts';
import { deriveKeys } from './derivation.ts';
import { KexInit, type KexLists, NewKeysMessage, ExtInfo } from './messages.ts';
import { KexMethod } from './method.ts';
import { type Agreement, markers, needsStrictKex, negotiate, type Role } from './negotiation.ts';
import { peerMarkers, prefersTheSame, withoutTruncationRisk } from './negotiation.ts';
import { type KexReport, isKeyTooSmall, reportDirection, safetyOfDirection, safetyOfSignature } from './report.ts';

/** A server's keys, or a client's way to judge them. */
export type HostIdentity =
  | { readonly role: 'server'; readonly keys: readonly (PrivateKey | Signer)[] }
  | {
      readonly role: 'client';
      /** The key types to ask for first. */
      readonly knownTypes: readonly string[];
      /** Rejects unless the key is trusted. */
      verify(key: PublicKey): Promise<void>;
    };

/** What the first key exchange settles for the life of the connection. */
export interface KexSession {
  readonly id: Buffer;
  readonly hostKey: PublicKey;
  readonly hostKeyAlgorithm: string;
  /** The host's signature of the session id, which an agent wants to see. */
  readonly signature: Buffer;
  /** What later exchanges offer. A shifted sequence number outlives the first keys, so a risky cipher stays out. */
  readonly offer: AlgorithmOffer;
}

export interface NewKeys {
  readonly sealer: PacketSealer;
  readonly opener: PacketOpener;
  readonly compressionOut: CompressionAlgorithm;
  readonly compressionIn: CompressionAlgorithm;
  readonly maxBytesPerKey: number;
}

export interface KexSettings {
  readonly role: Role;
  readonly offer: AlgorithmOffer;
  readonly minSafety: number;
  readonly version: string;
  readonly guessKex: boolean;
  readonly kexDeadline: number;
  readonly random: Random;
}

/** The transport, as a key exchange sees it. */
export interface KexLink {
  readonly settings: KexSettings;
  readonly identity: HostIdentity;
  readonly outlet: { sendNow(payload: Buffer): void; hold(): void; release(): void };
  readonly peerVersion: string;
  readonly packetsRead: number;
  strictKex: boolean;
  session: KexSession | undefined;
  pause(): void;
  resume(): void;
  /** Runs a step that may be asynchronous, then sends the kex machine `computed`. */
  kexStep(step: () => Awaitable<void>): void;
  useOutgoingKeys(keys: NewKeys): void;
  useIncomingKeys(keys: NewKeys, report: KexReport): void;
}

/** Versions that always do strict kex: ours, and OpenSSH from 9.6. */
const KNOWN_STRICT = /^SSH-2\.0-(Sallyport_|OpenSSH_(9\.[6-9]|[1-9]\d\.))/;
const SUPPORTED = Buffer.from('0');

function failed(code: string, message: string): ProtocolError {
  return new ProtocolError(code, message, 'key-exchange-failed');
}

/** Leaves out the method that this peer gets wrong, unless there is no other. */
function offerFor(peerVersion: string, offer: AlgorithmOffer): AlgorithmOffer {
  if (!hasBug(peerVersion, 'curve25519Padding')) return offer;
  const sound = [...offer.kex].filter(([name]) => !name.startsWith('curve25519-'));
  return sound.length > 0 ? { ...offer, kex: new Map(sound) } : offer;
}

/** Some servers name an RSA key after the agreed algorithm, such as rsa-sha2-512, against RFC 8332 §3. */
function parseHostKey(blob: Buffer, { keyType, signatureName }: SignatureAlgorithm): PublicKey {
  const wrongName = new Writer().text(signatureName).finish();
  const isMisnamed = keyType === 'ssh-rsa' && wrongName.equals(blob.subarray(0, wrongName.length));
  return PublicKey.fromBlob(
    isMisnamed ? new Writer().text(keyType).raw(blob.subarray(wrongName.length)).finish() : blob,
  );
}

/** What all methods share in one key exchange: the offers, the host's signature and the new keys. */
export class KeyExchange {
  readonly link: KexLink;
  readonly #first: boolean;
  #offer: AlgorithmOffer;
  #ours!: KexLists;
  #ourPayload!: Buffer;
  #theirPayload!: Buffer;
  #peerTakesExtInfo = false;
  #guessedRight = false;
  #agreement!: Agreement;
  #method!: KexMethod;
  #keys!: NewKeys;
  #report!: KexReport;

  constructor(link: KexLink) {
    this.link = link;
    this.#first = link.session === undefined;
    this.#offer = link.session?.offer ?? offerFor(link.peerVersion, link.settings.offer);
  }

  get method(): KexMethod {
    return this.#method;
  }

  /** Some ciphers are safe only with strict kex, and the peer's offer says whether it has that. */
  get wantsPeerOfferFirst(): boolean {
    return !this.guesses && this.#offersRisk;
  }

  get #offersRisk(): boolean {
    if (KNOWN_STRICT.test(this.link.peerVersion)) return false;
    return [...this.#offer.cipher.values()].some((cipher) => cipher.needsStrictKex !== 'never');
  }

  /** Whether our offer is followed by the first packet of our first method (RFC 4253 §7). */
  get guesses(): boolean {
    if (!this.#first || !this.link.settings.guessKex) return false;
    return this.#offer.kex.values().next().value!.family === 'agreement';
  }

  get guessedRight(): boolean {
    return this.#guessedRight;
  }

  #hostKeyAlgorithms(): string[] {
    const { identity, session } = this.link;
    const all = [...this.#offer.signature];
    const having = (types: readonly string[]): string[] =>
      all.filter(([, algorithm]) => types.includes(algorithm.keyType)).map(([name]) => name);
    if (session) return having([session.hostKey.type]);
    if (identity.role === 'server') return having(identity.keys.map((key) => key.publicKey.type));
    const usable = all.map(([name]) => name).filter((name) => !name.startsWith('sk-'));
    const known = having(identity.knownTypes);
    const certificatesFirst = known.filter((name) => name.includes('-cert'));
    return [
      ...new Set([...certificatesFirst, ...known, ...usable.filter((name) => !name.includes('-cert')), ...usable]),
    ];
  }

  sendOffer(peerPayload?: Buffer): void {
    const { settings, outlet } = this.link;
    const peer = this.#first && peerPayload ? KexInit.decode(peerPayload) : undefined;
    if (peer && !peerMarkers(settings.role, peer).strict) {
      this.#offer = withoutTruncationRisk(settings.role, this.#offer, peer);
    }
    const guessFollows = !peerPayload && this.guesses;
    if (guessFollows) {
      const safe = [...this.#offer.cipher].filter(([, record]) => record.needsStrictKex === 'never');
      if (this.#offersRisk && safe.length > 0) this.#offer = { ...this.#offer, cipher: new Map(safe) };
      this.#method = new KexMethod(this, this.#offer.kex.values().next().value!);
    }
    const cipher = [...this.#offer.cipher.keys()];
    const mac = [...this.#offer.mac.keys()];
    const compression = [...this.#offer.compression.keys()];
    this.#ours = {
      cookie: settings.random(16),
      kex: [...this.#offer.kex.keys(), ...(this.#first ? markers(settings.role) : [])],
      hostKey: this.#hostKeyAlgorithms(),
      cipherUp: cipher,
      cipherDown: cipher,
      macUp: mac,
      macDown: mac,
      compressionUp: compression,
      compressionDown: compression,
      languageUp: [],
      languageDown: [],
      guessFollows,
      reserved: 0,
    };
    this.#ourPayload = KexInit.encode(this.#ours);
    outlet.hold();
    outlet.sendNow(this.#ourPayload);
  }

  negotiate(payload: Buffer): Agreement {
    const { link } = this;
    const theirs = KexInit.decode(payload);
    this.#theirPayload = payload;
    const agreement = negotiate(link.settings.role, this.#offer, this.#ours, theirs);
    if (this.#first) {
      const { strict, extInfo } = peerMarkers(link.settings.role, theirs);
      link.strictKex = strict;
      this.#peerTakesExtInfo = extInfo;
      if (strict && link.packetsRead !== 1) throw failed('STRICT_KEX', 'With strict kex, KEXINIT must come first');
      if (!strict) this.#offer = withoutTruncationRisk(link.settings.role, this.#offer, theirs);
    }
    const risky = link.strictKex ? undefined : [agreement.up, agreement.down].find(needsStrictKex);
    if (risky) throw failed('STRICT_KEX', `${risky.cipher.name} needs strict kex: upgrade, or choose another cipher`);
    this.#agreement = agreement;
    this.#guessedRight = this.#ours.guessFollows && prefersTheSame(this.#ours, theirs);
    if (!this.#guessedRight) this.#method = new KexMethod(this, agreement.kex.algorithm);
    return agreement;
  }

  /** The server's key for the negotiated algorithm. */
  get hostSigner(): PrivateKey | Signer {
    const { identity } = this.link;
    const keys = identity.role === 'server' ? identity.keys : [];
    return keys.find((key) => key.publicKey.type === this.#agreement.hostKey.algorithm.keyType)!;
  }

  /** H. `fields` are the method's own, between the host key and the secret. */
  #exchangeHash(hostKey: Buffer, fields: Buffer, secret: Buffer): Buffer {
    const { settings, peerVersion } = this.link;
    const versions = [Buffer.from(settings.version), Buffer.from(peerVersion, 'latin1')];
    const offers = [this.#ourPayload, this.#theirPayload];
    const writer = new Writer();
    for (const pair of [versions, offers]) {
      for (const part of settings.role === 'client' ? pair : pair.reverse()) writer.bytes(part);
    }
    return this.#agreement.kex.algorithm.hash(writer.bytes(hostKey).raw(fields).raw(secret).finish());
  }

  /** The server's end of a method. Returns its signature of the exchange. */
  async prove(fields: Buffer, secret: Buffer): Promise<Buffer> {
    const signer = this.hostSigner;
    const exchangeHash = this.#exchangeHash(signer.publicKey.blob, fields, secret);
    const signature = await sign(signer, this.#agreement.hostKey.algorithm, exchangeHash);
    this.#settle(signer.publicKey, signature, exchangeHash, secret);
    return signature;
  }

  /** The client's end of a method. Nothing more is sent unless the host proves a trusted key. */
  async verify(hostKeyBlob: Buffer, signature: Buffer, fields: Buffer, secret: Buffer): Promise<void> {
    const { identity, session, settings } = this.link;
    const { algorithm } = this.#agreement.hostKey;
    const hostKey = parseHostKey(hostKeyBlob, algorithm);
    const exchangeHash = this.#exchangeHash(hostKeyBlob, fields, secret);
    if (!algorithm.verify(hostKey, exchangeHash, signature)) {
      throw failed('BAD_HOST_SIGNATURE', "The host's signature of the key exchange is wrong");
    }
    if (isKeyTooSmall(algorithm, hostKey, settings.minSafety)) {
      throw failed('WEAK_HOST_KEY', `The host key has only ${hostKey.bits} bits`);
    }
    if (session && !session.hostKey.plain.equals(hostKey.plain)) {
      throw new ProtocolError(
        'HOST_KEY_SWAPPED',
        'The host key changed within the connection',
        'host-key-not-verifiable',
      );
    }
    if (!session && identity.role === 'client') await identity.verify(hostKey);
    this.#settle(hostKey, signature, exchangeHash, secret);
  }

  #settle(hostKey: PublicKey, signature: Buffer, exchangeHash: Buffer, secret: Buffer): void {
    const { link } = this;
    const agreement = this.#agreement;
    const { kex, up, down } = agreement;
    const hostKeyAlgorithm = agreement.hostKey.name;
    link.session ??= {
      id: exchangeHash,
      hostKey,
      hostKeyAlgorithm,
      signature: ownMemory(signature),
      offer: this.#offer,
    };
    const material = { hash: kex.algorithm.hash, secret, exchangeHash, sessionId: link.session.id };
    const [out, into] = link.settings.role === 'client' ? (['up', 'down'] as const) : (['down', 'up'] as const);
    this.#keys = {
      sealer: agreement[out].cipher.algorithm.sealer(deriveKeys(material, out, agreement[out])),
      opener: agreement[into].cipher.algorithm.opener(deriveKeys(material, into, agreement[into])),
      compressionOut: agreement[out].compression.algorithm,
      compressionIn: agreement[into].compression.algorithm,
      maxBytesPerKey: Math.min(...[up, down].map(({ cipher }) => cipher.algorithm.maxBytesPerKey ?? Infinity)),
    };
    const { modulusBits } = this.#method;
    this.#report = {
      first: this.#first,
      peerVersion: link.peerVersion,
      hostKey,
      kex: kex.name,
      hostKeyAlgorithm,
      clientToServer: reportDirection(up),
      serverToClient: reportDirection(down),
      strict: link.strictKex,
      safety: Math.min(
        kex.algorithm.safety,
        modulusBits === undefined ? Infinity : safetyOfModulus(modulusBits),
        safetyOfSignature(agreement.hostKey.algorithm, hostKey),
        safetyOfDirection(up),
        safetyOfDirection(down),
      ),
    };
  }

  get #owesExtensions(): boolean {
    return this.#peerTakesExtInfo && this.link.settings.role === 'server';
  }

  sendNewKeys(): void {
    const { outlet } = this.link;
    outlet.sendNow(NewKeysMessage.encode({}));
    this.link.useOutgoingKeys(this.#keys);
    if (!this.#owesExtensions) outlet.release();
  }

  takeNewKeys(payload: Buffer): void {
    NewKeysMessage.decode(payload);
    if (this.#owesExtensions) this.#sendExtensions();
    this.link.useIncomingKeys(this.#keys, this.#report);
  }

  /**
   * It is our first packet after NEWKEYS, but waits for the client's. OpenSSH's client holds its next packet until TCP
   * has acknowledged that one, and with nothing to send we would do so only after 40 ms.
   */
  #sendExtensions(): void {
    const { outlet } = this.link;
    const plainNames = [...new Set([...this.#offer.signature.values()].map(({ signatureName }) => signatureName))];
    const extensions = [
      { name: 'server-sig-algs', value: Buffer.from(plainNames.join(',')) },
      { name: 'publickey-hostbound@openssh.com', value: SUPPORTED },
      { name: 'ping@openssh.com', value: SUPPORTED },
    ];
    outlet.sendNow(ExtInfo.encode({ extensions }));
    outlet.release();
  }
}

/** A copy that keeps neither a whole packet nor Node's shared pool alive. */
function ownMemory(data: Buffer): Buffer {
  const copy = Buffer.alloc(data.length);
  data.copy(copy);
  return copy;
}
