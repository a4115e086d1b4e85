import type { Explanation } from '@sallyport/admin';
import { type Policy, PolicyError, type Question, compilePolicy } from '@sallyport/policy';
import { refusedPolicy } from '../errors.ts';
import { inputName, readInput } from '../files.ts';

export { policyJsonSchema } from '@sallyport/policy';

/** Compiles a policy and runs its tests. */
export async function readPolicyFile(file: string): Promise<Policy> {
  const content = await readInput(file);
  try {
    return compilePolicy(content);
  } catch (error) {
    throw error instanceof PolicyError && error.problems.length > 0
      ? refusedPolicy(inputName(file), error.problems)
      : error;
  }
}

export async function explainByFile(file: string, question: Question): Promise<Explanation> {
  return (await readPolicyFile(file)).explain(question, Date.now());
}
