import { setImmediate as breathe } from 'node:timers/promises';
import { randomUUID } from 'node:crypto';
import type { NewEvent } from '@sallyport/audit';
import { parsePublicKey } from '@sallyport/ssh';
import { type EvidenceEvent, transferProgram } from '../../evidence/index.ts';
import type { MenuPage, MenuQuery, Account, Program, ProgramRoute, ProgramSetup } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import { whyExpired } from '../access/authority.ts';
import { Semaphore } from '../../semaphore.ts';
import { menuPage } from './menu-entries.ts';
import { sshCommand } from '../ssh-command.ts';
import { shortIdOf } from '../terminals.ts';
import type { Context } from '../state/context.ts';
import type { Authorizer } from '../access/authorizer.ts';
import type { Access, OpeningEvent, SessionRecord } from '../state/session-record.ts';

export function accessFor(program: Program): Access {
  if (program.kind === 'shell') return { action: 'shell' };
  if (program.kind === 'exec') return { action: 'exec', command: program.command };
  return program.name === 'sftp' ? { action: 'sftp' } : { action: 'subsystem', subsystem: program.name };
}

const MAX_WAITING_MENUS = 4096;

/** A key's forced command runs in place of what was asked for. */
export function programToRun({ restrictions: { command } }: SessionRecord, asked: Program): Program {
  return command === undefined ? asked : { kind: 'exec', command: Buffer.from(command) };
}

export function isTransfer({ action, command }: Access): boolean {
  return action === 'sftp' || (action === 'exec' && transferProgram('exec', command) !== undefined);
}

/** Decides what runs on a target, and the terminal, agent and X11 that go with it, and takes the evidence of it. */
export class ProgramRoutes {
  readonly #context: Context;
  readonly #authorizer: Authorizer;
  /** A search may go through every target, so other work gets its turn between two. */
  readonly #listings = new Semaphore('menus', { atOnce: 1, maxWaiting: MAX_WAITING_MENUS });

  constructor(context: Context, authorizer: Authorizer) {
    this.#context = context;
    this.#authorizer = authorizer;
  }

