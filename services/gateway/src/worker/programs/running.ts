import type { Duplex } from 'node:stream';
import { type Channel, type IncomingRequest, type SshError, payloads } from '@sallyport/ssh';
import { type ProgramWatch, type ScpSurvey, type Terminal, watchProgram } from '../../evidence/index.ts';
import type { Ending, Program, ProgramRoute } from '../../link/protocol.ts';
import type { Activity, Carrier } from '../activity/activity.ts';
import { type Passage, Side } from '../activity/relay.ts';
import { LiveTerminal } from '../activity/terminal.ts';
import type { Scope } from '../scope.ts';
import { Refusal } from '../../link/refusal.ts';
import { TerminalHost } from '../sharing/host.ts';
import { tellUser } from '../tell-user.ts';
import { interrupts } from './command.ts';
import { PauseGate } from './gate.ts';
import { hostedBy } from './hosted.ts';
import { forTerminal } from './terminal-prompt.ts';

const FROM_USER = new Set(['window-change', 'signal', 'break', 'eow@openssh.com']);
const FROM_TARGET = new Set(['xon-xoff', 'eow@openssh.com']);
/** With more input waiting for the target, a guest's waits. */
const MAX_UNSENT_KEYS = 64 * 1024;

/** A reply that came just before the other end closed is still on its way through a promise, and must leave first. */
function closeSoon(channel: Channel): void {
  setImmediate(() => channel.close());
}

const withReturns = (bytes: Uint8Array): Buffer =>
  Buffer.from(forTerminal(Buffer.from(bytes).toString('latin1')), 'latin1');

/** Ctrl-C at a terminal still ends the command, as closing the channel does. */
function withoutInput(
  near: Channel,
  activity: Activity,
  atTerminal: boolean,
): Pick<Passage, 'data' | 'eof' | 'request'> {
  let isTold = false;
  return {
    data(data) {
      if (atTerminal && interrupts(data)) return activity.send({ type: 'stop', reason: 'interrupted by the user' });
      if (!isTold) tellUser(near, 'an approved command gets no input, so yours is dropped', atTerminal);
      isTold = true;
    },
    eof() {},
    request: ({ reply }) => reply(false),
  };
}

export interface ProgramParts {
  readonly activity: Activity;
  readonly route: ProgramRoute;
  /** What the target was asked to run. */
  readonly program: Program;
  readonly survey: ScpSurvey | undefined;
  readonly terminal: Terminal | undefined;
  /** For an approved command: nothing of the user's reaches it. They may sit at a terminal, which it does not have. */
  readonly sealed: { readonly atTerminal: boolean } | undefined;
  readonly target: string;
  /** The target's version line. */
  readonly server: string;
  readonly near: Channel;
  readonly far: Channel;
}

/** A shell, command or subsystem that the target has started. All its payload passes the recorder. */
export class RunningProgram implements Carrier {
  /** For the events of the user's channel and of the target's. */
  readonly receivers: readonly [near: Side, far: Side];
  readonly channel: Channel;
  readonly terminal: LiveTerminal | undefined;
  readonly #scope: Scope;
  readonly #activity: Activity;
  readonly #far: Channel;
  readonly #target: string;
  readonly #watch: ProgramWatch;
  readonly #route: Pick<ProgramRoute, 'user' | 'recording'>;
  readonly #startedAt = performance.now();
  readonly #gate: PauseGate | undefined;
  /** The output that is left goes to the recording alone. */
  #isWithholding = false;
  #exit: Pick<Ending, 'exitStatus' | 'signal'> | undefined;

  constructor(scope: Scope, parts: ProgramParts) {
    const { activity, route, program, survey, terminal, sealed, target, server, near, far } = parts;
    const { worker } = scope;
    const { user } = route;
    const { software } = worker.settings;
    this.channel = near;
    this.terminal = terminal && new LiveTerminal(worker, terminal, () => this.#watch.screen());
    this.#route = { user, recording: route.recording };
    this.#scope = scope;
    this.#activity = activity;
    this.#far = far;
    this.#target = target;
    const watch = (this.#watch = watchProgram({
      kind: program.kind,
      command: program.kind === 'exec' ? program.command : program.kind === 'subsystem' ? program.name : undefined,
      terminal,
      record: { ...route.grant.record, maxBytes: worker.settings.recordingBytes },
      redactor: worker.redactor,
      search: worker.settings.search,
      readOnly: route.grant.readOnly,
      survey,
      peers: { client: scope.inbound.kex!.peerVersion, target: server, announced: software && `SSH-2.0-${software}` },
      store: worker,
      sink: { write: (chunk) => worker.recordings.write(chunk, user) },
      screens: terminal && worker.screens.readerFor(user),
      recordingId: route.recording,
      // Nothing waits for a recording's end to be durable, so it needs no answer.
      emit: (event) =>
        event.type === 'recording.end'
          ? scope.tell('evidence', activity.number, event)
          : scope.ask('evidence', activity.number, event),
      toTarget: (bytes, custody) => far.send(bytes, false, custody),
      toUser: sealed?.atTerminal
        ? (bytes, isStderr) => near.send(withReturns(bytes), isStderr)
        : (bytes, isStderr, custody) => void (this.#isWithholding || near.send(bytes, isStderr, custody)),
      endInput: () => far.eof(),
      fail: (reason) => activity.send({ type: 'stop', reason }),
      onRelief: () => this.receivers.forEach((side) => side.credit()),
    }));
    const congested = (): boolean => watch.congested;
    const fromUser: Passage = {
      congested,
      heldBytes: () => watch.heldBytes,
      data: (data) => {
        activity.host?.ownerTypes();
        this.#type(data);
      },
      eof: () => watch.inputEnd(),
      request: (request) => this.#fromUser(request),
      close: (error) => this.#userClosed(error),
      ...(sealed && withoutInput(near, activity, sealed.atTerminal)),
    };
    const fromTarget: Passage = {
      congested,
      data: (data, isStderr) => {
        activity.count(0, data.length);
        this.terminal?.output(data);
        activity.host?.output(data);
        watch.output(data, isStderr);
      },
      lateData: (data, isStderr) => watch.awaitsResults && watch.output(data, isStderr),
      eof: () => near.eof(),
      request: (request) => this.#fromTarget(request),
      close: (error) => this.#targetClosed(error),
    };
    const gate = (this.#gate = activity.host && new PauseGate(activity.host));
    this.receivers = Side.pair(
      near,
      gate?.fromUser(fromUser) ?? fromUser,
      far,
      gate?.fromTarget(fromTarget) ?? fromTarget,
    );
    if (activity.host) this.#share(activity.host);
    if (sealed) watch.inputEnd();
  }

  #type(keys: Buffer): void {
    this.#activity.count(keys.length, 0);
    this.#watch.input(keys);
  }

