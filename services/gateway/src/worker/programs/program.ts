import type { Channel, ChannelReceiver, IncomingChannel, IncomingRequest, SshError } from '@sallyport/ssh';
import { ChannelOpenError, payloads } from '@sallyport/ssh';
import type { Terminal } from '../../evidence/index.ts';
import { withDeadline } from '../../link/deadline.ts';
import type { Place, Program } from '../../link/protocol.ts';
import { Refusal, refusalOf } from '../../link/refusal.ts';
import { Activity } from '../activity/activity.ts';
import type { Leg } from '../leg.ts';
import { Menu, listTargets } from './menu.ts';
import { RunningProgram, tellUser } from './running.ts';
import { lookUpScp } from './scp-lookup.ts';
import { AgentNeeded, Upstream } from '../upstream/upstream.ts';
import { MAX_VARIABLES, guardedName } from './variables.ts';

const AGENT_REQUEST = 'auth-agent-req@openssh.com';
const PROGRAMS = new Set(['shell', 'exec', 'subsystem']);
const SETTINGS = new Set(['pty-req', 'env', 'x11-req', AGENT_REQUEST]);
/** Of the requests that wait for a target to be chosen or logged in to. */
const MAX_DEFERRED_REQUESTS = 256;
const MAX_DEFERRED_BYTES = 256 * 1024;
/** Input before the program is bounded by the window. This bounds the number of its pieces. */
const MAX_EARLY_PIECES = 1024;
/** What `ssh` itself exits with when it cannot run a command. */
const FAILED_STATUS = 255;
/**
 * OpenSSH hides why a channel was refused when it is quiet or shares a connection. dbclient always does, and exits with
 * 0. Both show standard error.
 */
const HIDES_REFUSALS = /OpenSSH|dropbear/;

type Setting = Pick<IncomingRequest, 'type' | 'data' | 'wantReply'>;

interface Link {
  readonly upstream: Upstream;
  readonly far: Channel;
}

async function linkTo(upstream: Upstream): Promise<Link> {
  return { upstream, far: await upstream.open('session') };
}

function programOf({ type, data }: IncomingRequest): Program {
  // A copy, since a view would take all the memory behind it to the supervisor.
  if (type === 'exec') return { kind: 'exec', command: new Uint8Array(payloads.exec.decode(data).command) };
  return type === 'shell' ? { kind: 'shell' } : { kind: 'subsystem', name: payloads.subsystem.decode(data).name };
}

function requestFor(program: Program): [type: string, data?: Buffer] {
  if (program.kind === 'exec') return ['exec', payloads.exec.encode({ command: Buffer.from(program.command) })];
  return program.kind === 'shell' ? ['shell'] : ['subsystem', payloads.subsystem.encode(program)];
}

/**
 * A session channel until its program runs. Requests are handled one at a time, and input waits. Without a link to a
 * target yet, settings are kept and played to the target once there is one.
 */
class SessionChannel implements ChannelReceiver {
  readonly #leg: Leg;
  readonly #near: Channel;
  readonly #ended: () => void;
  /** Why no program will run, to be told when the user asks for one. */
  readonly #doom: Refusal | undefined;
  #link: Link | undefined;
  /** Made for the menu's choice, and closed with this channel. */
  #ownUpstream: Upstream | undefined;
  #deferred: Setting[] = [];
  #terminal: Terminal | undefined;
  readonly #variables = new Set<string>();
  #early: Buffer[] = [];
  #sawEof = false;
  #menu: Menu | undefined;
  #receivers: RunningProgram['receivers'] | undefined;

  constructor(leg: Leg, near: Channel, start: Link | Refusal | undefined, ended: () => void) {
    this.#leg = leg;
    this.#near = near;
    this.#ended = ended;
    if (start instanceof Refusal) this.#doom = start;
    else if (start) this.#attach(start);
  }

