import type { HostPort } from '@sallyport/policy';
import { SSH_PORT } from '../config/values.ts';

const NEEDS_NO_QUOTES = /^[\w.@+:-]*$/;

export function quoted(word: string, mark: '"' | "'"): string {
  return NEEDS_NO_QUOTES.test(word) ? word : mark + word + mark;
}

/** What a user types to log in to the gateway under this name. */
export function sshCommand(name: string, { host, port }: HostPort, option?: '-t'): string {
  return `ssh ${option ? `${option} ` : ''}${port === SSH_PORT ? '' : `-p ${port} `}${quoted(`${name}@${host}`, "'")}`;
}
