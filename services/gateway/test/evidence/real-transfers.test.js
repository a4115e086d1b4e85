import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../../../../test/support/peers.js';
import { run, tempDir } from '../../../../test/support/processes.js';
import { SFTP_SERVER } from '../../../../packages/ssh/test/sftp/servers.js';
import { SFTP, played, watched } from './watched.js';

const DATA = randomBytes(700_001);

/** Runs OpenSSH's `scp` or `sftp` in `here`, with a watch between it and the real remote program, which runs in `there`. */
function stage(t) {
  const dir = tempDir(t);
  const [here, there, ssh, path] = ['here', 'there', 'ssh', 'socket'].map((name) => join(dir, name));
  for (const side of [here, there]) {
    fs.mkdirSync(join(side, 'tree/sub dir'), { recursive: true });
    fs.writeFileSync(join(side, 'big.bin'), DATA, { mode: 0o640 });
    fs.writeFileSync(join(side, 'tree/sub dir/é.txt'), 'hello');
    fs.writeFileSync(join(side, 'tree/empty'), '');
  }
  const bridge = join(import.meta.dirname, 'bridge.js');
  fs.writeFileSync(ssh, `#!/bin/sh\nexec '${process.execPath}' '${bridge}' "$@"\n`, { mode: 0o755 });

  function relay(socket, command, extra) {
    const isScp = command.startsWith('scp');
    const options = { ...(isScp ? { kind: 'exec', command } : SFTP), ...extra };
    const child = spawn('sh', ['-c', isScp ? command : SFTP_SERVER], { cwd: there });
    const turns = [];
    const seen = watched({
      ...options,
      toTarget: (bytes) => child.stdin.write(bytes),
      toUser: (bytes, isStderr) => isStderr || socket.write(bytes),
      endInput: () => child.stdin.end(),
      fail: () => child.stdin.end(),
    });
    socket.on('data', (bytes) => turns.push(['input', Buffer.from(bytes)]) && seen.watch.input(bytes));
    socket.on('end', () => seen.watch.inputEnd());
    child.stdout.on('data', (bytes) => turns.push(['output', Buffer.from(bytes)]) && seen.watch.output(bytes, false));
    child.stderr.on('data', (bytes) => seen.watch.output(bytes, true));
    for (const stream of [socket, child.stdin]) stream.on('error', () => {});
    socket.write('+');
    return new Promise((resolve) => child.on('close', resolve)).then(async () => {
      socket.end();
      await seen.watch.end();
      const again = await played(options, turns, 1);
      t.same(again.files(), seen.files(), 'byte by byte gives the same events');
      return seen;
    });
  }

  async function transfer(program, args, { input, ...extra } = {}) {
    let relayed;
    const server = createServer({ allowHalfOpen: true }, (socket) =>
      socket.once('data', (line) => (relayed = relay(socket, String(line).trim(), extra))),
    ).listen(path);
    const result = await run(program, ['-S', ssh, ...args], { cwd: here, input, env: { BRIDGE_SOCKET: path } });
    const seen = await relayed;
    await new Promise((resolve) => server.close(resolve));
    return Object.assign(seen, { code: result.code, stderr: result.stderr });
  }

  return {
    here,
    there,
    scp: (args, extra) => transfer('scp', args, extra),
    sftp: (lines, extra) =>
      transfer('sftp', ['-b', '-', 'host'], { ...extra, input: lines.map((line) => `-${line}\n`).join('') }),
  };
}

function staged(name, body) {
  t.test(name, async (t) => {
    if (needs(t, 'openssh-client', 'openssh-server')) await body(t, stage(t));
  });
}

staged('sftp: every kind of change, and no content', async (t, { sftp, here, there }) => {
  const seen = await sftp([
    'put big.bin up',
    'get up down',
    'mkdir d',
    'rename up d/moved',
    'chmod 600 d/moved',
    'ln -s moved d/soft',
    'ln d/moved hard',
    'cp hard copy',
    'rm hard',
    'rmdir d',
    'put big.bin nowhere/x',
    'ls -l',
    'df',
  ]);
  t.same(
    seen.files().map((line) => line.replaceAll(`${there}/`, '')),
    [
      'write up 700001 ok',
      'read up 700001 ok',
      'mkdir d ok',
      'rename up d/moved ok',
      'mode d/moved ok',
      'link d/soft moved ok',
      'link hard d/moved ok',
      'read hard 700001 ok',
      'write copy 700001 ok',
      'remove hard ok',
      'rmdir d failure',
      'write nowhere/x 0 no-such-file',
    ],
  );
  t.match(
    seen.events.find(({ type }) => type === 'file.write'),
    { protocol: 'sftp', mode: '0640' },
  );
  t.match(
    seen.events.find(({ type }) => type === 'file.mode'),
    { mode: '0600' },
  );
  t.same(seen.chunks, [], 'nothing is recorded');
  t.ok(fs.readFileSync(join(here, 'down')).equals(DATA));
});

