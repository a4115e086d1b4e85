// Sessions of every shape, and whether each is post-quantum. evidence.test.js runs it on both engines.
import { pruneAll } from './engines.js';

const [HYBRID, CLASSICAL] = ['mlkem768x25519-sha256', 'curve25519-sha256'];
const start = (kex) => ({ type: 'session.start', source: '192.0.2.1:1', kex });
const login = (target, kex, via) => ({ type: 'upstream.connect', target, login: 'deploy', kex, via });
const exec = (target, channel = 0) => ({ type: 'exec.start', channel, target, login: 'deploy', command: 'id' });
const forward = (fields) => ({ type: 'forward.open', channel: 200, destination: 'db:5432', ...fields });
const tunnel = forward({ route: 'tunnel' });
const jump = forward({ route: 'inspected', target: 'web1' });
const proxied = [start(HYBRID), login('web1', HYBRID), exec('web1')];
const fromTarget = forward({ route: 'proxied', target: 'web1', login: 'deploy' });

const CASES = {
  'both legs': ['yes', ...proxied],
  'a classical client': ['no', start(CLASSICAL), login('web1', HYBRID), exec('web1')],
  'a classical target': ['no', start(HYBRID), login('web1', CLASSICAL), exec('web1')],
  'a classical second target': ['no', ...proxied, login('db1', CLASSICAL), exec('db1', 1)],
  'a classical second login': ['no', ...proxied, login('web1', CLASSICAL), exec('web1', 1)],
  'a classical hop': ['no', start(HYBRID), login('hop', CLASSICAL), login('web1', HYBRID, 'hop'), exec('web1')],
  'a hybrid hop': ['yes', start(HYBRID), login('hop', HYBRID), login('web1', HYBRID, 'hop'), exec('web1')],
  'an inspected jump': ['yes', start(HYBRID), jump, login('web1', HYBRID), exec('web1')],
  'a jump with nothing in it': ['inbound-only', start(HYBRID), jump],
  'a forward that opens before its login': ['yes', start(HYBRID), fromTarget, login('web1', HYBRID)],
  'a tunnel': ['inbound-only', start(HYBRID), tunnel],
  'a classical tunnel': ['no', start(CLASSICAL), tunnel],
  'a listener beside a command': ['inbound-only', ...proxied, { type: 'listen.open', listener: 1, bind: '*:80' }],
  'a tunnel after 100 commands': [
    'inbound-only',
    ...proxied,
    ...Array.from({ length: 100 }, (_, index) => exec('web1', index + 1)),
    tunnel,
  ],
  'a lost login': ['unknown', ...proxied, exec('db1', 1)],
  'a lost hop': ['unknown', start(HYBRID), login('web1', HYBRID, 'hop'), exec('web1')],
  'a start without algorithms': ['unknown', start(), login('web1', HYBRID), exec('web1')],
};

const append = (store, session, events) =>
  store.audit.append(events.map((event) => ({ ...event, session, user: 'alice' })));

export async function judgesKeyExchanges(t, site) {
  const store = await site.open();
  for (const [session, [, ...events]] of Object.entries(CASES)) await append(store, session, events);
  const { items } = await store.sessions.list();
  t.same(
    Object.fromEntries(items.map(({ id, postQuantum }) => [id, postQuantum])),
    Object.fromEntries(Object.entries(CASES).map(([session, [expected]]) => [session, expected])),
  );
  t.strictSame((await store.sessions.get('a classical hop')).keyExchanges, [
    { target: null, kex: HYBRID, postQuantum: true },
    { target: 'hop', kex: CLASSICAL, postQuantum: false },
    { target: 'web1', kex: HYBRID, postQuantum: true },
  ]);

  await pruneAll(store);
  await append(store, 'a classical target', [login('web1', HYBRID), exec('web1', 1)]);
  t.equal((await store.sessions.get('a classical target')).postQuantum, 'unknown', 'once retention took a login');
}
