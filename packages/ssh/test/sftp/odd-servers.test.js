import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { tempDir } from '../../../../test/support/processes.js';
import { Sftp, sftpCodec } from '../../src/sftp/index.ts';
import { scriptedServer, status } from './servers.js';

const CONTENT = randomBytes(300_000);

function serveContent(stat) {
  let turn = 0;
  return scriptedServer((request, reply) => {
    if (request.kind === 'fstat') return reply(stat);
    const part = CONTENT.subarray(request.offset, request.offset + Math.min(request.length, 10_007));
    const send = () => (part.length > 0 ? reply({ kind: 'data', length: part.length }, part) : reply(status('eof')));
    return turn++ % 3 === 0 ? setImmediate(send) : send();
  });
}

t.test('short reads out of order give the whole file, whatever size the server claims', async (t) => {
  const file = join(tempDir(t), 'out');
  const sizes = [CONTENT.length, 5, 2 ** 50].map((size) => ({ kind: 'attributes', attributes: { size } }));
  for (const stat of [...sizes, status('unsupported')]) {
    const sftp = await Sftp.open(serveContent(stat));
    t.equal(await sftp.get('f', file), CONTENT.length);
    t.ok(readFileSync(file).equals(CONTENT));
  }
});

t.test('without the limits extension, writes are 32 KiB, in order, and many are in flight', async (t) => {
  const file = join(tempDir(t), 'in');
  writeFileSync(file, Buffer.alloc(40 * 32_768));
  const writes = [];
  const server = scriptedServer((request, reply) => {
    if (writes.push({ ...request, reply }) === 40) for (const write of writes) write.reply(status('ok'));
  });
  await (await Sftp.open(server)).put(file, 'f');
  t.ok(writes.every(({ offset, length }, index) => length === 32_768 && offset === index * length));
});

t.test('a missing extension is named, and rename falls back', async (t) => {
  const kinds = [];
  const sftp = await Sftp.open(scriptedServer(({ kind }, reply) => kinds.push(kind) && reply(status('ok'))));
  await t.rejects(sftp.link('a', 'b'), { code: 'SFTP_UNSUPPORTED', message: /hardlink@openssh.com/ });
  await sftp.rename('a', 'b');
  t.same(kinds, ['rename']);
});

t.test('replies that break the protocol', async (t) => {
  const against = (...response) => Sftp.open(scriptedServer((_request, reply) => reply(...response)));
  const file = await (await against({ kind: 'data', length: 9 }, Buffer.alloc(9))).open('f');
  await t.rejects(file.read(0, 8), /more data than was asked for/);
  await t.rejects((await against(status('ok'))).stat('f'), /answered stat with status/);
  const names = [{ name: Buffer.from('../x'), longName: Buffer.alloc(0), attributes: {} }];
  await t.rejects((await against({ kind: 'names', names })).list('d'), /name with a slash/);

  const stray = scriptedServer(() => stray.push(sftpCodec.encodeReply(999, status('ok'))));
  await t.rejects((await Sftp.open(stray)).stat('f'), /not pending/);
  t.ok(stray.destroyed);

  const chatty = scriptedServer(() => {});
  chatty.push('Welcome to host\n');
  await t.rejects(Sftp.open(chatty), { code: 'SFTP_PROTOCOL', message: /start-up file/ });
});

t.test('a silent server times out, and an abort does not wait for it', async (t) => {
  const silent = (options) =>
    Sftp.open(
      scriptedServer(() => {}),
      options,
    );
  await t.rejects((await silent({ timeoutMs: 200 })).stat('f'), { code: 'SFTP_TIMEOUT' });
  await t.rejects(silent({ signal: AbortSignal.abort() }), { name: 'AbortError' });
  const sftp = await silent();
  await t.rejects(sftp.readFile('f', { signal: AbortSignal.timeout(10) }), { name: 'TimeoutError' });
  await t.rejects(sftp.writeFile('f', 'x', { signal: AbortSignal.timeout(10) }), { name: 'TimeoutError' });
  await sftp.close();
});
