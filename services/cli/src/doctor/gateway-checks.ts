// Checks through the API of a running node.
import { Readable } from 'node:stream';
import type { Identity, NodeInfo, PolicyStatus, Storage, Target, TargetTest } from '@sallyport/admin';
import { route } from '../api/client.ts';
import { isRefusal } from '../api/refusal.ts';
import { problemLine } from '../errors.ts';
import type { Invocation } from '../invocation.ts';
import { policySummary, ROOM_ADVICE, ROOM_STATES, ROOM_UNKNOWN } from '../reports/gateway-status.ts';
import { credentialsOf, testFailure } from '../reports/target-advice.ts';
import { counted, formatBytes } from '../terminal/units.ts';
import { checkAccess } from './access-checks.ts';
import { type Finding, failure } from './finding.ts';
import { checkHostCertificates } from './host-certificate-checks.ts';
import { checkInventories } from './inventory-checks.ts';
import { checkProvider } from './provider-check.ts';
import { checkRuntime } from './runtime-check.ts';
import { checkDatabase } from './database-check.ts';
import { checkEncryption } from './encryption-check.ts';
import { checkRotations } from './rotation-checks.ts';
import { checkArchive } from './archive-checks.ts';
import { checkWebhooks } from './webhook-checks.ts';

const TESTS_AT_ONCE = 8;

async function checkStore(run: Invocation): Promise<Finding[]> {
  // A node is ready only while its store takes writes.
  await run.get('/readyz');
  const { items } = await run.list<NodeInfo>('/v1/nodes');
  const running = items.filter(({ state }) => state === 'running');
  const dead = items.filter(({ state }) => state === 'dead');
  return [
    { result: 'ok', check: 'store', detail: `readable and writable; ${counted(running.length, 'node')} running` },
    ...dead.map(({ id, seenAt }): Finding => ({
      result: 'warn',
      check: 'nodes',
      detail: `${id} died after ${seenAt}`,
    })),
  ];
}

async function checkRoom(run: Invocation): Promise<Finding> {
  const { state, freeBytes, users } = await run.get<Storage>('/v1/storage');
  const check = 'room';
  const stopped = users.flatMap(({ user, limit }) => (limit ? `${user} (${limit})` : []));
  const room = freeBytes === null ? ROOM_UNKNOWN : `${formatBytes(freeBytes)} free, which is ${ROOM_STATES[state]}`;
  const detail = stopped.length > 0 ? `${room}. Stopped: ${stopped.join(', ')}` : room;
  if (state !== 'ample' || stopped.length > 0) {
    return { result: state === 'full' ? 'fail' : 'warn', check, detail, hint: ROOM_ADVICE };
  }
  return { result: freeBytes === null ? 'warn' : 'ok', check, detail };
}

async function checkPolicy(run: Invocation, hasProvider: boolean): Promise<Finding[]> {
  const status = await run.get<PolicyStatus>('/v1/policy/status');
  const finding = (result: Finding['result'], detail: string): Finding => ({ result, check: 'policy', detail });
  const allowsNoOne = (status.users === 0 && !hasProvider) || status.rules === 0;
  return [
    allowsNoOne ? finding('warn', `${policySummary(status)}. It allows nothing`) : finding('ok', policySummary(status)),
    ...(status.fileProblem ? [finding('fail', `${status.file} is not in force: ${status.fileProblem}`)] : []),
    ...status.warnings.map((warning) => finding('warn', problemLine(warning))),
  ];
}

async function checkTarget(run: Invocation, target: Target): Promise<Finding> {
  const { name } = target;
  const check = `target ${name}`;
  if (/[*?]/.test(name)) return { result: 'skip', check, detail: 'a pattern: "target test" takes one of its hosts' };
  try {
    const test = await run.send<TargetTest>('POST', route`/v1/targets/${name}/test`);
    if (test.ok) return { result: 'ok', check, detail: `reached ${test.address}, knew its host key and logged in` };
    if (test.question) return { result: 'skip', check, detail: `logging in needs a user's answer to ${test.question}` };
    if (credentialsOf(target).includes('agent') && test.reason === 'credential') {
      return { result: 'skip', check, detail: "logging in needs a user's agent" };
    }
    return { result: 'fail', check, detail: `${test.reason}: ${test.detail}`, hint: testFailure(name, test).hint };
  } catch (error) {
    return isRefusal(error, 400) ? { result: 'warn', check, detail: error.message } : failure(check, error);
  }
}

async function* checkTargets(run: Invocation, { role }: Identity): AsyncGenerator<Finding> {
  if (role !== 'admin') return yield { result: 'skip', check: 'targets', detail: 'testing them needs the role admin' };
  const { items } = await run.list<Target>('/v1/targets');
  yield* Readable.from(items).map((target) => checkTarget(run, target), { concurrency: TESTS_AT_ONCE });
  yield* await checkRotations(run).catch((error: unknown) => [failure('keys', error)]);
}

export async function* checkGateway(run: Invocation, { targets }: { targets: boolean }): AsyncGenerator<Finding> {
  let identity: Identity;
  try {
    identity = await run.get('/v1/whoami');
  } catch (error) {
    yield failure('gateway', error);
    return yield {
      result: 'skip',
      check: 'store',
      detail: 'it, the policy and the targets are checked by a running node',
    };
  }
  const { url } = (await run.api()).endpoint;
  yield { result: 'ok', check: 'gateway', detail: `${identity.node}, version ${identity.version}, answers at ${url}` };
  if (identity.runtime) yield checkRuntime('gateway runtime', identity.runtime);
  yield* await checkStore(run).catch((error: unknown) => [{ ...failure('store', error), hint: undefined }]);
  yield* await checkDatabase(run).catch((error: unknown) => [failure('database', error)]);
  yield await checkRoom(run).catch((error: unknown) => failure('room', error));
  yield* await checkEncryption(run);
  const provider = await checkProvider(run);
  yield* provider ?? [];
  yield* await checkPolicy(run, provider !== undefined).catch((error: unknown) => [failure('policy', error)]);
  yield* await checkAccess(run).catch((error: unknown) => [failure('users', error)]);
  yield* await checkHostCertificates(run).catch((error: unknown) => [failure('host certificates', error)]);
  yield* await checkInventories(run);
  yield* await checkArchive(run);
  yield* await checkWebhooks(run);
  if (targets) yield* checkTargets(run, identity);
}
