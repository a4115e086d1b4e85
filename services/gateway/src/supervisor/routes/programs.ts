import { randomUUID } from 'node:crypto';
import type { NewEvent } from '@sallyport/audit';
import { parsePublicKey } from '@sallyport/ssh';
import { type EvidenceEvent, transferProgram } from '../../evidence/index.ts';
import type { MenuEntry, Place, Program, ProgramRoute, ProgramSetup } from '../../link/protocol.ts';
import { lockOnTarget, whyExpired } from '../access/authority.ts';
import type { Context } from '../state/context.ts';
import type { Ledger } from '../access/authorizer.ts';
import type { Access, OpeningEvent, SessionRecord } from '../state/session-record.ts';

function accessFor(program: Program): Access {
  if (program.kind === 'shell') return { action: 'shell' };
  if (program.kind === 'exec') return { action: 'exec', command: program.command };
  return program.name === 'sftp' ? { action: 'sftp' } : { action: 'subsystem', subsystem: program.name };
}

function isTransfer({ action, command }: Access): boolean {
  return action === 'sftp' || (action === 'exec' && transferProgram('exec', command) !== undefined);
}

/** Decides what runs on a target, and the terminal, agent and X11 that go with it, and takes the evidence of it. */
export class ProgramRoutes {
  readonly #context: Context;
  readonly #ledger: Ledger;

  constructor(context: Context, ledger: Ledger) {
    this.#context = context;
    this.#ledger = ledger;
  }

  async listTargets(session: SessionRecord, asked: Program): Promise<MenuEntry[]> {
    const { control } = this.#context;
    if (asked.kind !== 'shell') {
      const reason = `nothing runs on the gateway itself: log in as ${session.user}+TARGET`;
      await this.#ledger.deny(session, accessFor(asked), reason);
    }
    const now = Date.now();
    const expired = whyExpired(session, now);
    if (expired) await this.#ledger.deny(session, accessFor(asked), expired);
    return control.policy
      .reachableTargets(session.subject, now)
      .filter(({ target }) => !lockOnTarget(control, target.name, now))
      .map(({ target, logins }) => ({
        name: target.name,
        isPattern: target.pattern !== undefined,
        logins,
        about: [target.description ?? [], Object.entries(target.labels).map((label) => label.join('='))]
          .flat()
          .join(' '),
      }));
  }

  async permit(session: SessionRecord, what: 'pty' | 'agent' | 'x11', place: Place): Promise<void> {
    await this.#ledger.allow(session, { action: what === 'pty' ? 'enter' : what, ...place });
    if (what === 'pty' && !session.restrictions.pty) {
      await this.#ledger.deny(session, { action: 'pty', ...place }, 'the key does not permit a terminal');
    }
  }

  /** A variable such as `BASH_ENV` runs code, so it is only for those who may run any. */
  #mayRunAnything(session: SessionRecord, place: Place): boolean {
    const allows = (action: 'shell' | 'exec'): boolean =>
      this.#ledger.decide(session, { action, ...place }).decision === 'allow';
    return session.restrictions.command === undefined && (allows('shell') || allows('exec'));
  }

  async permitVariable(session: SessionRecord, name: string, place: Place): Promise<void> {
    if (this.#mayRunAnything(session, place)) return;
    const reason = `setting ${name} needs the permission to run any command`;
    await this.#ledger.deny(session, { action: 'env', ...place }, reason);
  }

  async route(session: SessionRecord, place: Place, asked: Program, setup: ProgramSetup): Promise<ProgramRoute> {
    const { terminal, variables } = setup;
    const forced = session.restrictions.command;
    const program: Program = forced === undefined ? asked : { kind: 'exec', command: Buffer.from(forced) };
    const recording = randomUUID();
    const access = { ...accessFor(program), ...place };
    if (terminal && !session.restrictions.pty) await this.permit(session, 'pty', place);
    // The policy may have changed since they were set.
    if (variables.length > 0 && !this.#mayRunAnything(session, place)) {
      await this.permitVariable(session, variables[0]!, place);
    }
    // A terminal edits its input, so the target would get other requests than those that the gateway has read.
    if (terminal && isTransfer(access)) {
      await this.#ledger.deny(session, access, 'a file transfer cannot have a terminal');
    }
    const activity = await this.#ledger.open(
      session,
      session.routeOf(place),
      [access],
      (channel, { rule }): OpeningEvent => {
        const common = { channel, ...place, rule, terminal, recording, ...(variables.length > 0 && { variables }) };
        if (program.kind === 'shell') return { type: 'shell.start', ...common };
        if (program.kind === 'subsystem') {
          // SFTP has a recording only if it stops being SFTP.
          return {
            type: 'subsystem.start',
            ...common,
            subsystem: program.name,
            ...(program.name === 'sftp' && { recording: null }),
          };
        }
        const replaced = asked.kind === 'exec' ? asked.command : asked.kind === 'subsystem' ? asked.name : '';
        return {
          type: 'exec.start',
          ...common,
          command: program.command,
          requested: forced === undefined ? null : replaced,
        };
      },
    );
    return { channel: activity.number, recording, user: session.user, grant: activity.grant, forced };
  }

  async openBackChannel(session: SessionRecord, kind: 'agent' | 'x11', place: Place, origin?: string): Promise<number> {
    const activity = await this.#ledger.open(
      session,
      session.routeOf(place),
      [{ action: kind, ...place }],
      (channel, { rule }) =>
        kind === 'agent'
          ? { type: 'agent.open', channel, ...place, rule }
          : { type: 'x11.open', channel, ...place, rule, origin },
    );
    return activity.number;
  }

  async evidence(session: SessionRecord, channel: number, event: EvidenceEvent): Promise<boolean> {
    const activity = session.activities.get(channel);
    if (!activity) return false;
    const { target, login, rule } = activity.opening as NewEvent<'exec.start'>;
    const denied = event.type === 'access.denied' || ('result' in event && event.result === 'denied');
    if (denied) this.#context.metrics.denials.inc({ action: 'file' });
    const placed = { ...event, ...session.stamp, channel, target, login, ...(denied && { rule }) };
    // A recording is stopped by the answers to its chunks.
    const noRoom = !event.type.startsWith('recording.') && this.#ledger.whyNoRoom(session, 'anything');
    if (noRoom && !activity.stopped) session.stopActivity(activity, noRoom);
    if (placed.type === 'access.denied') return this.#ledger.refusals.add(placed);
    const { store } = this.#context.control;
    const isFileEvent = event.type === 'transfer.request' || event.type.startsWith('file.');
    if (!isFileEvent || store.hasGraceFor(placed as NewEvent & { user: string })) {
      return store.appendClosing(placed as NewEvent);
    }
    // What waits for this event never takes place. Of anything else, only the result is lost.
    activity.unstored = (activity.unstored ?? 0) + 1;
    return false;
  }

  async agentSigned(
    session: SessionRecord,
    place: Place,
    line: string,
    result: string,
    channel?: number,
  ): Promise<boolean> {
    if (this.#ledger.whyNoRoom(session, 'anything')) return false;
    const { fingerprint, type: keyType } = parsePublicKey(line);
    const event: NewEvent = { type: 'agent.sign', ...session.stamp, channel, ...place, fingerprint, keyType, result };
    return this.#context.control.store.append(event).then(
      () => true,
      () => false,
    );
  }
}
