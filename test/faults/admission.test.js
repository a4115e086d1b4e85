// The decisions about connections that have not logged in, without a socket or a clock.
import t from 'tap';
import { Admission } from '../../services/gateway/src/supervisor/connections/admission.ts';
import { LoginFailures } from '../../services/gateway/src/supervisor/login/failures.ts';

const LIMITS = { unauthenticated: 6, unauthenticatedPerSource: 4, failuresBeforePenalty: 3, maxPenaltyMs: 60_000 };

function admissionWith(connections = {}, descriptors = Infinity) {
  const evicted = [];
  const admission = new Admission(
    LIMITS,
    () => descriptors,
    (connection) => evicted.push(connection),
  );
  for (const [address, count] of Object.entries(connections)) {
    for (let n = 0; n < count; n++) admission.add(`${address} #${n}`, address);
  }
  return { admission, evicted };
}

const waitOf = (rejection) => Number(/Wait (\d+) s/.exec(rejection?.message)?.[1] ?? 0);

t.test('a source is an IPv4 address or an IPv6 /64', async (t) => {
  const { admission } = admissionWith({ '2001:db8:0:1::1': 2, '2001:db8:0:1:ffff::2': 2 });
  t.has(admission.check('2001:db8:0:1:1234:5678:9abc:def0', 0), { reason: 'source-limit' });
  t.equal(admission.check('2001:db8:0:2::1', 0), undefined);
  t.equal(admission.check('2001:db8::1:0:0:1', 0), undefined);
  admission.release('2001:db8:0:1::1 #0');
  t.equal(admission.check('2001:db8:0:1::3', 0), undefined);

  for (let n = 1; n <= 4; n++) admission.failed(`2001:db8:0:9::${n}`, 0);
  t.has(admission.check('2001:db8:0:9::99', 0), { reason: 'penalty' });
  t.equal(admission.check('2001:db8:0:8::1', 0), undefined);
  for (let n = 1; n <= 4; n++) admission.failed('192.0.2.1', 0);
  t.has(admission.check('192.0.2.1', 0), { reason: 'penalty' });
  t.equal(admission.check('192.0.2.2', 0), undefined);
});

t.test('when all places are taken, the busiest source gives up its oldest', async (t) => {
  const { admission, evicted } = admissionWith({ '192.0.2.1': 1, '192.0.2.2': 3, '192.0.2.3': 2 });
  t.has(admission.check('192.0.2.2', 0), { reason: 'limit' });
  t.same(evicted, []);
  t.equal(admission.check('192.0.2.4', 0), undefined);
  t.same([evicted, admission.size], [['192.0.2.2 #0'], 5]);
});

t.test('strangers get half of the descriptors at most', async (t) => {
  t.equal(admissionWith({ '192.0.2.1': 3 }, 8).admission.check('192.0.2.1', 0), undefined);
  t.has(admissionWith({ '192.0.2.1': 3 }, 7).admission.check('192.0.2.1', 0), { reason: 'limit' });
});

t.test('a load balancer has no limit or penalty of its own', async (t) => {
  const { admission } = admissionWith({ '192.0.2.1': 5 });
  for (let n = 0; n < 4; n++) admission.failed('192.0.2.1', 0);
  t.equal(admission.check('192.0.2.1', 0, true), undefined);
  admission.add('sixth', '192.0.2.1');
  t.has(admission.check('192.0.2.1', 0, true), { reason: 'limit' });
});

t.test('penalties double up to their limit, and time forgives them', async (t) => {
  const { admission } = admissionWith();
  let now = 0;
  const fail = () => {
    admission.failed('192.0.2.1', now);
    const seconds = waitOf(admission.check('192.0.2.1', now));
    now += seconds * 1000;
    return seconds;
  };
  t.same(Array.from({ length: 11 }, fail), [0, 0, 0, 1, 2, 4, 8, 16, 32, 60, 60]);
  t.equal(admission.check('192.0.2.1', now), undefined);
  now += 11 * 30_000;
  t.same(Array.from({ length: 4 }, fail), [0, 0, 0, 1]);
});

t.test('a burst of failures earns one penalty, and an office that also logs in earns none', async (t) => {
  const { admission } = admissionWith();
  for (let n = 0; n < 100; n++) admission.failed('192.0.2.1', 0);
  t.equal(waitOf(admission.check('192.0.2.1', 0)), 1);
  for (let n = 0; n < 100; n++) {
    admission.failed('192.0.2.2', 0);
    admission.succeeded('192.0.2.2');
  }
  t.equal(admission.check('192.0.2.2', 0), undefined);
});

t.test('a scan from many sources takes few events, hides no user, and is counted in full', async (t) => {
  const events = [];
  const failures = new LoginFailures({ level: { state: 'ample' }, appendClosing: (event) => events.push(event) });
  const fail = (address, user) => failures.add(address, user === 'alice', { type: 'auth.failure', user });
  for (let n = 0; n < 50_000; n++) fail(`2001:db8:${(n % 20_000).toString(16)}::1`, `guess${n}`);
  fail('192.0.2.1', 'alice');
  failures.flush();
  t.ok(events.length < 150, `${events.length} events`);
  t.ok(events.some(({ user }) => user === 'alice'));
  t.equal(
    events.reduce((sum, { count = 1 }) => sum + count, 0),
    50_001,
  );

  events.length = 0;
  failures.flush();
  fail('2001:db8:1::1', 'root');
  t.same(events, [{ type: 'auth.failure', user: 'root' }], 'the next minute starts afresh');
});
