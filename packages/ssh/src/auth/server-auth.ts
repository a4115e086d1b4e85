import { ProtocolError, SshError, printable } from '../errors.ts';
import { type AuthLink, type Outcome, REJECTED, type ServerAttempt } from './attempt.ts';
import type { AuthHandlers, AuthMethodName, AuthProgress, Challenge } from './handlers.ts';
import { judgeHostbased } from './hostbased.ts';
import { judgeInteractive } from './keyboard-interactive.ts';
import { AUTH_SERVICE, AuthBanner, AuthFailure, AuthRequest, AuthSuccess, CONNECTION_SERVICE } from './messages.ts';
import { InfoRequest, InfoResponse, ServiceAccept, ServiceRequest } from './messages.ts';
import { judgePassword } from './password.ts';
import { HOST_BOUND, judgePublicKey } from './publickey.ts';

/** Every message that asks for work counts: key queries, partial successes and keyboard-interactive rounds too. */
const MAX_REQUESTS = 256;
const MAX_USER_NAME_LENGTH = 1024;

interface Method {
  readonly handler: keyof AuthHandlers;
  judge(attempt: ServerAttempt): Promise<Outcome>;
}

const METHODS = new Map<AuthMethodName, Method>([
  ['publickey', { handler: 'publickey', judge: judgePublicKey }],
  ['hostbased', { handler: 'hostbased', judge: judgeHostbased }],
  ['keyboard-interactive', { handler: 'keyboardInteractive', judge: judgeInteractive }],
  ['password', { handler: 'password', judge: judgePassword }],
]);

export type ServerAuthEvent =
  | { type: 'decided'; method: AuthMethodName; outcome: Outcome; payload?: undefined }
  | { type: 'asked'; payload?: undefined };

export interface ServerAuthOptions {
  readonly handlers: AuthHandlers;
  readonly maxFailures: number;
  /** Sends an event to the machine. */
  raise(event: ServerAuthEvent): void;
  succeeded(progress: AuthProgress): void;
}

/** The work behind the server's auth machine. */
export class ServerAuth {
  readonly link: AuthLink;
  readonly #options: ServerAuthOptions;
  #progress: AuthProgress | undefined;
  #requests = 0;
  /** The request being judged. What a handler says about an earlier one is dropped. */
  #current: object | undefined;
  #question: { count: number; resolve(answers: string[]): void; reject(error: Error): void } | undefined;
  /** Settles when the previous handler has returned. */
  #idle: Promise<unknown> = Promise.resolve();

  constructor(link: AuthLink, options: ServerAuthOptions) {
    this.link = link;
    this.#options = options;
  }

  #count(): void {
    if (++this.#requests <= MAX_REQUESTS) return;
    throw new ProtocolError('TOO_MANY_ATTEMPTS', 'Too many authentication requests', 'no-more-auth-methods');
  }

  acceptService(payload: Buffer): void {
    this.#count();
    checkService(ServiceRequest.decode(payload).service, AUTH_SERVICE);
    this.link.send(ServiceAccept.encode({ service: AUTH_SERVICE }));
  }

  #offered(): AuthMethodName[] {
    const { handlers } = this.#options;
    const names = handlers.methods?.(this.#progress!) ?? [...METHODS.keys()];
    return names.filter((name) => METHODS.has(name) && handlers[METHODS.get(name)!.handler] !== undefined);
  }

