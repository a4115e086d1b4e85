// Stands in for ssh: sends its last argument as a line to the socket in BRIDGE_SOCKET, then joins it to its own stdio.
import { connect } from 'node:net';

const socket = connect({ path: process.env.BRIDGE_SOCKET, allowHalfOpen: true });
socket.write(`${process.argv.at(-1)}\n`);
socket.once('data', (first) => {
  process.stdout.write(first.subarray(1));
  process.stdin.pipe(socket);
  socket.pipe(process.stdout);
});
socket.on('end', () => process.stdout.write('', () => process.exit()));
