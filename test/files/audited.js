import { waitFor } from '../support/processes.js';

const TYPES = 'file.*,transfer.request,access.denied,audit.gap,exec.*,subsystem.*,recording.start';

/** Runs `act`, waits until the programs that it started have ended, and gives their events with what `act` gave. */
export async function audited({ gateway }, act) {
  const since = new Date().toISOString();
  const result = await act();
  const count = (events, pattern) => events.filter(({ type }) => pattern.test(type)).length;
  const events = await waitFor(async () => {
    const all = await gateway.audit({ type: TYPES, since });
    const started = count(all, /^(exec|subsystem)\.start$/);
    return started > 0 && started === count(all, /^(exec|subsystem)\.end$/) && all;
  }, 'the programs to end');
  return { result, events, ofType: (wanted) => events.filter(({ type }) => type === wanted) };
}
