// A session channel whose program needs a grant: it asks, and waits.
import type { Approval } from '@sallyport/policy';
import { printable } from '@sallyport/ssh';
import type { Account, Program, WantedAccount } from '../../link/protocol.ts';
import { isLiftable } from '../access/authority.ts';
import type { Authorizer } from '../access/authorizer.ts';
import { pendingFor } from '../access/how-to-ask.ts';
import type { RequestView } from '../approvals.ts';
import { accessFor, isTransfer, programToRun } from '../routes/programs.ts';
import type { Context } from '../state/context.ts';
import type { Access, SessionRecord } from '../state/session-record.ts';
import { showDuration } from '../../show-duration.ts';
import type { Dialogue } from './dialogue.ts';
import { awaitedBy, describeApprovers } from './request-text.ts';

/** A script that has asked for a terminal must not hang at the prompt for ever. */
const PROMPT_MS = 2 * 60_000;
const MAX_PROMPTS = 3;
/** What rsync and git run on the other side. An approved command gets no input, so these could only fail. */
const HELPER_PROGRAM = /^(\S*\/)?(rsync --server|git[- ](upload|receive)-(pack|archive)) /;

const lineOf = (text: string): string => `sallyport: ${printable(text)}\n`;

export class Asking {
  readonly #context: Context;
  readonly #authorizer: Authorizer;
  readonly #session: SessionRecord;
  readonly #dialogue: Dialogue;

  constructor(context: Context, authorizer: Authorizer, session: SessionRecord, dialogue: Dialogue) {
    this.#context = context;
    this.#authorizer = authorizer;
    this.#session = session;
    this.#dialogue = dialogue;
  }

  /** Refuses what cannot wait, and otherwise gives the work of waiting. */
  async plan(wanted: WantedAccount, program: Program): Promise<() => Promise<void>> {
    const session = this.#session;
    const { policy } = this.#context.control;
    const target = policy.target(wanted.target)?.name ?? wanted.target;
    const asked = {
      ...accessFor(programToRun(session, program)),
      target,
      login: wanted.login ?? session.wanted?.login,
      terminal: this.#dialogue.isTty,
    };
    const verdict = this.#authorizer.decide(session, asked);
    if (verdict.decision === 'allow') return async () => this.#proceed(wanted, { target, login: verdict.grant.login! });
    if (!isLiftable(verdict)) return this.#authorizer.deny(session, asked, verdict);
    const { approval, needsOwner = false } = verdict;
    const access = { ...asked, login: approval?.login ?? asked.login! };
    if (approval && !approval.each) {
      if (!this.#dialogue.isTty) return this.#authorizer.deny(session, asked, verdict);
      return () => this.#askForTime(access, approval, verdict.reason).then(() => this.#proceed(wanted, access));
    }
    if (isTransfer(access) || HELPER_PROGRAM.test(Buffer.from(access.command!).toString())) {
      const reason = 'a file transfer cannot be approved as a command, since its approver would not see the files';
      return this.#authorizer.deny(session, access, reason);
    }
    return () => this.#askForCommand(wanted, access, approval, needsOwner);
  }

  #proceed(wanted: WantedAccount, { target, login }: Account, commandGrant?: string): void {
    const session = this.#session;
    if (wanted.login === undefined && session.wanted?.login === undefined) session.wanted = { target, login };
    this.#dialogue.proceed(commandGrant);
  }

  #say(text: string): void {
    this.#dialogue.note(lineOf(text));
  }

  async #wait(request: RequestView, advice: string): Promise<RequestView> {
    if (request.state === 'pending')
      this.#say(`the request ${request.id} waits for approval by ${awaitedBy(request)}. ${advice}`);
    return this.#context.approvals.requests.granted(this.#session.caller, request.id, this.#dialogue.left);
  }

  async #readReason(access: Access, approval: Approval, why: string): Promise<string> {
    const how = approval.reasonOnly ? 'Others are told' : `It is decided by ${describeApprovers(approval)}`;
    // On the prompt's own stream, since a client keeps no order between its two.
    this.#dialogue.show({}, lineOf(`${why}. ${how}, and a grant lasts ${showDuration(approval.forMs)}.`));
    const timer = setTimeout(() => this.#dialogue.input(undefined), PROMPT_MS);
    let reason: string | undefined = '';
    for (let prompts = 0; reason === '' && prompts < MAX_PROMPTS; prompts++) {
      reason = (await this.#dialogue.readLine('Reason: '))?.trim();
    }
    clearTimeout(timer);
    if (reason) return reason;
    if (reason === undefined) this.#dialogue.note('\n');
    const decision = { decision: 'deny', rule: null, reason: `${why}, and no reason was given`, approval } as const;
    return this.#authorizer.deny(this.#session, access, decision);
  }

  async #askForTime(access: Access & Account, approval: Approval, why: string): Promise<void> {
    const { requests } = this.#context.approvals;
    const session = this.#session;
    const { target, login } = access;
    const pending = pendingFor(this.#context, session, access);
    const reason = pending ? undefined : await this.#readReason(access, approval, why);
    const request = await (pending
      ? requests.getFor(session.caller, pending.id)
      : requests.ask(session.caller, { target, login, rule: approval.rule, reason: reason! }));
    const { id, approvals, expiresAt } = await this.#wait(request, 'Ctrl-C leaves it pending.');
    const by = approvals.length > 0 ? `, approved by ${approvals.map(({ name }) => name).join(', ')},` : '';
    this.#say(`the grant ${id}${by} ends at ${expiresAt}.`);
  }

  /** Its request lives no longer than the channel waits for it, unless the command has started. */
  async #askForCommand(
    wanted: WantedAccount,
    access: Access & Account,
    approval: Approval | undefined,
    needsOwner: boolean,
  ): Promise<void> {
    const { requests } = this.#context.approvals;
    const session = this.#session;
    const { left } = this.#dialogue;
    const { target, login } = access;
    const command = Buffer.from(access.command!);
    const request = await requests.askCommand(session.caller, {
      target,
      login,
      command,
      session: session.id,
      approval,
      needsOwner,
    });
    const unused = (session.commandGrants ??= new Map()).set(request.id, command);
    const release = (): void => void (unused.delete(request.id) && requests.release(request.id, 'the user left'));
    if (left.aborted) return release();
    left.addEventListener('abort', release);
    await this.#wait(request, 'The command then runs once, without input.');
    this.#proceed(wanted, access, request.id);
  }
}
