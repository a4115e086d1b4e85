// What a person is told when a call fails.
import { SftpError } from '@sallyport/ssh';

const MAX_MESSAGE_LENGTH = 2000;
const ABOUT_REQUEST = /^SFTP \w+ of ".*" failed: /;

/** A call that certainly had no effect. The message is for the person. */
export class Refusal extends Error {}

export function hasStatus(error: unknown, status: SftpError['status']): boolean {
  return error instanceof SftpError && error.status === status;
}

export function describeFailure(error: unknown): { error: string; isUnsure: boolean } {
  let message = error instanceof Error ? error.message : String(error);
  // The page shows which file it is about. A bare "Failure" would say too little.
  if (error instanceof SftpError && error.status !== 'failure') message = message.replace(ABOUT_REQUEST, '');
  return {
    error: message.slice(0, MAX_MESSAGE_LENGTH),
    isUnsure: !(error instanceof Refusal || error instanceof SftpError),
  };
}
