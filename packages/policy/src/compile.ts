import { affectedUsers } from './decisions/affected.ts';
import { decide, mayResolve, type Model } from './decisions/decide.ts';
import { decideTarget, eachReachable } from './decisions/entering.ts';
import { countSkipped, explain, readQuestion, runTests, targetsIn } from './decisions/explain.ts';
import { fingerprintOf } from './values/key-lines.ts';
import { possibleLogins } from './decisions/possible-logins.ts';
import { inTextOrder, MAX_PROBLEMS, nowhere, PolicyError, Report } from './problems.ts';
import { endOf } from './decisions/grants.ts';
import { mayInvite } from './decisions/guests.ts';
import { moderatedRules } from './decisions/moderation.ts';
import { decideWish, eachRequestable } from './decisions/requests.ts';
import { Rights } from './decisions/rights.ts';
import { locatorOf, outlineOf } from './document/outline.ts';
import { reread, type Written } from './document/reread.ts';
import { policySchema, type Question, questionSchema } from './document/schema.ts';
import { checkShape } from './document/shape.ts';
import { readPolicySource, type Source } from './document/source.ts';
import { quickEdit } from './editing/quick-edit.ts';
import { type Compiled, compileModel } from './model.ts';
import { PolicyReview } from './review/review.ts';
import type { Explanation, Policy, Subject } from './types.ts';
import { findWarnings, warnOfUnknownTargets } from './warnings/warnings.ts';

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

type Text = Pick<Policy, 'text' | 'outline' | 'warnings'>;

/** By a part that is each policy's own, and that a copy of it keeps. */
const compiledOf = new WeakMap<Policy['inventories'], Compiled>();

/** What `find` reports, with the places in the text. */
function reportOn({ text, outline }: Text, find: (report: Report) => void): Report {
  const report = new Report(outline ? locatorOf(text, outline) : nowhere);
  find(report);
  return report;
}

/** Apart from `compilePolicy`, so that these closures do not keep the YAML tree alive. `isBound` once it has been given lists. */
function assemble(written: Text, compiled: Compiled, isBound = false): Policy {
  const { document, model, revoked } = compiled;
  const { text, outline } = written;
  const inventories = model.targets.inventories.map(({ shown }) => shown);
  compiledOf.set(inventories, compiled);
  let warnings = isBound ? undefined : written.warnings;
  const { users, targets } = model;
  let rights: Rights | undefined;
  let review: PolicyReview | undefined;
  return {
    text,
    outline,
    document,
    get warnings() {
      if (warnings) return warnings;
      const report = reportOn(written, (found) => {
        runTests(model, document.tests, found, true);
        warnOfUnknownTargets(model, found);
      });
      const others = written.warnings.filter(({ path }) => !path.startsWith('tests['));
      return (warnings = inTextOrder([...others, ...report.warnings]).slice(0, MAX_PROBLEMS));
    },
    users: users.all,
    writtenTargets: targets.written.all,
    inventories,
    targets: targets.all,
    revise(change, { wasAccepted } = {}) {
      const before = { text, document, outline };
      if (!outline) return undefined;
      const after = typeof change === 'string' ? reread(before, change) : quickEdit(before, change);
      return after && checked(after, locatorOf(after.text, after.outline!), wasAccepted, compiled);
    },
    async withHosts(lists, likes = [], pause = () => {}) {
      if (targets.inventories.length === 0) return this;
      const known = likes.flatMap(({ inventories }) => inventories);
      const bound = { ...model, targets: await targets.withLists(lists, known, pause) };
      return assemble(written, { ...compiled, model: bound }, true);
    },
    affectedSince(earlier) {
      const before = compiledOf.get(earlier.inventories);
      return before ? affectedUsers(before, compiled) : users.all;
    },
    skippedTests: () => countSkipped(model, document.tests, new Report(nowhere)),
    failedTests: () => reportOn(written, (report) => runTests(model, document.tests, report)).errors,
    workloads: [...users.workloads.values()],
    hasApprovals: model.index.onRequest.size > 0,
    hasSharing: model.index.hasSharing,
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
    patternAt: (address, port) => targets.written.patternAt(address, port),
    isBehindHop: (host, port) => targets.isBehindHop(host, port),
    decide: (request, now) => decide(model, request, now),
    decideTarget: (request, now) => decideTarget(model, request, now),
    mayResolve: (subject, destination, now) => mayResolve(model, subject, destination, now),
    hasRights: (subject, now) => (rights ??= new Rights(model)).has(subject, now),
    ruleState(name, now) {
      const rule = model.index.rules.find((one) => one.name === name);
      return rule && (now < rule.validFrom ? 'upcoming' : now < rule.validUntil ? 'current' : 'expired');
    },
    reachableTargets: (subject, now) => [...eachReachable(model, subject, now)],
    eachReachable: (subject, now, after) => eachReachable(model, subject, now, after),
    requestable: (subject, now) => [...eachRequestable(model, subject, now)],
    eachRequestable: (subject, now) => eachRequestable(model, subject, now),
    decideWish: (subject, wish, now) => decideWish(model, subject, wish, now),
    approvalOf: (rule) => model.index.onRequest.get(rule)?.approval!.terms,
    mayApprove(rule, name, groups) {
      const user = users.person(name, groups);
      return user !== undefined && model.index.onRequest.get(rule)?.approval!.by(user) === true;
    },
    moderatedRules: (subject, account, now) => moderatedRules(model, subject, account, now),
    mayInvite: (guest, invitation, now) => mayInvite(model, guest, invitation, now),
    endOf: (grant) => endOf(grant, model.index.onRequest.get(grant.rule)),
    targetsIn: (question) => targetsIn(model, readQuestion(model, question, [], new Report(nowhere)).request),
    review: () => (review ??= new PolicyReview(model)),
    possibleLogins: (now) => possibleLogins(model, now),
    explain: (question, now, groups, grants) => explainQuestion(model, question, now, { groups, grants }),
  };
}

function checked(written: Written, locate: Source['locate'], wasAccepted?: boolean, earlier?: Compiled): Policy {
  const { text, document, outline } = written;
  const report = new Report(locate);
  const compiled = compileModel(document, report, earlier);
  runTests(compiled.model, document.tests, report, wasAccepted);
  report.throwIfFailed();
  findWarnings(compiled.model, document, report);
  report.close();
  return assemble({ text, outline, warnings: inTextOrder(report.warnings) }, compiled);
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
  const source = readPolicySource(input);
  const report = new Report(source.locate);
  const document = checkShape(policySchema, source.data, report);
  if (!document) throw new PolicyError(inTextOrder(report.errors));
  return checked({ text: source.text, document, outline: outlineOf(source) }, source.locate, options.wasAccepted);
}

/** Makes a policy that was compiled in another thread whole again. It neither reads the text nor runs the tests. */
export function rebuildPolicy({ text, document, outline, warnings }: Text & Pick<Policy, 'document'>): Policy {
  return assemble({ text, outline, warnings }, compileModel(document, new Report(nowhere)));
}
