import t from 'tap';
import { serverEvents } from '../../services/cli/src/api/server-events.ts';
import { CommandError } from '../../services/cli/src/errors.ts';

const read = (chunks) => Array.fromAsync(serverEvents(chunks));

t.test('reads events however the bytes are cut, and drops one that was cut short', async (t) => {
  const bytes = Buffer.from(':\n\nid: 7\n\ndata: 日本\n\nodd\nevent: end\r\ndata: a\r\ndata: b\r\n\r\ndata: cut\n');
  const expected = [
    { event: 'message', data: '日本' },
    { event: 'end', data: 'a\nb' },
  ];
  t.strictSame(await read([bytes]), expected);
  t.strictSame(await read(Array.from(bytes, (byte) => Buffer.of(byte))), expected);
});

t.test('refuses an event of over 32 Mi characters, on one line or on many', async (t) => {
  const mebibyte = 'x'.repeat(2 ** 20);
  for (const piece of [mebibyte, `data: ${mebibyte}\n`]) {
    const pieces = (count) => [Buffer.from('data: '), ...Array(count).fill(Buffer.from(piece)), Buffer.from('\n\n')];
    t.equal((await read(pieces(31))).length, 1);
    const error = await read(pieces(33)).catch((thrown) => thrown);
    t.type(error, CommandError);
    t.match(error.message, /an event has over/);
  }
});