staged('sftp, read-only: reads work, and nothing changes', async (t, { sftp, here, there }) => {
  const changes = ['put big.bin new', 'put tree/empty big.bin', 'rm big.bin', 'mkdir d', 'rename big.bin x'];
  changes.push('chmod 777 big.bin', 'ln -s big.bin soft', 'ln big.bin hard', 'cp big.bin copy', 'rmdir tree');
  const seen = await sftp([...changes, 'get big.bin down'], { readOnly: true });
  t.equal(seen.files().filter((line) => line.endsWith(' denied')).length, changes.length);
  t.equal(seen.stderr.match(/Permission denied/g).length, changes.length);
  t.same(fs.readdirSync(there), ['big.bin', 'tree']);
  t.match(fs.statSync(join(there, 'big.bin')), { size: DATA.length, mode: 0o100640 });
  t.ok(fs.readFileSync(join(here, 'down')).equals(DATA));
});

staged('scp over SFTP', async (t, { scp }) => {
  const seen = await scp(['-s', 'big.bin', 'host:up.bin']);
  t.equal(seen.code, 0);
  t.ok(seen.files().includes('write up.bin 700001 ok'));
  t.same(seen.chunks, []);
});

staged('legacy scp in both directions', async (t, { scp, here, there }) => {
  fs.mkdirSync(join(there, 'in'));
  const tree = (verb, root) => [`${verb} ${root}/empty 0 ok`, `${verb} ${root}/sub dir/é.txt 5 ok`];
  const cases = [
    [['big.bin', 'host:up.bin'], ['write up.bin 700001 ok']],
    [['-p', 'big.bin', 'host:in'], ['write in/big.bin 700001 ok']],
    [
      ['big.bin', 'tree/empty', 'host:'],
      ['write ./big.bin 700001 ok', 'write ./empty 0 ok'],
    ],
    [
      ['-rp', 'tree', 'host:in/'],
      ['mkdir in/tree ok', 'mkdir in/tree/sub dir ok', ...tree('write', 'in/tree')],
    ],
    [['host:up.bin', 'down.bin'], ['read up.bin 700001 ok']],
    [['-rp', 'host:in/tree', 'copy'], tree('read', 'in/tree')],
    [['host:in/*.bin', 'copy'], ['read in/big.bin 700001 ok']],
    [['-T', 'host:"tree/sub dir/é.txt"', '.'], ['read tree/sub dir/é.txt 5 ok']],
  ];
  for (const [args, expected] of cases) {
    const seen = await scp(['-O', ...args]);
    t.equal(seen.code, 0, args.join(' '));
    t.same(seen.files().sort(), expected.sort());
    t.same(seen.chunks, [], 'no content is recorded');
  }
  t.ok(fs.readFileSync(join(here, 'down.bin')).equals(DATA));
});

staged('legacy scp failures carry their cause', async (t, { scp }) => {
  t.match((await scp(['-O', 'host:missing', '.'])).files(), [/^read missing 0 error: .*No such file/]);
  t.match((await scp(['-O', 'big.bin', 'host:no/x.bin'])).files(), [/^write no\/x.bin 0 error: .*No such file/]);
  t.match((await scp(['-O', 'big.bin', 'host:/dev/full'])).files(), [/^write \/dev\/full.* 700001 error: .*No space/]);
  t.match((await scp(['-O', 'host:big.bin', 'no/x'])).files(), [/^read big.bin 0 error: /]);
});

staged('legacy scp with shell syntax is recorded whole', async (t, { scp }) => {
  const seen = await scp(['-O', 'tree/sub dir/é.txt', 'host:x; echo after']);
  t.equal(String(seen.recorded('input')), 'C0644 5 é.txt\nhello\0');
  t.match(String(seen.recorded('output')), /after\n$/);
});
