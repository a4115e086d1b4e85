// What an auditor gets from the screens of real terminals.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import xterm from '@xterm/headless';
import t from 'tap';
import { call, loggedNoError } from '../access/cast.js';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { startScene } from '../support/scene.js';
import { eventsOf } from '../support/server-events.js';
import { onTerminal, shellCalled } from '../support/typist.js';

const [HOME, BELL, ENTER] = ['\x01', '\x07', '\r'];

/** The rows that a player shows after this output. */
function rowsAfter(pieces) {
  const terminal = new xterm.Terminal({ cols: 80, rows: 24, allowProposedApi: true, logLevel: 'off' });
  for (const piece of pieces) terminal._core.writeSync(piece);
  const { active } = terminal.buffer;
  return Array.from({ length: 24 }, (_, y) =>
    active
      .getLine(active.baseY + y)
      .translateToString()
      .trimEnd(),
  );
}

if (needs(t, 'openssh-client', 'openssh-server', 'tmux', 'asciinema')) {
  const scene = await startScene(t);
  const { gateway } = scene;
  const metric = async (name) =>
    Number(new RegExp(`^sallyport_${name} (.*)`, 'm').exec(await call(scene, 'GET', '/metrics'))[1]);

  /** `enter(...keys)` types a command, and waits for the prompt after it. `leave()` gives the recording's end. */
  async function open(t, name) {
    const next = await scene.fromNow();
    const shell = shellCalled(t, name);
    const terminal = onTerminal(t, shell.through(scene));
    let prompts = 0;
    await terminal.shows(shell.prompt(++prompts));
    const { session } = await next('recording.start');
    return {
      session,
      terminal,
      enter: (...keys) => (terminal.type(keys.join('') + ENTER), terminal.shows(shell.prompt(++prompts))),
      leave: async () => (await shell.leave(terminal), next('recording.end')),
      async hits(q) {
        const { items } = await call(scene, 'GET', `/v1/recordings?${new URLSearchParams({ session, q })}`);
        return items.flatMap(({ hits }) => hits.map(({ text }) => text));
      },
    };
  }

  await t.test('an edited command with a secret is redacted in the index and in the list of commands', async (t) => {
    const { enter, leave, hits, terminal } = await open(t, 'bash');
    const secret = randomBytes(18).toString('hex');
    terminal.type(secret);
    await terminal.shows(secret);
    await enter(HOME, ': cafe\u0301 ', 'ghp', '_');
    const { recording } = await leave();
    const [hit, ...others] = await hits(': café');
    t.match(await hits('café [redacted:'), [/^ann@web1:~\$ : cafe\u0301 \[redacted:/]);
    t.notMatch([hit, ...others].join(), secret);
    t.match(
      (await gateway.cli(['recordings', 'commands', recording.slice(-8)])).stdout,
      /^AT +COMMAND\n\S+ +: cafe\u0301 \[redacted:\S+\]\**\n$/,
    );
    t.match(await gateway.audit({ type: 'recording.view' }), { length: 1, 0: { recording, commands: true } });
  });

  await t.test('costly output and a flood are recorded whole, and the commands around them are found', async (t) => {
    const { enter, leave, hits } = await open(t, 'bash');
    await enter("printf 'x\\e[2147483647b\\e[2147483647L%.0s' {1..200}; echo", HOME, ': one; ');
    await enter('/usr/bin/seq 600000', HOME, ': two; ');
    await enter('end', HOME, ': three ');
    const { recording, bytes } = await leave();
    t.ok(bytes > 4_000_000);
    for (const phrase of [': one; printf', ': two; /usr/bin/seq', ': three end', '599999', 'too fast to be indexed']) {
      t.ok((await hits(phrase)).length > 0, phrase);
    }
    const { items, complete } = await call(scene, 'GET', `/v1/recordings/${recording}/commands`);
    t.same([items.at(-1).text, complete], [': three end', false]);
  });

  await t.test(
    'a command that wraps is found while its session runs, after output that multiplies marks',
    async (t) => {
      const { enter, leave, hits } = await open(t, 'bash');
      await enter(
        `printf 'a\\e[5C'; printf '\\u0301\\e[999b%.0s' {1..8}; printf '\\e[?1049h\\e[99;99H\\e[1J\\e[?1049l\\n'`,
      );
      const command = `: ${'wrapping '.repeat(12)}end`;
      await enter(command);
      await waitFor(async () => (await hits(command)).length > 0, 'the command');
      await leave();
      t.same([await hits('too fast to be indexed'), await metric('screen_failures_total')], [[], 0]);
    },
  );

  await t.test('a watch opens on the screen of a split tmux, and follows it', async (t) => {
    const { session, terminal, enter, leave, hits } = await open(t, 'tmux-split');
    await enter(': drawn first');
    await enter('echo 日本語');
    await waitFor(async () => (await hits('echo 日本語')).length > 0, 'the screen to be read');
    const { token } = await call(scene, 'POST', '/v1/tokens', { name: 'watcher', role: 'auditor' });
    const headers = { authorization: `Bearer ${token}` };
    const response = await fetch(`${gateway.url}/v1/sessions/${session}/watch`, { headers });
    const watched = [];
    const ended = (async () => {
      for await (const { event, data } of eventsOf(response))
        if (event === 'output') watched.push(Buffer.from(data.data, 'base64'));
    })();
    await enter(': typed later');
    const usersRows = () => rowsAfter(terminal.frames.map(({ data }) => data)).join('\n');
    await waitFor(() => rowsAfter(watched).join('\n') === usersRows(), "the watcher's screen to equal the user's");
    t.match(usersRows(), /│ann@web1:~\$ : drawn first/);
    const { recording } = await leave();
    await ended;
    const { items } = await call(scene, 'GET', `/v1/recordings/${recording}/commands`);
    t.same([items[0].text, items.at(-1).text, items.length], [': drawn first', ': typed later', 3]);
  });

  await t.test('in a split tmux, each command is listed and found once for each time that it ran', async (t) => {
    const { terminal, enter, leave, hits } = await open(t, 'tmux-split');
    const fillsPane = `: ${'x'.repeat(39 - 'ann@web1:~$ : '.length)}`;
    const long = ': kubectl delete deployment payments --namespace production';
    const scrolling = Array.from({ length: 14 }, (_, number) => `echo ${number}`);
    const commands = [fillsPane, 'echo six', long, long, ...scrolling];
    for (const command of commands) {
      terminal.type(command);
      await terminal.shows(command.slice(-6));
      await enter();
    }
    const { recording } = await leave();
    t.same(await hits(fillsPane), [`ann@web1:~$ ${fillsPane}`]);
    t.same(await hits('kubectl'), [`ann@web3:~$ ${long}`, `ann@web4:~$ ${long}`]);
    const { items } = await call(scene, 'GET', `/v1/recordings/${recording}/commands`);
    t.same(
      items.slice(0, 4).map(({ text }) => text),
      commands.slice(0, 4),
    );
  });

  await t.test('an idle terminal holds no emulator', async (t) => {
    const { terminal, enter, leave, hits } = await open(t, 'bash');
    terminal.type('second');
    await terminal.shows('second');
    // The bell keeps the terminal busy, however late the metric is read.
    await waitFor(async () => (terminal.type(BELL), (await metric('screen_emulators')) === 1), 'an emulator');
    await waitFor(async () => (await metric('screen_emulators')) === 0, 'the snapshot');
    await enter(HOME, ': first ');
    await leave();
    t.same(await hits('$ : first second'), ['ann@web1:~$ : first second']);
  });

  await t.test('a command without a terminal is exported with its lines at the margin', async (t) => {
    const next = await scene.fromNow();
    await scene.ssh(['proxied', 'echo one; echo two >&2; sleep 0.1; echo three']);
    const { recording } = await next('recording.end');
    const file = join(scene.dir, 'command.cast');
    await gateway.cli(['recordings', 'export', recording, '--output', file]);
    const player = onTerminal(t, ['env', `HOME=${scene.dir}`, 'asciinema', 'play', '--speed', '1000', file]);
    await player.shows('three');
    t.same(
      rowsAfter(player.frames.map(({ data }) => data))
        .slice(0, 3)
        .toSorted(),
      ['one', 'three', 'two'],
    );
    t.notMatch(await call(scene, 'GET', `/v1/recordings/${recording}`), '\\r', 'the API gives the exact bytes');
    t.same(await call(scene, 'GET', `/v1/recordings/${recording}/commands`), { items: [], complete: true });
  });

  loggedNoError(t, scene);
}
