import { EventEmitter } from 'node:events';
import { PassThrough } from 'node:stream';
import t from 'tap';
import { TERMINAL_LIMITS } from '../src/portal/terminal/limits.ts';
import { PageSocket } from '../src/portal/terminal/page-socket.ts';

/** Gives whether the page was cut off. */
function sendShortMessages(count, send) {
  let isCut = false;
  const socket = Object.assign(new EventEmitter(), { bufferedAmount: 0, send, terminate: () => (isCut = true) });
  const page = new PageSocket(socket, { person: { name: 'alice' }, request: { raw: { socket: new PassThrough() } } });
  for (let sent = 0; sent < count; sent++) page.sendData(0, Uint8Array.of(120));
  socket.emit('close');
  return isCut;
}

t.test('short messages that a page does not read are limited by their number', async (t) => {
  const { unsentMessages } = TERMINAL_LIMITS;
  const [reads, stalls] = [(_data, done) => done(), () => {}];
  t.notOk(sendShortMessages(unsentMessages, stalls));
  t.ok(sendShortMessages(unsentMessages + 1, stalls));
  t.notOk(sendShortMessages(unsentMessages + 1, reads));
});
