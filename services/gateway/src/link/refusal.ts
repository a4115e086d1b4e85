import type { OpenFailureReason } from '@sallyport/ssh';

/** A "no" whose message is fit for the user to read. It keeps its class on the way from the supervisor to a worker. */
export class Refusal extends Error {
  override readonly name = 'Refusal';
  readonly reason: OpenFailureReason;

  constructor(message: string, reason: OpenFailureReason = 'prohibited') {
    super(message);
    this.reason = reason;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
