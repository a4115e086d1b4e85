// People who share terminals, each with real ssh on a terminal of their own.
import xterm from '@xterm/headless';
import { keygen } from '../support/openssh.js';
import { descendants, tempDir, waitFor } from '../support/processes.js';
import { onTerminal } from '../support/typist.js';

export const PEERS = ['openssh-client', 'openssh-server'];
/** A shell without a profile, whose prompt is `$ `. */
export const SHELL = "env PS1='$ ' HISTFILE=/dev/null bash --norc --noprofile";
export const ESCAPE_KEY = '\x1d';

/** alice, whom the scene has, owns the terminals. */
const GROUPS = {
  bob: ['ops', 'pairs'],
  carol: ['watchers'],
  dave: ['pairs'],
  erin: ['ops', 'invitees'],
  frank: [],
  lee: ['leads'],
  lou: ['leads'],
  dora: ['dba'],
};

/** Gives their key files, and `add(policy, scene)`, which puts them and their rules into a scene's policy. */
export async function makePeople(t) {
  const dir = tempDir(t);
  const made = await Promise.all(Object.keys(GROUPS).map(async (name) => [name, await keygen(dir, name)]));
  const keys = Object.fromEntries(made);
  function add(policy, { sshd }) {
    const where = { targets: ['*'], logins: [sshd.login] };
    for (const [name, groups] of Object.entries(GROUPS))
      policy.users[name] = { groups: [...groups], keys: [keys[name].publicLine] };
    policy.rules.push(
      { name: 'pairing', who: ['group:pairs'], ...where, allow: ['watch', 'join'] },
      { name: 'watching', who: ['group:watchers'], ...where, allow: ['watch'] },
      { name: 'invitees', who: ['group:invitees'], ...where, allow: ['watch', 'join'], invited: true },
      { name: 'four-eyes', who: ['group:dba'], ...where, allow: ['shell', 'exec'], moderated: { by: ['group:leads'] } },
    );
  }
  return { keys, add };
}

export const ruleOf = (policy, name) => policy.rules.find((rule) => rule.name === name);

/** Runs a command in a window that is emulated, and so answers queries as a real one does. */
export function inWindow(t, command, size = { cols: 100, rows: 30 }) {
  const terminal = onTerminal(t, command, size);
  const window = new xterm.Terminal({ ...size, allowProposedApi: true, logLevel: 'off' });
  const answers = [];
  window.onData((answer) => (answers.push(answer), terminal.type(answer)));
  terminal.child.stdout.on('data', (data) => window.write(data));
  const lines = (from = 0) => {
    const { active } = window.buffer;
    return Array.from({ length: active.length - from }, (_, row) => active.getLine(from + row).translateToString(true));
  };
  const screen = () => lines(window.buffer.active.baseY).join('\n').trimEnd();
  const unwrapped = () => {
    const { active } = window.buffer;
    const rows = Array.from({ length: window.rows }, (_, row) => active.getLine(active.baseY + row));
    return rows.map((line) => (line.isWrapped ? '' : '\n') + line.translateToString(true)).join('');
  };
  const raw = () => Buffer.concat(terminal.frames.flatMap(({ data }) => data ?? [])).toString();
  return {
    ...terminal,
    window,
    answers,
    screen,
    raw,
    resize: (to) => (window.resize(to.cols, to.rows), terminal.resize(to)),
    /** Waits until the screen has this text, or matches this pattern. */
    sees: (text) =>
      waitFor(() => (typeof text === 'string' ? unwrapped().includes(text) : text.exec(screen())), `${text}`).catch(
        (error) => Promise.reject(new Error(`${error.message} in:\n${screen()}`)),
      ),
    /** To the command, and not to what holds its terminal. */
    signal: (name) => descendants(terminal.child.pid).forEach((pid) => process.kill(pid, name)),
  };
}

/** What people do at a scene or cluster. `host` is one of its ssh configuration. */
export function actorsOf(scene, { keys }, defaultHost = 'gw') {
  const configs = new Map([['alice', scene.sshConfig]]);
  function argsOf(name, host = defaultHost) {
    const [user] = name.split('+');
    if (!configs.has(user)) configs.set(user, scene.configFor({ identity: keys[user].file }));
    return ['-F', configs.get(user), '-e', 'none', '-l', name, host];
  }
  const open = (t, name, command, { host, size } = {}) =>
    inWindow(t, ['ssh', '-t', ...argsOf(name, host), ...(command ? [command] : [])], size);
  const run = (name, command, { host, options = [] } = {}) => {
    const [, config, ...rest] = argsOf(name, host);
    return scene.ssh([...options, ...rest, command], { config });
  };
  /** Gives the window with the `id` of its session, and `events(type)` of that session. */
  async function start(t, name, command, options) {
    const next = await scene.fromNow();
    const window = open(t, `${name}+web1`, command, options);
    const { session: id, ...event } = await next(command ? 'exec.start' : 'shell.start', ({ user }) => user === name);
    const events = (type) => scene.gateway.audit({ session: id, ...(type && { type }) });
    const waitForEvent = (type, fits) => scene.gateway.waitForEvent({ session: id, type }, fits);
    return { ...window, id, start: event, events, event: waitForEvent };
  }
  return {
    argsOf,
    open,
    run,
    start,
    json: async (...call) => JSON.parse((await run(...call)).stdout),
    async shell(t, options) {
      const window = await start(t, 'alice', SHELL, options);
      await window.sees(/^\$/m);
      return window;
    },
    /** Resolves once the guest has the screen. */
    async enter(t, name, command, options) {
      const window = open(t, name, command, options);
      await waitFor(() => /sallyport: you (watch|have joined|moderate)/.test(window.raw()), `${name} to enter`).catch(
        (error) => Promise.reject(new Error(`${error.message}: ${window.raw()}`)),
      );
      return window;
    },
  };
}
