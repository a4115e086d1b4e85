/** Who must change something: the other side, the code that called us, or this host and library. */
export type Fault = 'peer' | 'caller' | 'local';

/** Every error that the library raises. `code` is stable; the message is for people. */
export class SshError extends Error {
  readonly code: string;
  readonly fault: Fault;

  constructor(code: string, fault: Fault, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
    this.fault = fault;
  }
}

/** RFC 4253 §11.1, in the order of their codes, which start at 1. */
export const DISCONNECT_REASONS = [
  'host-not-allowed',
  'protocol-error',
  'key-exchange-failed',
  'reserved',
  'mac-error',
  'compression-error',
  'service-not-available',
  'version-not-supported',
  'host-key-not-verifiable',
  'connection-lost',
  'by-application',
  'too-many-connections',
  'auth-cancelled',
  'no-more-auth-methods',
  'illegal-user-name',
] as const;

export type DisconnectReason = (typeof DISCONNECT_REASONS)[number];

/** The peer sent something that ends the connection. It is told `reason` and the message. */
export class ProtocolError extends SshError {
  readonly reason: DisconnectReason;

  constructor(code: string, message: string, reason: DisconnectReason = 'protocol-error') {
    super(code, 'peer', message);
    this.reason = reason;
  }
}

/** The peer ended the connection and said why. */
export class DisconnectError extends SshError {
  readonly reason: DisconnectReason | 'unknown';
  readonly description: string;

  constructor(reasonCode: number, description: string) {
    const reason = DISCONNECT_REASONS[reasonCode - 1] ?? 'unknown';
    super('DISCONNECTED', 'peer', `The peer disconnected (${reason}): ${printable(description)}`);
    this.reason = reason;
    this.description = description;
  }
}

/** RFC 4254 §5.1, in the order of their codes, which start at 1. */
export const OPEN_FAILURE_REASONS = ['prohibited', 'connect-failed', 'unknown-type', 'resource-shortage'] as const;

export type OpenFailureReason = (typeof OPEN_FAILURE_REASONS)[number];

/** The peer refused to open a channel. */
export class ChannelOpenError extends SshError {
  readonly reason: OpenFailureReason;
  readonly description: string;

  constructor(reason: OpenFailureReason, description: string) {
    super('OPEN_REFUSED', 'peer', `The peer refused the channel (${reason}): ${printable(description)}`);
    this.reason = reason;
    this.description = description;
  }
}

const MAX_PRINTABLE_LENGTH = 1024;

/** Makes a peer's text safe for one line of a log or terminal: control and direction characters become escapes. */
export function printable(text: string, maxLength: number = MAX_PRINTABLE_LENGTH): string {
  const shown = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text;
  return shown.replace(/[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu, (character) => {
    const code = character.charCodeAt(0);
    return code < 0x100 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u${code.toString(16).padStart(4, '0')}`;
  });
}

/** Wraps whatever a handler or stream threw, so that callers see one kind of error. */
export function asSshError(thrown: unknown, code: string, fault: Fault): SshError {
  if (thrown instanceof SshError) return thrown;
  return new SshError(code, fault, thrown instanceof Error ? thrown.message : String(thrown), { cause: thrown });
}
