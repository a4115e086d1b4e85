import { readFileSync } from 'node:fs';
import {
  CSV_HEADER,
  EMPTY_CHAIN,
  chainEvent,
  csvLine,
  draftEvent,
  expandTypes,
  jsonLine,
  syslogLine,
  textToBytes,
} from '@sallyport/audit';
import fc from 'fast-check';
import t from 'tap';
import { AUDIT_PAGE, withEventTable } from '../../../scripts/event-table.js';
import { PYTHON, needs } from '../../../test/support/peers.js';
import { runOk } from '../../../test/support/processes.js';

const time = '2026-01-31T09:00:00.000Z';
const stored = (fields) => chainEvent(EMPTY_CHAIN, 'n1', draftEvent({ type: 'exec.start', time, ...fields }));

t.test('any bytes survive as a command', async (t) => {
  const survives = (command) => textToBytes(JSON.parse(jsonLine(stored({ command }))).command).equals(command);
  fc.assert(fc.property(fc.uint8Array(), survives), { seed: 1 });
  t.ok(survives(Buffer.alloc(256 * 1024, 0xff)), 'as much as a packet holds');
});

t.test('a draft keeps to its limits and cannot set the fields of the chain', async (t) => {
  const draft = draftEvent({ type: 'auth.failure', time, user: 'u'.repeat(9000), reason: null, seq: 7, hash: 'x' });
  t.strictSame(draft, { time, type: 'auth.failure', truncated: ['user'], user: 'u'.repeat(256) });
  t.strictSame(draftEvent(draft), draft);
  t.match(draftEvent({ type: 'auth.summary', users: Array(99).fill('a') }), {
    users: { length: 64 },
    truncated: ['users'],
  });
  t.throws(() => draftEvent({ type: 'constructor' }), /Unknown audit event type/);
});

t.test('families of types', async (t) => {
  t.same(expandTypes(['exec.*', 'exec.end, no.*']), ['exec.start', 'exec.end', 'no.*']);
});

t.test('lines hold nothing that a terminal obeys or a reader splits at', async (t) => {
  const event = stored({ command: 'a\n\r\x1b[2J\x9b\u202e\u2028\0' });
  t.same(JSON.parse(jsonLine(event)), event);
  for (const line of [jsonLine(event), csvLine(event), syslogLine(event, { hostname: 'a b\n' })]) {
    t.match(line, /^[ -~]+\r?\n?$/);
  }
  const denied = stored({ type: 'access.denied' });
  t.equal(
    syslogLine(denied, { hostname: 'gw' }),
    `<108>1 ${time} gw sallyport n1 access.denied - ${JSON.stringify(denied)}`,
  );
  const priorityOf = (result) => syslogLine(stored({ type: 'admin.action', result }), { hostname: 'gw' }).slice(0, 5);
  t.same([priorityOf('ok'), priorityOf('failed')], ['<110>', '<108>']);
});

t.test('any event fits a syslog message of any size, as JSON with its place in the chain', async (t) => {
  const text = fc.tuple(fc.string({ unit: 'binary', maxLength: 8 }), fc.nat(3000)).map(([part, n]) => part.repeat(n));
  const fields = fc.record({ command: text, requested: text, user: text, rule: text, variables: fc.array(text) });
  const fits = fc.property(fields, fc.integer({ min: 1024, max: 9000 }), (given, maxBytes) => {
    const event = stored(given);
    const line = syslogLine(event, { hostname: 'h'.repeat(300), maxBytes });
    const sent = JSON.parse(line.slice(line.indexOf('{')));
    const isTrue = (name) =>
      JSON.stringify(sent[name]) === JSON.stringify(event[name]) ||
      (sent.truncated.includes(name) && String(event[name]).startsWith(String(sent[name])));
    const kept = sent.seq === event.seq && sent.hash === event.hash && sent.command.isWellFormed();
    return Buffer.byteLength(line) <= maxBytes && kept && Object.keys(given).every(isTrue);
  });
  t.doesNotThrow(() => fc.assert(fits, { seed: 1, numRuns: 200 }));
});

t.test("CSV cells stay text, as Python's reader sees them", async (t) => {
  if (!needs(t, 'python3-paramiko')) return;
  const formulas = ['=1+1', '+1', '-1', '@SUM(A1)', ' =1', "'quoted"];
  const input =
    CSV_HEADER + [...formulas, 'a,"b"'].map((command) => csvLine(stored({ command, terminal: true }))).join('');
  const script = 'import csv, json, sys; print(json.dumps(list(csv.DictReader(sys.stdin, strict=True))))';
  const rows = JSON.parse(await runOk(PYTHON, ['-c', script], { input }));
  t.same(
    rows.map((row) => row.command),
    [...formulas.map((text) => `'${text}`), 'a,"b"'],
  );
  t.match(rows[0], { seq: '1', time, details: '{"terminal":true}' });
});

t.test('the manual lists every type with its fields', async (t) => {
  const page = readFileSync(AUDIT_PAGE, 'utf8');
  t.equal(page, withEventTable(page), 'if not, run: node scripts/event-table.js');
});
