// The mock does what its switches say, as OpenSSH sees it directly. Otherwise a case that uses one would prove nothing.
import t from 'tap';
import { needs } from '../support/peers.js';
import { APPLIANCE_PEERS, VERSION, startAppliances } from './appliance.js';
import { RIG_PEERS, startRig } from './rig.js';

const CODE = { name: 'Token', instruction: 'Look at it', prompts: [{ text: 'Code: ', echo: true, answer: '123' }] };
const INTERACTIVE = ['keyboard-interactive'];

if (needs(t, ...RIG_PEERS, ...APPLIANCE_PEERS)) {
  const devices = await startAppliances(t, {
    plain: {},
    none: { methods: ['none'], banner: 'Keep out\n', linesBeforeVersion: ['Hello'] },
    busy: { linesBeforeVersion: ['Too many users'], closeAfterLines: true },
    password: { methods: ['password'], password: 'secret', maxAttempts: 2 },
    code: { methods: ['publickey,keyboard-interactive'], rounds: [{}, CODE] },
    expired: { methods: ['password', ...INTERACTIVE], password: 'old', newPassword: 'new' },
    early: { promptAt: 'open', neverAnswers: ['exec'] },
    touchy: { globalRequests: 'drop' },
  });
  const stored = { ...devices.password, entry: { credential: 'password' }, password: 'secret' };
  const rig = await startRig(t, { ...devices, password: stored });
  const show = (name, answers, ...flags) =>
    rig.routes(name).direct.ssh([...flags, 'target', 'show version'], { answers });
  const shown = { code: 0, stdout: VERSION };

  await t.test('a command and a shell, on each route', async (t) => {
    await rig.agree(t, 'plain', (route) => route.ssh(['target', 'show version']), shown);
    await rig.agree(t, 'plain', (route) => route.ssh(['-qtt', 'target'], { input: 'enable\nexit\n' }), {
      code: 0,
      stdout: '\r\nswitch>enable\r\nswitch#exit\r\n',
    });
  });

  await t.test('a password, typed or stored', async (t) => {
    async function logIn(route) {
      const heard = route.target.fromNow();
      const { code, stdout } = await route.ssh(['target', 'show version'], { answers: ['secret'] });
      return { code, stdout, passwords: heard().flatMap(({ password }) => password ?? []) };
    }
    await rig.agree(t, 'password', logIn, { ...shown, passwords: ['secret'] });
    t.match(await show('password', ['a', 'b', 'secret']), { code: 255, stderr: 'Too many authentication failures' });
  });

  await t.test('other logins', async (t) => {
    t.match(await show('none', [], '-v'), { ...shown, stderr: /Hello[^]*Keep out[^]*using "none"/ });
    t.match(await show('busy', [], '-v'), { code: 255, stderr: 'Too many users' });
    t.match(await show('code', ['123']), { ...shown, prompts: [/Code: $/] });
    t.match(await show('code', ['321']), { code: 255 });
    const by = (method) => `-oPreferredAuthentications=${method}`;
    t.has(await show('expired', ['old', 'new', 'new'], by(INTERACTIVE)), shown);
    t.has(await show('expired', ['old', 'old', 'new', 'new'], by('password')), shown);
    t.has(
      devices.expired.heard().findLast(({ type }) => type === 'auth'),
      { password: 'old', newPassword: 'new' },
    );
  });

  await t.test('early output, a missing reply, and a hang-up', async (t) => {
    const early = await show('early', [], '-vv');
    t.has(early, { code: 0, stdout: `\r\nswitch>${VERSION}` });
    t.notMatch(early.stderr, 'exec request accepted');
    t.match(await show('plain', [], '-vv'), { stderr: 'exec request accepted' });
    t.has(await show('touchy', [], '-R', '0:127.0.0.1:1'), { code: 255 });
  });
}
