import { writeFileSync } from 'node:fs';
import t from 'tap';
import { knownHostLines, sshConfig, startSshd } from '../../../../test/support/openssh.js';
import { needs } from '../../../../test/support/peers.js';
import { run, tempDir } from '../../../../test/support/processes.js';
import { generateKey, parseAuthorizedKey, parseAuthorizedKeys } from '../../src/keys/index.ts';
import { opensshKey, pastedForms, thrownBy } from './fixtures.js';

const privateKey = await generateKey('ed25519', { comment: 'alice, "at home"' });
const key = privateKey.publicKey;

t.test('keeps order and repeats, and undoes quotes and case', async (t) => {
  const options = String.raw`Restrict,PTY,no-X11-forwarding,permitopen="a:1",permitopen="[::1]:*",command="echo \"a, b\" \n AAAA",from=""`;
  const parsed = parseAuthorizedKey(`${options}\t${key}`);
  t.equal(`${parsed.key}`, `${key}`);
  t.strictSame(parsed.options, [
    { name: 'restrict' },
    { name: 'pty' },
    { name: 'no-x11-forwarding' },
    { name: 'permitopen', value: 'a:1' },
    { name: 'permitopen', value: '[::1]:*' },
    { name: 'command', value: String.raw`echo "a, b" \n AAAA` },
    { name: 'from', value: '' },
  ]);
  t.same(parseAuthorizedKey(`${key}`).options, []);
});

t.test('a key inside a quoted value is not the key', async (t) => {
  const { publicKey: other } = await generateKey();
  t.ok(parseAuthorizedKey(`command="x ${other} " ${key}`).key.equals(key));
  t.throws(() => parseAuthorizedKey(`command="x ${other}`), { message: /closing quote/ });
});

t.test('names the fault in an option', async (t) => {
  const cases = [
    ['no-ptty', /does not know the key option "no-ptty"/],
    ['from=10.0.0.1', /"from" needs straight double quotes/],
    ['from=“10.0.0.1”', /straight double quotes/],
    ['from', /takes a value/],
    ['restrict="yes"', /takes no value/],
    ['from="a",FROM="b"', /given twice/],
    ['from="a"no-pty', /Expected a comma/],
    ['no-pty, from="a"', /no space outside quotes/],
    ['no-pty restrict', /no space outside quotes/],
    ['pty,'.repeat(5000), /over 4096 options/],
  ];
  for (const [options, message] of cases)
    t.throws(() => parseAuthorizedKey(`${options} ${key}`), { code: 'KEY_OPTION_INVALID', message });
  t.throws(() => parseAuthorizedKey(Buffer.from(`command="caf\xe9" ${key}`, 'latin1')), { message: /not UTF-8/ });
});

t.test('sshd takes the same lines, and runs the same command', async (t) => {
  if (!needs(t, 'openssh-client', 'openssh-server')) return;
  const dir = tempDir(t);
  const user = await opensshKey(dir, 'user');
  const sshd = await startSshd(t);
  const hosts = { target: { HostName: '127.0.0.1', Port: sshd.port, User: sshd.login } };
  const config = sshConfig(dir, { identity: user.file, knownHosts: knownHostLines(sshd), hosts });
  const spellings = [
    String.raw`COMMAND="printf %s 'a\"b, \\"c\d'"`,
    'Restrict,pty,no-user-rc,touch-required',
    'no-pty,',
    ',no-pty,,no-pty',
    'permitopen="a:1",permitopen="b:2"',
    'no-restrict',
    'bogus',
    'no-pty no-user-rc',
    'command=true',
    'command="true",command="true"',
    'from="*",from="*"',
    'command="true"x',
    String.raw`command="true\"`,
  ];
  for (const options of spellings) {
    const line = `${options} ${user.line}`;
    writeFileSync(sshd.authorizedKeysFile, `${line}\n`);
    const { code, stdout } = await run('ssh', ['-F', config, 'target', 'true']);
    t.equal(thrownBy(() => parseAuthorizedKey(line)) === undefined, code === 0, options);
    if (stdout) t.equal(parseAuthorizedKey(line).options[0].value, `printf %s '${stdout}'`);
  }
});

t.test('a file gives its good lines and its bad ones, by number', async (t) => {
  const text = `# staff\n\n${key}\nssh-ed25519 AAAA\nrestrict ${key}\n`;
  for (const [name, saved] of pastedForms(text).filter(([form]) => form !== 'blank lines around')) {
    const { entries, problems } = parseAuthorizedKeys(saved);
    const found = entries.map((entry) => [entry.line, entry.text, entry.options.length, entry.key.equals(key)]);
    t.same(
      found,
      [
        [3, `${key}`, 0, true],
        [5, `restrict ${key}`, 1, true],
      ],
      name,
    );
    t.same(
      problems.map(({ line, error }) => [line, error.code]),
      [[4, 'KEY_MALFORMED']],
    );
  }
  t.same(parseAuthorizedKeys(`restrict ${key}\r${key}\n`).entries, [], 'a comment cannot hide a second key');
  t.throws(() => parseAuthorizedKeys('x\n'.repeat(20_000)), { message: /Over 10000 lines are bad/ });
  t.throws(() => parseAuthorizedKeys(privateKey.export()), { code: 'KEY_IS_PRIVATE' });
});
