import { createHash, createPublicKey, randomBytes, verify } from 'node:crypto';
import { readFileSync } from 'node:fs';
import {
  EMPTY_CHAIN,
  ExportTally,
  SigningKey,
  chainEvent,
  draftEvent,
  jsonLine,
  parseCheckpoint,
  syslogLine,
  verifyExport,
} from '@sallyport/audit';
import fc from 'fast-check';
import t from 'tap';

const key = new SigningKey(randomBytes(32));
const { publicKey } = key;
const exec = (command) => draftEvent({ type: 'exec.start', user: 'alice', channel: 0, command });
const CHECKPOINT = draftEvent({ type: 'audit.checkpoint', reason: 'periodic' });

function chain(drafts, head = EMPTY_CHAIN, signer = key) {
  return drafts.map(
    (draft) => (head = chainEvent(head, 'n1', draft, draft.type === CHECKPOINT.type ? signer : undefined)),
  );
}

function exported(events, filter = {}) {
  const tally = new ExportTally();
  for (const event of events) tally.add(event);
  return [...events.slice(0, -1), { ...events.at(-1), seal: key.seal(tally.summary(filter)) }].map(jsonLine);
}

/** Events 1 to 9, of which 5 and 9 are checkpoints. */
const drafts = [...'abcd'].map(exec).concat(CHECKPOINT, [...'éf\u2028'].map(exec), CHECKPOINT);
const events = chain(drafts);
const lines = exported(events);
const problem = async (edited, options) => (await verifyExport(edited, { publicKey, ...options })).problem;

t.test('an intact export verifies, however its JSON is spelled', async (t) => {
  t.match(await verifyExport(lines, { publicKey }), { ok: true, events: 9, firstSeq: 1, lastSeq: 9, checkpoints: 2 });
  const respelled = lines.map((line) => {
    const reversed = Object.fromEntries(Object.entries(JSON.parse(line)).reverse());
    return `${JSON.stringify(reversed, null, 1).replaceAll('\n', '')}\r`;
  });
  t.equal(await problem([`\ufeff${respelled[0]}`, ...respelled.slice(1), '']), null);
});

t.test("the documented format can be checked with Node's crypto alone", async (t) => {
  const canonical = (record) =>
    JSON.stringify(Object.fromEntries(Object.entries(record).sort(([a], [b]) => (a < b ? -1 : 1))));
  for (const { hash, ...rest } of events) t.equal(createHash('sha256').update(canonical(rest)).digest('hex'), hash);
  const { hash: _hash, signature, ...signed } = events[4];
  const x = Buffer.from(publicKey.split(' ')[1], 'base64').subarray(-32).toString('base64url');
  const jwk = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } });
  t.ok(
    verify(null, Buffer.from(`sallyport-checkpoint-v1\n${canonical(signed)}`), jwk, Buffer.from(signature, 'base64')),
  );
});

t.test('an export of format version 1 still verifies', async (t) => {
  const frozen = readFileSync(new URL('export-v1.jsonl', import.meta.url), 'utf8')
    .trimEnd()
    .split('\n');
  t.equal(await problem(frozen, { publicKey: JSON.parse(frozen.at(-1)).key }), null);
});

t.test('the first event that was touched is named, at every position', async (t) => {
  for (let index = 0; index < 8; index++) {
    const seq = index + 1;
    const changed = lines.with(index, lines[index].replace('"n1"', '"n2"'));
    t.match(await problem(changed), { kind: 'changed', seq, line: seq });
    t.match(await problem(lines.with(index, lines[index].slice(0, 40))), { kind: 'changed', seq });
    t.match(await problem(lines.toSpliced(index, 1)), { kind: 'removed', seq });
    t.match(await problem(lines.toSpliced(index, 0, lines[index])), { kind: 'inserted', seq });
    t.match(await problem(lines.toSpliced(index, 0, changed[index])), { kind: 'inserted', seq });
    t.match(await problem(lines.toSpliced(index, 2, lines[index + 1], lines[index])), { kind: 'reordered', seq });
    t.match(await problem(lines.slice(0, seq)), { kind: 'cut', seq: seq + 1 });
  }
  t.match(await problem([]), { kind: 'cut' });
  t.match(await problem([...lines, jsonLine(chain([exec('x')], events[8])[0])]), { kind: 'inserted', seq: 10 });
});