  #attach(link: Link): Link {
    const { far, upstream } = link;
    this.#link = link;
    far.receive({
      data: (data, isStderr) => (this.#receivers ? this.#receivers[1].data(data, isStderr) : far.release(data.length)),
      eof: () => this.#receivers?.[1].eof(),
      sent: () => this.#receivers?.[1].sent!(),
      request: (request) => (this.#receivers ? this.#receivers[1].request(request) : request.reply(false)),
      close: (error) => {
        if (this.#receivers) this.#receivers[1].close(error);
        else if (upstream.closeReason) this.#giveUp(upstream.closeReason);
        else if (error) this.#giveUp(`the connection to ${upstream.place.target} was lost`);
        else this.#giveUp(`${upstream.place.target} closed the channel`);
        this.#ownUpstream?.close();
      },
    });
    return link;
  }

  data(data: Buffer, isStderr: boolean): void {
    if (this.#receivers) return this.#receivers[0].data(data, isStderr);
    if (this.#menu) return this.#menu.input(data);
    if (this.#early.push(data) > MAX_EARLY_PIECES) this.#early = [Buffer.concat(this.#early)];
  }

  eof(): void {
    this.#sawEof = true;
    this.#menu?.cancel();
    this.#receivers?.[0].eof();
  }

  sent(): void {
    this.#menu?.draw();
    this.#receivers?.[0].sent!();
  }

  close(error?: SshError): void {
    this.#menu?.cancel();
    if (this.#receivers) this.#receivers[0].close(error);
    else this.#link?.far.abort();
    this.#ended();
  }

  request(request: IncomingRequest): Promise<void> | void {
    const { type } = request;
    if (this.#receivers) return this.#receivers[0].request(request);
    if (type === 'window-change') return this.#resize(request);
    if (this.#menu || !(SETTINGS.has(type) || PROGRAMS.has(type))) return request.reply(false);
    return this.#inOrder(async () => {
      if (PROGRAMS.has(type)) await this.#run(request);
      else request.reply(await this.#set(request));
    });
  }

  async #inOrder(work: () => Promise<void>): Promise<void> {
    this.#near.pause();
    try {
      await work();
    } finally {
      this.#near.resume();
    }
  }

  #resize({ type, data, reply }: IncomingRequest): void {
    const { columns: cols, rows } = payloads['window-change'].decode(data);
    reply(this.#terminal !== undefined);
    if (!this.#terminal) return;
    this.#terminal = { term: this.#terminal.term, cols, rows };
    this.#menu?.resize(cols, rows);
    if (this.#link) return this.#link.far.notify(type, data);
    this.#deferred = [...this.#deferred.filter((setting) => setting.type !== type), { type, data, wantReply: false }];
  }

  /** Whether the setting was taken. */
  async #set(setting: Setting): Promise<boolean> {
    const { type, data } = setting;
    const pty = type === 'pty-req' ? payloads[type].decode(data) : undefined;
    if (type === AGENT_REQUEST) this.#leg.agentOffered = true;
    if (pty && this.#terminal) return false;
    const taken = this.#link ? await this.#apply(this.#link, setting) : this.#defer(setting);
    if (pty && taken) this.#terminal = { term: pty.term, cols: pty.columns, rows: pty.rows };
    return taken;
  }

  #defer({ type, data, wantReply }: Setting): boolean {
    const bytes = this.#deferred.reduce((sum, setting) => sum + setting.data.length, data.length);
    if (this.#deferred.length >= MAX_DEFERRED_REQUESTS || bytes > MAX_DEFERRED_BYTES) return false;
    this.#deferred.push({ type, data, wantReply });
    return true;
  }

  async #apply(link: Link, { type, data, wantReply }: Setting): Promise<boolean> {
    const { id, context } = this.#leg.session;
    const { upstream, far } = link;
    const what = type === 'pty-req' ? 'pty' : type === 'x11-req' ? 'x11' : type === AGENT_REQUEST ? 'agent' : undefined;
    const variable = type === 'env' ? guardedName(payloads.env.decode(data)) : undefined;
    try {
      if (variable !== undefined) await this.#permitVariable(variable, upstream.place);
      if (what) await context.supervisor.call('permit', id, what, upstream.place);
      if (what === 'pty') data = await this.#withPermittedTerm(data, upstream.place);
      // Whether there is a terminal decides what is recorded, so the target is always asked.
      if (!wantReply && what !== 'pty') far.notify(type, data);
      else if (!(await this.#ask(link, type, data))) return false;
      if (what && what !== 'pty') upstream.invited[what] = true;
      return true;
    } catch (error) {
      this.#leg.connection.debug(`sallyport: ${refusalOf(error).message}`, true);
      return false;
    }
  }

  /** The terminal's type becomes the variable `TERM`. Whoever may not set it to this gets a terminal without it. */
  async #withPermittedTerm(data: Buffer, place: Place): Promise<Buffer> {
    const pty = payloads['pty-req'].decode(data);
    const variable = guardedName({ name: Buffer.from('TERM'), value: Buffer.from(pty.term) });
    try {
      if (variable !== undefined) await this.#permitVariable(variable, place);
      return data;
    } catch (error) {
      this.#leg.connection.debug(`sallyport: ${refusalOf(error).message}`, true);
      return payloads['pty-req'].encode({ ...pty, term: '' });
    }
  }

  async #permitVariable(name: string, place: Place): Promise<void> {
    const { id, context } = this.#leg.session;
    if (this.#variables.size >= MAX_VARIABLES) throw new Refusal(`a program may have ${MAX_VARIABLES} variables`);
    await context.supervisor.call('permitVariable', id, name, place);
    this.#variables.add(name);
  }

  /** A target that stays silent may still do it later, unwatched, so its channel is closed. */
  #ask({ upstream, far }: Link, type: string, data?: Buffer, stopped?: AbortSignal): Promise<boolean> {
    const silence = (): Refusal => new Refusal(`${upstream.place.target} did not answer in time`);
    return withDeadline(this.#leg.session.context.settings.limits.connectMs, silence, stopped, (signal) =>
      far.request(type, data, { signal }),
    ).catch((error) => {
      far.abort();
      throw error;
    });
  }

  async #run(request: IncomingRequest): Promise<void> {
    const leg = this.#leg;
    const { id, context } = leg.session;
    const program = programOf(request);
    try {
      if (this.#doom) throw this.#doom;
      if (leg.target !== undefined) {
        return await this.#start(this.#link ?? (await this.#linkLate(await leg.upstream())), program, request.reply);
      }
      const entries = await context.supervisor.call('listTargets', id, program);
      request.reply(true);
      if (this.#terminal) return this.#showMenu(new Menu(this.#near, entries, this.#terminal));
      this.#near.send(Buffer.from(listTargets(entries)));
      this.#exit(0);
    } catch (error) {
      const { message } = refusalOf(error);
      if (!request.wantReply) return this.#giveUp(message);
      // `ssh` exits as soon as it reads the failure. One round trip gives it time to print the reason first.
      tellUser(this.#near, message, this.#terminal !== undefined);
      await this.#near.request('keepalive@openssh.com');
      request.reply(false);
    }
  }

  #showMenu(menu: Menu): void {
    const chosen = (place: Place, typedAhead: Buffer): Promise<void> =>
      this.#inOrder(async () => {
        this.#early = [typedAhead];
        try {
          this.#ownUpstream = new Upstream(this.#leg, place);
          await this.#start(await this.#linkLate(await this.#ownUpstream.ready), { kind: 'shell' }, () => undefined);
        } catch (error) {
          this.#giveUp(refusalOf(error).message);
          this.#ownUpstream?.close();
        }
      });
    this.#menu = menu;
    menu.open((place, typedAhead) => {
      this.#menu = undefined;
      if (place) this.#leg.session.run(chosen(place, typedAhead));
      else this.#exit(0);
    });
    for (const data of this.#early.splice(0)) this.data(data, false);
    if (this.#sawEof) this.#menu?.cancel();
  }

  async #linkLate(upstream: Upstream): Promise<Link> {
    const link = this.#attach(await linkTo(upstream));
    for (const setting of this.#deferred.splice(0)) {
      if (!(await this.#apply(link, setting)) && setting.type === 'pty-req') this.#terminal = undefined;
    }
    return link;
  }

  async #start(link: Link, asked: Program, reply: (started: boolean) => void): Promise<void> {
    const { upstream, far } = link;
    const { place } = upstream;
    const leg = this.#leg;
    const { id, context } = leg.session;
    const terminal = this.#terminal;
    const setup = { terminal: terminal !== undefined, variables: [...this.#variables] };
    const route = await context.supervisor.call('routeProgram', id, place, asked, setup);
    const program: Program = route.forced === undefined ? asked : { kind: 'exec', command: Buffer.from(route.forced) };
    const activity = new Activity(leg, route.channel, program.kind, leg.route);
    if (program !== asked && asked.kind !== 'shell') {
      const value = Buffer.from(asked.kind === 'exec' ? asked.command : Buffer.from(asked.name));
      far.notify('env', payloads.env.encode({ name: Buffer.from('SSH_ORIGINAL_COMMAND'), value }));
    }
    // Output may arrive in the same read as the target's yes, and must wait for the recorder.
    far.pause();
    try {
      const survey = await activity.prepare(async (stopped) => {
        const found = await lookUpScp(upstream, program, stopped);
        const [type, data] = requestFor(program);
        if (!(await this.#ask(link, type, data, stopped)))
          throw new Refusal(`${place.target} refused the ${type} request`);
        return found;
      });
      reply(true);
      const parts = { activity, route, program, survey, terminal, target: place.target, near: this.#near, far };
      this.#receivers = new RunningProgram(parts).receivers;
      for (const data of this.#early.splice(0)) this.#receivers[0].data(data, false);
      if (this.#sawEof) this.#receivers[0].eof();
    } finally {
      far.resume();
    }
  }

  /** For when there is no request left to refuse. */
  #giveUp(reason: string): void {
    tellUser(this.#near, reason, this.#terminal !== undefined);
    this.#exit(FAILED_STATUS);
  }

  #exit(code: number): void {
    this.#near.notify('exit-status', payloads['exit-status'].encode({ code }));
    this.#near.eof();
    this.#near.close();
  }
}

/** Resolves when the channel has closed. A target's refusal of the channel is passed on as it is. */
export async function openSessionChannel(leg: Leg, open: IncomingChannel): Promise<void> {
  let start: Link | Refusal | undefined;
  try {
    if (leg.target !== undefined) start = await linkTo(await leg.upstream());
  } catch (error) {
    const explainLater = HIDES_REFUSALS.test(leg.connection.kex!.peerVersion) && !(error instanceof ChannelOpenError);
    if (!(error instanceof AgentNeeded)) {
      if (!explainLater) throw error;
      start = refusalOf(error);
    }
  }
  const near = open.accept();
  return new Promise((ended) => near.receive(new SessionChannel(leg, near, start, ended)));
}
