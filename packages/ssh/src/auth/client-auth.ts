import { Agent } from '../agent/agent.ts';
import type { Awaitable } from '../awaitable.ts';
import { ProtocolError, SshError, printable } from '../errors.ts';
import { PrivateKey } from '../keys/private-key.ts';
import type { Signer } from '../keys/signer.ts';
import type { AuthLink, ClientAttempt } from './attempt.ts';
import { type HostbasedCredential, hostbasedAttempts } from './hostbased.ts';
import { type InteractiveCredential, interactiveAttempt } from './keyboard-interactive.ts';
import { AUTH_SERVICE, AuthBanner, AuthFailure, AuthSuccess, ServiceRequest, authRequest } from './messages.ts';
import { type PasswordCredential, passwordAttempt } from './password.ts';
import { keyAttempts } from './publickey.ts';

/** One way to prove who we are. */
export type Credential = PrivateKey | Signer | Agent | PasswordCredential | InteractiveCredential | HostbasedCredential;

/**
 * Picks the next credential, or gives up. It is first called once the server has refused the method `none`. `methods`
 * are those that the server takes now, and `passed` counts the credentials that it has accepted as not enough.
 */
export type CredentialChooser = (state: {
  readonly methods: readonly string[];
  readonly passed: number;
}) => Awaitable<Credential | undefined>;

/** How often a chooser may be asked. */
const MAX_CHOICES = 256;
/** How often a server may send a challenge or a banner. */
const MAX_SERVER_MESSAGES = 256;

/** The server took none of the credentials, or not enough of them. */
export class AuthenticationError extends SshError {
  /** The methods that the server would still take. */
  readonly methods: readonly string[];

  constructor(user: string, tried: readonly string[], methods: readonly string[], notes: readonly string[]) {
    const attempts = tried.length > 0 ? `after ${[...new Set(tried)].join(', ')}` : 'and no credential fits';
    const wanted = printable(methods.join(', '), 200) || 'nothing more';
    const message = `The server refused ${printable(user, 200)} ${attempts}. It takes: ${wanted}`;
    super('AUTH_FAILED', 'caller', [message, ...notes].join('. '));
    this.methods = methods;
  }
}

export interface ClientAuthOptions {
  readonly user: string;
  readonly credentials: readonly Credential[] | CredentialChooser;
  banner?(text: string): void;
  /** Tells the machine that a request has been sent. */
  sent(): void;
  succeeded(): void;
}

export function methodOf(credential: Credential): string {
  if (typeof credential === 'object' && credential !== null) {
    if (credential instanceof Agent || 'publicKey' in credential) return 'publickey';
    if ('password' in credential) return 'password';
    if ('keyboardInteractive' in credential) return 'keyboard-interactive';
    if ('hostbased' in credential) return 'hostbased';
  }
  const kinds = 'a parsed key, a signer, an agent, { password }, { keyboardInteractive } or { hostbased }';
  throw new SshError('INVALID_ARGUMENT', 'caller', `Each entry of auth must be ${kinds}`);
}

/** The work behind the client's auth machine: tries each credential once, in order, among the methods still open. */
export class ClientAuth {
  readonly link: AuthLink;
  readonly #options: ClientAuthOptions;
  readonly #unused: Credential[];
  readonly #attempts: ClientAttempt[] = [];
  readonly #tried: string[] = [];
  readonly #notes: string[] = [];
  #attempt: ClientAttempt | undefined;
  /** Unknown until the first refusal. */
  #methods: readonly string[] | undefined;
  #passed = 0;
  #choices = 0;
  #serverMessages = 0;

  constructor(link: AuthLink, options: ClientAuthOptions) {
    this.link = link;
    this.#options = options;
    this.#unused = typeof options.credentials === 'function' ? [] : [...options.credentials];
  }

  get takesChallenge(): boolean {
    return this.#attempt?.continue !== undefined;
  }

  requestService(): void {
    this.link.send(ServiceRequest.encode({ service: AUTH_SERVICE }));
  }

