import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { Duplex } from 'node:stream';
import { sftpCodec } from '../../src/sftp/index.ts';

export const SFTP_SERVER = [
  '/usr/lib/openssh/sftp-server',
  '/usr/libexec/openssh/sftp-server',
  '/usr/libexec/sftp-server',
].find((path) => existsSync(path));

/** OpenSSH's server over pipes, starting in `dir`. */
export function openSshServer(t, dir, args = []) {
  const child = spawn(SFTP_SERVER, args, { cwd: dir, stdio: ['pipe', 'pipe', 'ignore'] });
  t.teardown(() => child.kill('SIGKILL'));
  return { child, stream: Duplex.from({ readable: child.stdout, writable: child.stdin }) };
}

export const status = (value) => ({ kind: 'status', status: value, message: '', language: '' });

/** A server whose `answer(request, reply)` decides everything after the greeting. It opens and closes any file. */
export function scriptedServer(answer) {
  const stream = new Duplex({
    read() {},
    write(data, _encoding, done) {
      framer.push(data);
      done();
    },
  });
  const framer = new sftpCodec.Framer({
    head(head) {
      const { id, body } = sftpCodec.decodeRequest(head);
      const reply = (response, content = Buffer.alloc(0)) =>
        stream.push(Buffer.concat([sftpCodec.encodeReply(id, response), content]));
      if (body.kind === 'init') reply({ kind: 'version', extensions: [] });
      else if (body.kind === 'open' || body.kind === 'opendir') reply({ kind: 'handle', handle: Buffer.from('h') });
      else if (body.kind === 'close') reply(status('ok'));
      else answer(body, reply);
    },
    content() {},
  });
  return stream;
}
