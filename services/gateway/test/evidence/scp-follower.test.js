import t from 'tap';
import { transferProgram } from '../../src/evidence/index.ts';
import { played, sent, watched } from './watched.js';

const OK = ['output', '\0'];
const user = (text) => ['input', text];

function scenario(name, command, turns, expected) {
  t.test(name, async (t) => {
    for (const size of [Infinity, 1]) {
      const seen = await played({ kind: 'exec', command: Buffer.from(command) }, turns, size);
      const [input, output] = ['input', 'output'].map((stream) => String(seen.recorded(stream)));
      t.same({ files: seen.files(), input, output }, { files: [], input: '', output: '', ...expected });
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

scenario('a download cut midway', 'scp -f /d/a', [user('\0\0\0'), ['output', 'C0644 9 a\n123']], {
  files: ['read /d/a 3 incomplete'],
});

scenario('a source that fails after its content', 'scp -f a', [user('\0\0\0'), ['output', 'C0644 1 a\nx\x01I/O\n']], {
  files: ['read a 1 error: I/O'],
  output: '\x01I/O\n',
});

const SCRIPT = 'C0644 8 x\nrm -r y\n\0';
scenario('a script dressed as an upload, to a silent target', 'scp -t x', [user(SCRIPT)], { input: SCRIPT });
scenario('the same, to a target that talks', 'scp -t x', [user(SCRIPT), ['output', 'sh: C0644: not found\n']], {
  input: SCRIPT,
  output: 'sh: C0644: not found\n',
});
scenario('a target that answers in advance', 'scp -t x', [OK, OK, OK, user(SCRIPT)], { input: SCRIPT, output: '\0' });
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
  t.match(events[1], { type: 'file.open', path: 'v1.2', name: 'tool', access: 'write' });
  t.match(events[2], { type: 'file.write', path: 'v1.2', name: 'tool', mode: '0755' });
});

t.test('a file has an event while it is under way', async (t) => {
  const { watch, events } = watched({ kind: 'exec', command: 'scp -f /d/a' });
  watch.input(Buffer.from('\0\0'));
  watch.output(Buffer.from('C0644 9 a\n123'), false);
  t.match(events.at(-1), { type: 'file.open', protocol: 'scp', path: '/d/a', access: 'read' });
  await watch.end();
});

t.test('only a plain command is a transfer', async (t) => {
  const paths = (command) => transferProgram('exec', command)?.paths;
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
