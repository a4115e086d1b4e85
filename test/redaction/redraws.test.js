// Real shells redraw commands with secrets, by the fewest bytes. None of them reaches the recording or the index.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { recordingOf, search } from '../access/recorded.js';
import { recorded } from '../../packages/audit/test/redaction/recorded.js';
import { needs } from '../support/peers.js';
import { startScene } from '../support/scene.js';
import { draw } from '../support/secrets.js';
import { DELETE, DOWN, LEFT, UP, control, onTerminal, randomFrom, shellCalled } from '../support/typist.js';

const SEED = Number(process.env.SALLYPORT_FUZZ_SEED ?? 20_270_102);
/** Only secrets have these letters, so three in a row are a leak. */
const LETTERS = 'FILNQTUVXYZ';
const LEAK = new RegExp(`.{0,60}[${LETTERS}]{3}.{0,20}`, 'g');
const WRAPS = 'echo kubectl get pods --namespace production --selector app=payments --output wide';
const FORMS = [
  'mysql -u root -p% shop',
  'curl -u bob:% https://example.com/',
  'redis-cli -h cache -a % ping',
  'tool --password=% --verbose',
  'psql postgres://ann:%@db.example/shop',
  'sshpass -p % ssh db',
];
const WALKS = 14;

/** The keys for each command, which Enter then runs. */
function commandsOf(seed) {
  const below = randomFrom(seed);
  const one = (list) => list[below(list.length)];
  const some = (most, key) => Array(1 + below(most)).fill(key);
  const withSecret = (form) => form.replace('%', draw(8 + below(20), LETTERS));
  const first = [[withSecret(FORMS[0])], [WRAPS], [UP, UP]];
  const typed = FORMS.flatMap((form) => {
    const before = one(['', `echo ${'x'.repeat(32 + below(30))}; `, 'echo 日本語 é; ']);
    return [[before + withSecret(form)], [before + withSecret(form)], ...(below(2) ? [[WRAPS]] : [])];
  });
  const moves = [
    () => some(12, UP),
    () => [...some(12, UP), ...some(4, DOWN)],
    () => [control('R'), ...one(['mysql', 'curl', 'redis', 'pass', 'o']), ...some(3, control('R')), control('E')],
  ];
  const edits = [
    () => [control('L')],
    () => [control('A'), ...'sudo ', control('E')],
    () => [control('A'), ...'nice', DELETE, DELETE, ...'ce ', control('E')],
    () => [...' -v', LEFT, LEFT, ...'-q ', control('E')],
    () => [],
  ];
  const walks = Array.from({ length: WALKS }, () => [...one(moves)(), ...one(edits)(), ...one(edits)()]);
  return [...first, ...typed, ...walks, ['PGPASSWORD=reboot'], [UP, control('U'), ...'reboot now']];
}

if (needs(t, 'openssh-client', 'openssh-server', 'zsh')) {
  const scene = await startScene(t);

  for (const [index, name] of ['bash', 'zsh'].entries()) {
    await t.test(`${name}, seed ${SEED + index}`, async (t) => {
      const shell = shellCalled(t, name);
      let terminal;
      const recording = await recordingOf(scene, async () => {
        terminal = onTerminal(t, shell.through(scene));
        const commands = commandsOf(SEED + index);
        for (const [number, keys] of commands.entries()) {
          await terminal.shows(shell.prompt(number + 1));
          for (const key of [...keys, '\r']) {
            terminal.type(key);
            // Shells skip a redraw if the next key waits already.
            await sleep(3);
          }
        }
        await terminal.shows(shell.prompt(commands.length + 1));
        await shell.leave(terminal);
      });
      const packets = terminal.frames.map(({ data }) => data);
      const secrets = new Set(shell.history().flatMap((line) => line.match(new RegExp(`[${LETTERS}]{8,}`)) ?? []));
      t.equal(secrets.size, 1 + 2 * FORMS.length, 'the shell got each secret');
      t.same(recording.of('o').match(LEAK), null, 'the recording');
      t.same(recorded(packets, { cols: 80 }).text.match(LEAK), null, 'all at once');
      for (const secret of secrets) t.same(await search(scene, secret.slice(-6)), [], 'the index');

      const missing = [];
      for (const part of new Set(shell.history().flatMap((line) => line.split(new RegExp(`[${LETTERS}]{8,}`))))) {
        if (part.trim().length < 3 || part.startsWith('PGPASSWORD')) continue;
        if (!(await search(scene, part.trim())).some(({ id }) => id === recording.id)) missing.push(part);
      }
      t.same(missing, [], 'the rest of each command is found, and so is a word that was a password before');
    });
  }
}
