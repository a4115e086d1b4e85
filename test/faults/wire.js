import { Duplex } from 'node:stream';

/**
 * A stream over a socket, with `cut()`, after which nothing passes either way, not even a FIN, and nothing is read.
 * The peer sees what it would of a machine that lost its power.
 */
export function wireOver(socket) {
  let isCut = false;
  const wire = new Duplex({
    read: () => void (isCut || socket.resume()),
    write: (chunk, _encoding, done) => void (isCut ? done() : socket.write(chunk, () => done())),
    final(done) {
      if (!isCut) socket.end();
      done();
    },
    destroy(error, done) {
      if (!isCut) socket.destroy();
      done(error);
    },
  });
  socket.on('data', (chunk) => isCut || wire.push(chunk) || socket.pause());
  socket.on('end', () => isCut || wire.push(null)).on('close', () => wire.destroy());
  return Object.assign(wire, {
    setNoDelay: (on) => socket.setNoDelay(on),
    cut() {
      isCut = true;
      socket.pause();
    },
  });
}
