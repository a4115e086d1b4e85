// While a key for targets is being rotated, tries the next step on them.
import type { Authority, KeyTrial } from '@sallyport/admin';
import type { Invocation } from '../invocation.ts';
import { counted } from '../terminal/units.ts';
import { type Finding, failure } from './finding.ts';

const NEXT_STEP = { begun: 'switch', switched: 'finish' } as const;

async function checkRotation(run: Invocation, key: string, step: string): Promise<Finding[]> {
  const check = `new ${key}`;
  const trial = await run.send<KeyTrial>('POST', '/v1/authority/try', { body: { key, step } });
  const { passed, failed, unfinished, untried } = trial;
  const hint = `"${step}" is refused until it trusts the new key, which "sallyport keys show ${key}" prints with the old.`;
  const findings: Finding[] = [
    ...failed.map(({ target, cause }): Finding => ({
      result: 'fail',
      check: `${check} on ${target}`,
      detail: cause,
      hint,
    })),
    ...untried.map(({ target, cause }): Finding => ({
      result: 'warn',
      check: `${check} on ${target}`,
      detail: `not tried: ${cause}`,
    })),
  ];
  if (unfinished[0]) {
    const detail = `${counted(unfinished.length, 'target')} not tried yet: ${unfinished[0].cause}`;
    findings.push({ result: 'fail', check, detail, hint: `To go on: sallyport keys rotate ${key} ${step} --dry-run` });
  }
  if (passed > 0)
    findings.push({ result: 'ok', check, detail: `logged in to ${counted(passed, 'target')} with it alone` });
  return findings;
}

export async function checkRotations(run: Invocation): Promise<Finding[]> {
  const { rotation } = await run.get<Authority>('/v1/authority');
  const findings: Finding[][] = [];
  for (const key of ['userCa', 'clientKey'] as const) {
    const phase = rotation[key];
    if (phase === 'steady') continue;
    findings.push(await checkRotation(run, key, NEXT_STEP[phase]).catch((error) => [failure(`new ${key}`, error)]));
  }
  return findings.flat();
}
