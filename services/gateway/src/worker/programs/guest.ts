import { MessageChannel } from 'node:worker_threads';
import { type Channel, type ChannelReceiver, type IncomingRequest, type SshError, payloads } from '@sallyport/ssh';
import { PortStream } from '../../link/port-stream.ts';
import { Refusal } from '../../link/refusal.ts';
import { END_TERMINAL, type GuestRoute, type GuestStatus, isPortal, TERMINAL_STATUS } from '../../link/sharing.ts';
import type { Activity, Carrier } from '../activity/activity.ts';
import type { ChannelScope } from '../channel-scope.ts';
import type { Scope } from '../scope.ts';
import { FAILED_STATUS, exitWith, tellUser } from '../tell-user.ts';
import { GuestKeys } from '../sharing/guest-keys.ts';
import { GuestScreen } from '../sharing/guest-screen.ts';
import { GuestStream, type Shown, type TerminalStatus, type ToGuest, type ToHost } from '../sharing/guest-stream.ts';

/** With this much waiting for the guest's client, the rest waits here, where it can be skipped. */
const MAX_UNSENT_BYTES = 64 * 1024;
/** The owner's worker learns of progress in steps of this weight. */
const REPORT_BYTES = 64 * 1024;
/** Of output that is filtered before the worker's other sessions get a turn. */
const SLICE_BYTES = 64 * 1024;
const PULSE_MS = 3000;
/** How long a guest who leaves waits for their last keys to be taken. */
const LEAVING_MS = 1000;
/** How long a notice covers a full-screen program. */
const NOTICE_MS = 5000;
/** From a window's last change until its picture is mended. It bounds how often a guest has the screen made. */
const SETTLE_MS = 250;

/** A page draws no smaller screen, or an owner could hide everything by claiming a window of one cell. */
const MIN_PAGE = { cols: 40, rows: 10 };
/** What programs assume of a window that has no size. */
const USUAL_SIZE = { cols: 80, rows: 24 };
/** Of the command, so that a status fits a packet. The notice has all of it. */
const MAX_ABOUT_LENGTH = 16_384;

const pageSize = ({ cols, rows }: TerminalStatus): GuestScreen['size'] => ({
  cols: Math.max(cols || USUAL_SIZE.cols, MIN_PAGE.cols),
  rows: Math.max(rows || USUAL_SIZE.rows, MIN_PAGE.rows),
});

function shortened(about: string): string {
  const more = about.length - MAX_ABOUT_LENGTH;
  return more > 0 ? `${about.slice(0, MAX_ABOUT_LENGTH)}… and ${more} more characters` : about;
}

interface Waiting {
  readonly content: Buffer | Shown;
  readonly weight: number;
}

/** A channel that shows another session's terminal, and may type there. */
class GuestProgram implements Carrier, ChannelReceiver {
  readonly channel: Channel;
  readonly #scope: Scope;
  readonly #activity: Activity;
  readonly #route: GuestRoute;
  readonly #stream: GuestStream<ToHost, ToGuest>;
  readonly #screen: GuestScreen;
  readonly #keys: GuestKeys;
  readonly #role: Pick<GuestStatus, 'mayType' | 'isModerator'>;
  readonly #isPortal: boolean;
  /** Bounded by what the owner's worker sends without a report. */
  #waiting: Waiting[] = [];
  #next = 0;
  #unreported = 0;
  #isResting = false;
  #owesReady = false;
  #status: TerminalStatus | undefined;
  #isGreeted = false;
  #kept: string | undefined;
  #hasToldAbout = false;
  #pulse: unknown;
  #redrawing: unknown;
  /** Of keys that were sent, and have yet to reach the target. */
  #untyped = 0;
  #isLeaving = false;
  #isOver = false;

