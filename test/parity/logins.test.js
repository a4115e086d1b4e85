// The login to a target is a conversation: what it asks reaches the user, and what it says is shown and audited.
import { join } from 'node:path';
import t from 'tap';
import { keygen, startSshd } from '../support/openssh.js';
import { PYTHON, needs } from '../support/peers.js';
import { run, runOk, start, tempDir } from '../support/processes.js';
import { APPLIANCE_PEERS, VERSION, startAppliances } from './appliance.js';
import { RIG_PEERS, startRig } from './rig.js';

const STORED = 'stored-s3cret';
const CODE = '918273';
const OWN = 'my-own-passw0rd';
const NOTICE = 'Accept the notice? (yes/no) ';
const BANNER = 'Authorised use only.\nAll is logged.\n';

const round = (text, answer, echo = false) => ({ prompts: [{ text, echo, answer }] });
const interactive = (...rounds) => ({ methods: ['keyboard-interactive'], rounds });
const stored = (entry) => ({ password: STORED, entry: { credential: 'password', ...entry } });
const withNotice = interactive(round(NOTICE, 'yes'), round('Password: ', STORED));
const keyAndCode = { methods: ['publickey,keyboard-interactive'], rounds: [round('Verification code: ', CODE)] };
const expired = { password: STORED, newPassword: 'changed-it-1' };

/** A device's quirks, and what the gateway has for it. */
const DEVICES = {
  open: [{ methods: ['none'], maxAttempts: 1 }],
  notice: [withNotice, stored()],
  listed: [
    interactive(round(NOTICE, 'yes'), round('Username: ', 'admin', true), round('Secret> ', STORED)),
    stored({
      prompts: [
        { match: 'accept the notice*', answer: 'yes' },
        { match: 'Secret>', from: 'password' },
      ],
    }),
  ],
  code: [keyAndCode],
  'code-by-agent': [keyAndCode, { entry: { credential: 'agent' } }],
  personal: [{ methods: ['password'], password: OWN, banner: BANNER }, { entry: { credential: 'ask' } }],
  fallback: [
    { methods: ['password'], password: STORED },
    stored({ credential: [{ keyFile: '/no/such/key' }, 'agent', 'certificate', 'password'] }),
  ],
  'behind-personal': [
    { methods: ['password'], password: 'behind-s3cret' },
    { entry: { credential: 'ask', via: 'personal' } },
  ],
  banner: [{ banner: BANNER }],
  hostile: [{ banner: 'a\x1b]0;title\x07b\rc\u202ed\n', linesBeforeVersion: ['Grüß \x1b[2J dich'] }],
  'on-hold': [{ methods: ['password'], password: 'another', banner: 'This account is on hold.\n' }, stored()],
  echoing: [
    interactive(round('Password: ', STORED), round('Code: ', CODE), { instruction: `Took ${STORED} and ${CODE}.` }),
    stored(),
  ],
  expired: [{ methods: ['password', 'keyboard-interactive'], ...expired }, stored()],
  'expired-pam': [{ methods: ['keyboard-interactive'], ...expired }, stored()],
  'expired-own': [{ methods: ['password'], ...expired }, { entry: { credential: 'ask' } }],
  closed: [{ linesBeforeVersion: ['Down for maintenance until 06:00'], closeAfterLines: true }],
};

