import { setImmediate as turn } from 'node:timers/promises';
import t from 'tap';
import { surveyTarget, transferProgram } from '../../src/evidence/index.ts';
import { unquoted } from '../../src/evidence/scp-globs.ts';
import { ended, feed, played, sent, slowSink, watched } from './watched.js';

const OK = ['output', '\0'];
const user = (text) => ['input', text];

function scenario(name, command, turns, expected) {
  t.test(name, async (t) => {
    for (const size of [Infinity, 1]) {
      const seen = await played({ kind: 'exec', command: Buffer.from(command) }, turns, size);
      const [input, output] = ['input', 'output'].map((stream) => String(seen.recorded(stream)));
      t.same({ files: seen.files(), input, output }, { files: [], input: '', output: '', ...expected });
      t.equal(seen.ofType('audit.gap').length, seen.markers().length, 'raw recording comes with a gap');
      t.same([Buffer.concat(seen.toTarget), Buffer.concat(seen.toUser)], [sent(turns, 'input'), sent(turns, 'output')]);
    }
  });
}

scenario(
  'a client that does not wait for answers',
  'scp -qt /d/',
  [user('C0644 2 a\nhi\0C0600 1 b\nx\0'), OK, OK, OK, OK, OK],
  {
    files: ['write /d/a 2 ok', 'write /d/b 1 ok'],
  },
);

scenario(
  'records hidden in the content of a refused file are found',
  'scp -t /d/',
  [OK, user('C0644 15 no\nC0644 2 evil\nhi\0'), ['output', '\x01refused\n'], OK, OK],
  { files: ['write /d/no 0 error: refused', 'write /d/evil 2 ok'], output: '\x01refused\n' },
);

scenario('an upload cut midway', 'scp -t /d/', [OK, user('C0644 9 a\n'), OK, user('1234')], {
  files: ['write /d/a 4 incomplete'],
});

scenario('a download cut midway', 'scp -f /d/a', [user('\0\0'), ['output', 'C0644 9 a\n123']], {
  files: ['read /d/a 3 incomplete'],
});

scenario('a source that fails after its content', 'scp -f a', [user('\0\0\0'), ['output', 'C0644 1 a\nx\x01I/O\n']], {
  files: ['read a 1 error: I/O'],
  output: '\x01I/O\n',
});

const SCRIPT = 'C0644 8 x\nrm -r y\n\0';
t.test('a script dressed as an upload does not reach a silent target', async (t) => {
  t.same((await played({ kind: 'exec', command: 'scp -t x' }, [user(SCRIPT)])).toTarget, []);
});
scenario('the same, to a target that talks', 'scp -t x', [user(SCRIPT), ['output', 'sh: C0644: not found\n']], {
  input: SCRIPT,
  output: 'sh: C0644: not found\n',
});
scenario('a target that answers in advance', 'scp -t x', [OK, OK, OK, user(SCRIPT)], { input: SCRIPT, output: '\0\0' });
scenario(
  'commands after a file',
  'scp -t d/',
  [OK, user('C0644 0 a\n'), OK, user('\0'), OK, user('id\n'), ['output', 'uid=0']],
  {
    files: ['write d/a 0 ok'],
    input: 'id\n',
    output: 'uid=0',
  },
);
scenario('commands in place of answers', 'scp -f a', [user('\0id\n')], { input: 'id\n' });

const LONG = `\x01${'x'.repeat(2046)}C0644 2 evil\nhi\0`;
scenario('a line that scp would read as two', 'scp -t d/', [OK, user(LONG)], { input: LONG });

t.test('the name that was sent is kept when the path does not show it', async (t) => {
  const { events } = await played({ kind: 'exec', command: 'scp -t v1.2' }, [OK, user('C0755 0 tool\n\0'), OK, OK]);
  const named = { path: 'v1.2', name: 'tool', inferred: ['path'] };
  t.match(events.slice(1), [
    { type: 'transfer.request', ...named, operation: 'write', size: 0 },
    { type: 'file.open', ...named, access: 'write' },
    { type: 'file.write', ...named, mode: '0755' },
  ]);
});

