// `recordings.recipients`. No message repeats a value, since it may be a secret key that was pasted by mistake.
import { OfflineKeyError, newRecordingKey, wrapOffline } from '@sallyport/audit';
import type { OfflineKeys } from '@sallyport/store';

/** Each costs every recording up to a few milliseconds. */
const MAX_RECIPIENTS = 16;
/** The kinds that an identity file opens: X25519, and ML-KEM with X25519. */
const RECIPIENT = /^age1(?:pq1)?[02-9ac-hj-np-z]+$/;
const ADVICE = 'Write the public key, which "age-keygen -y KEY_FILE" prints';

async function faultOf(recipient: string): Promise<string | undefined> {
  if (/AGE-SECRET-KEY-|PRIVATE KEY/i.test(recipient)) {
    return `this is a secret key, which must never be on the gateway. Make a new key. ${ADVICE}`;
  }
  if (!RECIPIENT.test(recipient)) return `this is not an age key that starts with age1 or age1pq1. ${ADVICE}`;
  try {
    await wrapOffline(newRecordingKey(), [recipient]);
    return undefined;
  } catch (error) {
    if (!(error instanceof OfflineKeyError)) throw error;
    return `this age key is mistyped or cut short. ${ADVICE}`;
  }
}

/** Each key is tried once, so that a bad one stops the start rather than every recording. */
export async function offlineKeyFaults({
  recipients = [],
  offlineOnly,
}: OfflineKeys): Promise<[PropertyKey[], string][]> {
  if (offlineOnly && recipients.length === 0) {
    return [[['recordings', 'offlineOnly'], 'recordings.recipients must be set too, or no key would open a recording']];
  }
  if (recipients.length > MAX_RECIPIENTS)
    return [[['recordings', 'recipients'], `write at most ${MAX_RECIPIENTS} keys`]];
  const faults = await Promise.all(recipients.map(faultOf));
  return faults.flatMap((fault, at) => (fault ? [[['recordings', 'recipients', at], fault]] : []));
}
