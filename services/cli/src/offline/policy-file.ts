import { type Policy, PolicyError, compilePolicy } from '@sallyport/policy';
import { CommandError, problemLine } from '../errors.ts';
import { inputName, readInput } from '../files.ts';

export { policyJsonSchema } from '@sallyport/policy';

/** Compiles a policy and runs its tests. A refusal is given back, not thrown. */
export async function checkPolicyFile(file: string): Promise<Policy | PolicyError> {
  const content = await readInput(file);
  try {
    return compilePolicy(content);
  } catch (error) {
    if (error instanceof PolicyError) return error;
    throw error;
  }
}

export function refusedPolicy(file: string, { problems, message }: PolicyError): CommandError {
  const details = problems.length > 0 ? problems.map((problem) => problemLine(problem, inputName(file))) : [message];
  return new CommandError(`the policy in ${inputName(file)} is refused`, { details });
}

export async function readPolicyFile(file: string): Promise<Policy> {
  const result = await checkPolicyFile(file);
  if (result instanceof PolicyError) throw refusedPolicy(file, result);
  return result;
}