  async listTargets(session: SessionRecord, asked: Program, query: MenuQuery): Promise<MenuPage> {
    if (asked.kind !== 'shell') {
      const reason = `nothing runs on the gateway itself: log in as ${session.user}+TARGET`;
      await this.#authorizer.deny(session, accessFor(asked), reason);
    }
    const now = Date.now();
    const expired = whyExpired(session, now);
    if (expired) await this.#authorizer.deny(session, accessFor(asked), expired);
    return this.#listings.take(async () => {
      await breathe();
      return menuPage(this.#context.control, session, query);
    });
  }

  async permit(session: SessionRecord, what: 'login' | 'pty' | 'agent' | 'x11', account: Account): Promise<void> {
    const action = what === 'login' || what === 'pty' ? 'enter' : what;
    await this.#authorizer.allow(session, { action, ...account, ...(what === 'login' && { mayWait: true }) });
    if (what === 'pty' && !session.restrictions.pty) {
      await this.#authorizer.deny(session, { action: 'pty', ...account }, 'the key does not permit a terminal');
    }
  }

  /** The access by which they may run any code there, without a grant if one does. */
  #toRunAnything(session: SessionRecord, account: Account): Access | undefined {
    if (session.restrictions.command !== undefined) return undefined;
    const accesses = (['shell', 'exec'] as const).map((action): Access => ({ action, ...account }));
    const allows = (access: Access): boolean => this.#authorizer.decide(session, access).decision === 'allow';
    return accesses.map((access) => ({ ...access, grantId: null })).find(allows) ?? accesses.find(allows);
  }

  /** For a program that has started. A grant counts only where none could have started without one. */
  mayRunAnything(session: SessionRecord, account: Account): boolean {
    const access = this.#toRunAnything(session, account);
    if (!access || access.grantId === null) return access !== undefined;
    return this.#authorizer.decide(session, { action: 'enter', ...account, grantId: null }).decision === 'deny';
  }

  /** A variable such as `BASH_ENV` runs code, so it is only for those who may run any. */
  async permitVariable(session: SessionRecord, name: string, account: Account): Promise<void> {
    if (this.#toRunAnything(session, account)) return;
    const shell = this.#authorizer.decide(session, { action: 'shell', terminal: true, ...account });
    const [moderation] = (shell.decision === 'allow' && shell.grant.moderated) || [];
    const reason = moderation
      ? `rule ${moderation.rule} requires a moderator, so setting ${name} is refused: set it in the terminal`
      : `setting ${name} needs the permission to run any command`;
    await this.#authorizer.deny(session, { action: 'env', ...account }, reason);
  }

  async route(session: SessionRecord, account: Account, asked: Program, setup: ProgramSetup): Promise<ProgramRoute> {
    const { commandGrant } = setup;
    const access = { ...accessFor(programToRun(session, asked)), ...account, terminal: Boolean(setup.terminal) };
    if (commandGrant === undefined) {
      this.#authorizer.assertNeedsNoRequest(session, access);
      return this.#start(session, access, asked, setup);
    }
    const approvedCommand = session.commandGrants?.get(commandGrant);
    if (!approvedCommand) throw new Refusal(`the grant ${commandGrant} has ended`);
    session.commandGrants!.delete(commandGrant);
    const release = (reason: string): void => this.#context.approvals.requests.release(commandGrant, reason);
    try {
      const route = await this.#start(session, { ...access, commandGrant, approvedCommand }, asked, setup);
      session.activities.get(route.channel)!.onEnd.push(() => release('its command has run'));
      return route;
    } catch (error) {
      release('its command could not start');
      throw error;
    }
  }

  async #start(
    session: SessionRecord,
    access: Access & Account,
    asked: Program,
    setup: ProgramSetup,
  ): Promise<ProgramRoute> {
    const { terminal, variables } = setup;
    const account = { target: access.target, login: access.login };
    const forced = session.restrictions.command;
    const program = programToRun(session, asked);
    const recording = randomUUID();
    if (terminal && !session.restrictions.pty) await this.permit(session, 'pty', account);
    // The policy may have changed since they were set. If a grant lets them in, the program ends with it.
    const forVariables = variables.length > 0 ? this.#toRunAnything(session, account) : undefined;
    if (variables.length > 0 && !forVariables) await this.permitVariable(session, variables[0]!, account);
    // A terminal edits its input, so the target would get other requests than those that the gateway has read.
    if (terminal && isTransfer(access)) {
      await this.#authorizer.deny(session, access, 'a file transfer cannot have a terminal');
    }
    const activity = await this.#authorizer.open(
      session,
      session.routeOf(account),
      forVariables && forVariables.grantId !== null ? [access, forVariables] : [access],
      (channel, { rule, grant }): OpeningEvent => {
        const common = { channel, ...account, rule, terminal, recording, ...(variables.length > 0 && { variables }) };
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
        const redacted = (command: Uint8Array): Uint8Array =>
          grant.record.redact === false ? command : this.#context.redactor.bytes(command);
        const replaced = (): Uint8Array | string =>
          asked.kind === 'exec'
            ? redacted(asked.command)
            : asked.kind === 'subsystem'
              ? redacted(Buffer.from(asked.name))
              : '';
        return {
          type: 'exec.start',
          ...common,
          command: redacted(program.command),
          requested: forced === undefined ? null : replaced(),
        };
      },
    );
    const { number: channel, grant } = activity;
    const route = { channel, recording, user: session.user, grant, forced };
    if (!grant.moderated) return route;
    const ssh = sshCommand('NAME', this.#context.signOn.address, '-t');
    return { ...route, howToJoin: `${ssh} join ${shortIdOf({ session: session.id, channel })}` };
  }

  async openBackChannel(
    session: SessionRecord,
    kind: 'agent' | 'x11',
    account: Account,
    origin?: string,
  ): Promise<number> {
    const activity = await this.#authorizer.open(
      session,
      session.routeOf(account),
      [{ action: kind, ...account }],
      (channel, { rule }) =>
        kind === 'agent'
          ? { type: 'agent.open', channel, ...account, rule }
          : { type: 'x11.open', channel, ...account, rule, origin },
    );
    return activity.number;
  }

  async evidence(session: SessionRecord, channel: number, event: EvidenceEvent): Promise<boolean> {
    const activity = session.activities.get(channel);
    if (!activity) return false;
    const { target, login, rule, grant } = activity.opening as NewEvent<'exec.start'>;
    const denied = event.type === 'access.denied' || ('result' in event && event.result === 'denied');
    if (denied) this.#context.metrics.denials.inc({ action: 'file' });
    const placed = { ...event, ...session.stamp, channel, target, login, grant, ...(denied && { rule }) };
    // A recording is stopped by the answers to its chunks.
    const noRoom = !event.type.startsWith('recording.') && this.#authorizer.whyNoRoom(session, 'anything');
    if (noRoom && !activity.stopped) session.stopActivity(activity, noRoom);
    if (placed.type === 'access.denied') return this.#authorizer.denials.add(placed);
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
    account: Account,
    line: string,
    result: string,
    channel?: number,
  ): Promise<boolean> {
    if (this.#authorizer.whyNoRoom(session, 'anything')) return false;
    const { fingerprint, type: keyType } = parsePublicKey(line);
    const event: NewEvent = { type: 'agent.sign', ...session.stamp, channel, ...account, fingerprint, keyType, result };
    return this.#context.control.store.append(event).then(
      () => true,
      () => false,
    );
  }
}
