import type { AgreementKex, GroupExchangeKex, KexAlgorithm, KeyAgreement, RsaKex } from '../algorithms/types.ts';
import { hasBug } from '../peer-bugs.ts';
import { Writer } from '../wire/writer.ts';
import type { KeyExchange } from './exchange.ts';
import { Group, GroupRequest, GroupRequestOld, GroupShareInit, GroupShareReply } from './messages.ts';
import { RsaDone, RsaKey, RsaSecret, ShareInit, ShareReply } from './messages.ts';

/** The range that an old group request is taken to mean (RFC 4419 §3). */
const OLD_REQUEST_RANGE = { min: 1024, max: 8192 };
/** The most that a server with few group sizes can be asked for. */
const MAX_COMMON_GROUP_BITS = 4096;

/** The steps of the three families of method, for both roles. The kex machine calls them in order. */
export class KexMethod {
  /** The size of the group or transient key, where the peer has a say in it. */
  modulusBits: number | undefined;
  readonly #exchange: KeyExchange;
  readonly #algorithm: KexAlgorithm;
  /** This method's part of the exchange hash. */
  readonly #fields = new Writer();
  #group: KeyAgreement | undefined;
  /** What the previous step left for the peer's next message. */
  #next!: (payload: Buffer) => Promise<void>;

  constructor(exchange: KeyExchange, algorithm: KexAlgorithm) {
    this.#exchange = exchange;
    this.#algorithm = algorithm;
  }

  #send(payload: Buffer): void {
    this.#exchange.link.outlet.sendNow(payload);
  }

  get #agreement(): KeyAgreement {
    return this.#group ?? (this.#algorithm as AgreementKex);
  }

  async offerShare(): Promise<void> {
    const [Init, Reply] = this.#group ? [GroupShareInit, GroupShareReply] : [ShareInit, ShareReply];
    const offer = await this.#agreement.offer(this.#exchange.link.settings.random);
    this.#send(Init.encode(offer));
    this.#next = async (payload) => {
      const { hostKey, share, signature } = Reply.decode(payload);
      const fields = this.#fields.bytes(offer.share).bytes(share).finish();
      await this.#exchange.verify(hostKey, signature, fields, await offer.finish(share));
    };
  }

  async answerShare(payload: Buffer): Promise<void> {
    const [Init, Reply] = this.#group ? [GroupShareInit, GroupShareReply] : [ShareInit, ShareReply];
    const clientShare = Init.decode(payload).share;
    const { share, secret } = await this.#agreement.answer(clientShare, this.#exchange.link.settings.random);
    const signature = await this.#exchange.prove(this.#fields.bytes(clientShare).bytes(share).finish(), secret);
    this.#send(Reply.encode({ hostKey: this.#exchange.hostSigner.publicKey.blob, share, signature }));
  }

  finish(payload: Buffer): Promise<void> {
    return this.#next(payload);
  }

  requestGroup(): void {
    let { sizes } = this.#algorithm as GroupExchangeKex;
    if (hasBug(this.#exchange.link.peerVersion, 'fewGroupSizes')) {
      const powerOfTwo = 2 ** Math.ceil(Math.log2(sizes.preferred));
      sizes = { ...sizes, preferred: Math.min(powerOfTwo, MAX_COMMON_GROUP_BITS, sizes.max) };
    }
    const request = GroupRequest.encode(sizes);
    this.#fields.raw(request.subarray(1));
    this.#send(request);
  }

  offerGroup(payload: Buffer): void {
    const old = payload[0] === GroupRequestOld.number;
    const sizes = old ? { ...OLD_REQUEST_RANGE, ...GroupRequestOld.decode(payload) } : GroupRequest.decode(payload);
    const group = Group.encode((this.#algorithm as GroupExchangeKex).chooseGroup(sizes));
    // The sizes are hashed as they were sent.
    this.#fields.raw(payload.subarray(1));
    this.takeGroup(group);
    this.#send(group);
  }

  takeGroup(payload: Buffer): void {
    const group = Group.decode(payload);
    const agreement = (this.#algorithm as GroupExchangeKex).inGroup(group);
    this.#fields.mpint(group.prime).mpint(group.generator);
    this.#group = agreement;
    this.modulusBits = agreement.bits;
  }

  async offerTransientKey(): Promise<void> {
    const key = await (this.#algorithm as RsaKex).transientKey();
    this.modulusBits = key.bits;
    this.#send(RsaKey.encode({ hostKey: this.#exchange.hostSigner.publicKey.blob, transientKey: key.blob }));
    this.#next = async (payload) => {
      const { ciphertext } = RsaSecret.decode(payload);
      const fields = this.#fields.bytes(key.blob).bytes(ciphertext).finish();
      this.#send(RsaDone.encode({ signature: await this.#exchange.prove(fields, key.decrypt(ciphertext)) }));
    };
  }

  sendSecret(payload: Buffer): void {
    const { hostKey, transientKey } = RsaKey.decode(payload);
    const { ciphertext, secret, bits } = (this.#algorithm as RsaKex).encrypt(
      transientKey,
      this.#exchange.link.settings.random,
    );
    this.modulusBits = bits;
    this.#send(RsaSecret.encode({ ciphertext }));
    const fields = this.#fields.bytes(transientKey).bytes(ciphertext).finish();
    this.#next = (done) => this.#exchange.verify(hostKey, RsaDone.decode(done).signature, fields, secret);
  }
}
