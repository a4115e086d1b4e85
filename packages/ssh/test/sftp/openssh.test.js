import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs } from '../../../../test/support/peers.js';
import { tempDir, waitFor } from '../../../../test/support/processes.js';
import { Sftp, SftpError } from '../../src/sftp/index.ts';
import { openSshServer } from './servers.js';

function withServer(name, body, args) {
  t.test(name, async (t) => {
    if (!needs(t, 'openssh-server')) return;
    const dir = tempDir(t);
    const { stream, child } = openSshServer(t, dir, args);
    const sftp = await Sftp.open(stream);
    await body(t, { sftp, child, dir, at: (file) => join(dir, file) });
    await sftp.close();
  });
}

withServer('put and get carry files of sizes around the block size', async (t, { sftp, at }) => {
  const block = 252 * 1024;
  for (const size of [0, 1, block - 1, block, block + 1, 2 * block, 9_000_001]) {
    const data = randomBytes(size);
    fs.writeFileSync(at('source'), data, { mode: 0o600 });
    const seen = [];
    t.equal(await sftp.put(at('source'), 'remote', { onProgress: (progress) => seen.push(progress) }), size);
    t.equal(await sftp.get('remote', at('back')), size);
    t.ok(fs.readFileSync(at('remote')).equals(data) && fs.readFileSync(at('back')).equals(data), `${size} bytes`);
    t.ok((await sftp.readFile('remote')).equals(data));
    t.equal(seen.length, Math.ceil(size / block), 'blocks are as large as the limits extension allows');
    if (size > 0) t.same(seen.at(-1), { bytes: size, total: size });
  }
  t.equal(fs.statSync(at('back')).mode & 0o777, 0o600, 'a private file stays private');
});

withServer('a file that claims to be empty is read to its real end', async (t, { sftp }) => {
  t.equal(String(await sftp.readFile('/proc/version')), fs.readFileSync('/proc/version', 'utf8'));
  await t.rejects(sftp.readFile('/dev/zero', { maxBytes: 1e6 }), { code: 'SFTP_TOO_LARGE' });
});

withServer('a listing that is stopped closes its directory', async (t, { sftp, at, child }) => {
  for (const name of ['a', 'b', 'c']) fs.writeFileSync(at(name), '');
  const descriptors = () => fs.readdirSync(`/proc/${child.pid}/fd`).length;
  const before = descriptors();
  const entries = sftp.entries('.');
  t.match((await entries.next()).value, { name: /^[abc]$/, type: 'file' });
  t.equal(descriptors(), before + 1);
  await entries.return();
  t.equal(descriptors(), before);
});

withServer('an exclusive rename replaces nothing, and a real path keeps its bytes', async (t, { sftp, at }) => {
  for (const name of ['a', 'b']) fs.writeFileSync(at(name), name);
  await t.rejects(sftp.renameExclusive('a', 'b'), { status: 'failure' });
  t.equal(fs.readFileSync(at('b'), 'utf8'), 'b');
  const latin = Buffer.from('caf\xe9', 'latin1');
  await sftp.renameExclusive('a', latin);
  t.same((await sftp.rawRealpath(latin)).subarray(-latin.length), latin);
});

withServer('open files read and write at positions', async (t, { sftp, at }) => {
  const data = randomBytes(700_000);
  const file = await sftp.open('file', 'w+', 0o640);
  await file.write(5, data);
  await file.write(0, 'hello');
  await file.sync();
  t.equal(String(await file.read(0, 5)), 'hello');
  t.ok((await file.read(5, 5_000_000)).equals(data));
  t.equal((await file.read(2 ** 33, 10)).length, 0);
  await file.setAttributes({ size: 4 });
  t.match(await file.stat(), { type: 'file', size: 4, mode: 0o100640 });
  await file[Symbol.asyncDispose]();
  await t.rejects(file.read(0, 1), /closed/);

  const log = await sftp.open('file', 'a');
  await log.write(0, '!');
  await log.close();
  t.equal(fs.readFileSync(at('file'), 'utf8'), 'hell!');
  await t.rejects(sftp.open('file', 'wx'), { code: 'SFTP_FAILURE' });
});