t.test('fresh hashes do not help without the key', async (t) => {
  const [forged] = chain([exec('harmless')], events[5]);
  t.match(await problem(lines.with(6, jsonLine(forged))), { kind: 'changed', seq: 7 });
  const rewritten = chain(drafts.slice(7), forged, new SigningKey(randomBytes(32)));
  t.match(await problem([...lines.slice(0, 6), ...[forged, ...rewritten].map(jsonLine)]), {
    kind: 'signature',
    seq: 6,
  });
  t.match(await problem(lines, { publicKey: new SigningKey(randomBytes(32)).publicKey }), {
    kind: 'signature',
    seq: 1,
  });
  const asFiltered = lines.at(-1).replace('"filter":{}', '"filter":{"user":"x"}');
  t.match(await problem(lines.with(8, asFiltered)), { kind: 'signature' });
});

t.test('nothing can ride along unhashed', async (t) => {
  for (const extra of ['"user":"bob"', '"__proto__":"x"', '"0":"x"', '"seal":"x"', '"note":{"a":1}']) {
    t.match(await problem(lines.with(1, lines[1].replace('{', `{${extra},`))), { kind: 'changed', seq: 2 }, extra);
  }
  t.match(await problem(lines.with(8, lines[8].replace('"seal":{', '"seal":{"note":"x",'))), { kind: 'signature' });
});

t.test('no edit of one character goes unnoticed', async (t) => {
  const text = lines.join('');
  const edit = fc.tuple(fc.nat(text.length - 2), fc.constantFrom(...'0z"{}:,\\A'));
  await fc.assert(
    fc.asyncProperty(edit, async ([at, character]) => {
      fc.pre(text[at] !== character);
      return (await problem((text.slice(0, at) + character + text.slice(at + 1)).split('\n'))) !== null;
    }),
    { seed: 1, numRuns: 300 },
  );
  t.pass();
});

t.test('a kept checkpoint finds an older export passed off as the latest', async (t) => {
  const checkpoint = parseCheckpoint(syslogLine(events[8], { hostname: 'gw' }));
  t.same(parseCheckpoint(lines[8]), checkpoint);
  t.equal(await problem(lines, { checkpoint }), null);
  t.match(await problem(exported(events.slice(0, 5)), { checkpoint }), { kind: 'cut', seq: 6 });
  t.match(await problem(lines, { checkpoint: { ...checkpoint, seq: 3 } }), { kind: 'signature' });
  t.throws(() => parseCheckpoint(lines[0]), /audit\.checkpoint/);
  await t.rejects(problem(lines, { publicKey: 'ssh-rsa AAAA' }), /ssh-ed25519/);
});

t.test('a start is missing rightly only as far as retention announced', async (t) => {
  const pruned = [...events, ...chain([draftEvent({ type: 'audit.prune', through: 5 }), CHECKPOINT], events[8])];
  t.equal(await problem(exported(pruned.slice(5))), null);
  t.equal(await problem(exported(pruned.slice(2))), null, 'pruning that is under way');
  t.match(await problem(exported(pruned.slice(6))), { kind: 'removed', seq: 6 });
});

t.test('gaps are counted, the first are listed, and the chain stays intact', async (t) => {
  t.match(await verifyExport(lines, { publicKey }), { gaps: 0, firstGaps: { length: 0 } });
  const gap = draftEvent({ type: 'audit.gap', missing: 'events', reason: 'an outage', count: 3 });
  const verdict = await verifyExport(exported(chain([exec('a'), ...Array(25).fill(gap), CHECKPOINT])), { publicKey });
  t.match(verdict, { ok: true, gaps: 25, firstGaps: { length: 20 } });
  t.same(verdict.firstGaps[0], { seq: 2, time: gap.time, missing: 'events', reason: 'an outage', count: 3 });
});
