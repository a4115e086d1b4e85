export * from './pending.ts';
export { formatProblem, PolicyError } from './problems.ts';
export type { PolicyErrorCode, Problem } from './problems.ts';
export {
  ACTIONS,
  policyJsonSchema,
  policySchema,
  questionSchema,
  ruleSchema,
  targetSchema,
  userSchema,
} from './schema.ts';
export type { Action, PolicyDocument, Question, RuleEntry, TargetEntry, UserEntry } from './schema.ts';
export type * from './types.ts';