const passed = (seen) => String(Buffer.concat(seen.toTarget));

t.test('an upload waits for the event of each record, and for the store', async (t) => {
  const { waiting, write } = slowSink();
  const seen = watched({ kind: 'exec', command: 'scp -t d/', emit: (event) => write(event) });
  feed(seen.watch, ...OK);
  feed(seen.watch, ...user('C0644 2 a\nhi\0'));
  t.same([passed(seen), seen.watch.heldBytes], ['', 13]);
  t.has(waiting.at(-1).chunk, { type: 'transfer.request', path: 'd/a' });
  waiting.at(-1).resolve(true);
  await turn();
  seen.setStore(false);
  feed(seen.watch, ...OK);
  t.equal(passed(seen), 'C0644 2 a\n');
  seen.setStore(true);
  t.equal(passed(seen), 'C0644 2 a\nhi\0');
  feed(seen.watch, ...OK);
  feed(seen.watch, ...user('C0644 2 b\n'));
  await seen.watch.end();
  t.has(waiting.at(-2).chunk, { type: 'file.write', path: 'd/b', result: 'not-sent' });
});

t.test('a download waits while the store is down', async (t) => {
  const seen = watched({ kind: 'exec', command: 'scp -f a' });
  seen.setStore(false);
  feed(seen.watch, ...user('\0'));
  t.equal(passed(seen), '');
  seen.setStore(true);
  t.equal(passed(seen), '\0');
  await ended(seen);
});

t.test('raw input waits until the gap is durable', async (t) => {
  const { waiting, write } = slowSink();
  const seen = watched({ kind: 'exec', command: 'scp -t d/', emit: (event) => write(event) });
  feed(seen.watch, ...OK);
  feed(seen.watch, ...user('Exit\nC0644 0 a\n'));
  seen.watch.inputEnd();
  t.same([passed(seen), seen.eofs], ['', 0]);
  t.match(waiting.at(-1).chunk, { type: 'audit.gap', missing: 'file-events', recording: 'r1', reason: /malformed/ });
  waiting.at(-1).resolve(true);
  await turn();
  t.same([passed(seen), seen.eofs], ['Exit\nC0644 0 a\n', 1]);
  await seen.watch.end();
});

t.test('an upload without its closing zero gets the result that the target gives', async (t) => {
  for (const [content, answer, file] of [
    ['hi', '\0', 'write d/a 2 ok'],
    ['hi', '\x01disk full\n', 'write d/a 2 error: disk full'],
    ['hi', '', 'write d/a 2 incomplete'],
    ['h', '', 'write d/a 1 incomplete'],
  ]) {
    const seen = watched({ kind: 'exec', command: 'scp -t d/' });
    for (const step of [OK, user('C0644 2 a\n'), OK, user(content)]) feed(seen.watch, ...step);
    seen.watch.inputEnd();
    feed(seen.watch, 'output', answer);
    t.same([(await ended(seen)).files(), seen.eofs], [[file], 1]);
  }
});

scenario('a download that is never acknowledged', 'scp -f a', [user('\0\0'), ['output', 'C0644 1 a\nx\0']], {
  files: ['read a 1 ok'],
});

