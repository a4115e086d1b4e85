import type { Explanation, PolicyChange, PolicyCheck, PolicyStatus } from '@sallyport/admin';
import type { Revision, RevisionDiff, RevisionText } from '@sallyport/admin';
import type { Question } from '@sallyport/policy';
import { route } from '../api/client.ts';
import { isRefusal } from '../api/refusal.ts';
import { accessChangeLines } from '../reports/access-changes.ts';
import { termsOf } from '../reports/approval.ts';
import { identityFields } from '../reports/identity.ts';
import { subjectOf } from '../reports/lock.ts';
import { shutOutLines } from '../reports/policy-change.ts';
import type { Subcommand } from '../command.ts';
import { CommandError, problemLine, refusedPolicy, usageError } from '../errors.ts';
import { inputName, readInput } from '../files.ts';
import type { Invocation } from '../invocation.ts';
import { wholeNumber } from '../option-values.ts';
import { note, print, printDocument, printJson } from '../terminal/output.ts';
import { fields } from '../terminal/table.ts';
import { counted, formatSpan, formatTime } from '../terminal/units.ts';
import { statusFields } from '../reports/user-status.ts';
import { type Commented, showChange, withComment } from './entries.ts';
import { DEFAULT_LIMIT, withLimit } from './filters.ts';

const YAML = { 'content-type': 'application/yaml' };

interface WriteOptions extends Commented {
  ifRevision?: number;
}

function withWriteOptions(command: Subcommand): Subcommand {
  return withComment(command).option('--if-revision <number>', 'refuse unless this one is in force', wholeNumber);
}

function precondition({ ifRevision }: WriteOptions): Record<string, string> {
  return ifRevision === undefined ? {} : { 'if-match': `"${ifRevision}"` };
}

async function get(run: Invocation, { revision }: { revision?: number }): Promise<void> {
  if (revision !== undefined) {
    const found = await run.get<RevisionText>(route`/v1/policy/revisions/${revision}`);
    return run.json ? printJson(found) : printDocument(found.text);
  }
  if (run.json) return printJson(await run.get('/v1/policy'));
  printDocument(await (await run.api()).text('/v1/policy', { format: 'yaml' }));
}

async function apply(run: Invocation, options: WriteOptions, file: string): Promise<void> {
  const body = await readInput(file);
  const call = { body, query: { comment: options.comment }, headers: { ...YAML, ...precondition(options) } };
  const change = await run.send<PolicyChange>('PUT', '/v1/policy', call).catch((error: unknown) => {
    const problems = isRefusal(error, 400) ? error.problem.problems : undefined;
    throw problems?.length ? refusedPolicy(inputName(file), problems, 'The policy in force stays.') : error;
  });
  showChange(run, change, `Applied ${inputName(file)}.`, inputName(file));
}

async function check(run: Invocation, _options: unknown, given?: string): Promise<void> {
  const file = given ?? (await run.config()).policyFile;
  if (file === undefined) throw usageError('name the file to check', 'As in: sallyport policy check policy.yaml');
  const policy = await (await import('../offline/policy-file.ts')).readPolicyFile(file);
  const { document, users, targets, warnings } = policy;
  const skipped = policy.skippedTests();
  const [rules, tests] = [document.rules?.length ?? 0, (document.tests?.length ?? 0) - skipped];
  const counts = { user: users.length, target: targets.length, rule: rules, 'passing test': tests };
  const summary = Object.entries(counts).map(([noun, amount]) => counted(amount, noun));
  run.show(
    {
      valid: true,
      users: users.length,
      targets: targets.length,
      rules,
      tests,
      warnings,
      ...(skipped > 0 && { skipped }),
    },
    `${inputName(file)} is valid: ${summary.join(', ')}.`,
  );
  if (skipped > 0 && !run.json) {
    note(`note: skipped ${counted(skipped, 'test')} of hosts from inventories. "sallyport policy diff" runs them.`);
  }
  if (!run.json) note(...warnings.map((warning) => `warning: ${problemLine(warning, inputName(file))}`));
}

