// Parsing the YAML of a large policy takes seconds, in which the main thread could route no channel.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { compilePolicy, editPolicy, type Policy, type PolicyEdit, PolicyError, rebuildPolicy } from '@sallyport/policy';
import type { PolicyErrorCode, Problem } from '@sallyport/policy';
import { decodeText } from '@sallyport/ssh';

/** Up to here, compiling is quicker than starting a thread. */
export const MAX_INLINE_LENGTH = 64 * 1024;

const THREAD = new URL(import.meta.url.endsWith('.ts') ? './thread.ts' : './policy-thread.js', import.meta.url);

export interface PolicyDraft {
  readonly source: string | Uint8Array;
  /** Made to the source first. */
  readonly edit?: PolicyEdit;
  /** It is a stored revision, which must open even if this version fails one of its tests. */
  readonly wasAccepted?: boolean;
}

export type Outcome =
  | { readonly compiled: Parameters<typeof rebuildPolicy>[0] }
  | { readonly cause: string | readonly Problem[]; readonly code: PolicyErrorCode };

export function compileHere({ source, edit, wasAccepted }: PolicyDraft): Policy {
  return compilePolicy(edit ? editPolicy(decodeText(source), edit) : source, { wasAccepted });
}

/** @throws PolicyError */
export async function compileDraft(draft: PolicyDraft): Promise<Policy> {
  if (draft.source.length <= MAX_INLINE_LENGTH) return compileHere(draft);
  const thread = new Worker(THREAD, { name: 'policy', workerData: draft });
  const answer = once(thread, 'message');
  // A node that stops does not wait for it.
  thread.unref();
  const [outcome] = (await answer) as [Outcome];
  if ('cause' in outcome) throw new PolicyError(outcome.cause, outcome.code);
  return rebuildPolicy(outcome.compiled);
}
