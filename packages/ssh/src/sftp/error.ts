import { SshError, printable } from '../errors.ts';
import type { SftpStatus } from './packets.ts';

/** The server refused one request; the session goes on. `code` is the status, as in `SFTP_NO_SUCH_FILE`. */
export class SftpError extends SshError {
  readonly status: SftpStatus;
  /** The remote path that the request was about. */
  readonly path: string;

  constructor(status: SftpStatus, operation: string, path: string, description: string) {
    const code = `SFTP_${status.toUpperCase().replaceAll('-', '_')}`;
    super(code, 'peer', `SFTP ${operation} of "${printable(path)}" failed: ${printable(description || status)}`);
    this.status = status;
    this.path = path;
  }
}

export function invalidArgument(message: string): SshError {
  return new SshError('INVALID_ARGUMENT', 'caller', message);
}

export function checkInteger(name: string, value: number, min: number, max: number = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalidArgument(`${name} must be a whole number from ${min} to ${max}, and is ${value}`);
}
