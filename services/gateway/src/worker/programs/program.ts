import type { Channel, ChannelReceiver, IncomingChannel, IncomingRequest } from '@sallyport/ssh';
import { ChannelOpenError, payloads } from '@sallyport/ssh';
import type { Actor } from 'xstate';
import type { MenuEntry, Program } from '../../link/protocol.ts';
import { Refusal, refusalOf } from '../../link/refusal.ts';
import type { ChannelScope } from '../channel-scope.ts';
import { AgentNeeded, type Upstream } from '../upstream/upstream.ts';
import { type ProgramRequest, programMachine } from './machine.ts';
import { Menu, listTargets } from './menu.ts';
import { type Receivers, Switch, dropping } from './receivers.ts';
import { tellUser } from './running.ts';
import { type Setting, Settings, settingOf } from './settings.ts';
import { startProgram } from './start.ts';
import { type TargetChannel, openOnTarget } from './target-channel.ts';

/** Input before the program is bounded by the window. This bounds the number of its pieces. */
const MAX_EARLY_PIECES = 1024;
/** What `ssh` itself exits with when it cannot run a command. */
const FAILED_STATUS = 255;
/**
 * OpenSSH hides why a channel was refused when it is quiet or shares a connection. dbclient always does, and exits with
 * 0. Both show standard error.
 */
const HIDES_REFUSALS = /OpenSSH|dropbear/;
const MENU_SHELL = { program: { kind: 'shell' }, wantReply: false, reply: () => undefined } as const;

type Opening =
  | { readonly as: 'linked'; readonly target: TargetChannel }
  | { readonly as: 'refused'; readonly refusal: Refusal }
  | { readonly as: 'unlinked' };

function programOf({ type, data }: IncomingRequest): Program | undefined {
  // A copy, since a view would take all the memory behind it to the supervisor.
  if (type === 'exec') return { kind: 'exec', command: new Uint8Array(payloads.exec.decode(data).command) };
  if (type === 'subsystem') return { kind: 'subsystem', name: payloads.subsystem.decode(data).name };
  return type === 'shell' ? { kind: 'shell' } : undefined;
}

/** The work behind a program's machine. Until a state sets another, it is the receiver of the user's channel too. */
export class SessionChannel implements ChannelReceiver {
  readonly #channels: ChannelScope;
  readonly #near: Channel;
  readonly #opening: Opening;
  readonly #settings: Settings;
  readonly #fromUser: Switch;
  readonly #actor: Actor<typeof programMachine>;
  /** From `setup` or the end of `linking` on. */
  #target: (TargetChannel & { readonly from: Switch }) | undefined;
  /** Made for the menu's choice, and closed with this channel. */
  #ownUpstream: Upstream | undefined;
  /** The user's input, which waits for the menu or the program. */
  #early = { pieces: [] as Buffer[], isComplete: false };

  constructor(channels: ChannelScope, near: Channel, opening: Opening, onClose: () => void) {
    this.#channels = channels;
    this.#near = near;
    this.#opening = opening;
    this.#settings = new Settings(channels);
    this.#fromUser = new Switch(this, onClose);
    this.#actor = channels.scope.spawn(programMachine, this).start();
    if (opening.as === 'linked') this.#attach(opening.target);
    near.receive(this.#fromUser);
  }

  #attach({ upstream, far }: TargetChannel): void {
    const { target } = upstream.account;
    const idle = dropping(far, (error) => {
      const how = error ? `the connection to ${target} was lost` : `${target} closed the channel`;
      this.#actor.send({ type: 'exit', reason: upstream.stopReason ?? how });
    });
    // Bound, since a closure would keep all of this object for as long as the program runs.
    const from = new Switch(idle, this.#ownUpstream && upstream.send.bind(upstream, { type: 'close' }));
    this.#target = { upstream, far, from };
    far.receive(from);
  }

  data(data: Buffer): void {
    const early = this.#early;
    if (early.pieces.push(data) > MAX_EARLY_PIECES) early.pieces = [Buffer.concat(early.pieces)];
  }

  eof(): void {
    this.#early.isComplete = true;
  }

  request(request: IncomingRequest): void {
    const [setting, program] = [settingOf(request), programOf(request)];
    if (setting) this.#actor.send({ type: 'set', setting });
    else if (program) this.#actor.send({ type: 'run', request: { ...request, program } });
    else request.reply(false);
  }

  close(): void {
    this.#actor.send({ type: 'userClosed' });
  }

  /** Hands the input that has waited to the receiver of the new state. */
  #replayInput(): void {
    const { pieces, isComplete } = this.#early;
    this.#early = { pieces: [], isComplete: false };
    for (const data of pieces) this.#fromUser.data(data, false);
    if (isComplete) this.#fromUser.eof();
  }

