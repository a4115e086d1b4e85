import type { Awaitable } from '../awaitable.ts';
import { ProtocolError } from '../errors.ts';
import { positive } from '../transport/settings.ts';
import type { Multiplexer } from './multiplexer.ts';

export const KEEPALIVE = 'keepalive@openssh.com';

const DEFAULT_MAX_MISSED = 3;
/** Beyond these, a probe asks for a reply only after one was missed, so that a peer which gives none costs no memory. */
const MAX_UNANSWERED_PROBES = 64;
const NO_DATA = Buffer.alloc(0);

export interface KeepaliveOptions {
  /** The peer is probed after each such time of silence, in milliseconds. */
  readonly interval: number;
  /** The unanswered probes in a row that end the connection. Default: 3. */
  readonly maxMissed?: number;
  /** Asked about each unanswered probe, which does not count if it gives true. `hasAnswered` is of earlier probes. */
  excuse?(peer: { readonly version: string; readonly hasAnswered: boolean }): Awaitable<boolean>;
}

export function checkKeepalive({ interval, maxMissed = DEFAULT_MAX_MISSED }: KeepaliveOptions): void {
  positive('keepalive.interval', interval);
  positive('keepalive.maxMissed', maxMissed);
}

/** Ends a connection whose peer has fallen silent. Any packet proves life, and so does the refusal of a probe. */
export class Keepalive {
  readonly #multiplexer: Multiplexer;
  readonly #options: KeepaliveOptions;
  #timer: unknown;
  #hasAnswered = false;
  #unanswered = 0;
  #neverReplies = false;

  constructor(multiplexer: Multiplexer, options: KeepaliveOptions) {
    this.#multiplexer = multiplexer;
    this.#options = options;
    this.#watch(0);
  }

  stop(): void {
    this.#multiplexer.transport.settings.clock.clearTimeout(this.#timer);
  }

  /** `probes` have been sent since the last sign of life. */
  #watch(probes: number): void {
    const { transport } = this.#multiplexer;
    const { interval, excuse } = this.#options;
    const before = transport.packetsRead;
    const judge = (isExcused: boolean | undefined): void => {
      if (transport.isClosed) return;
      if (transport.packetsRead !== before) return this.#watch(0);
      if (isExcused === true && !this.#hasAnswered) this.#expectNoReplies();
      this.#probe(isExcused === true ? 0 : probes);
    };
    const check = (): Awaitable<void> => {
      const isMissed = probes > 0 && transport.packetsRead === before;
      const answer = isMissed && excuse?.({ version: transport.peerVersion, hasAnswered: this.#hasAnswered });
      return answer instanceof Promise ? answer.then(judge) : judge(answer);
    };
    this.#timer = transport.settings.clock.setTimeout(() => transport.guard(check), interval);
  }

  /** Replies have no ids, so a probe that the peer has ignored would take the reply to the next request. */
  #expectNoReplies(): void {
    if (!this.#neverReplies) this.#multiplexer.forgetRequests(this.#unanswered);
    this.#neverReplies = true;
  }

  #probe(missed: number): void {
    if (missed >= (this.#options.maxMissed ?? DEFAULT_MAX_MISSED)) {
      throw new ProtocolError('KEEPALIVE_TIMEOUT', `The peer did not answer ${missed} keepalives`, 'connection-lost');
    }
    this.#watch(missed + 1);
    if (missed === 0 && (this.#neverReplies || this.#unanswered >= MAX_UNANSWERED_PROBES))
      return this.#multiplexer.notify(KEEPALIVE, NO_DATA);
    this.#unanswered++;
    this.#multiplexer.request(KEEPALIVE, NO_DATA).then(
      () => {
        this.#hasAnswered = true;
        this.#neverReplies = false;
        this.#unanswered--;
      },
      () => this.#unanswered--,
    );
  }
}
