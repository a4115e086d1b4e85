import {
  type Channel,
  type ChannelReceiver,
  type IncomingRequest,
  type SshError,
  payloads,
  printable,
} from '@sallyport/ssh';
import { type ProgramWatch, type ScpSurvey, type Terminal, watchProgram } from '../../evidence/index.ts';
import type { Ending, Program, ProgramRoute } from '../../link/protocol.ts';
import type { Activity } from '../activity/activity.ts';
import { Side } from '../activity/relay.ts';
import { LiveTerminal } from '../activity/terminal.ts';

const FROM_USER = new Set(['window-change', 'signal', 'break', 'eow@openssh.com']);
const FROM_TARGET = new Set(['xon-xoff', 'eow@openssh.com']);

/** Writes the gateway's own words to the user's standard error. */
export function tellUser(channel: Channel, text: string, hasTerminal: boolean): void {
  const line = `sallyport: ${printable(text)}`;
  channel.send(Buffer.from(hasTerminal ? `\r\n${line}\r\n` : `${line}\n`), true);
}

/** A reply that came just before the other end closed is still on its way through a promise, and must leave first. */
function closeSoon(channel: Channel): void {
  setImmediate(() => channel.close());
}

export interface ProgramParts {
  readonly activity: Activity;
  readonly route: ProgramRoute;
  /** What the target was asked to run. */
  readonly program: Program;
  readonly survey: ScpSurvey | undefined;
  readonly terminal: Terminal | undefined;
  readonly target: string;
  readonly near: Channel;
  readonly far: Channel;
}

/** A shell, command or subsystem that the target has started. All its payload passes the recorder. */
export class RunningProgram {
  /** For the events of the user's channel and of the target's. */
  readonly receivers: readonly [near: ChannelReceiver, far: ChannelReceiver];
  readonly #activity: Activity;
  readonly #near: Channel;
  readonly #far: Channel;
  readonly #target: string;
  readonly #watch: ProgramWatch;
  #exit: Pick<Ending, 'exitStatus' | 'signal'> | undefined;
  #reason: string | undefined;
  /** The user has closed the channel, and the target's stays open for the results of their last changes to files. */
  #awaitsResults = false;
  #finished = false;

  constructor({ activity, route, program, survey, terminal, target, near, far }: ProgramParts) {
    const { id, context } = activity.leg.session;
    this.#activity = activity;
    this.#near = near;
    this.#far = far;
    this.#target = target;
    activity.channel = near;
    activity.terminal = terminal && new LiveTerminal(context, terminal.cols, terminal.rows);
    const watch = (this.#watch = watchProgram({
      kind: program.kind,
      command: program.kind === 'exec' ? program.command : program.kind === 'subsystem' ? program.name : undefined,
      terminal,
      record: { ...route.grant.record, maxBytes: context.settings.recordingBytes },
      readOnly: route.grant.readOnly,
      survey,
      store: context,
      sink: { write: (chunk) => context.recordings.write(chunk, route.user) },
      recordingId: route.recording,
      emit: (event) => context.supervisor.call('evidence', id, activity.number, event),
      toTarget: (bytes, custody) => far.send(bytes, false, custody),
      toUser: (bytes, isStderr, custody) => near.send(bytes, isStderr, custody),
      endInput: () => far.eof(),
      fail: (reason) => this.#stop(reason),
      onRelief: () => sides.forEach((side) => side.credit()),
    }));
    const congested = (): boolean => watch.congested;
    const sides = Side.pair(
      near,
      {
        congested,
        heldBytes: () => watch.heldBytes,
        data: (data) => {
          if (this.#finished) return;
          activity.count(data.length, 0);
          watch.input(data);
        },
        eof: () => watch.inputEnd(),
        request: (request) => this.#fromUser(request),
        close: (error) => this.#userClosed(error),
      },
      far,
      {
        congested,
        listens: () => this.#awaitsResults,
        data: (data, isStderr) => {
          if (this.#finished) return;
          if (!this.#awaitsResults) activity.count(0, data.length);
          activity.terminal?.output(data);
          watch.output(data, isStderr);
        },
        eof: () => near.eof(),
        request: (request) => this.#fromTarget(request),
        close: (error) => this.#targetClosed(error),
      },
    );
    this.receivers = sides;
    activity.onStop((reason) => this.#stop(reason));
  }

  #fromUser(request: IncomingRequest): void {
    if (!FROM_USER.has(request.type) || this.#finished) return request.reply(false);
    if (request.type === 'window-change') {
      const { columns, rows } = payloads['window-change'].decode(request.data);
      this.#watch.resize(columns, rows);
      this.#activity.terminal?.resize(columns, rows);
    }
    this.#pass(request, this.#far);
  }

  #fromTarget(request: IncomingRequest): void {
    const { type, data } = request;
    if (FROM_TARGET.has(type)) return this.#pass(request, this.#near);
    request.reply(false);
    if (this.#exit) return;
    if (type === 'exit-status') this.#exit = { exitStatus: payloads[type].decode(data).code };
    else if (type === 'exit-signal') this.#exit = { signal: payloads[type].decode(data).name };
    else return;
    this.#near.notify(type, data);
  }

  #pass({ type, data, wantReply, reply }: IncomingRequest, to: Channel): void {
    if (!wantReply) return to.notify(type, data);
    this.#activity.leg.session.run(to.request(type, data).then(reply, () => reply(false)));
  }

  #userClosed(error: SshError | undefined): void {
    const reason = error ? (this.#activity.leg.closeReason ?? 'the user disconnected') : 'closed by the user';
    this.#closed(reason, () => {
      this.#awaitsResults = true;
      this.#watch.drain(() => {
        this.#awaitsResults = false;
        closeSoon(this.#far);
      });
    });
  }

  #targetClosed(error: SshError | undefined): void {
    this.#watch.targetClosed();
    const closeNear = (): void => closeSoon(this.#near);
    if (!error || this.#exit) return this.#closed(this.#exit ? 'exited' : 'closed by the target', closeNear);
    const reason = `the connection to ${this.#target} was lost`;
    if (!this.#finished) tellUser(this.#near, reason, this.#activity.terminal !== undefined);
    this.#closed(reason, closeNear);
  }

  #closed(reason: string, closeOther: () => void): void {
    this.#reason ??= reason;
    if (this.#activity.draining) return this.#finish(this.#exit ? 'exited' : this.#reason);
    this.#activity.draining = true;
    closeOther();
  }

  #stop(reason: string): void {
    if (this.#finished) return;
    this.#finish(reason);
    this.#far.abort();
    tellUser(this.#near, reason, this.#activity.terminal !== undefined);
    this.#near.close();
  }

  #finish(reason: string): void {
    const activity = this.#activity;
    if (this.#finished) return;
    this.#finished = activity.draining = true;
    activity.terminal?.end(reason);
    activity.leg.session.run(this.#watch.end().then(() => activity.finish({ reason, ...this.#exit })));
  }
}
