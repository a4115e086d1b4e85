import t from 'tap';
import { checkOutage } from './outage.js';

let unlock;
await checkOutage(t, {
  code: /STORE_(LOCKED|UNAVAILABLE)/,
  begin: async (rig) => (unlock = await rig.lockStore()),
  end: () => unlock(),
});
