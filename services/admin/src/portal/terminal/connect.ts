// The portal's only way to a target or a terminal: an SSH client, on a session of the gateway like any other.
import { PORTAL_SOFTWARE } from '@sallyport/gateway';
import { type Challenge, type Client, connect } from '@sallyport/ssh';
import { HttpError } from '../../problems.ts';
import type { SocketCall } from '../../route.ts';
import { sessionPipe } from './session-pipe.ts';
import { threadShare } from './thread-share.ts';

export interface ConnectTerms {
  /** Without one, the session is for the gateway's own commands. */
  readonly target?: string | undefined;
  readonly login?: string | undefined;
  /** Puts a question to the person: the gateway's for a one-time code, or the target's. */
  ask(challenge: Required<Challenge>): Promise<readonly string[]>;
  /** Words for the person: a banner, or why a request was refused. */
  onBanner(text: string): void;
  /** Ends the session, at any time. */
  readonly signal: AbortSignal;
}

export interface PersonsSession {
  readonly client: Client;
  /** Its id in the audit. */
  readonly session: string;
}

/** Logs the signed-in person in. The session ends when their sign-in does. */
export async function connectPerson(call: SocketCall, terms: ConnectTerms): Promise<PersonsSession> {
  const { gateway, cookie, request, source } = call;
  const { target, login, ask, onBanner, signal } = terms;
  const secret = cookie.secretOf(request)!;
  const { identity } = await gateway.web.login(secret, source);
  signal.throwIfAborted();

  const [ours, theirs] = sessionPipe();
  let session: string;
  try {
    session = gateway.openSession(theirs, identity, { address: source, port: request.socket.remotePort ?? 0 });
  } catch (error) {
    throw error instanceof Error && error.name === 'Refusal' ? new HttpError(503, error.message) : error;
  }

  const signedOut = new AbortController();
  const stopListening = gateway.web.onEnd(secret, (reason) => {
    // Before it has logged in, there is no session to end.
    const cut = (): void => signedOut.abort(new HttpError(401, reason));
    gateway.sessions.kill(session, { actor: 'policy', reason }).then((isEnded) => isEnded || cut(), cut);
  });
  theirs.once('close', stopListening);

  const over = AbortSignal.any([signal, signedOut.signal]);
  const connecting = connect({
    stream: ours,
    host: 'gateway',
    user: [identity.name, target && login, target].filter(Boolean).join('+'),
    software: PORTAL_SOFTWARE,
    // The other end is this process.
    verifyHost: () => true,
    auth: ({ methods }) => (methods.includes('keyboard-interactive') ? { keyboardInteractive: ask } : undefined),
    onBanner,
    onDebug: (text, alwaysDisplay) => alwaysDisplay && onBanner(`${text}\n`),
    // No window grows, so a channel has at most 256 KiB on its way to a page.
    windowBudget: { bytes: 0 },
    signal: over,
  });
  threadShare.meter(identity.name, ours);
  const client = await connecting;
  if (over.aborted) client.close();
  over.addEventListener('abort', () => client.close());
  return { client, session };
}
