import { printable } from '@sallyport/ssh';
import { StoreError } from '@sallyport/store';
import { GatewayError } from '../../errors.ts';
import type { Program, WantedAccount } from '../../link/protocol.ts';
import { Refusal, messageOf } from '../../link/refusal.ts';
import { STORE_AWAY, assertCanGrant, storeAway, whyExpired } from '../access/authority.ts';
import type { Authorizer } from '../access/authorizer.ts';
import type { Login } from '../login/login.ts';
import type { Context } from '../state/context.ts';
import type { SessionRecord } from '../state/session-record.ts';
import type { KeyAtDoor } from '../types.ts';
import { CommandLine } from './arguments.ts';
import { Asking } from './asking.ts';
import { sshCommand } from '../ssh-command.ts';
import { type Command, type CommandCall, kindOf, mayRun } from './command.ts';
import { Dialogue } from './dialogue.ts';
import { TOKEN_SYNTAX, tradeToken } from './machine-commands.ts';
import { COMMANDS } from './self-service.ts';
import { signIn } from './sign-in.ts';

/** Each holds its output until the user has read it. */
const MAX_AT_ONCE = 8;
const MAX_LINE_BYTES = 8192;
const FAILED_STATUS = 1;
/** What `ssh` itself exits with when it cannot run a command. */
const NOT_RUN_STATUS = 255;

type Work = (dialogue: Dialogue) => void | Promise<void>;

function lineOf(program: Program): CommandLine {
  if (program.kind !== 'exec') return new CommandLine(program.kind === 'shell' ? '' : 'subsystem');
  return new CommandLine(
    program.command.length > MAX_LINE_BYTES ? 'too-long' : Buffer.from(program.command).toString(),
  );
}

/** The commands of the gateway itself. They run here, and a worker only carries their text. */
export class Commands {
  readonly #context: Context;
  readonly #authorizer: Authorizer;
  readonly #sharing: CommandCall['sharing'];
  /** By the worker's number. */
  readonly #running = new WeakMap<SessionRecord, Map<number, Dialogue>>();

  constructor(context: Context, authorizer: Authorizer, sharing: CommandCall['sharing']) {
    this.#sharing = sharing;
    this.#context = context;
    this.#authorizer = authorizer;
  }

  /** Resolves once it is allowed and audited. `login` is for a connection that is no session, and is confined. */
  async open(
    session: SessionRecord,
    login: Login | undefined,
    number: number,
    program: Program,
    isTty: boolean,
  ): Promise<void> {
    const line = lineOf(program);
    const dialogue = this.#begin(session, number, new Dialogue(isTty, line.json));
    const work = login
      ? await this.#confined(session, login, program, line)
      : await this.#ofUser(session, program, line);
    if (!dialogue.left.aborted) void this.#run(dialogue, work, FAILED_STATUS);
  }

  /** For a program that needs a grant. Rejects if it cannot ask for one. */
  async ask(
    session: SessionRecord,
    number: number,
    wanted: WantedAccount,
    program: Program,
    isTty: boolean,
  ): Promise<void> {
    const dialogue = this.#begin(session, number, new Dialogue(isTty, false));
    const work = await new Asking(this.#context, this.#authorizer, session, dialogue).plan(wanted, program);
    if (!dialogue.left.aborted) void this.#run(dialogue, work, NOT_RUN_STATUS);
  }

  #begin(session: SessionRecord, number: number, dialogue: Dialogue): Dialogue {
    const running = this.#runningIn(session);
    if (running.size >= MAX_AT_ONCE)
      throw new Refusal(`a session may run ${MAX_AT_ONCE} of the gateway's commands at once`);
    running.set(number, dialogue);
    assertCanGrant(this.#context.control);
    return dialogue;
  }

  #runningIn(session: SessionRecord): Map<number, Dialogue> {
    if (!this.#running.has(session)) {
      const running = new Map<number, Dialogue>();
      this.#running.set(session, running);
      session.onEnd.push(() => running.forEach((dialogue) => dialogue.close()));
    }
    return this.#running.get(session)!;
  }

