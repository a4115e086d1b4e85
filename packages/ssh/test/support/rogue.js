// A peer built on our codec and on none of our machines, so that it sends whatever a test tells it to.
import { setImmediate as settle } from 'node:timers/promises';
import { AuthRequest, AuthSuccess, ServiceAccept, ServiceRequest } from '../../src/auth/messages.ts';
import { authRequest, signedData, withSignature } from '../../src/auth/messages.ts';
import { Open, OpenConfirmation } from '../../src/channel/messages.ts';
import { Client } from '../../src/client/client.ts';
import { ClientRole } from '../../src/client/role.ts';
import { serve } from '../../src/index.ts';
import { KeyExchange } from '../../src/kex/exchange.ts';
import { KexInit, NewKeysMessage } from '../../src/kex/messages.ts';
import { GreetingReader } from '../../src/transport/greeting.ts';
import { Input } from '../../src/transport/input.ts';
import { Disconnect } from '../../src/transport/messages.ts';
import { PacketReader } from '../../src/transport/packet-reader.ts';
import { PacketWriter } from '../../src/transport/packet-writer.ts';
import { transportSettings } from '../../src/transport/settings.ts';
import { Writer } from '../../src/wire/writer.ts';
import { algorithm } from '../keys/fixtures.js';
import { clientOptions, hostKey, serverOptions, streamPair, userKey } from './pair.js';

/** In memory, and with keys that need no thread pool, one turn of the event loop lets both sides finish. */
export { settle };

export const NOTHING = Buffer.alloc(0);
const GUESS_FLAG_FROM_END = 5;

/** Options: those of a transport, `hostKeys`, `lax` (no strict kex) and `wrongGuess`. */
export class Rogue {
  /** Sees each payload before it leaves, and returns the payloads to send in its place. */
  tamper = (payload) => [payload];
  outlet = { sendNow: (payload) => this.#sendForKex(payload), hold() {}, release() {} };
  #options;
  #input = new Input();
  #reader = new PacketReader();
  #writer;
  #strict = false;
  #compressing = false;
  #ended = false;
  #wake;

  constructor(stream, role, options = {}) {
    this.stream = stream;
    this.#options = options;
    const algorithms = { kex: 'curve25519-sha256', ...options.algorithms };
    this.settings = transportSettings(role, { software: 'Rogue', ...options, algorithms });
    this.identity = { role, keys: options.hostKeys ?? [hostKey], knownTypes: [], verify: async () => {} };
    this.#writer = new PacketWriter('minimal', this.settings.random);
    const end = () => {
      this.#ended = true;
      this.#wake?.();
    };
    stream.on('end', end).on('close', end).on('error', end);
    stream.on('data', (chunk) => {
      this.#input.borrow(chunk);
      this.#wake?.();
    });
  }

  get packetsRead() {
    return this.#reader.packets;
  }

  get strictKex() {
    return this.#strict;
  }

  set strictKex(strict) {
    this.#strict = strict && !this.#options.lax;
  }

  useOutgoingKeys({ sealer, compressionOut }) {
    this.#writer.useKeys(sealer, compressionOut, this.#strict);
    this.#writer.startCompression(this.#compressing);
  }

  useIncomingKeys({ opener, compressionIn }) {
    this.#reader.useKeys(opener, compressionIn, this.#strict);
    this.#reader.startCompression(this.#compressing);
  }

  /** An offer is edited in place, so that the exchange hash covers the edit. */
  #sendForKex(payload) {
    if (payload[0] === KexInit.number) {
      const { lax, wrongGuess } = this.#options;
      if (lax) payload.write(payload.toString('latin1').replaceAll('kex-strict', 'kex-sloppy'), 'latin1');
      if (wrongGuess) payload[payload.length - GUESS_FLAG_FROM_END] = 1;
    }
    this.send(payload);
  }

  /** The bytes that would carry these payloads. */
  seal(...payloads) {
    const output = [];
    for (const payload of payloads) this.#writer.write(payload, undefined, output);
    return Buffer.concat(output);
  }

  /** All in one chunk. */
  send(...payloads) {
    const data = this.seal(...payloads.flatMap((payload) => this.tamper(payload)));
    if (this.stream.writable) this.stream.write(data);
  }