function explanationLines(answer: Explanation, { approved }: Question): string[] {
  const { decision, rule, reason, approval, grantId, grant, nearest, lock, user, identity } = answer;
  return fields({
    Decision: decision,
    Rule: rule,
    Reason: reason,
    Assumed: approved ? 'every request is approved' : undefined,
    Approval: approval && termsOf(approval),
    Grant: grantId,
    Login: grant?.login ?? approval?.login,
    'Read only': grant?.readOnly || undefined,
    Moderators: grant?.moderated?.map((one) => `${one.count} of ${one.by.join(', ')} (rule ${one.rule})`).join('; '),
    'Idle timeout': grant?.idleTimeoutMs && formatSpan(grant.idleTimeoutMs),
    'Time limit': grant?.maxDurationMs && formatSpan(grant.maxDurationMs),
    'Nearest rule': nearest?.rule,
    'It lacks': nearest?.lacks.join('; '),
    Lock: lock && `${lock.id}, on the ${subjectOf(lock)}`,
    ...(user && statusFields(user)),
    ...(identity && identityFields(identity)),
  });
}

type ExplainOptions = Omit<Question, 'user' | 'action' | 'target'> & { file?: string; expect?: string };

async function explain(
  run: Invocation,
  { file, expect, ...rest }: ExplainOptions,
  user: string,
  action: Question['action'],
  target?: string,
): Promise<void> {
  // No target has a colon in its name.
  const place = target?.includes(':') ? { connect: 'destination', listen: 'bind' }[action as string] : undefined;
  const question = { user, action, [place ?? 'target']: target, ...rest };
  const answer =
    file === undefined
      ? await run.send<Explanation>('POST', '/v1/policy/explain', { body: question })
      : await (await import('../offline/policy-file.ts')).explainByFile(file, question);
  run.show(answer, explanationLines(answer, question));
  const isMet = expect === 'approval' ? answer.decision === 'deny' && answer.approval : expect === answer.decision;
  if (expect && !isMet) throw new CommandError(`expected ${expect}, and got ${answer.decision}`);
}

type Comparison = { diff: string } & Partial<Pick<PolicyCheck, 'shutOut' | 'warnings' | 'access'>>;

async function compareDraft(run: Invocation, file: string): Promise<Comparison> {
  const call = { body: await readInput(file), headers: YAML };
  const result = await run.send<PolicyCheck>('POST', '/v1/policy/validate', call);
  if (result.diff === null) throw refusedPolicy(inputName(file), result.problems);
  return { ...result, diff: result.diff };
}

async function diff(run: Invocation, _options: unknown, first?: string, second?: number): Promise<void> {
  const between = (from: number | undefined, to: number): Promise<RevisionDiff> =>
    run.get(route`/v1/policy/revisions/${to}/diff`, { from });
  let result: Comparison;
  if (first === undefined)
    result = await between(undefined, (await run.get<PolicyStatus>('/v1/policy/status')).revision);
  else if (/^\d+$/.test(first))
    result = await (second === undefined ? between(undefined, +first) : between(+first, second));
  else if (second === undefined) result = await compareDraft(run, first);
  else throw usageError('a file is compared with the policy in force, not with a revision');
  if (run.json) return printJson(result);
  if (result.diff === '') note('No difference.');
  else {
    printDocument(result.diff);
    // After the last hunk, `patch` and `git apply` pass over other text.
    print('', ...accessChangeLines(result.access));
  }
  const warnings = [
    ...shutOutLines(result.shutOut ?? [], 'this would shut out'),
    ...(result.warnings ?? []).map((warning) => problemLine(warning, inputName(first!))),
  ];
  note(...warnings.map((warning) => `warning: ${warning}`));
}

