import { inspect } from 'node:util';
import t from 'tap';
import { isLocal, warningFor, weakest } from '../src/database/postgres-transport.ts';
import { readPostgresUrl } from '../src/database/postgres-url.ts';

for (const name of ['PGHOST', 'PGPORT', 'PGSSLMODE']) delete process.env[name];

t.test('hosts and ports are paired as libpq does', async (t) => {
  for (const [url, ...labels] of [
    ['u:p%40,ss@h1:5432,h2:5433/db', 'h1:5432', 'h2:5433'],
    ['h1,h2:5433/db', 'h1:5432', 'h2:5433'],
    ['[2001:db8::1]:1,[::1],h/db', '[2001:db8::1]:1', '[::1]:5432', 'h:5432'],
    ['/db?host=a,::1&port=1,2', 'a:1', '[::1]:2'],
    ['u@ignored:7/db?host=a,b', 'a:7', 'b:7'],
    ['a,b?port=9', 'a:9', 'b:9'],
    ['%2Frun%2Fpostgresql,h/db', '/run/postgresql:5432', 'h:5432'],
    ['u@/db?host=/run/postgresql', '/run/postgresql:5432'],
    ['', 'localhost:5432'],
  ]) {
    const { servers } = readPostgresUrl(`postgresql://${url}`);
    t.strictSame(
      servers.map(({ label }) => label),
      labels,
      url,
    );
  }
  t.match(readPostgresUrl('postgres://u:p%40,ss@a,b/db').settings(), { user: 'u', password: 'p@,ss', database: 'db' });
});

t.test('every connect_timeout has a limit', async (t) => {
  const timeoutOf = (seconds) => readPostgresUrl(`postgres://a,b/db?connect_timeout=${seconds}`).connectTimeoutMs;
  t.strictSame([5, 0, 600].map(timeoutOf), [5000, 3000, 15_000]);
});

t.test('a bad URL is refused with its cause, and without its password', async (t) => {
  for (const [url, cause] of [
    ['u:hunter2@a,b,c/db?port=1,2', /2 ports for 3 hosts/],
    ['u:hunter2@a:70000/db', /malformed/],
    ['u:hunter2@::1/db', /malformed/],
    ['u:hunter2/x@a/db', /percent-encode/],
    ['u:hunter2#x@a/db', /percent-encode/],
    ['u:hunter2%ff@a/db', /percent-encode/],
    [`u:hunter2@${'a,'.repeat(10)}a/db`, /more than 10 hosts/],
    ['u:hunter2@a/db?target_session_attrs=standby', /must write/],
    ['u:hunter2@a/db?connect_timeout=soon', /connect_timeout/],
    ['u:hunter2@a/db?ssl=maybe', /unknown value for ssl/],
    ['u:hunter2@a/db?sslrootcert=/no/such.crt', /no\/such\.crt/],
  ]) {
    const error = await Promise.try(() => readPostgresUrl(`postgres://${url}`)).catch((thrown) => thrown);
    t.match(error, { code: 'INVALID', message: cause }, url);
    t.notMatch(inspect(error), /hunter2/);
  }
  t.equal(readPostgresUrl('postgres://u:x@hunter2/x@a/db').servers[0].label, 'host 1', 'a password read as a host');
});

t.test('only plain text beyond loopback is warned of', async (t) => {
  for (const address of [null, '127.0.0.1', '127.8.9.1', '::1', '::ffff:127.0.0.1'])
    t.ok(isLocal(address), `${address}`);
  for (const address of ['10.0.0.1', '128.0.0.1', '::ffff:10.0.0.1', '::2', 'fe80::1%eth0'])
    t.notOk(isLocal(address), address);
  const plain = { server: 'db:5432', address: '192.0.2.1', tls: 'none', local: false };
  const others = [
    { ...plain, local: true },
    { ...plain, tls: 'unverified' },
  ];
  t.match(warningFor(plain), /db:5432 \(192\.0\.2\.1\) is plain text/);
  t.strictSame(others.map(warningFor), [undefined, undefined]);
  t.equal(weakest([...others, plain]), plain);
});
