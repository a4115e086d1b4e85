import type { Awaitable } from '../awaitable.ts';
import { SshError } from '../errors.ts';
import { prose, struct } from '../wire/message.ts';
import type { ClientAttempt, Outcome, ServerAttempt } from './attempt.ts';
import type { Challenge } from './handlers.ts';
import { InfoRequest, InfoResponse, authRequest } from './messages.ts';

export interface InteractiveCredential {
  /** Answers one round, with one answer for each prompt, or nothing to give up. A round may have no prompts. */
  keyboardInteractive(challenge: Required<Challenge>): Awaitable<readonly string[] | undefined>;
}

const Fields = struct({ language: prose, submethods: prose });

/** RFC 4256, server side. */
export async function judgeInteractive({ fields, handlers, progress, ask }: ServerAttempt): Promise<Outcome> {
  Fields.decode(fields);
  return { verdict: await handlers.keyboardInteractive!(ask, progress) };
}

/** RFC 4256, client side. */
export function interactiveAttempt(user: string, credential: InteractiveCredential): ClientAttempt {
  return {
    method: 'keyboard-interactive',
    start: () => authRequest(user, 'keyboard-interactive', Fields.encode({ language: '', submethods: '' })),
    async continue(payload) {
      const { name, instruction, prompts } = InfoRequest.decode(payload);
      const answers = await credential.keyboardInteractive({ name, instruction, prompts });
      if (!answers) return undefined;
      if (answers.length !== prompts.length) {
        throw new SshError('INVALID_ARGUMENT', 'caller', `${prompts.length} prompts got ${answers.length} answers`);
      }
      return InfoResponse.encode({ answers: answers.map((answer) => Buffer.from(answer)) });
    },
  };
}