  constructor(scope: Scope, activity: Activity, channel: Channel, route: GuestRoute, size: GuestScreen['size']) {
    const { port1, port2 } = new MessageChannel();
    const { guest } = route;
    this.channel = channel;
    this.#scope = scope;
    this.#activity = activity;
    this.#route = route;
    this.#role = { mayType: guest.mode === 'join', isModerator: guest.moderates.length > 0 };
    this.#isPortal = isPortal(scope.inbound.kex!.peerVersion);
    this.#screen = new GuestScreen(size, this.#role.mayType);
    this.#keys = new GuestKeys(this.#role);
    this.#stream = new GuestStream(new PortStream(port1), {
      take: (content, weight) => this.#take(content, weight),
      closed: (error) =>
        this.#stop(error instanceof Refusal ? error.message : 'the connection to the terminal was lost'),
    });
    scope.worker.supervisor.give('joinTerminal', scope.id, activity.number, port2);
    this.#stream.send({ type: 'hello', guest });
    this.#beat();
  }

  /** A moderator counts as present only while their own client answers. */
  #beat(): void {
    if (this.#isOver) return;
    this.#stream.send({ type: 'alive' });
    this.#pulse = this.#scope.worker.clock.setTimeout(() => {
      if (this.#role.isModerator) this.#scope.run(this.#scope.inbound.ping().then(() => this.#beat()));
      else this.#beat();
    }, PULSE_MS);
  }

  #take(content: Buffer | ToGuest, weight: number): void {
    if (this.#isOver) return;
    if (!Buffer.isBuffer(content) && content.type === 'notice' && content.isKept) this.#kept = content.text;
    if (Buffer.isBuffer(content) || content.type === 'status' || content.type === 'notice' || content.type === 'redraw')
      this.#waiting.push({ content, weight });
    else if (content.type === 'typed') this.#typed(content.bytes);
    else if (content.type === 'end')
      return content.isPutOut ? this.#stop(content.reason) : this.#finish(content.reason);
    else if (content.type === 'skip') {
      this.#waiting = [];
      this.#next = this.#unreported = 0;
      this.#owesReady = true;
    }
    this.sent();
  }

  /** Shows what waits, as far as the guest's client takes it. */
  sent(): void {
    if (this.#isOver || this.#isResting) return;
    let slice = 0;
    while (this.#next < this.#waiting.length && this.channel.queuedBytes < MAX_UNSENT_BYTES && slice < SLICE_BYTES) {
      const { content, weight } = this.#waiting[this.#next++]!;
      slice += weight;
      this.#show(content);
    }
    if (this.#next * 2 >= this.#waiting.length) [this.#waiting, this.#next] = [this.#waiting.slice(this.#next), 0];
    if (slice >= SLICE_BYTES) {
      this.#isResting = true;
      setImmediate(() => ((this.#isResting = false), this.sent()));
    }
    this.#report(slice);
  }

  #report(weight: number): void {
    this.#unreported += weight;
    if (this.#unreported >= REPORT_BYTES) {
      this.#stream.send({ type: 'taken', weight: this.#unreported });
      this.#unreported = 0;
    }
    if (!this.#owesReady || this.channel.queuedBytes > 0) return;
    this.#owesReady = false;
    this.#stream.send({ type: 'ready' });
  }

  #show(content: Buffer | Shown): void {
    if (Buffer.isBuffer(content)) {
      this.#activity.count(0, content.length);
      this.#write(this.#screen.output(content));
    } else if (content.type === 'redraw') this.#write(this.#screen.clear());
    else if (content.type === 'notice') this.#notice(content.text);
    else this.#takeStatus(content.status);
  }

  #write(bytes: Buffer): void {
    if (bytes.length > 0) this.channel.send(bytes);
  }

  #notice(text: string): void {
    this.#write(this.#screen.notice(text));
    // While the terminal stands still or the window is too small, the notice is what explains the picture.
    this.#redrawAfter(NOTICE_MS, () => this.#screen.isCovered && this.#status?.state === 'running' && this.#fits);
  }

  /** Asks for the screen anew, once the client has taken all before it. A later call replaces this one. */
  #redrawAfter(delayMs: number, isNeeded: () => boolean): void {
    const { clock } = this.#scope.worker;
    clock.clearTimeout(this.#redrawing);
    this.#redrawing = clock.setTimeout(() => {
      if (this.channel.queuedBytes > 0) this.#redrawAfter(delayMs, isNeeded);
      else if (isNeeded()) this.#stream.send({ type: 'redraw' });
    }, delayMs);
  }

  get #fits(): boolean {
    const [own, theirs] = [this.#screen.size, this.#status];
    return !theirs || this.#isPortal || own.cols === 0 || (theirs.cols <= own.cols && theirs.rows <= own.rows);
  }

  #resize(size: GuestScreen['size']): void {
    const didFit = this.#fits;
    this.#screen.size = size;
    if (!didFit) this.#redrawAfter(SETTLE_MS, () => this.#fits);
  }

  #takeStatus(status: TerminalStatus): void {
    const before = this.#status;
    this.#status = status;
    if (this.#isPortal) return this.#tellPage(status);
    // The first comes before the screen.
    if (!before) return;
    const isResized = before.cols !== status.cols || before.rows !== status.rows;
    if (!this.#isGreeted) this.#notice(this.#help);
    if (!this.#isGreeted || isResized) this.#checkSize(status);
    this.#isGreeted = true;
  }

  /** A page takes the size that it is told, so notices must be folded for that. */
  #tellPage(status: TerminalStatus): void {
    const { owner, target, login } = this.#route.terminal;
    const size = (this.#screen.size = pageSize(status));
    const about = this.#hasToldAbout ? undefined : this.#kept && shortened(this.#kept);
    this.#hasToldAbout = this.#kept !== undefined;
    const whole: GuestStatus = { ...status, ...size, owner, target, login, ...this.#role, about };
    this.channel.notify(TERMINAL_STATUS, Buffer.from(JSON.stringify(whole)));
  }

  #checkSize({ cols, rows }: TerminalStatus): void {
    const own = this.#screen.size;
    if (this.#fits) return;
    this.#notice(`their terminal is ${cols}x${rows} and yours ${own.cols}x${own.rows}: enlarge it for a true picture`);
  }

  get #help(): string {
    const { terminal, whyNoTyping } = this.#route;
    const { mayType, isModerator } = this.#role;
    const doing = isModerator ? 'you moderate' : mayType ? 'you have joined' : 'you watch';
    const keys = [mayType ? 'Ctrl-] q leaves' : 'q leaves', isModerator ? 'Ctrl-] k ends the session' : []].flat();
    const typing = isModerator && !mayType ? ` You cannot type${whyNoTyping ? `: ${whyNoTyping}` : ''}.` : '';
    return `${doing} ${terminal.owner} as ${terminal.login}@${terminal.target}. ${keys.join(', ')}.${typing}`;
  }

  data(data: Buffer): void {
    if (this.#isOver || this.#isLeaving) return this.channel.release(data.length);
    const { keys, order } = this.#keys.read(data);
    // The rest of the window comes back as the target takes the keys. A held escape key may make them one more.
    this.channel.release(Math.max(0, data.length - keys.length));
    if (keys.length > 0) this.#activity.count(keys.length, 0);
    this.#stream.sendPayload(keys);
    this.#untyped += keys.length;
    if (order === 'leave') this.#leave();
    else if (order === 'end') this.#stream.send({ type: 'terminate' });
    else if (order === 'help' && this.channel.queuedBytes < MAX_UNSENT_BYTES) this.#showHelp();
  }

  #showHelp(): void {
    if (this.#kept) this.#notice(this.#kept);
    this.#notice(this.#help);
  }

  #typed(bytes: number): void {
    this.#untyped -= bytes;
    this.channel.release(bytes);
    if (this.#isLeaving && this.#untyped === 0) this.#leave();
  }

  #leave(): void {
    const wasLeaving = this.#isLeaving;
    this.#isLeaving = true;
    if (wasLeaving || this.#untyped === 0) this.#close('left by the guest', 'you have left');
    else this.#scope.worker.clock.setTimeout(() => this.#leave(), LEAVING_MS);
  }

  /** A guest without input goes on watching. */
  eof(): void {}

  request({ type, data, reply }: IncomingRequest): void {
    const ends = type === END_TERMINAL && this.#role.isModerator;
    if (ends) this.#stream.send({ type: 'terminate' });
    if (type === 'window-change') {
      const { columns: cols, rows } = payloads[type].decode(data);
      this.#resize({ cols, rows });
    }
    reply(ends || type === 'window-change');
  }

  close(error?: SshError): void {
    if (this.#disconnect())
      this.#activity.send({ type: 'end', reason: error ? 'the user disconnected' : 'closed by the user' });
  }

  /** The terminal has ended, and the guest gets its last output. */
  #finish(reason: string): void {
    for (const { content } of this.#waiting.slice(this.#next)) this.#show(content);
    this.#close(`the terminal ended: ${reason}`, `the terminal has ended: ${reason}`);
  }

  #close(reason: string, words: string): void {
    if (this.#isOver) return;
    this.#part(words, 0);
    this.#activity.send({ type: 'end', reason });
  }

  #stop(reason: string): void {
    if (!this.#isOver) this.#activity.send({ type: 'stop', reason });
  }

  abort(reason: string): void {
    this.#part(this.#status ? `you are out of the terminal: ${reason}` : reason, FAILED_STATUS);
  }

  #part(words: string, status: number): void {
    if (!this.#disconnect()) return;
    this.#write(this.#screen.reset());
    tellUser(this.channel, words, true);
    exitWith(this.channel, status);
  }

  /** Gives whether it was still connected. */
  #disconnect(): boolean {
    if (this.#isOver) return false;
    this.#isOver = true;
    this.#waiting = [];
    for (const timer of [this.#pulse, this.#redrawing]) this.#scope.worker.clock.clearTimeout(timer);
    this.#stream.close();
    return true;
  }
}

/** Has the supervisor allow what a command has found. `seated` gets the receiver for the guest's channel. */
export async function enterTerminal(
  { scope, activities }: ChannelScope,
  { near, command, size }: { near: Channel; command: number; size: GuestScreen['size'] },
  seated: (receiver: ChannelReceiver) => void,
): Promise<void> {
  const route = await scope.ask('routeGuest', command);
  const activity = activities.open(route.guest.channel, 'guest');
  const guest = new GuestProgram(scope, activity, near, route, size);
  void activity.run(guest);
  seated(guest);
}
