import type { Encryption } from '@sallyport/admin';
import { isRefusal } from '../api/refusal.ts';
import type { Invocation } from '../invocation.ts';
import { counted } from '../terminal/units.ts';
import { type Finding, failure } from './finding.ts';

const check = 'recordings';

/** Nothing for a node of an earlier release. */
export async function checkEncryption(run: Invocation): Promise<Finding[]> {
  try {
    const status = await run.send<Encryption>('GET', '/v1/encryption', { patient: true });
    const { plain, recipients, offlineOnly, search } = status;
    if (plain > 0) {
      const detail = `${counted(plain, 'recording')} of an earlier release ${plain === 1 ? 'is' : 'are'} still plain text`;
      return [{ result: 'warn', check, detail, hint: 'sallyport recordings encrypt' }];
    }
    if (offlineOnly && search) {
      const detail = 'only offline keys play new ones, but search is on, so the gateway can read their text';
      return [{ result: 'warn', check, detail, hint: 'Remove "recordings.search: true" unless you mean that.' }];
    }
    const keys = `; new ones ${offlineOnly ? 'only' : 'also'} for ${counted(recipients.length, 'offline key')}`;
    return [{ result: 'ok', check, detail: `all are encrypted${recipients.length > 0 ? keys : ''}` }];
  } catch (error) {
    return isRefusal(error, 404) ? [] : [failure(check, error)];
  }
}
