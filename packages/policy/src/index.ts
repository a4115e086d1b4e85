export { formatHostPort, networkMatcher, normalizeAddress, normalizeHost } from './address.ts';
export { compilePolicy, rebuildPolicy } from './compile.ts';
export { editPolicy, EMPTY_POLICY, type PolicyEdit } from './edit.ts';
export { globMatches } from './glob.ts';
export {
  type ImportFile,
  type ImportNote,
  importOpenSsh,
  type ImportResult,
  type OpenSshFiles,
} from './import-openssh.ts';
export { formatProblem, PolicyError, type PolicyErrorCode, type Problem } from './problems.ts';
export {
  certificateRestrictions,
  checkKeyBind,
  checkKeyDestination,
  checkKeyLogin,
  UNRESTRICTED,
} from './restrictions.ts';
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
export { MAX_POLICY_BYTES } from './source.ts';
export { targetAcceptsAddress } from './targets.ts';
export type * from './types.ts';
