import { ChannelOpenError, type OpenFailureReason, ProtocolError, SshError } from '@sallyport/ssh';

/** A "no" whose message is fit for the user to read. It keeps its class on the way from the supervisor to a worker. */
export class Refusal extends Error {
  override readonly name = 'Refusal';
  readonly reason: OpenFailureReason;
  /** A request could lift it. */
  readonly isLiftable: boolean;

  constructor(message: string, reason: OpenFailureReason = 'prohibited', isLiftable = false) {
    super(message);
    this.isLiftable = isLiftable;
    this.reason = reason;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** What to tell a peer whose request failed. A broken protocol or a bug is thrown again, to end the connection. */
export function refusalOf(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof ChannelOpenError) return new Refusal(error.description, error.reason);
  if (error instanceof SshError && !(error instanceof ProtocolError))
    return new Refusal(error.message, 'connect-failed');
  throw error;
}

export function describeBug(error: unknown): string {
  return (error instanceof Error && error.stack) || String(error);
}