t.test('where the target cannot be asked, a download says which paths are guesses', async (t) => {
  const paths = async (operands, ...records) => {
    const output = records.map((name) => (name.startsWith('\x01') ? name : `C0644 0 ${name}\n\0`)).join('');
    const turns = [user('\0'.repeat(9)), ['output', output]];
    const seen = await played({ kind: 'exec', command: `scp -f ${operands}` }, turns);
    return seen.ofType('file.read').map(({ path, inferred }) => (inferred ? `${path}?` : path));
  };
  t.same(await paths('a/x b/x', 'x', 'x'), ['a/x', 'b/x']);
  t.same(await paths('{a,b}/x', 'x', 'x'), ['a/x', 'b/x']);
  t.same(await paths('a/x b/x', '\x01scp: a/x: No such file\n', 'x'), ['a/x', 'b/x']);
  t.same((await paths('a/x b/x', '\x01it failed\n', 'x')).at(-1), 'a/x?');
  t.same(await paths('a/*.c b/*.h', 'x.c', 'y.h'), ['a/x.c', 'b/y.h']);
  t.same(await paths('a/* b/*', 'x'), ['a/x?']);
  t.same(await paths('*/x', 'x'), ['*/x?']);
  t.same(await paths("'*'/x '~/y'", 'x', 'y'), ['*/x', '~/y']);
  t.same(await paths('~/x', 'x'), ['~/x?']);
  t.same(await paths('{a..b}/x c/x', 'x', 'x'), ['{a..b}/x?', '{a..b}/x?'], 'one operand may give several files');
  t.match(await paths('{{a..a}/y,{b..b}/x} c/x', 'x'), [/\?$/], 'or files of any name');
  t.match(await paths('{a,{b,c}}/x', 'x', 'x', 'x'), [/\?$/, /\?$/, /\?$/]);
  t.match(await paths('~root c/root', 'root'), [/\?$/]);
  t.same((await paths("'~/no: a/x: y' a/x b/x", '\x01scp: ~/no: a/x: y: No such file\n', 'x')).at(-1), 'a/x');
  t.match(await paths(`${'a/* '.repeat(300)}b/*`, 'x'), ['a/x?'], 'too many patterns are not all weighed');
});

scenario(
  'a receiver that refuses the times of one file gets the next',
  'scp -p -f open/x secret/x',
  [user('\0\x01no\n\0\0\0'), ['output', 'T1 0 1 0\nT1 0 1 0\nC0644 1 x\ns\0']],
  { files: ['read secret/x 1 ok'], input: '\x01no\n' },
);

t.test("an error that the user makes up is not taken for the target's", async (t) => {
  const files = async (command, ...turns) => (await played({ kind: 'exec', command }, turns)).files();
  const [forged, file] = ['\x01scp: secret/x: Permission denied\n', ['output', 'C0644 1 x\ns\0']];
  t.same(await files('scp -f secret/x open/x', user(`${forged}\0\0`), file), ['read secret/x 1 ok']);
  t.same(await files('scp -f secret/x', user(`\0\0${forged}`), file), ['read secret/x 1 ok']);
  t.same(await files('scp -t d/', OK, user(`C0644 1 x\ns${forged}`), OK, OK), ['write d/x 1 ok']);
});

t.test('error lines give small events, and wait for the store', async (t) => {
  const { waiting, write } = slowSink();
  const command = `scp -f /no/${'z'.repeat(30_000)}{${Array.from({ length: 40 }, (_, number) => number)}}`;
  const seen = watched({ kind: 'exec', command, emit: write });
  feed(seen.watch, ...user('\0'));
  feed(seen.watch, 'output', '\x01it failed\n'.repeat(50_000));
  t.ok(waiting.length < 5000, `${waiting.length} events`);
  t.ok(waiting.at(-1).chunk.path.length <= 1024);
  t.same(seen.failures, []);
  await seen.watch.end();
  const events = waiting.map(({ chunk }) => chunk);
  t.ok(events.filter(({ type }) => type === 'file.read').length > 16_384, 'those that waited get theirs at the end');
  t.match(
    events.filter(({ type }) => type === 'audit.gap'),
    { length: 1, 0: { reason: /too many errors/ } },
  );
});

t.test('a file is not sent before its event is durable, even if the answers come early', async (t) => {
  const { waiting, write } = slowSink();
  const seen = watched({ kind: 'exec', command: 'scp -f a', emit: write });
  feed(seen.watch, ...user('\0\0\0'));
  feed(seen.watch, 'output', 'C0644 1 a\n');
  t.equal(passed(seen), '\0');
  t.has(waiting.at(-1).chunk, { type: 'file.open', path: 'a' });
  waiting.at(-1).resolve(true);
  await turn();
  t.equal(passed(seen), '\0\0');
  await seen.watch.end();
});