  judge(payload: Buffer): void {
    this.#count();
    const { user, service, method, fields } = AuthRequest.decode(payload);
    checkService(service, CONNECTION_SERVICE);
    if (user.length > MAX_USER_NAME_LENGTH || (this.#progress && user !== this.#progress.user)) {
      throw new ProtocolError('BAD_USER_NAME', 'The user name is too long, or has changed', 'illegal-user-name');
    }
    const first = this.#progress === undefined;
    const progress = (this.#progress ??= { user, passed: [], failures: 0 });
    const { link } = this;
    const { handlers, raise } = this.#options;
    const name = (method === HOST_BOUND ? 'publickey' : method) as AuthMethodName;
    const request = (this.#current = {});
    const isCurrent = (): boolean => this.#current === request && !link.isClosed;
    const ask = (challenge: Challenge): Promise<string[]> =>
      isCurrent() ? this.#ask(challenge) : Promise.reject(abandoned());

    const decide = async (): Promise<void> => {
      const banner = first ? await handlers.banner?.(progress) : undefined;
      if (banner) link.send(AuthBanner.encode({ text: banner, language: '' }));
      let outcome = REJECTED;
      if (name === 'none') {
        const verdict = await handlers.none?.(progress);
        outcome = { verdict: verdict === 'accept' || verdict === 'partial' ? verdict : 'declined' };
      } else if (this.#offered().includes(name)) {
        outcome = await METHODS.get(name)!.judge({ link, handlers, progress, method, payload, fields, ask });
      }
      if (isCurrent()) raise({ type: 'decided', method: name, outcome });
    };
    this.#idle = this.#idle.then(decide).catch((error) => isCurrent() && link.guard(() => Promise.reject(error)));
  }

  #ask({ name = '', instruction = '', prompts }: Challenge): Promise<string[]> {
    return new Promise((resolve, reject) => {
      if (this.#question) throw new SshError('INVALID_ARGUMENT', 'caller', 'Wait for the answers before asking again');
      this.#question = { count: prompts.length, resolve, reject };
      this.link.send(InfoRequest.encode({ name, instruction, language: '', prompts: [...prompts] }));
      this.#options.raise({ type: 'asked' });
    });
  }

  takeAnswers(payload: Buffer): void {
    this.#count();
    const { answers } = InfoResponse.decode(payload);
    const question = this.#question!;
    if (answers.length !== question.count) {
      throw new ProtocolError('MALFORMED', `${question.count} prompts got ${answers.length} answers`);
    }
    this.#question = undefined;
    question.resolve(answers.map(String));
  }

  /** Lets a handler that waits for answers return. */
  abandon(): void {
    this.#current = undefined;
    this.#question?.reject(abandoned());
    this.#question = undefined;
  }

  #pass(method: AuthMethodName, outcome: Outcome): AuthProgress {
    const before = this.#progress!;
    const proof = 'proof' in outcome ? outcome.proof : undefined;
    return (this.#progress = {
      ...before,
      passed: [...before.passed, proof ? { method, key: proof.key } : { method }],
      ...(proof && { safety: Math.min(proof.safety, before.safety ?? Infinity) }),
    });
  }

  accept(method: AuthMethodName, outcome: Outcome): void {
    const progress = this.#pass(method, outcome);
    this.link.send(AuthSuccess.encode({}));
    this.link.authenticated();
    if (!this.link.isClosed) this.#options.succeeded(progress);
  }

  /** Sends every answer other than success. */
  answer(method: AuthMethodName, outcome: Outcome): void {
    if ('reply' in outcome) return this.link.send(outcome.reply);
    const partial = outcome.verdict === 'partial';
    if (partial) this.#pass(method, outcome);
    else if (outcome.verdict !== 'declined') this.#fail(method);
    this.link.send(AuthFailure.encode({ methods: this.#offered(), partial }));
  }

  #fail(method: string): void {
    const progress = (this.#progress = { ...this.#progress!, failures: this.#progress!.failures + 1 });
    this.#options.handlers.failed?.(method, progress);
    if (progress.failures < this.#options.maxFailures) return;
    throw new ProtocolError('TOO_MANY_ATTEMPTS', 'Too many authentication failures', 'no-more-auth-methods');
  }
}

function abandoned(): SshError {
  return new SshError('ATTEMPT_ABANDONED', 'peer', 'The client gave the attempt up');
}

function checkService(asked: string, offered: string): void {
  if (asked === offered) return;
  throw new ProtocolError('UNKNOWN_SERVICE', `There is no service "${printable(asked, 64)}"`, 'service-not-available');
}