  async #until(read) {
    for (;;) {
      const value = read();
      if (value) return value;
      if (this.#ended) throw new Error('The other side closed the stream');
      await new Promise((resolve) => (this.#wake = resolve));
    }
  }

  /** The next message with one of these numbers. Others are dropped, and an unwanted DISCONNECT throws. */
  async expect(...numbers) {
    for (;;) {
      const payload = await this.#until(() => this.#reader.read(this.#input));
      if (numbers.includes(payload[0])) return payload;
      if (payload[0] === Disconnect.number) throw new Error(`Disconnected: ${Disconnect.decode(payload).description}`);
    }
  }

  /** Every message that has arrived and was not taken yet. */
  async drain() {
    await settle();
    const payloads = [];
    for (let payload; (payload = this.#reader.read(this.#input));) payloads.push(payload);
    return payloads;
  }

  async greet() {
    this.stream.write(`${this.settings.version}\r\n`);
    const greeting = new GreetingReader(false);
    this.peerVersion = await this.#until(() => greeting.read(this.#input));
  }

  /** One key exchange, yielding whenever the other side has been given something to act on. */
  async *exchanging(peerOffer) {
    const exchange = new KeyExchange(this);
    const next = () => this.expect(30, 31, 32, 33, 34);
    exchange.sendOffer();
    yield;
    if (this.#options.wrongGuess) this.send(Buffer.of(30, 0xff));
    const { family } = exchange.negotiate(peerOffer ?? (await this.expect(KexInit.number))).kex.algorithm;
    const { method } = exchange;
    if (this.identity.role === 'client') {
      if (family === 'group-exchange') {
        yield method.requestGroup();
        method.takeGroup(await next());
      }
      yield family === 'rsa' ? method.sendSecret(await next()) : await method.offerShare();
      await method.finish(await next());
    } else if (family === 'rsa') {
      yield await method.offerTransientKey();
      yield await method.finish(await next());
    } else {
      if (family === 'group-exchange') yield method.offerGroup(await next());
      yield await method.answerShare(await next());
    }
    exchange.sendNewKeys();
    exchange.takeNewKeys(await this.expect(NewKeysMessage.number));
    yield;
  }

  async exchange(peerOffer) {
    for await (const _ of this.exchanging(peerOffer));
  }

  async startService() {
    const service = 'ssh-userauth';
    if (this.identity.role === 'client') {
      this.send(ServiceRequest.encode({ service }));
      await this.expect(ServiceAccept.number);
    } else {
      await this.expect(ServiceRequest.number);
      this.send(ServiceAccept.encode({ service }));
    }
  }

  /** Up to where the first authentication request is due. */
  async reachAuth() {
    await this.greet();
    await this.exchange();
    await this.startService();
  }

  /** A signed request. `name` and `blob` are what it claims, and `sign` makes its signature. */
  keyRequest(key = userKey, claims = {}) {
    const {
      user = 'alice',
      name = key.publicKey.type,
      blob = key.publicKey.blob,
      sessionId = this.session.id,
    } = claims;
    const { sign = (data) => algorithm(name).sign(key, data), boundTo } = claims;
    const fields = new Writer().boolean(true).text(name).bytes(blob);
    if (boundTo) fields.bytes(boundTo.blob);
    const request = authRequest(user, boundTo ? 'publickey-hostbound-v00@openssh.com' : 'publickey', fields.finish());
    return withSignature(request, sign(signedData(sessionId, request)));
  }

  async finishLogin() {
    if (this.identity.role === 'client') {
      this.send(this.keyRequest());
      await this.expect(AuthSuccess.number);
    } else {
      await this.expect(AuthRequest.number);
      this.send(AuthSuccess.encode({}));
    }
    this.#compressing = true;
    this.#reader.startCompression(true);
    this.#writer.startCompression(true);
    await settle();
  }

  async logIn() {
    await this.reachAuth();
    await this.finishLogin();
  }

  /** Opens a channel, and gives the other side's confirmation. */
  async open(fields) {
    this.send(openMessage(fields));
    return OpenConfirmation.decode(await this.expect(OpenConfirmation.number));
  }
}

export const openMessage = (fields) =>
  Open.encode({ type: 'session', sender: 7, window: 2 ** 20, maxPacket: 32_768, data: NOTHING, ...fields });

export const passwordRequest = (password, user = 'alice') =>
  authRequest(user, 'password', new Writer().boolean(false).text(password).finish());

export const keyQuery = ({ publicKey }, user = 'alice') =>
  authRequest(user, 'publickey', new Writer().boolean(false).text(publicKey.type).bytes(publicKey.blob).finish());

export const interactiveRequest = () => authRequest('alice', 'keyboard-interactive', Buffer.alloc(8));

/** Our side in `role`, facing a rogue. Gives `{ ours, rogue }`, with nothing sent yet. */
export function facingRogue(t, role, options, rogueOptions) {
  const [near, far] = streamPair();
  let ours;
  if (role === 'server') {
    ours = serve(near, serverOptions(options));
  } else {
    // Not `connect`, which gives no connection to watch until the login is done.
    const login = new ClientRole({ host: 'test', port: 22 }, clientOptions(options));
    login.ready.catch(() => 'closed tells the cause');
    ours = new Client(near, clientOptions(options), login);
  }
  t?.teardown(() => ours.close());
  return { ours, rogue: new Rogue(far, role === 'server' ? 'client' : 'server', rogueOptions) };
}

/** The error that ended the connection once all that was sent has been dealt with, or undefined if it lives. */
export async function verdictOf(connection) {
  await settle();
  return connection.states.transport === 'closed' ? connection.closed : undefined;
}