  dial(caller: Duplex, refuse: (why: Refusal) => void): void {
    if (!this.terminal || this.terminal.hasEnded) return refuse(new Refusal('the terminal has ended'));
    const hosted = hostedBy(this.#scope, this.#activity, this.channel, this.#route.user, this.terminal.size);
    const host = (this.#activity.host = new TerminalHost(this.#scope, hosted));
    this.#share(host);
    host.accept(caller);
  }

  #share(host: TerminalHost): void {
    host.attach({
      recording: this.#route.recording,
      startedAt: this.#startedAt,
      takesInput: () => !this.#watch.congested && this.#far.queuedBytes < MAX_UNSENT_KEYS,
      screen: () => this.#watch.screen(),
      type: (keys) => this.#type(keys),
      resume: () => {
        this.#gate?.open();
        for (const side of this.receivers) side.credit();
      },
    });
  }

  /** Gives whether a pause had held any output back. */
  #recordWithheld(): boolean {
    if (!this.#gate?.isShut) return false;
    this.#isWithholding = true;
    return this.#gate.drain((data, isStderr) => this.#watch.output(data, isStderr));
  }

  #fromUser(request: IncomingRequest): void {
    if (!FROM_USER.has(request.type)) return request.reply(false);
    if (request.type === 'window-change') {
      const { columns, rows } = payloads['window-change'].decode(request.data);
      this.#watch.resize(columns, rows);
      this.terminal?.resize(columns, rows);
      this.#activity.host?.resize(columns, rows);
    }
    this.#pass(request, this.#far);
  }

  #fromTarget(request: IncomingRequest): void {
    const { type, data } = request;
    if (FROM_TARGET.has(type)) return this.#pass(request, this.channel);
    request.reply(false);
    if (this.#exit) return;
    if (type === 'exit-status') this.#exit = { exitStatus: payloads[type].decode(data).code };
    else if (type === 'exit-signal') this.#exit = { signal: payloads[type].decode(data).name };
    else return;
    this.channel.notify(type, data);
  }

  #pass({ type, data, wantReply, reply }: IncomingRequest, to: Channel): void {
    if (!wantReply) return to.notify(type, data);
    this.#scope.run(to.request(type, data).then(reply, () => reply(false)));
  }

  /** The target's channel stays open for the results of the user's last changes to files. */
  #userClosed(error: SshError | undefined): void {
    this.#halfClosed(error ? 'the user disconnected' : 'closed by the user');
    if (!this.receivers[1].isClosed) this.#watch.drain(() => closeSoon(this.#far));
  }

  #targetClosed(error: SshError | undefined): void {
    const lost = error && !this.#exit ? `the connection to ${this.#target} was lost` : undefined;
    if (this.#recordWithheld())
      tellUser(this.channel, 'it ended while paused, so its last output is only recorded', true);
    this.#watch.targetClosed();
    if (lost) tellUser(this.channel, lost, this.terminal !== undefined);
    this.#halfClosed(lost ?? 'closed by the target');
    closeSoon(this.channel);
  }

  #halfClosed(reason: string): void {
    const hasExited = this.#exit && this.receivers.every(({ isClosed }) => isClosed);
    this.#activity.send(hasExited ? { type: 'end', reason: 'exited' } : { type: 'halfClosed', reason });
  }

  details(): Partial<Ending> | undefined {
    return this.#exit;
  }

  abort(reason: string): void {
    for (const side of this.receivers) side.halt();
    this.#far.abort();
    tellUser(this.channel, reason, this.terminal !== undefined);
    this.channel.close();
  }

  flush(reason: string): Promise<void> {
    this.terminal?.end(reason);
    this.#recordWithheld();
    return this.#watch.end();
  }
}