  async #attemptsFor(credential: Credential): Promise<ClientAttempt[]> {
    const { link } = this;
    const { user } = this.#options;
    if (credential instanceof Agent) {
      const { hostKey, id, signature } = link.session!;
      await credential.bind({ hostKey, sessionId: id, signature, forwarding: false });
      return (await credential.signers()).flatMap((signer) => keyAttempts(link, user, signer, true));
    }
    if ('password' in credential) return [passwordAttempt(user, credential)];
    if ('keyboardInteractive' in credential) return [interactiveAttempt(user, credential)];
    if ('hostbased' in credential) return hostbasedAttempts(link, user, credential);
    const attempts = keyAttempts(link, user, credential, !(credential instanceof PrivateKey));
    if (attempts.length === 0) this.#notes.push(`No enabled algorithm signs with ${credential.publicKey.type}`);
    return attempts;
  }

  async #nextAttempt(): Promise<ClientAttempt> {
    const { user } = this.#options;
    // A key can be sent unasked. A secret is sent only once the server has listed its method.
    const isOpen = (method: string): boolean => (this.#methods ?? ['publickey']).includes(method);
    for (;;) {
      const ready = this.#attempts.findIndex(({ method }) => isOpen(method));
      if (ready >= 0) return this.#attempts.splice(ready, 1)[0]!;
      const next = this.#unused.findIndex((credential) => isOpen(methodOf(credential)));
      if (!this.#methods && next !== 0)
        return { method: 'none', start: () => authRequest(user, 'none', Buffer.alloc(0)) };
      const credential = next < 0 ? await this.#choose() : this.#unused.splice(next, 1)[0];
      if (!credential) throw new AuthenticationError(user, this.#tried, this.#methods!, this.#notes);
      this.#attempts.push(...(await this.#attemptsFor(credential)));
    }
  }

  async #choose(): Promise<Credential | undefined> {
    const { credentials } = this.#options;
    if (typeof credentials !== 'function' || ++this.#choices > MAX_CHOICES) return undefined;
    const credential = await credentials({ methods: this.#methods!, passed: this.#passed });
    if (credential !== undefined) methodOf(credential);
    return credential;
  }

  /** An agent that declines to sign costs one key, and not the login. */
  async #step(step: () => ReturnType<ClientAttempt['start']>): Promise<Buffer | undefined> {
    try {
      return await step();
    } catch (error) {
      if (!(error instanceof SshError && error.code === 'AGENT_REFUSED')) throw error;
      this.#notes.push(error.message);
      return undefined;
    }
  }

  /** Answers the challenge if there is one, and otherwise moves to the next attempt. */
  proceed(challenge?: Buffer): void {
    this.link.guard(async () => {
      let payload = challenge && (await this.#step(() => this.#attempt!.continue!(challenge)));
      while (!payload && !this.link.isClosed) {
        const attempt = (this.#attempt = await this.#nextAttempt());
        if (attempt.method !== 'none') this.#tried.push(attempt.method);
        payload = await this.#step(() => attempt.start());
      }
      if (!payload || this.link.isClosed) return;
      this.link.send(payload);
      this.#options.sent();
    });
  }

  countServerMessage(): void {
    if (++this.#serverMessages <= MAX_SERVER_MESSAGES) return;
    throw new ProtocolError('TOO_MANY_ATTEMPTS', 'The server sent too many prompts or banners', 'auth-cancelled');
  }

  takeBanner(payload: Buffer): void {
    const { text } = AuthBanner.decode(payload);
    this.#options.banner?.(text);
  }

  takeFailure(payload: Buffer): void {
    const { methods, partial } = AuthFailure.decode(payload);
    const attempt = this.#attempt!;
    // A key that was sent unasked may only have come too early: the server can want a password first.
    if (!this.#methods && !partial && attempt.method === 'publickey' && !methods.includes('publickey')) {
      this.#attempts.unshift(attempt);
    }
    this.#methods = methods;
    if (partial) this.#passed++;
  }

  takeSuccess(payload: Buffer): void {
    AuthSuccess.decode(payload);
    this.link.authenticated();
    this.#options.succeeded();
  }
}
