import type { ChannelReceiver, IncomingRequest, SshError } from '@sallyport/ssh';
import type { Activity } from '../activity/activity.ts';
import { unlessAborted } from '../deadline.ts';
import type { Scope } from '../scope.ts';
import { TerminalHost } from '../sharing/host.ts';
import { interrupts } from './command.ts';
import { hostedBy } from './hosted.ts';
import { settingOf } from './settings.ts';
import type { GrantedProgram, StartParts } from './start.ts';

/** A program that waits for its moderators. Keys are dropped, so that moderators see each one have its effect. */
export class ModeratedWait implements ChannelReceiver {
  readonly #scope: Scope;
  readonly #parts: StartParts;
  readonly #granted: GrantedProgram;
  readonly #user: Pick<ChannelReceiver, 'eof' | 'close'> & { interrupted(): void };

  constructor(
    scope: Scope,
    parts: StartParts,
    granted: GrantedProgram,
    user: Pick<ChannelReceiver, 'eof' | 'close'> & { interrupted(): void },
  ) {
    this.#scope = scope;
    this.#parts = parts;
    this.#granted = granted;
    this.#user = user;
  }

  get #activity(): Activity {
    return this.#granted.activity;
  }

  /** Resolves when enough moderators have come. Rejects with a Refusal if the program is stopped first. */
  begin(): Promise<void> {
    const { near, settings } = this.#parts;
    const { activity, route, program } = this.#granted;
    return activity.prepare((stopped) => {
      const hosted = {
        ...hostedBy(this.#scope, activity, near, route.user, settings.terminal!),
        about: program.kind === 'exec' ? `the command is: ${Buffer.from(program.command).toString()}` : undefined,
        howToJoin: route.howToJoin,
      };
      activity.host = new TerminalHost(this.#scope, hosted, route.grant.moderated);
      return unlessAborted(activity.host.started, stopped);
    });
  }

  data(data: Buffer): void {
    this.#parts.near.release(data.length);
    if (interrupts(data)) this.#user.interrupted();
  }

  eof(): void {
    this.#user.eof();
  }

  request(request: IncomingRequest): void {
    const size = request.type === 'window-change' ? settingOf(request) : undefined;
    if (size?.kind !== 'size') return request.reply(false);
    request.reply(this.#parts.settings.keep(size));
    this.#parts.target.far.notify(request.type, request.data);
    this.#activity.host?.resize(size.cols, size.rows);
  }

  close(error?: SshError): void {
    this.stop(this.#scope.whyInactive ?? (error ? 'the user disconnected' : 'closed by the user'));
    this.#user.close(error);
  }

  stop(reason: string): void {
    if (!this.#activity.isFinished) this.#activity.send({ type: 'stop', reason });
  }
}