  #atDoor(login: Login, door: KeyAtDoor, line: CommandLine): Work {
    const context = this.#context;
    if (line.name === 'token') {
      const [name] = line.parse(TOKEN_SYNTAX).words;
      return (dialogue) =>
        tradeToken(context, dialogue, door, name).then(
          () => login.signedIn(),
          (error: unknown) => {
            login.failedToSignIn(`its token was refused: ${messageOf(error)}`);
            throw error;
          },
        );
    }
    if (!context.signOn.hasProvider) throw new Refusal('this name is only for workloads, which run "token"');
    if (line.name !== '') throw new Refusal('this name is only for signing in, which takes no command');
    return (dialogue) => signIn(context, dialogue, door).then(() => login.signedIn());
  }

  async #confined(session: SessionRecord, login: Login, program: Program, line: CommandLine): Promise<Work> {
    const { confinement } = login;
    if (!confinement) throw new Refusal('the session has not logged in');
    if (confinement.to === 'sign-in') return this.#atDoor(login, confinement.door, line);
    if (line.name === 'totp') return this.#ofUser(session, program, line);
    const ssh = sshCommand(session.user, this.#context.signOn.address);
    throw new Refusal(`a one-time code is required, and none is enrolled. Run ${ssh} ${confinement.command}`);
  }

  async #ofUser(session: SessionRecord, program: Program, line: CommandLine): Promise<Work> {
    const { name } = line;
    const command = COMMANDS.get(name);
    // An argument may be an invitation or a token, which is a secret.
    const isKnown = command !== undefined || name === 'token';
    const access = { action: 'exec', command: isKnown ? name : program.kind === 'exec' ? program.command : undefined };
    const obstacle = this.#whyNot(session, command);
    if (obstacle) await this.#authorizer.deny(session, access, obstacle);
    if (line.asksForHelp)
      return (terminal) => terminal.show({}, `Usage: ${line.usageOf(command!)}\n${command!.about}.\n`);
    const given = line.parse(command!);
    const who = session.phase === 'active' ? session.stamp : { user: session.user };
    await this.#context.control.store
      .append({ type: 'gateway.command', ...who, command: name, source: session.sourceText })
      .catch(storeAway);
    if (session.stopped) throw new Refusal(session.stopped.reason);
    return (terminal) => command!.run({ context: this.#context, session, terminal, sharing: this.#sharing, ...given });
  }

  #whyNot(session: SessionRecord, command: Command | undefined): string | undefined {
    if (!command) return `nothing runs on the gateway itself: log in as ${session.user}+TARGET, or run "help"`;
    if (session.restrictions.command !== undefined) {
      return "a key with a forced command cannot run the gateway's own commands";
    }
    if (!mayRun(session, command)) return `this is for people, and no ${kindOf(session)} may run it`;
    return whyExpired(session, Date.now()) ?? this.#authorizer.whyNoRoom(session, 'anything');
  }

  async #run(dialogue: Dialogue, work: Work, failedStatus: number): Promise<void> {
    try {
      await work(dialogue);
      dialogue.exit(0);
    } catch (err) {
      const isForUser = err instanceof Refusal || err instanceof GatewayError;
      if (!isForUser) this.#context.log.error({ err }, 'A command of the gateway failed');
      const cause = isForUser
        ? err.message
        : err instanceof StoreError
          ? STORE_AWAY
          : 'the gateway had an internal error';
      dialogue.note(`sallyport: ${printable(cause)}\n`);
      dialogue.exit(failedStatus);
    }
  }

  of(session: SessionRecord, number: number): Dialogue {
    const dialogue = this.#running.get(session)?.get(number);
    if (!dialogue) throw new Refusal('the command has ended');
    return dialogue;
  }

  close(session: SessionRecord, number: number): void {
    const running = this.#running.get(session);
    running?.get(number)?.close();
    running?.delete(number);
  }
}