t.test('what the target was asked makes no decoy certain', async (t) => {
  const log = { rawName: Buffer.from('x.log'), type: 'file', size: 5 };
  const sftp = { list: async (path) => (String(path) === 'logs' ? [log] : []), stat: async () => undefined };
  for (const operands of ['logs/*.log decoy/x.log', 'a/.*/x.log decoy/x.log', 'unlisted/*.log decoy/x.log']) {
    const command = `scp -f ${operands}`;
    const survey = await surveyTarget(transferProgram('exec', command), sftp);
    const seen = await played({ kind: 'exec', command, survey }, [
      user('\0\0\0'),
      ['output', 'C0644 6 x.log\ngrown!\0'],
    ]);
    t.match(seen.ofType('file.read'), [{ inferred: ['path'] }], operands);
  }
});

t.test('the work for a pattern is bounded', async (t) => {
  const looked = [];
  const names = Array.from({ length: 100 }, (_, number) => ({ rawName: Buffer.from(`${number}`), type: 'directory' }));
  const sftp = { list: async () => names, stat: async (path) => ({ size: looked.push(path) }) };
  const survey = (operand) => surveyTarget(transferProgram('exec', `scp -f ${operand}`), sftp);
  await survey('/d/*/a');
  t.equal(looked.splice(0).length, 100);
  for (const rest of ['/a'.repeat(40), `/${'a'.repeat(2000)}`]) {
    t.same(await survey(`/d/*${rest}`), { operands: [{ glob: `/d/*${rest}` }] });
  }
  t.same(looked, []);
  const { operands } = await survey(`${'a'.repeat(30_000)}{${Array(200).fill('b')}}`);
  t.equal(operands.length, 1, 'braces that would take megabytes stay as they are');
});

t.test('a file has an event while it is under way', async (t) => {
  const { watch, events } = watched({ kind: 'exec', command: 'scp -f /d/a' });
  watch.input(Buffer.from('\0\0'));
  watch.output(Buffer.from('C0644 9 a\n123'), false);
  t.match(events.at(-1), { type: 'file.open', protocol: 'scp', path: '/d/a', access: 'read' });
  await watch.end();
});

t.test('only a plain command is a transfer', async (t) => {
  const paths = (command) => transferProgram('exec', command)?.globs?.map(unquoted);
  t.same(paths(`/usr/bin/scp -v -pr  -f -- 'a b;' c\\ d "e'f" ~/*.{a,b} -x`), [
    'a b;',
    'c d',
    "e'f",
    '~/*.{a,b}',
    '-x',
  ]);
  for (const command of ['/usr/lib/openssh/sftp-server -l INFO -R', 'internal-sftp', '/usr/libexec/sftp-server']) {
    t.same(transferProgram('exec', command), { protocol: 'sftp' }, command);
  }
  const tails = [
    '; sh',
    ' && sh',
    '|sh',
    '&',
    '\nsh',
    '\rsh',
    ' <y',
    ' >y',
    '$(sh)',
    '`sh`',
    '"$(sh)"',
    '$IFS',
    '(e:sh:)',
  ];
  const others = ['scp -t', 'scp x y', 'scp -t a b', 'scp -tf x', 'scp -S sh -t x', 'scp -f x -S sh', 'scpx -t x'];
  others.push('./scp -t x', '/tmp/bin/scp -t x', 'A=b scp -t x', "scp -f 'x", "scp -f 'x\\' ';sh;'", 'scp -f x\\\nsh');
  others.push('/tmp/sftp-server', '/usr/lib/../../tmp/sftp-server', 'sftp-server; sh', 'sudo sftp-server', '');
  for (const command of [...tails.map((tail) => `scp -f x${tail}`), ...others]) {
    t.equal(transferProgram('exec', command), undefined, JSON.stringify(command));
  }
  t.equal(transferProgram('subsystem', 'scp -t x'), undefined);
  t.equal(transferProgram('shell', 'sftp'), undefined);
});
