// bin/sallyport.js in front of a stand-in for dist/cli.js that reports what reaches it.
import { cpSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { PINNED_VERSION, RUNTIME_PACKAGE, isRecentEnough } from '../../bin/runtime.js';
import { ROOT } from '../../scripts/checkout.js';
import { olderHostNode } from '../support/host-node.js';
import { run, start, tempDir, waitFor } from '../support/processes.js';

// The stand-in for the npm copy is this very Node.
delete process.env.SALLYPORT_NO_NPM_NODE;

const STAND_IN = `
  const [mode, ...args] = process.argv.slice(2);
  if (mode === 'report') console.log(JSON.stringify({ version: process.version, pid: process.pid, args }));
  if (mode === 'exit') process.exit(Number(args[0]));
  if (mode === 'die') process.kill(process.pid, args[0]);
  if (mode === 'cat') process.stdin.pipe(process.stdout);
  if (mode === 'serve') {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => console.log(signal));
    process.on('SIGWINCH', () => process.exit(0));
    setInterval(() => {}, 1000);
    console.log('pid', process.pid);
  }
`;

function write(file, text, options) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text, options);
  return file;
}

/** An installed package, with the runtime `nested` in it (a global install) or `hoisted` beside it (a local one). */
function installation(t, layout = 'nested') {
  const dir = tempDir(t);
  const home = join(dir, 'node_modules/sallyport');
  for (const path of ['bin', 'package.json']) cpSync(join(ROOT, path), join(home, path), { recursive: true });
  const cli = write(join(home, 'dist/cli.js'), STAND_IN);
  const runtimeHome = join(layout === 'hoisted' ? dir : home, 'node_modules', RUNTIME_PACKAGE);
  const runtime = join(runtimeHome, 'bin/node');
  write(join(runtimeHome, 'package.json'), JSON.stringify({ version: PINNED_VERSION }));
  mkdirSync(dirname(runtime));
  symlinkSync(process.execPath, runtime);
  const launcher = join(dir, 'sallyport');
  symlinkSync(join(home, 'bin/sallyport.js'), launcher);

  /** This Node posing as an older one, for the kinds of host that are not at hand. */
  const posing = (version, more = '') => [
    process.execPath,
    write(
      join(dir, `node-${version}.mjs`),
      `Object.defineProperty(process.versions, 'node', { value: '${version}' }); ${more}; await import('${launcher}');`,
    ),
  ];
  const host = olderHostNode();
  const hosts = {
    old: host ? [host, launcher] : posing('20.19.0', 'delete process.execve'),
    withoutExecve: posing('20.19.0', 'delete process.execve'),
    withExecve: posing('24.0.0'),
    recent: [process.execPath, launcher],
  };
  const on = (kind, ...args) => [hosts[kind][0], [hosts[kind][1], ...args]];
  return { cli, runtime, on };
}

async function serve(t, kind = 'old') {
  const launcher = start(t, ...installation(t).on(kind, 'serve'), { detached: true });
  const pid = Number((await launcher.waitForOutput(/pid (\d+)\n/))[1]);
  /** Ends the stand-in, and gives the signals that it saw until then. */
  async function finish() {
    launcher.child.kill('SIGWINCH');
    const { code, stdout } = await launcher.exited;
    t.equal(code, 0);
    return stdout.match(/SIG\w+/g);
  }
  return { launcher, pid, finish };
}

/** The first letter of a process's state, as `ps` shows it; 'Z' also when it is gone. */
async function stateOf(pid) {
  if (process.platform !== 'linux') return (await run('ps', ['-o', 'state=', '-p', `${pid}`])).stdout[0] ?? 'Z';
  try {
    return /\) (\w)/.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'))[1];
  } catch {
    return 'Z';
  }
}

t.test('versions compare as numbers', async (t) => {
  const [major, minor] = PINNED_VERSION.split('.').map(Number);
  const versions = ['9.99.0', `${major}.${minor - 1}.9`, PINNED_VERSION, `${major + 1}.0.0-nightly`, '100.0.0'];
  t.strictSame(versions.map(isRecentEnough), [false, false, true, true, true]);
});

