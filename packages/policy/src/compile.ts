import { decide, mayResolve, type Model } from './decisions/decide.ts';
import { decideTarget, reachableTargets } from './decisions/entering.ts';
import { explain, readQuestion, runTests, targetsIn } from './decisions/explain.ts';
import { fingerprintOf, readFingerprints } from './values/key-lines.ts';
import { possibleLogins } from './decisions/possible-logins.ts';
import { inTextOrder, nowhere, PolicyError, Report } from './problems.ts';
import { endOf } from './decisions/grants.ts';
import { decideWish, requestable } from './decisions/requests.ts';
import { Rights } from './decisions/rights.ts';
import { RuleIndex } from './rules/rule-index.ts';
import { readRules } from './rules/rules.ts';
import { type PolicyDocument, policySchema, type Question, questionSchema } from './document/schema.ts';
import { checkShape } from './document/shape.ts';
import { readSource } from './document/source.ts';
import { TargetDirectory } from './directory/targets.ts';
import type { Explanation, Policy, Subject } from './types.ts';
import { UserDirectory } from './directory/users.ts';
import { findWarnings } from './warnings/warnings.ts';

function explainQuestion(
  model: Model,
  input: Question,
  now: number,
  { groups, grants }: Partial<Subject>,
): Explanation {
  const report = new Report(nowhere);
  const question = checkShape(questionSchema, input, report);
  const read = question && readQuestion(model, question, [], report, groups);
  if (read && report.errors.length === 0) return explain(model, { ...read.request, grants }, read.at ?? now);
  throw new PolicyError(report.summary());
}

function modelOf(document: PolicyDocument, report: Report): { model: Model; revoked: ReadonlySet<string> } {
  const revoked = new Set(report.parseEach(['revokedKeys'], document.revokedKeys, readFingerprints)?.flat());
  const rules = readRules(document.rules ?? [], report);
  const model = {
    users: new UserDirectory(document, rules, revoked, report),
    targets: new TargetDirectory(document.targets ?? {}, revoked, report),
    index: new RuleIndex(rules),
  };
  report.throwIfFailed();
  return { model, revoked };
}

/** Apart from `compilePolicy`, so that these closures do not keep the YAML tree alive. */
function assemble(
  written: Pick<Policy, 'text' | 'document' | 'warnings'>,
  model: Model,
  revoked: ReadonlySet<string>,
): Policy {
  const { users, targets } = model;
  let rights: Rights | undefined;
  return {
    ...written,
    users: users.all,
    targets: targets.all,
    workloads: [...users.workloads.values()],
    hasApprovals: model.index.onRequest.size > 0,
    workload: (name) => users.workloads.get(name),
    agentTime: (name, groups) => users.agentTime(name, groups),
    user: (name, groups) => users.find(name, groups),
    roleOf: (name, groups) => users.roleOf(name, groups),
    keysOf: (user) => users.keysOf(user),
    authorizeKey: (user, key) => users.authorizeKey(user, key),
    authorizeCertificate: (user, certificate, own) => users.authorizeCertificate(user, certificate, own),
    isRevoked: (key) => revoked.has(typeof key === 'string' ? key : fingerprintOf(key)),
    target: (name) => targets.find(name),
    targetsAt: (host, port, via) => targets.at(host, port, via),
    couldBePatternHost: (address, port) => targets.couldBePatternHost(address, port),
    isBehindHop: (host, port) => targets.isBehindHop(host, port),
    decide: (request, now) => decide(model, request, now),
    decideTarget: (request, now) => decideTarget(model, request, now),
    mayResolve: (subject, destination, now) => mayResolve(model, subject, destination, now),
    hasRights: (subject, now) => (rights ??= new Rights(model)).has(subject, now),
    ruleState(name, now) {
      const rule = model.index.rules.find((one) => one.name === name);
      return rule && (now < rule.validFrom ? 'upcoming' : now < rule.validUntil ? 'current' : 'expired');
    },
    reachableTargets: (subject, now) => reachableTargets(model, subject, now),
    requestable: (subject, now) => requestable(model, subject, now),
    decideWish: (subject, wish, now) => decideWish(model, subject, wish, now),
    approvalOf: (rule) => model.index.onRequest.get(rule)?.approval!.terms,
    mayApprove(rule, name, groups) {
      const user = users.person(name, groups);
      return user !== undefined && model.index.onRequest.get(rule)?.approval!.by(user) === true;
    },
    endOf: (grant) => endOf(grant, model.index.onRequest.get(grant.rule)),
    targetsIn: (question) => targetsIn(model, readQuestion(model, question, [], new Report(nowhere)).request),
    possibleLogins: (now) => possibleLogins(model, now),
    explain: (question, now, groups, grants) => explainQuestion(model, question, now, { groups, grants }),
  };
}

/**
 * Reads YAML or JSON, checks it and runs its tests. It needs no clock: what compiles once compiles at any time.
 * With `wasAccepted`, for a stored revision, a test that fails is a warning.
 *
 * @throws PolicyError with the line, column and cause of each fault.
 * @example
 * const policy = compilePolicy(await readFile('policy.yaml'));
 * policy.decide({ user: 'alice', source: '192.0.2.7', action: 'shell', target: 'web1' }, Date.now());
 */
export function compilePolicy(input: string | Uint8Array, options: { wasAccepted?: boolean | undefined } = {}): Policy {
  const { text, data, locate } = readSource(input);
  const report = new Report(locate);
  const document = checkShape(policySchema, data, report);
  if (!document) throw new PolicyError(inTextOrder(report.errors));

  const { model, revoked } = modelOf(document, report);
  runTests(model, document.tests, report, options.wasAccepted);
  report.throwIfFailed();
  findWarnings(model, document, report);
  report.close();
  return assemble({ text, document, warnings: inTextOrder(report.warnings) }, model, revoked);
}

/** Makes a policy that was compiled in another thread whole again. It neither reads the text nor runs the tests. */
export function rebuildPolicy({ text, document, warnings }: Pick<Policy, 'text' | 'document' | 'warnings'>): Policy {
  const { model, revoked } = modelOf(document, new Report(nowhere));
  return assemble({ text, document, warnings }, model, revoked);
}
