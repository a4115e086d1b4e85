import type { Challenge, Channel, ChannelReceiver, IncomingRequest } from '@sallyport/ssh';
import { payloads } from '@sallyport/ssh';
import type { Actor } from 'xstate';
import type { MenuPage, MenuQuery, Program } from '../../link/protocol.ts';
import { type Refusal, refusalOf } from '../../link/refusal.ts';
import type { ChannelScope } from '../channel-scope.ts';
import { enterTerminal } from './guest.ts';
import { FAILED_STATUS, exitWith, tellUser } from '../tell-user.ts';
import type { Upstream } from '../upstream/upstream.ts';
import type { SessionSlot } from '../upstream/upstreams.ts';
import { GatewayCommand, INTERRUPTED_STATUS, interrupts } from './command.ts';
import { Early, EarlyOutput } from './early.ts';
import { type ProgramRequest, programMachine } from './machine.ts';
import { Menu } from './menu.ts';
import { menuReceiver } from './menu-receiver.ts';
import { ModeratedWait } from './moderated.ts';
import { TargetListing } from './target-listing.ts';
import { type Receivers, Switch, dropping } from './receivers.ts';
import { type Setting, Settings, settingOf } from './settings.ts';
import { type GrantedProgram, type StartParts, grantProgram, startProgram } from './start.ts';
import { TargetChannel } from './target-channel.ts';
import { TerminalPrompt, forTerminal } from './terminal-prompt.ts';

const ANSWERED = { wantReply: false, reply: () => undefined } as const;
const MENU_SHELL = { program: { kind: 'shell' }, ...ANSWERED } as const;

