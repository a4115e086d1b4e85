import { isUtf8 } from 'node:buffer';
import type { Awaitable } from '../awaitable.ts';
import { Reader } from '../wire/reader.ts';
import { Writer } from '../wire/writer.ts';
import { type ClientAttempt, type Outcome, REJECTED, type ServerAttempt } from './attempt.ts';
import { PasswordChangeRequest, authRequest } from './messages.ts';

export interface PasswordCredential {
  /** A function may give nothing, to give up. */
  readonly password: string | (() => Awaitable<string | undefined>);
  /** Gives a new password when the server demands a change, or nothing to give up. */
  change?(prompt: string): Awaitable<string | undefined>;
}

/** RFC 4252 §8, server side. */
export async function judgePassword({ fields, handlers, progress }: ServerAttempt): Promise<Outcome> {
  const reader = new Reader(fields);
  const changing = reader.boolean();
  const password = reader.bytes();
  const newPassword = changing ? reader.bytes() : undefined;
  reader.end();
  if (!isUtf8(password) || (newPassword && !isUtf8(newPassword))) return REJECTED;
  const attempt = { password: password.toString(), ...(newPassword && { newPassword: newPassword.toString() }) };
  const verdict = await handlers.password!(attempt, progress);
  if (typeof verdict !== 'object' || verdict === null) return { verdict };
  return { reply: PasswordChangeRequest.encode({ prompt: verdict.changePrompt, language: '' }) };
}

/** RFC 4252 §8, client side. */
export function passwordAttempt(user: string, credential: PasswordCredential): ClientAttempt {
  let password = '';
  return {
    method: 'password',
    async start() {
      const given = typeof credential.password === 'string' ? credential.password : await credential.password();
      if (given === undefined) return undefined;
      password = given;
      return authRequest(user, 'password', new Writer().boolean(false).text(password).finish());
    },
    async continue(payload) {
      const { prompt } = PasswordChangeRequest.decode(payload);
      const changed = await credential.change?.(prompt);
      if (changed === undefined) return undefined;
      return authRequest(user, 'password', new Writer().boolean(true).text(password).text(changed).finish());
    },
  };
}
