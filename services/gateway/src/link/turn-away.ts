import type { Socket } from 'node:net';

const LINGER_MS = 1000;
/** In a flood, sockets beyond these are closed without a word. */
const MAX_LINGERING = 256;
const DISCONNECT = 1;
const TOO_MANY_CONNECTIONS = 12;

let lingering = 0;

/** A version line and an unencrypted DISCONNECT, which clients show to their user. It costs no key exchange. */
function farewell(message: string): Buffer {
  const text = Buffer.from(message);
  const used = 18 + text.length;
  const padding = 4 + ((8 - ((used + 4) % 8)) % 8);
  const packet = Buffer.alloc(used + padding);
  packet.writeUInt32BE(packet.length - 4, 0);
  packet.set([padding, DISCONNECT], 4);
  packet.writeUInt32BE(TOO_MANY_CONNECTIONS, 6);
  packet.writeUInt32BE(text.length, 10);
  text.copy(packet, 14);
  return Buffer.concat([Buffer.from('SSH-2.0-Sallyport_1\r\n'), packet]);
}

/** Refuses a connection before any SSH has been spoken on it. */
export function turnAway(socket: Socket, message: string): void {
  socket.on('error', () => socket.destroy());
  if (lingering >= MAX_LINGERING || socket.destroyed) return void socket.destroy();
  lingering++;
  const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
  socket.once('close', () => {
    lingering--;
    clearTimeout(timer);
  });
  socket.resume().end(farewell(message));
}