for (const layout of ['nested', 'hoisted']) {
  t.test(`an old Node switches to a ${layout} runtime, arguments intact`, async (t) => {
    const args = ['--help', 'two words', ''];
    const { code, stdout, stderr } = await run(...installation(t, layout).on('old', 'report', ...args));
    t.strictSame({ code, stderr }, { code: 0, stderr: '' });
    t.has(JSON.parse(stdout), { version: process.version, args });
  });
}

for (const kind of ['recent', 'withExecve']) {
  t.test(`no launcher stays behind on a host that is ${kind}`, async (t) => {
    const launcher = start(t, ...installation(t).on(kind, 'report'));
    const { stdout, stderr } = await launcher.exited;
    t.equal(JSON.parse(stdout).pid, launcher.pid);
    t.equal(stderr, '');
  });
}

t.test('input, exit status and death by signal pass through', async (t) => {
  const { on } = installation(t);
  t.has(await run(...on('old', 'cat'), { input: 'policy' }), { code: 0, stdout: 'policy' });
  t.has(await run(...on('old', 'exit', '7')), { code: 7 });
  t.has(await run(...on('old', 'die', 'SIGTERM')), { signal: 'SIGTERM' });
  t.has(await run(...on('old', 'die', 'SIGKILL')), { signal: 'SIGKILL' });
});

t.test('each signal arrives once, sent to the launcher or, as a terminal does, to its group', async (t) => {
  const { launcher, finish } = await serve(t);
  const signals = ['SIGINT', 'SIGINT', 'SIGTERM', 'SIGTERM', 'SIGHUP', 'SIGHUP'];
  for (const [index, signal] of signals.entries()) {
    process.kill(index % 2 === 0 ? launcher.pid : -launcher.pid, signal);
    await launcher.until(() => launcher.stdout().match(/SIG/g)?.length > index, signal);
  }
  t.strictSame(await finish(), signals);
});

t.test('Ctrl-Z stops the gateway too, and it continues with the launcher', async (t) => {
  const { launcher, pid, finish } = await serve(t, 'withoutExecve');
  process.kill(-launcher.pid, 'SIGTSTP');
  await waitFor(async () => (await stateOf(pid)) === 'T' && (await stateOf(launcher.pid)) === 'T', 'both to stop');
  process.kill(-launcher.pid, 'SIGCONT');
  await finish();
});

t.test('the gateway does not outlive a launcher killed with SIGKILL', async (t) => {
  const { launcher, pid } = await serve(t, 'withoutExecve');
  t.not(pid, launcher.pid);
  launcher.child.kill('SIGKILL');
  await waitFor(async () => (await stateOf(pid)) === 'Z', 'the gateway to end');
});

t.test('says what is missing, in one line', async (t) => {
  const { cli, runtime, on } = installation(t);
  async function refuses(kind, message) {
    const { code, stderr } = await run(...on(kind, 'report'));
    t.equal(code, 1);
    t.match(stderr, /^sallyport: .*\n$/);
    t.match(stderr, message);
  }
  const forbidden = await run(...on('old', 'report'), { env: { SALLYPORT_NO_NPM_NODE: '1' } });
  t.match(forbidden, { code: 1, stderr: /^sallyport: .*SALLYPORT_NO_NPM_NODE forbids.*nodejs\.org\.\n$/ });
  rmSync(runtime);
  await refuses('old', new RegExp(`Node ${PINNED_VERSION} or later is needed.*${RUNTIME_PACKAGE}`));
  // As a glibc program fails on a host without glibc.
  write(runtime, '#!/no/such/loader\n', { mode: 0o755 });
  await refuses('old', /cannot start .*ENOENT.* Install Node/);
  await refuses('withExecve', /cannot start .*ENOENT.* Install Node/);
  rmSync(cli);
  await refuses('old', /npm run build/);
});
