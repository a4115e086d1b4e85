import type { Encryption } from '@sallyport/admin';
import { isRefusal } from '../api/refusal.ts';
import type { Invocation } from '../invocation.ts';
import { counted } from '../terminal/units.ts';
import { type Finding, failure } from './finding.ts';

const check = 'recordings';

/** Nothing for a node of an earlier release. */
export async function checkEncryption(run: Invocation): Promise<Finding[]> {
  try {
    const { plain, recipients, offlineOnly } = await run.send<Encryption>('GET', '/v1/encryption', { patient: true });
    if (plain > 0) {
      const detail = `${counted(plain, 'recording')} of an earlier release ${plain === 1 ? 'is' : 'are'} still plain text`;
      return [{ result: 'warn', check, detail, hint: 'sallyport recordings encrypt' }];
    }
    const keys = `; new ones ${offlineOnly ? 'only' : 'also'} for ${counted(recipients.length, 'offline key')}`;
    return [{ result: 'ok', check, detail: `all are encrypted${recipients.length > 0 ? keys : ''}` }];
  } catch (error) {
    return isRefusal(error, 404) ? [] : [failure(check, error)];
  }
}
