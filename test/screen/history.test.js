// Search finds each command as it ran: random edits at real shells, through ssh and the gateway, against their history.
import t from 'tap';
import { call, loggedNoError } from '../access/cast.js';
import { needs } from '../support/peers.js';
import { startScene } from '../support/scene.js';
import { onTerminal, shellCalled, typeAtRandom } from '../support/typist.js';

const SEED = Number(process.env.SALLYPORT_FUZZ_SEED ?? 20_270_102);
const COMMANDS = 20;
const SIZES = [
  { cols: 61, rows: 30 },
  { cols: 132, rows: 24 },
  { cols: 80, rows: 40 },
];
/** The longest phrase that a search takes. */
const PHRASE_CHARS = 256;

const withoutSpaces = (text) => text.replaceAll(' ', '');

if (needs(t, 'openssh-client', 'openssh-server', 'zsh', 'tmux')) {
  const scene = await startScene(t);

  async function isFound(session, command) {
    const q = command.slice(0, PHRASE_CHARS).replace(/[\ud800-\udbff]$/, '');
    return (await call(scene, 'GET', `/v1/recordings?${new URLSearchParams({ session, q })}`)).items.length === 1;
  }

  for (const [index, name] of ['bash', 'zsh', 'tmux', 'tmux-split'].entries()) {
    const seed = SEED + index;
    await t.test(`${name}, seed ${seed}`, async (t) => {
      const isDirect = !name.startsWith('tmux');
      const next = await scene.fromNow();
      const shell = shellCalled(t, name);
      const terminal = onTerminal(t, shell.through(scene), { rows: 40 });
      await typeAtRandom(terminal, shell, { seed, count: COMMANDS, sizes: isDirect ? SIZES : undefined });
      await shell.leave(terminal);
      const { session, recording } = await next('recording.end');

      const history = shell.history();
      t.ok(history.length >= COMMANDS / 2 && history.some((command) => command.length > 80), 'some commands wrap');
      const missing = [];
      for (const command of history) if (!(await isFound(session, command))) missing.push(command);
      t.same(missing, []);
      t.notOk(await isFound(session, 'too fast to be indexed'));
      if (!isDirect) return;

      // A space before a wide character at the margin cannot be told from none, and zsh keeps no repeat in its history.
      const { items, complete } = await call(scene, 'GET', `/v1/recordings/${recording}/commands`);
      const distinct = (commands) => [...new Set(commands.map(withoutSpaces))];
      t.same([distinct(items.map(({ text }) => text)), complete], [distinct(history), true]);
    });
  }
  loggedNoError(t, scene);
}
