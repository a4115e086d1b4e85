import { readFileSync } from 'node:fs';
import t from 'tap';
import { draw, drawBytes } from '../../../../test/support/secrets.js';
import { Redactor, loadRedactor } from '../../src/redaction/index.ts';
import { padded, recorded } from './recorded.js';

const redactor = new Redactor();

t.test('secrets in configuration files', async (t) => {
  const cases = [
    ...[
      'db_password=%',
      'spring.datasource.password=%',
      '      POSTGRES_PASSWORD: %',
      '  - password: %  # the old one',
      "  adminPassword: '%'",
      'app/db.yml:12:  password: %',
      'password = %',
      "PASSWORD = '%'",
      '{"user": "ann", "password": "%"}',
      '{ "password": "%" }',
      '  "password": "%",',
      `curl -d '{"password":"%"}' example.com`,
      'DB_PASS=%',
      'psql "host=db password=% user=ann"',
    ].map((line) => ['password', line]),
    ...['{"client_secret":"%"}', 'api_key=%', '  apiKey: %', 'JWT_SECRET: %'].map((line) => ['token', line]),
    ['token', 'AccountName=a;AccountKey=%;EndpointSuffix=b', drawBytes(64).toString('base64')],
  ];
  for (const [kind, form, secret = `X7${draw(22)}`] of cases) {
    const line = form.replace('%', secret);
    const wanted = form.replace('%', `[redacted:${kind}]`);
    t.equal(redactor.text(line), wanted, form);
    t.equal(redactor.text(wanted), wanted, 'a second pass changes nothing');
    t.equal(recorded(`a\n${line}\nb\n`).text, `a\n${wanted}\nb\n`);
    const slowly = recorded([...`${line}\r\n`], { cols: 200, everyMs: 200 }).text;
    t.equal(slowly, `${form.replace('%', padded(kind, secret))}\r\n`, 'byte by byte');
  }
  for (const [form, secret] of [
    ['db_password=%', 'swordfish'],
    ['DB_PASS=%', 'swordfish'],
    ['POSTGRES_PASSWORD: %', 'mysecretpassword'],
    ['{"password": "%"}', 'swordfish'],
    ['{"password": "%"}', 'p&ss;1x'],
    ['password: %', 'hunter2'],
    ['password: %', 'password123'],
    ['password: %', 'S3cr3t!pw'],
    ['password: %', 'Tr0ub4dor.x3'],
    ['db_password=%', 'Summer.2027'],
  ]) {
    t.equal(redactor.text(form.replace('%', secret)), form.replace('%', '[redacted:password]'), secret);
  }
});

t.test('prompts, prose, code and placeholders stay, and so does a command', async (t) => {
  for (const line of [
    'Password: ',
    "ann@db's password: ",
    'password: required',
    'Password: incorrect',
    'Wrong password: attempt2 of 3',
    'password = getpass()',
    'password = sha256sum(text)',
    'password = args.password2',
    'password=proxy.auth[1] if proxy.auth else None,',
    'POLICY_CREATE_SECRET = 0x00000020',
    'connect(password=password, api_key=api_key_v2_name(), user=ann)',
    '    password=db_password,',
    '  password: Uint8Array',
    '  password: string;',
    '  DB_PASSWORD: SecretStr',
    'if (password==other1) password=None',
    'password: ${DB_PASSWORD}',
    'password: "{{ vault_password }}"',
    'password: <password1>',
    'password: !vault |',
    'api_key=your-api-key-123',
    '{"password": "Password", "new_password": "Enter 8 letters", "old_password": "string"}',
    'passwd:         files systemd',
    '/etc/passwd:root:x:0:0:root:/root:/bin/bash',
    'FIRST_PASS=shadows',
    'password: /run/secrets/db1',
    'sudo -p password: python3',
    'sudo -p \\\npassword: python3',
    'sudo -p \\\r\n  A_PASSWORD: reboot',
    'A=password: python3',
    'A={"password": "reboot"',
    'sh -c "A={"password": "reboot ","',
    'db_password= python3',
    'password: a;python3',
    'db_password=$(python3)',
    '{"password": "$(python3)"}',
  ]) {
    t.equal(redactor.text(line), line);
    t.equal(recorded(`${line}\n`, { kind: 'input' }).text, `${line}\n`);
    t.equal(recorded([...`${line}\n`], { everyMs: 200 }).text, `${line}\n`);
  }
  t.equal(redactor.text('db_password=hunter2;reboot'), 'db_password=[redacted:password];reboot');
});

t.test("the manual's pattern takes what is left", async (t) => {
  const manual = readFileSync(new URL('../../../../docs/redaction.md', import.meta.url), 'utf8');
  const own = await loadRedactor([/- '(\(\?i\)\(pass.*)'/.exec(manual)[1].replaceAll("''", "'")]);
  for (const line of ['password: swordfish', 'login failed, password: swordfish x', '{"secret": "sword$fish"}']) {
    t.match(redactor.text(line), 'sword');
    t.notMatch(own.text(line), /sword[f$]|fish/);
  }
});
