// Checks that recordings reach the bucket, and that those which did can still be read.
import type { Archive } from '@sallyport/admin';
import { isRefusal } from '../api/refusal.ts';
import type { Invocation } from '../invocation.ts';
import { counted } from '../terminal/units.ts';
import { type Finding, failure } from './finding.ts';

const check = 'archive';

function* findingsOf(archive: Archive): Generator<Finding> {
  const { state, url, archived, failing, unencrypted, otherStores } = archive;
  const warning = (detail: string, hint: string): Finding => ({ result: 'warn', check, detail, hint });
  if (state === 'off') {
    const detail = `this node has no recordings.archive, and cannot read ${counted(archived, 'archived recording')}`;
    if (archived > 0) yield { result: 'fail', check, detail };
    return;
  }
  if (state === 'failing') yield { result: 'fail', check, detail: archive.error! };
  else if (state === 'starting') yield warning(`${url} has not answered yet`, 'sallyport archive status');
  else yield { result: 'ok', check, detail: `${counted(archived, 'recording')} in ${url}` };
  if (failing > 0)
    yield warning(`the last attempt failed for ${counted(failing, 'recording')}`, 'sallyport archive status');
  if (unencrypted > 0) {
    yield warning(
      `only encrypted recordings are archived, which leaves ${unencrypted}`,
      'sallyport recordings encrypt',
    );
  }
  if (otherStores.length > 0) {
    const hint = 'This store may have replaced one. If you know why, run "sallyport archive acknowledge".';
    yield warning(`other stores have written to it: ${otherStores.join(', ')}`, hint);
  }
}

/** Nothing for a node without an archive, or of an earlier release. */
export async function checkArchive(run: Invocation): Promise<Finding[]> {
  try {
    return [...findingsOf(await run.get<Archive>('/v1/archive'))];
  } catch (error) {
    return isRefusal(error, 404) ? [] : [failure(check, error)];
  }
}
