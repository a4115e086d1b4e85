// The time budget, on a clock that stands still unless a test moves it, so that no time is earned back.
import { SCREEN_GAP_NOTICE, loadScreens } from '@sallyport/audit';
import t from 'tap';
import { IDLE_MS, LiveScreens } from '../../src/screen-thread/live-screens.ts';
import { Allowance, TimeBudget } from '../../src/screen-thread/time-budget.ts';

const screens = await loadScreens();
/** Each fills a screen. Played to the end on the largest one, they would take many minutes. */
const COSTLY = '\x1b#8\x1b[2J'.repeat(100_000);
const EDITED = '\r\n$ rm x\r\x1b[2C\x1b[5@sudo \r\n';

function stage() {
  const clock = { nowMs: 0 };
  const live = new LiveScreens(screens, () => clock.nowMs);
  function read(user, recording, pieces, more) {
    const steps = pieces.map((piece) => ({ kind: 'output', atMs: clock.nowMs, data: Buffer.from(piece) }));
    const batch = { recording, size: { cols: 80, rows: 24 }, steps, findsLines: true, known: [], isFirst: true };
    return live.read({ ...batch, ...more }, user).map(({ text }) => text);
  }
  return { clock, live, read };
}

t.test('costly output is skipped with a notice, and the terminal is read again when it has earned time', async (t) => {
  const { clock, live, read } = stage();
  const huge = { size: { cols: 1000, rows: 300 } };
  t.ok(read('mallory', 'r1', [COSTLY], huge).includes(SCREEN_GAP_NOTICE));
  t.equal(live.sweep().skips, 1);
  t.same(read('ann', 'r2', [EDITED]), ['$ sudo rm x'], 'others are read meanwhile');
  // The screen may have been left full, and reading it then takes all that a terminal may add to the index.
  clock.nowMs += 600_000;
  read('mallory', 'r1', ['\x1bc']);
  clock.nowMs += 600_000;
  t.ok(read('mallory', 'r1', [EDITED]).includes('$ sudo rm x'));
});

t.test('a command is read before and after costly output, when only the reserve is left', async (t) => {
  const { read } = stage();
  const quiet = '\x07'.repeat(4096);
  read('ann', 'r1', [quiet, COSTLY, quiet.repeat(5)], { size: { cols: 200, rows: 100 } });
  const lines = read('ann', 'r1', ['\x1bc', EDITED, quiet, COSTLY, quiet, '\x1bc', EDITED.replace('x', 'y')]);
  t.same(
    lines.filter((line) => line.startsWith('$')),
    ['$ sudo rm x', '$ sudo rm y'],
  );
});

t.test('a flood leaves time for typing, and heavy users leave time for light ones', async (t) => {
  const budget = new TimeBudget();
  const spend = (user, part, terminal = new Allowance()) => {
    const ms = Math.max(0, budget.grant(terminal, user, 0)[part]);
    budget.use(terminal, user, 0, ms);
    return ms;
  };
  const sum = (count, each) => Array.from({ length: count }, (_, index) => each(index)).reduce((all, ms) => all + ms);
  const terminal = new Allowance();
  t.same([sum(9, () => spend('ann', 'bulkMs', terminal)), sum(9, () => spend('ann', 'totalMs', terminal))], [150, 150]);
  t.equal(
    sum(100, () => spend('bob', 'totalMs')),
    3000,
    'one user with many terminals',
  );
  t.equal(
    sum(100, (index) => spend(`heavy${index % 3}`, 'totalMs')),
    2700,
    'all that is left',
  );
  t.same(budget.grant(new Allowance(), 'light', 0), { bulkMs: 150, totalMs: 300 });
});

t.test('an idle terminal holds no emulator, and goes on in the middle of a line', async (t) => {
  const { clock, live, read } = stage();
  read('ann', 'r1', ['$ rm x\r\x1b[2']);
  t.has(live.sweep(), { terminals: 1, emulators: 1 });
  clock.nowMs += IDLE_MS;
  t.has(live.sweep(), { terminals: 1, emulators: 0 });
  t.same(read('ann', 'r1', ['C\x1b[5@sudo '], { isFirst: false, isLast: true }), ['$ sudo rm x']);
  t.has(live.sweep(), { terminals: 0, emulators: 0 });
});

t.test('busy terminals have a bounded number of emulators', async (t) => {
  const { live, read } = stage();
  for (let number = 0; number < 300; number++) read(`user${number}`, `r${number}`, ['$ ']);
  t.has(live.sweep(), { terminals: 300, emulators: 256 });
});

t.test("pictures that guests ask for again and again lose their colours, and nobody's lines", async (t) => {
  const { clock, live, read } = stage();
  const picture = (recording) => Buffer.from(live.picture(recording)).toString();
  const coloured = `\x1b[?1h${'\x1b[31mred\x1b[32mgreen'.repeat(200)}\x1b[m`;
  read('ann', 'r1', [coloured]);
  read('ben', 'r2', [coloured]);
  for (let count = 0; count < 5000 && picture('r1').includes('[31m');) count++;
  t.notOk(picture('r1').includes('[31m'));
  t.match(picture('r1'), /redgreen[^]*\[\?1h/, 'the text and the modes are there');
  t.ok(picture('r2').includes('[31m'), 'another terminal');
  t.match(read('ann', 'r1', ['\r\n', EDITED]).join('\n'), '$ sudo rm x');
  clock.nowMs += 600_000;
  t.ok(picture('r1').includes('[31m'), 'later');
});