  /** The user's next event waits until the work is done. */
  #inOrder(work: () => Promise<void>): void {
    this.#near.pause();
    this.#channels.scope.run(work().finally(() => this.#near.resume()));
  }

  /** Runs a step towards a program. If it is refused, the user is told why, and may ask for another. */
  #attempt({ wantReply, reply }: ProgramRequest, step: () => Promise<void>): void {
    this.#inOrder(() =>
      step().catch(async (error) => {
        const reason = refusalOf(error).message;
        if (!wantReply) return this.#actor.send({ type: 'exit', reason });
        this.#actor.send({ type: 'denied' });
        // `ssh` exits as soon as it reads the failure. One round trip gives it time to print the reason first.
        tellUser(this.#near, reason, this.#settings.terminal !== undefined);
        await this.#near.request('keepalive@openssh.com');
        reply(false);
      }),
    );
  }

  get origin(): Opening['as'] {
    return this.#opening.as;
  }

  get hasTarget(): boolean {
    return this.#channels.scope.wanted !== undefined;
  }

  keepSetting(setting: Setting): void {
    setting.reply(this.#settings.keep(setting));
  }

  applySetting(setting: Setting): void {
    this.#inOrder(async () => setting.reply(await this.#settings.apply(this.#target!, setting)));
  }

  refuse(request: ProgramRequest): void {
    this.#attempt(request, () => Promise.reject((this.#opening as { refusal: Refusal }).refusal));
  }

  listTargets(request: ProgramRequest): void {
    this.#attempt(request, async () => {
      const entries = await this.#channels.scope.ask('listTargets', request.program);
      request.reply(true);
      if (!this.#settings.terminal) {
        this.#near.send(Buffer.from(listTargets(entries)));
        return this.#actor.send({ type: 'exit' });
      }
      this.#actor.send({ type: 'listed', entries });
      this.#replayInput();
    });
  }

  showMenu(entries: readonly MenuEntry[]): void {
    const menu = new Menu(this.#near, entries, this.#settings.terminal!);
    this.#fromUser.to = {
      data: (data) => {
        const choice = menu.input(data);
        if (choice === 'leave') this.#actor.send({ type: 'exit' });
        if (typeof choice !== 'object') return;
        this.data(choice.typedAhead);
        this.#actor.send({ type: 'chosen', request: { ...MENU_SHELL, chosen: choice.account } });
      },
      request: (request) => {
        const size = request.type === 'window-change' ? settingOf(request) : undefined;
        if (size?.kind !== 'size') return request.reply(false);
        this.keepSetting(size);
        menu.resize(size.cols, size.rows);
      },
      sent: () => menu.draw(),
      eof: () => this.#actor.send({ type: 'exit' }),
      close: () => this.close(),
    };
  }

  hideMenu(): void {
    this.#fromUser.to = this;
    Menu.hide(this.#near);
  }

  link(request: ProgramRequest): void {
    const { upstreams } = this.#channels;
    this.#attempt(request, async () => {
      this.#ownUpstream = request.chosen && upstreams.open(request.chosen);
      this.#attach(await openOnTarget(await (this.#ownUpstream?.ready ?? upstreams.shared())));
      await this.#settings.replay(this.#target!);
      this.#actor.send({ type: 'linked', request });
    });
  }

  start(request: ProgramRequest): void {
    const parts = { near: this.#near, target: this.#target!, settings: this.#settings };
    this.#attempt(request, () =>
      startProgram(this.#channels, parts, request, (receivers) => {
        this.#actor.send({ type: 'started', receivers });
        this.#replayInput();
      }),
    );
  }

  relay([near, far]: Receivers): void {
    this.#fromUser.to = near;
    this.#target!.from.to = far;
  }

  exit(reason: string | undefined): void {
    const near = this.#near;
    if (reason !== undefined) tellUser(near, reason, this.#settings.terminal !== undefined);
    near.notify('exit-status', payloads['exit-status'].encode({ code: reason === undefined ? 0 : FAILED_STATUS }));
    near.eof();
    near.close();
  }

  release(): void {
    this.#fromUser.to = dropping(this.#near);
    this.#target?.far.abort();
    this.#ownUpstream?.send({ type: 'close' });
  }
}

/** A target's refusal of the channel is passed on as it is. */
async function tryTarget({ scope, upstreams }: ChannelScope): Promise<Opening> {
  try {
    return scope.wanted ? { as: 'linked', target: await openOnTarget(await upstreams.shared()) } : { as: 'unlinked' };
  } catch (error) {
    if (error instanceof AgentNeeded) return { as: 'unlinked' };
    if (error instanceof ChannelOpenError || !HIDES_REFUSALS.test(scope.inbound.kex!.peerVersion)) throw error;
    return { as: 'refused', refusal: refusalOf(error) };
  }
}

/** Resolves when the channel has closed. */
export async function openSessionChannel(channels: ChannelScope, open: IncomingChannel): Promise<void> {
  const opening = await tryTarget(channels);
  const near = open.accept();
  return new Promise((closed) => void new SessionChannel(channels, near, opening, closed));
}