function addHistory(policy: Subcommand): void {
  withLimit(policy.add('revisions', 'List the accepted revisions, newest first'))
    .example('sallyport policy revisions')
    .runs(async (run, { limit = DEFAULT_LIMIT }: { limit?: number }) => {
      run.showPage(
        await run.list<Revision>('/v1/policy/revisions', {}, limit),
        {
          REVISION: (row) => row.revision,
          TIME: (row) => formatTime(row.createdAt),
          ACTOR: (row) => row.actor,
          COMMENT: (row) => row.comment,
        },
        'No policy has been accepted yet.',
      );
    });
  policy
    .add('diff', 'Show what a file would change, or what revisions changed', 'By default: what the last one changed.')
    .argument('[file-or-revision]', 'a draft, or a revision')
    .argument('[revision]', 'a later revision to compare the first with', wholeNumber)
    .example('sallyport policy diff policy.yaml', 'sallyport policy diff 7', 'sallyport policy diff 3 7')
    .runs(diff);
  withWriteOptions(policy.add('restore', 'Apply an earlier revision as a new one'))
    .argument('<revision>', 'its number', wholeNumber)
    .example('sallyport policy restore 7')
    .runs(async (run, options: WriteOptions, revision: number) => {
      const call = { query: { comment: options.comment }, headers: precondition(options) };
      const change = await run.send<PolicyChange>('POST', route`/v1/policy/revisions/${revision}/restore`, call);
      showChange(run, change, `Restored revision ${revision}.`);
    });
}

export function addPolicyCommands(program: Subcommand): void {
  const policy = program.add('policy', 'Read, check, apply and question the whole policy');
  policy
    .add('get', 'Print the policy in force, comments included')
    .option('--revision <number>', 'an earlier one', wholeNumber)
    .example('sallyport policy get > policy.yaml')
    .runs(get);
  const closes = 'It takes effect at once, and closes live channels that it no longer allows.';
  withWriteOptions(policy.add('apply <file>', 'Replace the policy', closes))
    .example('sallyport policy apply policy.yaml --comment "Add the dba group"')
    .runs(apply);
  policy
    .add('check [file]', 'Check a policy and run its tests', 'It needs no gateway. Default: the configured policyFile.')
    .example('sallyport policy check policy.yaml')
    .runs(check);
  policy
    .add('explain', 'Say what the policy decides, and by which rule')
    .argument('<user>', 'who asks')
    .argument('<action>', 'shell, exec, sftp, subsystem, connect, listen, agent, x11, watch, join or register')
    .argument('[target]', 'or host:port, for a tunnel or listener on the gateway')
    .option('--login <name>', 'the account on the target')
    .option('--command <line>', 'for exec')
    .option('--subsystem <name>', 'for subsystem')
    .option('--destination <address>', 'for connect: host:port or a socket path')
    .option('--address <ip>', "for connect: what the destination's name resolves to")
    .option('--bind <address>', 'for listen: host:port or a socket path')
    .option('--source <ip>', "the user's address")
    .option('--mfa', 'the user gave a TOTP code')
    .option('--approved', 'answer as if every request that the user could make were approved')
    .option('--terminal', 'for exec: the command has a terminal, as with ssh -t')
    .option('--invited', "for watch and join: the terminal's owner has invited the user")
    .timeOption('--at <time>', 'a time, or a duration from now', 'expiryTime')
    .option('--file <file>', 'ask this file; no gateway is needed')
    .choice('--expect <decision>', 'exit with 1 on another decision; approval is a denial that a request could lift', [
      'allow',
      'deny',
      'approval',
    ])
    .example(
      'sallyport policy explain alice shell web1 --login root',
      'sallyport policy explain alice connect --destination 198.51.100.7:5432 --file policy.yaml --expect allow',
    )
    .runs(explain);
  addHistory(policy);
  policy
    .add('schema', "Print the policy's JSON Schema", 'It needs no gateway.')
    .example('sallyport policy schema > policy.schema.json')
    .runs(async () => printJson((await import('../offline/policy-file.ts')).policyJsonSchema()));
}
