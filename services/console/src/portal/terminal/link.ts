// The page's end of a terminal's WebSocket.
import type {
  Ending,
  GatewayMessage,
  GuestView,
  OwnerView,
  LoginQuestion,
  Opening,
  PageMessage,
} from '@sallyport/admin';
import type { TerminalOffer } from '@sallyport/admin';
import { call } from '../../api/client.ts';
import { announce } from '../../ui/toast.tsx';
import type { Place } from './address.tsx';
import type { Screen } from './screen.ts';

const ROUTE = '/v1/me/terminal';
const LANES = { terminal: 0, files: 1 };
const MAX_FRAME_BYTES = 32 * 1024;
/** Output is acknowledged in parts of this size, so that an echo costs no message. */
const ACK_BYTES = 16 * 1024;
/** Pasted text that waits for the target. */
const MAX_WAITING_INPUT_BYTES = 16 * 1024 * 1024;
/** The gateway pings every 2 seconds. */
const SILENCE_MS = 60_000;

export interface LinkState {
  readonly phase: 'connecting' | 'open' | 'closed';
  readonly question?: (LoginQuestion & { readonly isRepeated: boolean }) | undefined;
  /** Its id in the audit. */
  readonly session?: string;
  readonly guest?: GuestView;
  readonly shared?: OwnerView;
  readonly ending?: Ending;
}

/** A browser does not say why an upgrade failed, so this asks again without one. */
async function whyNotOpened(): Promise<string> {
  try {
    if (!(await call<TerminalOffer>('GET', ROUTE)).enabled) return 'This gateway has no terminal in the browser';
    return 'The WebSocket was refused. A proxy may not pass WebSockets on, or this address is not portal.publicUrl';
  } catch (error) {
    return (error as Error).message;
  }
}

export class GatewayLink {
  state: LinkState = { phase: 'connecting' };
  /** Takes what the gateway sends in the lane for files. */
  onFiles: ((bytes: Uint8Array) => void) | undefined;
  readonly #socket: WebSocket;
  readonly #screen: Screen;
  readonly #onChange: (state: LinkState) => void;
  readonly #waiting: Uint8Array[] = [];
  #waitingBytes = 0;
  #credit = 0;
  #unacknowledged = 0;
  #lastQuestion: string | undefined;
  #invited: ((problem: string | undefined) => void) | undefined;
  #silence: ReturnType<typeof setTimeout> | undefined;

  constructor(place: Place, screen: Screen, onChange: (state: LinkState) => void) {
    this.#screen = screen;
    this.#onChange = onChange;
    const socket = (this.#socket = new WebSocket(location.origin.replace(/^http/, 'ws') + ROUTE));
    let hasOpened = false;
    socket.binaryType = 'arraybuffer';
    socket.addEventListener('open', () => {
      hasOpened = true;
      this.#send({ type: 'id' in place ? 'enter' : 'open', ...place, ...screen.size } as Opening);
    });
    socket.addEventListener('message', ({ data }: MessageEvent<string | ArrayBuffer>) => {
      if (typeof data === 'string') this.#take(JSON.parse(data) as GatewayMessage);
      else this.#takeData(new Uint8Array(data));
    });
    socket.addEventListener('close', async () => {
      if (this.state.phase === 'closed') return;
      this.close({ reason: hasOpened ? 'The connection to the gateway was lost' : await whyNotOpened() });
    });
    screen.onInput = (bytes) => this.#type(bytes);
    screen.onResize = ({ cols, rows }) => this.#send({ type: 'resize', cols, rows });
  }

  #change(change: Partial<LinkState>): void {
    if (this.state.phase !== 'closed') this.#onChange((this.state = { ...this.state, ...change }));
  }

  #send(message: PageMessage): void {
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }

  #sendData(lane: number, bytes: Uint8Array): void {
    const frame = new Uint8Array(1 + bytes.length);
    frame[0] = lane;
    frame.set(bytes, 1);
    if (this.#socket.readyState === WebSocket.OPEN) this.#socket.send(frame);
  }

  #take(message: GatewayMessage): void {
    switch (message.type) {
      case 'ping':
        clearTimeout(this.#silence);
        this.#silence = setTimeout(() => this.close({ reason: 'The gateway stopped answering' }), SILENCE_MS);
        // Not from a timer, since a browser slows those in a background tab.
        return this.#send({ type: 'pong' });
      case 'banner':
        return this.#screen.say(message.text);
      case 'question': {
        const isRepeated = this.#lastQuestion === (this.#lastQuestion = JSON.stringify(message));
        return this.#change({ question: { ...message, isRepeated } });
      }
      case 'ready':
        this.#change({ phase: 'open', session: message.session });
        return this.#flush(message.inputBytes);
      case 'taken':
        return this.#flush(message.bytes);
      case 'status':
        this.#screen.takeOwnersSize(message.status);
        return this.#change({ guest: { ...this.state.guest, ...message.status } });
      case 'shared':
        return this.#change({ shared: message.status });
      case 'invited':
        return this.#invited?.(message.problem);
      case 'closed':
        return this.close(message);
    }
  }

  #takeData(frame: Uint8Array): void {
    const bytes = frame.subarray(1);
    if (frame[0] === LANES.files) return this.onFiles?.(bytes);
    this.#screen.write(bytes, () => {
      this.#unacknowledged += bytes.length;
      if (this.#unacknowledged < ACK_BYTES) return;
      this.#send({ type: 'ack', bytes: this.#unacknowledged });
      this.#unacknowledged = 0;
    });
  }

  /** Keys before the terminal is open are dropped: they may be the answer to a question, meant for its form. */
  #type(bytes: Uint8Array): void {
    if (this.state.phase !== 'open' || this.state.guest?.mayType === false || bytes.length === 0) return;
    if (this.#waitingBytes + bytes.length > MAX_WAITING_INPUT_BYTES) {
      return announce(`Nothing was pasted: at most ${MAX_WAITING_INPUT_BYTES / 2 ** 20} MiB may wait for the target`);
    }
    this.#waiting.push(bytes);
    this.#waitingBytes += bytes.length;
    this.#flush(0);
  }

  #flush(credit: number): void {
    this.#credit += credit;
    for (let first; this.#credit > 0 && (first = this.#waiting.shift());) {
      const count = Math.min(first.length, this.#credit, MAX_FRAME_BYTES);
      this.#sendData(LANES.terminal, first.subarray(0, count));
      this.#credit -= count;
      this.#waitingBytes -= count;
      if (count < first.length) this.#waiting.unshift(first.subarray(count));
    }
  }

  sendFiles(bytes: Uint8Array): void {
    this.#sendData(LANES.files, bytes);
  }

  answer(answers: string[]): void {
    this.#send({ type: 'answers', answers });
    this.#change({ question: undefined });
  }

  invite(order: Omit<Extract<PageMessage, { type: 'invite' }>, 'type'>): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#invited = (problem) => (problem === undefined ? resolve() : reject(new Error(problem)));
      if (this.state.phase === 'open') this.#send({ type: 'invite', ...order });
      else this.#invited('The terminal is not open');
    });
  }

  /** For a moderator. */
  endForAll(): void {
    this.#send({ type: 'end' });
  }

  close(ending: Ending): void {
    clearTimeout(this.#silence);
    this.#change({ phase: 'closed', question: undefined, ending });
    this.#invited?.('The terminal has ended');
    this.#socket.close();
  }
}