withServer('names, links and attributes', async (t, { sftp, at, dir }) => {
  await sftp.mkdir('d', 0o700);
  await sftp.writeFile('d/a', 'one');
  await sftp.writeFile('d/é', 'two');
  await sftp.rename('d/a', 'd/é');
  await sftp.symlink('é', 'd/soft');
  await sftp.link('d/é', 'd/hard');
  await sftp.chmod('d/é', 0o604);
  await sftp.chown('d/é', process.getuid(), process.getgid());
  await sftp.setAttributes('d/é', { atime: 1000, mtime: 2000 });
  t.match(fs.statSync(at('d/hard')), { size: 3, nlink: 2, mode: 0o100604, mtimeMs: 2_000_000 });
  t.equal(fs.readlinkSync(at('d/soft')), 'é');
  t.equal(await sftp.readlink('d/soft'), 'é');
  t.equal(await sftp.realpath('d/soft'), join(dir, 'd/é'));
  t.match(await sftp.stat('d/soft'), { type: 'file', mtime: 2000, uid: process.getuid() });
  t.match(await sftp.lstat('d/soft'), { type: 'symlink' });
  const { blocks, bsize } = fs.statfsSync(dir);
  t.equal((await sftp.space('.')).total, blocks * bsize);

  const latin1 = Buffer.from('d/caf\xe9', 'latin1');
  await sftp.writeFile(latin1, '');
  const entries = await sftp.list('d');
  t.same(entries.map(({ name }) => name).sort(), ['caf\ufffd', 'hard', 'soft', 'é']);
  await Promise.all(entries.map(({ rawName }) => sftp.remove(Buffer.concat([Buffer.from('d/'), rawName]))));
  await sftp.rmdir('d');
  t.same(fs.readdirSync(dir), []);
  for (let index = 0; index < 350; index++) fs.writeFileSync(at(`f${index}`), '');
  t.equal((await sftp.list('.')).length, 350, 'a listing of several replies');
});

withServer('failures are typed, spare the destination and leave the session usable', async (t, { sftp, at }) => {
  fs.writeFileSync(at('keep'), 'precious');
  const error = await sftp.get('missing', at('keep')).catch((thrown) => thrown);
  t.type(error, SftpError);
  t.match(error, { code: 'SFTP_NO_SUCH_FILE', status: 'no-such-file', path: 'missing', message: /"missing"/ });
  await t.rejects(sftp.get('.', at('keep')), /is a directory/);
  await t.rejects(sftp.put(at('missing'), 'keep'), { code: 'LOCAL_FILE', cause: { code: 'ENOENT' } });
  await t.rejects(sftp.put(at('.'), 'keep'), /not a regular file/);
  await t.rejects(sftp.get('keep', '/dev/full'), { code: 'LOCAL_FILE', cause: { code: 'ENOSPC' } });
  await t.rejects(sftp.put(at('keep'), '/dev/full'), { code: 'SFTP_FAILURE' });
  for (const call of [
    () => sftp.stat('a\0b'),
    () => sftp.stat(7),
    () => sftp.chmod('keep', '644'),
    () => sftp.chown('keep', 0),
    () => sftp.open('keep', 'rw'),
    () => sftp.get('keep', at('x'), { concurrency: 0 }),
  ]) {
    await t.rejects(call(), { code: 'INVALID_ARGUMENT' });
  }
  t.equal(String(await sftp.readFile('keep')), 'precious');
});

withServer(
  'a read-only server denies',
  (t, { sftp }) => t.rejects(sftp.writeFile('x', 'x'), { code: 'SFTP_PERMISSION_DENIED' }),
  ['-R'],
);

withServer('an abort stops a transfer and closes the remote file', async (t, { sftp, at, child }) => {
  fs.writeFileSync(at('big'), '');
  fs.truncateSync(at('big'), 200e6);
  for (const direction of ['get', 'put']) {
    const controller = new AbortController();
    const options = { signal: controller.signal, onProgress: () => controller.abort(new Error('enough')) };
    await t.rejects(sftp[direction](at('big'), at('copy'), options), /enough/);
    await sftp.stat('big');
    t.ok(fs.statSync(at('copy')).size < 20e6);
  }
  // Only root may look at the descriptors of the server, which makes itself undumpable.
  if (process.getuid() === 0) await waitFor(() => fs.readdirSync(`/proc/${child.pid}/fd`).length <= 5);
});

withServer('a server that dies fails the transfer and all after it', async (t, { sftp, at, child }) => {
  await t.rejects(sftp.get('/dev/zero', at('out'), { onProgress: () => child.kill('SIGKILL') }), {
    code: 'SFTP_CLOSED',
  });
  await t.rejects(sftp.stat('.'), { code: 'SFTP_CLOSED' });
});

withServer('disposal ends the server', async (t, { sftp, child }) => {
  const exited = once(child, 'exit');
  await sftp[Symbol.asyncDispose]();
  t.same(await exited, [0, null]);
  await t.rejects(sftp.stat('.'), { code: 'SFTP_CLOSED', fault: 'caller' });
});