if (needs(t, ...RIG_PEERS, ...APPLIANCE_PEERS)) {
  const entries = Object.entries(DEVICES);
  const [devices, sshd] = await Promise.all([
    startAppliances(t, Object.fromEntries(entries.map(([name, [quirks]]) => [name, quirks]))),
    startSshd(t, { stock: true }),
  ]);
  const targets = Object.fromEntries(entries.map(([name, [, ours]]) => [name, { ...devices[name], ...ours }]));
  const rig = await startRig(
    t,
    { ...targets, 'by-agent': { ...sshd, entry: { credential: 'agent' } } },
    { edit: ({ users }) => void (users.bob = { groups: ['ops'], password: true }) },
  );
  const { agree, gateway } = rig;
  const through = (name) => [rig.routes(name).proxied, rig.routes(name).inspected];
  const showVersion = (route, answers) => route.ssh(['target', 'show version'], { answers });
  const outcome = ({ code, stdout }) => ({ code, stdout });
  const WORKS = { code: 0, stdout: VERSION };
  const lastEvent = async (type, target) => {
    await gateway.waitForEvent({ type, target });
    return (await gateway.audit({ type, target })).at(-1);
  };
  /** A prompt is shown with the client's own words in front. */
  const asked = ({ prompts }) => prompts.map((prompt) => prompt.replace(/^\(.*?\) /, ''));

  const socket = join(tempDir(t), 'agent');
  await start(t, 'ssh-agent', ['-D', '-a', socket]).waitForOutput('SSH_AUTH_SOCK');
  const withAgent = ['-A', '-o', `IdentityAgent=${socket}`];

  t.jobs = 3;
  const cases = [];
  const test = (name, body) => cases.push(t.test(name, body));

  test('a switch that takes only the method none', async (t) => {
    await agree(t, 'open', async (route) => outcome(await showVersion(route)), WORKS);
    t.has(await lastEvent('upstream.connect', 'open'), { credential: 'none' });
  });

  test('a hidden notice before the password', async (t) => {
    const answer = async (route) => {
      const heard = route.target.fromNow();
      const result = await showVersion(route, route.name === 'direct' ? ['yes', STORED] : ['yes']);
      return { ...outcome(result), first: asked(result)[0], answers: heard().flatMap(({ answers = [] }) => answers) };
    };
    await agree(t, 'notice', answer, { ...WORKS, first: NOTICE, answers: ['yes', STORED] });
    for (const route of through('notice')) {
      const heard = route.target.fromNow();
      const { code, stderr } = await showVersion(route);
      t.equal(code, 255, `${route.name}, a script fails`);
      t.match(stderr, `notice asks "${NOTICE.trim()}"`, 'with the question');
      t.notMatch(JSON.stringify(heard()), STORED, 'and the password is not sent');
    }
    t.match(await lastEvent('upstream.failure', 'notice'), { reason: 'credential', questions: [NOTICE.trim()] });
    const { body } = await gateway.api('POST', '/v1/targets/notice/test', { login: 'admin' });
    t.has(body, { ok: false, question: `"${NOTICE.trim()}"` }, 'a test names it too');
    t.match(
      (await gateway.cli(['target', 'test', 'notice', '--login', 'admin'])).stderr,
      /--password-prompt.*no secret.*--answer/s,
    );
  });

  test('listed prompts need no user, and nobody but the policy names the account', async (t) => {
    const answers = (route) => (route.name === 'direct' ? ['yes', 'admin', STORED] : undefined);
    await agree(t, 'listed', async (route) => outcome(await showVersion(route, answers(route))), WORKS);
  });

  test('the command writes what a device needs', async (t) => {
    const flags = [
      '--credential',
      'clientKey,password',
      '--answer',
      'Accept*=yes',
      '--password-prompt',
      'Secret>',
      '--keepalive',
      'off',
      '--rekey',
      'off',
      '--max-startups',
      '2',
    ];
    t.has(await gateway.cli(['target', 'add', 'sw1', '192.0.2.20', '--trust-on-first-use', ...flags]), { code: 0 });
    t.has((await gateway.api('GET', '/v1/targets/sw1')).body, {
      credential: ['clientKey', 'password'],
      prompts: [
        { match: 'Accept*', answer: 'yes' },
        { match: 'Secret>', from: 'password' },
      ],
      keepalive: 'off',
      rekey: false,
      maxStartups: 2,
    });
  });

  test('a key and then a code', async (t) => {
    const answer = (answers) => async (route) => {
      const result = await showVersion(route, answers);
      return { ...outcome(result), prompts: asked(result) };
    };
    const prompts = (count) => Array(count).fill('Verification code: ');
    await agree(t, 'code', answer([CODE]), { ...WORKS, prompts: prompts(1) });
    await agree(t, 'code', answer(['000000', CODE]), { ...WORKS, prompts: prompts(2) });
    await agree(t, 'code', answer(['000000', '111111', '222222', CODE]), { code: 255, prompts: prompts(3) });
    t.has(await lastEvent('upstream.connect', 'code'), {
      credential: 'certificate+ask',
      questions: ['Verification code:'],
    });

    const menu = rig.startSsh(t, ['-tt', 'gw']);
    menu.stdin.write('admin@code\r');
    await menu.waitForOutput(/code asks:\r\nVerification code: /);
    menu.stdin.write(`${CODE}\r`);
    await menu.waitForOutput('switch>');
    menu.stdin.write('exit\r');
    t.has(await menu.exited, { code: 0 }, 'after the menu, it is asked at the terminal');
  });

  test("the user's own password, from ssh and from a library", async (t) => {
    await agree(t, 'personal', async (route) => outcome(await showVersion(route, ['wrong', OWN])), WORKS);
    const paramiko = (password) => async (route) => {
      const args = [route.port, route.user, route.name === 'proxied' ? route.key : '', route.knownHosts, password];
      const { code, stdout } = await run(PYTHON, [
        join(import.meta.dirname, 'paramiko_password.py'),
        ...args.map(String),
      ]);
      return { code, ran: stdout.endsWith(VERSION) };
    };
    await agree(t, 'personal', paramiko(OWN), { code: 0, ran: true });
    await agree(t, 'personal', paramiko('wrong'), { code: 1, ran: false });
  });

  test('a password that a library sends unasked goes to no one else', async (t) => {
    const password = 'the password for the gateway';
    await gateway.api('PUT', '/v1/users/bob/password', { password });
    const auth = [{ password }, { keyboardInteractive: ({ prompts }) => prompts.map(() => password) }];
    await t.rejects((await rig.client(t, 'bob+admin+personal', { auth })).exec('show version'), /got no answer/);
    const stream = await (await rig.client(t, 'alice')).dial({ host: 'behind-personal', port: 22 });
    await t.rejects(rig.client(t, 'admin', { stream, auth: [{ password: 'behind-s3cret' }] }), { code: 'AUTH_FAILED' });
    t.notMatch(JSON.stringify(targets.personal.heard()), /for the gateway|behind-s3cret/);
  });

  test('credentials are tried in order, and one that cannot be had is passed over', async (t) => {
    await agree(
      t,
      'fallback',
      async (route) => outcome(await showVersion(route, route.name === 'direct' ? [STORED] : undefined)),
      WORKS,
    );
    t.has(await lastEvent('upstream.connect', 'fallback'), { credential: 'password' });
  });

  test('an agent', async (t) => {
    const dir = tempDir(t);
    const others = await Promise.all(Array.from({ length: 8 }, (_, index) => keygen(dir, `other${index}`)));
    await runOk('ssh-add', [...others.map(({ file }) => file), rig.key.file], { env: { SSH_AUTH_SOCK: socket } });
    const run = async (route) => outcome(await route.ssh([...withAgent, 'target', 'echo in']));
    await agree(t, 'by-agent', run, { code: 0, stdout: 'in\n' });

    for (const route of through('code-by-agent')) {
      const ssh = start(t, 'ssh', ['-F', route.config, ...withAgent, '-tt', 'target']);
      await ssh.waitForOutput('Verification code: ');
      ssh.stdin.write(`x\x7f${CODE}\r`);
      await ssh.waitForOutput('switch>');
      ssh.stdin.write('exit\r');
      const { code, stdout } = await ssh.exited;
      t.equal(code, 0, `${route.name}, a question that comes after the user's own login is asked at the terminal`);
      t.notMatch(stdout, CODE, 'without an echo');
      const { stderr } = await route.ssh([...withAgent, 'target', 'show version']);
      t.match(stderr, 'it asks "Verification code:"', 'and without a terminal it is named');
    }
  });

  test('a banner', async (t) => {
    await agree(t, 'banner', (route) => showVersion(route), { ...WORKS, stderr: BANNER });
    await agree(t, 'banner', (route) => route.ssh(['-q', 'target', 'show version']), { ...WORKS, stderr: '' });
    t.has(await lastEvent('upstream.connect', 'banner'), { said: BANNER.trim() });
  });

  test('words are made safe for a terminal', async (t) => {
    const said = 'Grüß \\x1b[2J dich\na\\x1b]0;title\\x07b\\x0dc\\u202ed';
    const banners = [];
    await rig.client(t, 'alice+admin+hostile', { onBanner: (text) => banners.push(text) });
    t.equal(banners.join(''), `${said}\n`);
    t.has(await lastEvent('upstream.connect', 'hostile'), { said });
  });

  for (const [name, words, answers] of [
    ['on-hold', 'This account is on hold.', [STORED]],
    ['expired', 'Your password has expired.', [STORED]],
    ['expired-pam', 'Your password has expired.', [STORED]],
    ['closed', 'Down for maintenance until 06:00'],
  ]) {
    test(`the reason for a refusal: ${name}`, async (t) => {
      const reads = async (route) => {
        const isDirect = route.name === 'direct';
        const { code, stderr } = await route.ssh([isDirect ? '-v' : '-q', 'target', 'show version'], {
          answers: isDirect ? answers : ['changed-it-1', 'changed-it-1'],
        });
        return { code, isTold: stderr.includes(words) };
      };
      await agree(t, name, reads, { code: 255, isTold: true });
      t.match(await lastEvent('upstream.failure', name), { said: words });
      t.notMatch(JSON.stringify(targets[name].heard()), 'changed-it-1', 'no user changes a stored password');
    });
  }

  test('a test says whether the stored password has expired', async (t) => {
    for (const [name, passwordExpired] of [
      ['expired', true],
      ['expired-pam', true],
      ['on-hold', undefined],
    ]) {
      const { body } = await gateway.api('POST', `/v1/targets/${name}/test`, { login: 'admin' });
      t.same([body.reason, body.passwordExpired], ['credential', passwordExpired], name);
      const { stderr } = await gateway.cli(['target', 'test', name, '--login', 'admin']);
      const advice = passwordExpired ? 'store the new one' : 'store the current one';
      t.match(stderr, `${advice}: "sallyport target password ${name}"`);
    }
  });

  test('users change their own expired password', async (t) => {
    const change = async (route) =>
      outcome(
        await showVersion(route, [
          STORED,
          ...(route.name === 'direct' ? [STORED] : []),
          'changed-it-1',
          'changed-it-1',
        ]),
      );
    await agree(t, 'expired-own', change, WORKS);
  });

  test('a target that repeats what it was sent', async (t) => {
    for (const route of through('echoing')) {
      t.match(await showVersion(route, [CODE]), { ...WORKS, stderr: 'Took *** and ***.' }, route.name);
    }
  });

  await Promise.all(cases);
  t.test('no answer is in any record', async (t) => {
    const recordings = (await gateway.api('GET', '/v1/recordings')).body.items;
    const casts = await Promise.all(recordings.map(({ id }) => gateway.api('GET', `/v1/recordings/${id}`)));
    t.match(casts.map(({ body }) => body).join(), 'switch>');
    const all = JSON.stringify([await gateway.audit(), casts, gateway.process.output()]);
    for (const secret of [STORED, CODE, OWN, 'changed-it-1']) t.notOk(all.includes(secret), secret);
  });
}