export type Opening =
  | { readonly as: 'linked'; readonly slot: SessionSlot }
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
  #target: { readonly channel: TargetChannel; readonly from: Switch } | undefined;
  /** Made for the menu's choice, and closed with this channel. */
  #ownUpstream: Upstream | undefined;
  /** In `signingIn`. A channel that has closed must not be kept until the wait is over. */
  #waitForSignIn: AbortController | undefined;
  /** From `permitting` or `asking` on. */
  #command: GatewayCommand | undefined;
  /** From `awaitingModerators` on. */
  #granted: GrantedProgram | undefined;
  #wait: ModeratedWait | undefined;
  /** The user's input, which waits for the menu or the program. */
  readonly #early = new Early();

  constructor(channels: ChannelScope, near: Channel, opening: Opening, onClose: () => void) {
    this.#channels = channels;
    this.#near = near;
    this.#opening = opening;
    this.#settings = new Settings(channels);
    this.#fromUser = new Switch(this, onClose);
    this.#actor = channels.scope.spawn(programMachine, this).start();
    if (opening.as === 'linked') this.#attach(opening.slot);
    near.receive(this.#fromUser);
  }

  #attach({ upstream, far, done }: SessionSlot): void {
    const { target } = upstream.account;
    const early = new EarlyOutput((error) => {
      const how = error ? `the connection to ${target} was lost` : `${target} closed the channel`;
      this.#actor.send({ type: 'exit', reason: upstream.stopReason ?? how });
    });
    // Bound, since a closure would keep all of this object for as long as the program runs.
    const from = new Switch(early, done ?? (this.#ownUpstream && upstream.send.bind(upstream, { type: 'close' })));
    this.#target = { channel: new TargetChannel(this.#channels.scope, upstream, far, early), from };
    far.receive(from);
  }

  data(data: Buffer): void {
    this.#early.data(data);
  }

  eof(): void {
    this.#early.eof();
  }

  request(request: IncomingRequest): void {
    const [setting, program] = [settingOf(request), programOf(request)];
    if (setting) this.#actor.send({ type: 'set', setting });
    else if (program) this.#actor.send({ type: 'run', request: { ...request, program } });
    else request.reply(false);
  }

  close(): void {
    this.#closeCommand();
    this.#actor.send({ type: 'userClosed' });
  }

  /** The user's next event waits until the work is done. */
  #inOrder(work: () => Promise<void>): void {
    this.#near.pause();
    this.#channels.scope.run(work().finally(() => this.#near.resume()));
  }

  /** Runs a step towards a program. If it is refused, the user is told why, and may ask for another. */
  #attempt(request: ProgramRequest, step: () => Promise<void>): void {
    const { wantReply, reply } = request;
    this.#inOrder(() =>
      step().catch(async (error) => {
        const { message: reason, isLiftable } = refusalOf(error);
        if (isLiftable) return this.#actor.send({ type: 'needsGrant', request });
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

  get awaitsSignIn(): boolean {
    return this.#channels.scope.hold?.link !== undefined;
  }

  isCommand({ program }: ProgramRequest): boolean {
    return program.kind === 'exec' || this.#channels.scope.hold !== undefined;
  }

  /** Standard error reaches the users whose client hides banners. */
  showLink(request: ProgramRequest): void {
    const { scope } = this.#channels;
    this.#show(`sallyport: waiting until you have signed in at ${scope.hold!.link}\n`);
    this.#fromUser.to = this.#whileWaiting();
    this.#waitForSignIn = new AbortController();
    void scope.released(this.#waitForSignIn.signal).then(() => {
      if (!this.#isActive || scope.whyInactive !== undefined) return;
      this.#fromUser.to = this;
      this.#actor.send({ type: 'released', request });
    });
  }

  /** What is typed is for the program, unless it answers a prompt of `asking`, or is Ctrl-C. */
  #whileWaiting(asking?: GatewayCommand): ChannelReceiver {
    return {
      data: (data) => {
        if (asking?.input(data)) return;
        if (this.#settings.terminal && interrupts(data)) this.#actor.send({ type: 'exit', status: INTERRUPTED_STATUS });
        else this.data(data);
      },
      request: (other) => void this.#keepSize(other),
      eof: () => (asking?.eof(), this.eof()),
      close: () => this.close(),
    };
  }

  get #isActive(): boolean {
    return this.#actor.getSnapshot().status === 'active';
  }

  #newCommand(): GatewayCommand {
    this.#closeCommand();
    const hasTerminal = this.#settings.terminal !== undefined;
    return (this.#command = new GatewayCommand(this.#channels.scope, this.#near, hasTerminal, (status) =>
      status === undefined ? this.close() : this.#actor.send({ type: 'exit', status }),
    ));
  }

  openCommand(request: ProgramRequest): void {
    const { number } = this.#newCommand();
    this.#attempt(request, async () => {
      await this.#channels.scope.ask('openCommand', number, request.program, this.#settings.terminal !== undefined);
      if (!this.#isActive) return;
      request.reply(true);
      this.#actor.send({ type: 'permitted', request });
      this.#early.replay(this.#fromUser);
    });
  }

  askForGrant(request: ProgramRequest): void {
    const { scope } = this.#channels;
    const asking = this.#newCommand();
    this.#detach();
    this.#attempt(request, async () => {
      const hasTerminal = this.#settings.terminal !== undefined;
      await scope.ask('openAsking', asking.number, request.chosen ?? scope.wanted!, request.program, hasTerminal);
      if (!this.#isActive) return;
      request.reply(true);
      this.#fromUser.to = this.#whileWaiting(asking);
      if (this.#early.isComplete) asking.eof();
      const waiting = asking.follow().then((granted) => {
        if (granted?.kind !== 'granted' || !this.#isActive) return;
        this.#fromUser.to = this;
        this.#actor.send({ type: 'granted', request: { ...request, ...ANSWERED, commandGrant: granted.commandGrant } });
      });
      scope.run(waiting);
    });
  }

  #detach(): void {
    const target = this.#target;
    this.#target = undefined;
    if (!target) return;
    target.from.to = dropping(target.channel.far);
    target.channel.far.abort();
  }

  runCommand(): void {
    this.#fromUser.to = this.#command!;
    const following = this.#command!.follow().then((last) => last && this.#actor.send({ type: 'enter' }));
    this.#channels.scope.run(following);
  }

  enter(): void {
    const seated = (guest: ChannelReceiver): void => this.#actor.send({ type: 'entered', guest });
    const parts = { near: this.#near, command: this.#command!.number, size: this.#settings.terminal! };
    this.#attempt(MENU_SHELL, () => enterTerminal(this.#channels, parts, seated));
  }

  seat(guest: ChannelReceiver): void {
    this.#closeCommand();
    this.#fromUser.to = guest;
  }

  #closeCommand(): void {
    if (this.#command) this.#channels.scope.tell('closeCommand', this.#command.number);
  }

  keepSetting(setting: Setting): void {
    setting.reply(this.#settings.keep(setting));
  }

  applySetting(setting: Setting): void {
    this.#inOrder(async () => setting.reply(await this.#settings.apply(this.#target!.channel, setting)));
  }

  refuse(request: ProgramRequest): void {
    this.#attempt(request, () => Promise.reject((this.#opening as { refusal: Refusal }).refusal));
  }

  listTargets(request: ProgramRequest): void {
    this.#attempt(request, async () => {
      const page = await this.#menuPage({}, request.program);
      request.reply(true);
      if (!this.#settings.terminal) {
        const listing = new TargetListing(this.#near, {
          next: (after) => this.#menuPage({ after }),
          done: (error) => this.#endListing(error),
          closed: () => this.close(),
        });
        this.#fromUser.to = listing;
        return listing.send(page);
      }
      this.#actor.send({ type: 'listed', page });
      this.#early.replay(this.#fromUser);
    });
  }

  #menuPage(query: MenuQuery, asked: Program = MENU_SHELL.program): Promise<MenuPage> {
    return this.#channels.scope.ask('listTargets', asked, query);
  }

  showMenu(page: MenuPage): void {
    this.#fromUser.to = menuReceiver(new Menu(this.#near, page, this.#settings.terminal!), {
      search: (filter) => this.#menuPage({ filter }),
      inOrder: (work) => this.#inOrder(work),
      sizeIn: (request) => this.#keepSize(request),
      chosen: (account, typedAhead) => {
        this.data(typedAhead);
        this.#actor.send({ type: 'chosen', request: { ...MENU_SHELL, chosen: account } });
      },
      done: (error) => this.#endListing(error),
      closed: () => this.close(),
    });
  }

  #endListing(error: Error | undefined): void {
    this.#actor.send({ type: 'exit', reason: error && refusalOf(error).message });
  }

  /** Refuses any other request. */
  #keepSize(request: IncomingRequest): { readonly cols: number; readonly rows: number } | undefined {
    const size = request.type === 'window-change' ? settingOf(request) : undefined;
    if (size?.kind !== 'size') return void request.reply(false);
    this.keepSetting(size);
    return size;
  }

  hideMenu(): void {
    this.#fromUser.to = this;
    Menu.hide(this.#near);
  }

  link(request: ProgramRequest): void {
    const { upstreams } = this.#channels;
    this.#attempt(request, async () => {
      this.#ownUpstream = request.chosen && upstreams.open(request.chosen);
      const upstream = this.#ownUpstream ?? upstreams.current();
      await this.#converse(upstream);
      this.#attach(await upstreams.openSession(await upstream.ready));
      if (!this.#isActive) return this.release();
      if (request.commandGrant === undefined) await this.#settings.replay(this.#target!.channel);
      this.#actor.send({ type: 'linked', request });
    });
  }

  /** Shows what the target says during its login, and has a terminal answer what it asks. */
  async #converse({ dialogue }: Upstream): Promise<void> {
    const stopListening = dialogue.listen((text) => this.#show(text));
    while (await dialogue.next()) {
      const canAsk = this.#settings.terminal !== undefined && this.#isActive;
      await dialogue.answerWith(async (challenge, over) => (canAsk ? this.#prompt(challenge, over) : undefined));
    }
    stopListening();
  }

  #show(text: string): void {
    this.#near.send(Buffer.from(this.#settings.terminal ? forTerminal(text) : text), true);
  }

  /** What was typed before the question is for the program. */
  async #prompt(challenge: Challenge, over: AbortSignal): Promise<string[] | undefined> {
    const prompt = new TerminalPrompt(this.#near);
    const receiver: ChannelReceiver = (this.#fromUser.to = {
      data: (data) => void (prompt.input(data) || this.data(data)),
      request: (request) => void this.#keepSize(request),
      eof: () => (prompt.end(), this.eof()),
      close: () => (prompt.end(), this.close()),
    });
    this.#near.resume();
    if (this.#early.isComplete) prompt.end();
    const answers = await prompt.ask(challenge, over);
    this.#near.pause();
    if (this.#fromUser.to === receiver) this.#fromUser.to = this;
    return answers;
  }

  start(request: ProgramRequest): void {
    // What the target said at a login that nobody followed.
    this.#target!.channel.upstream.dialogue.listen((text) => this.#show(text))();
    this.#attempt(request, async () => {
      const granted = await grantProgram(this.#channels, this.#parts, request);
      if (!granted.route.grant.moderated) return this.#startOnTarget(request, granted);
      if (!this.#isActive) return granted.activity.send({ type: 'end', reason: 'its channel has closed' });
      this.#granted = granted;
      request.reply(true);
      this.#actor.send({ type: 'needsModerators', request: { ...request, ...ANSWERED } });
    });
  }

  get #parts(): StartParts {
    return { near: this.#near, target: this.#target!.channel, settings: this.#settings };
  }

  #startOnTarget(request: ProgramRequest, granted: GrantedProgram): Promise<void> {
    const parts = this.#parts;
    return startProgram(this.#channels, parts, request, granted, (receivers) => {
      this.#actor.send({ type: 'started', receivers });
      parts.target.early.replay(receivers[1]);
      this.#early.replay(this.#fromUser);
    });
  }

  awaitModerators(request: ProgramRequest): void {
    const { scope } = this.#channels;
    const wait = (this.#wait = new ModeratedWait(scope, this.#parts, this.#granted!, {
      eof: () => this.eof(),
      close: () => this.close(),
      interrupted: () => this.#actor.send({ type: 'exit', status: INTERRUPTED_STATUS }),
    }));
    this.#fromUser.to = wait;
    const waiting = wait.begin().then(
      () => this.#actor.send({ type: 'moderated', request }),
      (error) => this.#actor.send({ type: 'exit', reason: refusalOf(error).message }),
    );
    this.#early.replay(wait);
    scope.run(waiting);
  }

  startGranted(request: ProgramRequest): void {
    this.#attempt(request, () => this.#startOnTarget(request, this.#granted!));
  }

  relay([near, far]: Receivers): void {
    this.#closeCommand();
    this.#fromUser.to = near;
    this.#target!.from.to = far;
  }

  exit(reason: string | undefined, status = reason === undefined ? 0 : FAILED_STATUS): void {
    const near = this.#near;
    if (reason !== undefined) tellUser(near, reason, this.#settings.terminal !== undefined);
    this.#wait?.stop(reason ?? 'interrupted by the user');
    exitWith(near, status);
  }

  release(): void {
    this.#waitForSignIn?.abort();
    // A command's output counts against its session until the user has read it.
    this.#fromUser.to = { ...dropping(this.#near), close: () => this.#closeCommand() };
    this.#target?.channel.far.abort();
    this.#ownUpstream?.send({ type: 'close' });
  }
}
