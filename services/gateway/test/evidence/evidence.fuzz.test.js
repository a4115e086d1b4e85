import assert from 'node:assert/strict';
import { isIP } from 'node:net';
import { Duplex } from 'node:stream';
import { connect } from 'node:tls';
import fc from 'fast-check';
import t from 'tap';
import { FUZZ, mutationsOf } from '../../../../packages/ssh/test/keys/fuzzing.js';
import { ProtocolSniffer, transferProgram } from '../../src/evidence/index.ts';
import { ProxyHeaderError, parseProxyHeader } from '../../src/worker/session/proxy-header.ts';
import { ask, sftpSession } from './sftp-session.js';
import { ended, played, sent } from './watched.js';

const holds = (name, property) => t.test(name, (t) => t.resolves(async () => fc.assert(property, FUZZ)));
const mutated = (...samples) => mutationsOf(samples.map((data) => Buffer.from(data))).map((data) => Buffer.from(data));
const sizes = fc.integer({ min: 1, max: 30 });

/** The dialogue with one turn damaged, and perhaps another left out. */
const damaged = (turns) =>
  fc
    .tuple(fc.nat(turns.length - 1), fc.nat(turns.length * 2))
    .chain(([at, lost]) =>
      mutated(turns[at][1]).map((data) => turns.with(at, [turns[at][0], data]).toSpliced(lost, 1)),
    );

const REQUESTS = [
  ask(1, 'open', { path: 'a', flags: 1 }),
  ask(2, 'open', { path: 'b', flags: 0x1a }),
  ask(3, 'read', { handle: 'a', length: 5 }),
  ask(4, 'posixRename', { path: 'a', newPath: 'c' }),
  ask(5, 'write', { handle: 'b', content: 'hello' }),
  ask(6, 'fsetstat', { handle: 'a', attributes: { size: 1, mode: 0o600 } }),
  ask(7, 'close', { handle: 'b' }),
].map((packet) => ['input', packet]);
const RECORDS = ['T1 0 2 0\n', 'D0755 0 d\n', 'C0644 2 f\n', 'hi\0', 'C0600 1 g\n', 'x\x01bad\n', 'E\n'];
const scp = (source, sink) => [
  [sink, '\0'],
  ...RECORDS.flatMap((record) => [
    [source, record],
    [sink, '\0'],
  ]),
];
/** A bug in a follower would surface as the reason that it gave up. */
const BUG = /Cannot read|not a function|out of range|outside buffer/;

for (const [options, turns] of [
  [{ kind: 'exec', command: 'scp -r -t x' }, scp('input', 'output')],
  [{ kind: 'exec', command: 'scp -r -f x' }, scp('output', 'input')],
]) {
  holds(
    `${options.command}: payload is unchanged, and the evidence is the same for any cut`,
    fc.asyncProperty(damaged(turns), sizes, async (dialogue, size) => {
      const tail = [
        ['input', 'echo in\n'],
        ['output', 'echo out\n'],
      ];
      const [whole, cut] = [
        await played(options, [...dialogue, ...tail]),
        await played(options, [...dialogue, ...tail], size),
      ];
      const passed = Buffer.concat(cut.toTarget);
      assert.deepEqual(
        passed,
        sent([...dialogue, ...tail], 'input').subarray(0, cut.markers().length > 0 ? undefined : passed.length),
      );
      assert.equal(cut.ofType('audit.gap').length, cut.markers().length);
      assert.deepEqual(Buffer.concat(cut.toUser), sent([...dialogue, ...tail], 'output'));
      assert.deepEqual(cut.files(), whole.files());
      for (const stream of ['input', 'output']) assert.deepEqual(cut.recorded(stream), whole.recorded(stream));
      assert.doesNotMatch(cut.markers().join(), BUG);
    }),
  );
}

/** The packet types of the draft that change nothing, apart from `open` (3) and extensions (200). */
const READING_TYPES = [1, 4, 5, 7, 8, 11, 12, 16, 17, 19];

async function served(options, dialogue, size) {
  const session = sftpSession(options, size);
  for (const [, bytes] of dialogue) {
    session.send(bytes);
    session.serve();
  }
  return ended(session);
}

holds(
  'sftp: the target gets only what is understood, and the evidence is the same for any cut',
  fc.asyncProperty(damaged(REQUESTS), sizes, async (dialogue, size) => {
    const [whole, cut] = [await served({}, dialogue, Infinity), await served({}, dialogue, size)];
    assert.deepEqual(cut.failures, whole.failures);
    // A channel that is closed takes with it the requests that were waiting.
    if (whole.failures.length === 0) assert.deepEqual([cut.files(), cut.replies], [whole.files(), whole.replies]);
    for (const { kind, trailing } of cut.requests) assert.ok(kind !== 'unknown' && trailing === 0);
    assert.doesNotMatch(cut.failures.join(), BUG);
  }),
);

holds(
  'read-only: only whole requests that read reach the target',
  fc.asyncProperty(damaged(REQUESTS), sizes, async (dialogue, size) => {
    const seen = await served({ readOnly: true }, dialogue, size);
    for (let rest = Buffer.concat(seen.toTarget); rest.length > 0; rest = rest.subarray(4 + rest.readUInt32BE(0))) {
      assert.ok(rest.length >= 4 + rest.readUInt32BE(0));
      assert.ok(rest[4] === 3 ? rest.readUInt32BE(13 + rest.readUInt32BE(9)) <= 1 : READING_TYPES.includes(rest[4]));
    }
    assert.doesNotMatch(seen.failures.join(), BUG);
  }),
);

holds(
  'a command that counts as a transfer has no shell syntax outside quotes',
  fc.property(mutated(`scp -f 'a;b' c\\ d "e|f" \\$g`, "scp -t '$(x)`y`'"), (command) => {
    if (transferProgram('exec', command) === undefined) return;
    assert.doesNotMatch(command.toString('latin1').replace(/\\.|'[^']*'|"[^"$`]*"/g, ''), /[;&|<>()$`'"\\\n]/);
  }),
);

const HELLO = await new Promise((write) =>
  connect({ socket: new Duplex({ read() {}, write }), servername: 'example.test', ecdhCurve: 'X25519' }),
);

holds(
  'the sniffer judges the same for any cut',
  fc.property(mutated(HELLO, HELLO, 'GET / HTTP/1.1\r\n', 'SSH-2.0-x\r\n', 'J\0\0\0\n8.4.0\0'), sizes, (data, size) => {
    const [whole, cut] = [new ProtocolSniffer(), new ProtocolSniffer()];
    whole.input(data);
    for (let start = 0; start < data.length; start += size) cut.input(data.subarray(start, start + size));
    assert.deepEqual(cut.result, whole.result);
  }),
);

const V2 = ['2111000cc0000201c000020213880016', `21210024${'01'.repeat(36)}`].map((hex) =>
  Buffer.from(`0d0a0d0a000d0a515549540a${hex}`, 'hex'),
);

holds(
  'a PROXY header gives an address, a wait or a typed error',
  fc.property(
    mutated('PROXY TCP4 192.0.2.1 192.0.2.2 5000 22\r\n', 'PROXY TCP6 ::ffff:1.2.3.4 ::1 1 2\r\n', ...V2),
    (data) => {
      try {
        const { length = 0, source } = parseProxyHeader(data) ?? {};
        return length <= data.length && (source === undefined || (isIP(source.address) > 0 && source.port < 65_536));
      } catch (error) {
        return error instanceof ProxyHeaderError;
      }
    },
  ),
);
