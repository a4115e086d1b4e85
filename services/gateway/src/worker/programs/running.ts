import { type Channel, type IncomingRequest, type SshError, payloads, printable } from '@sallyport/ssh';
import { type ProgramWatch, type ScpSurvey, type Terminal, watchProgram } from '../../evidence/index.ts';
import type { Ending, Program, ProgramRoute } from '../../link/protocol.ts';
import type { Activity, Carrier } from '../activity/activity.ts';
import { type Passage, Side } from '../activity/relay.ts';
import { LiveTerminal } from '../activity/terminal.ts';
import type { Scope } from '../scope.ts';
import { interrupts } from './command.ts';
import { forTerminal } from './terminal-prompt.ts';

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
  #exit: Pick<Ending, 'exitStatus' | 'signal'> | undefined;

  constructor(scope: Scope, parts: ProgramParts) {
    const { activity, route, program, survey, terminal, sealed, target, server, near, far } = parts;
    const { worker } = scope;
    const { user } = route;
    const { software } = worker.settings;
    this.channel = near;
    this.terminal = terminal && new LiveTerminal(worker, () => this.#watch.screen());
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
        : (bytes, isStderr, custody) => near.send(bytes, isStderr, custody),
      endInput: () => far.eof(),
      fail: (reason) => activity.send({ type: 'stop', reason }),
      onRelief: () => this.receivers.forEach((side) => side.credit()),
    }));
    const congested = (): boolean => watch.congested;
    this.receivers = Side.pair(
      near,
      {
        congested,
        heldBytes: () => watch.heldBytes,
        data: (data) => {
          activity.count(data.length, 0);
          watch.input(data);
        },
        eof: () => watch.inputEnd(),
        request: (request) => this.#fromUser(request),
        close: (error) => this.#userClosed(error),
        ...(sealed && withoutInput(near, activity, sealed.atTerminal)),
      },
      far,
      {
        congested,
        data: (data, isStderr) => {
          activity.count(0, data.length);
          this.terminal?.output(data);
          watch.output(data, isStderr);
        },
        lateData: (data, isStderr) => watch.awaitsResults && watch.output(data, isStderr),
        eof: () => near.eof(),
        request: (request) => this.#fromTarget(request),
        close: (error) => this.#targetClosed(error),
      },
    );
    if (sealed) watch.inputEnd();
  }

  #fromUser(request: IncomingRequest): void {
    if (!FROM_USER.has(request.type)) return request.reply(false);
    if (request.type === 'window-change') {
      const { columns, rows } = payloads['window-change'].decode(request.data);
      this.#watch.resize(columns, rows);
      this.terminal?.resize(columns, rows);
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
    return this.#watch.end();
  }
}
