import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { findProgram, needs } from '../../../../test/support/peers.js';
import { freePort, start, tempDir } from '../../../../test/support/processes.js';
import { ProxyHeaderError, parseProxyHeader } from '../../src/worker/session/proxy-header.ts';

const v2 = (hex) => Buffer.from(`0d0a0d0a000d0a515549540a${hex.replaceAll(' ', '')}`, 'hex');
const IPV6 = `20010db8${'0'.repeat(23)}1`;

t.test('headers, whole, in part and with bytes after them', async (t) => {
  const cases = [
    ['PROXY TCP4 192.0.2.1 192.0.2.2 5000 22\r\n', { address: '192.0.2.1', port: 5000 }],
    ['PROXY TCP6 2001:DB8:0::1 ::1 65535 22\r\n', { address: '2001:db8::1', port: 65_535 }],
    ['PROXY UNKNOWN\r\n'],
    ['PROXY UNKNOWN ::1 ::1 1 2\r\n'],
    [v2('21 11 0010 c0000201 c0000202 1388 0016 04000100'), { address: '192.0.2.1', port: 5000 }],
    [v2(`21 21 0024 ${IPV6} ${IPV6} 1388 0016`), { address: '2001:db8::1', port: 5000 }],
    [v2('20 11 000c c0000201 c0000202 1388 0016')],
    [v2('21 00 0000')],
  ];
  for (const [header, source] of cases) {
    const bytes = Buffer.from(header);
    const { length } = bytes;
    t.strictSame(parseProxyHeader(Buffer.concat([bytes, Buffer.from('SSH-2.0-x\r\n')])), {
      length,
      ...(source && { source }),
    });
    t.ok([...bytes.keys()].every((end) => parseProxyHeader(bytes.subarray(0, end)) === undefined));
  }
});

t.test('refusals', async (t) => {
  const lines = ['TCP4 192.0.2.01 192.0.2.2 1 2\r\n', 'TCP4 ::1 ::1 1 2\r\n', 'TCP6 ::1 ::1 65536 2\r\n'];
  lines.push('TCP6 ::1 ::1 01 2\r\n', 'TCP6 ::1 ::1 1 2\n', 'TCP6 ::1  ::1 1 2\r\n', `UNKNOWN ${'x'.repeat(100)}`);
  const binary = ['11 11 0000', '22 11 0000', '21 41 0000', '21 11 0004 c0000201', '21 11 ffff'].map(v2);
  for (const header of ['S', ...lines.map((line) => `PROXY ${line}`), ...binary]) {
    t.throws(() => parseProxyHeader(Buffer.from(header)), ProxyHeaderError);
  }
});

t.test('what HAProxy sends', async (t) => {
  if (!needs(t, 'haproxy')) return;
  for (const option of ['send-proxy', 'send-proxy-v2 proxy-v2-options crc32c']) {
    const [front, back] = [await freePort(), await freePort()];
    let header;
    const server = createServer((socket) => socket.once('data', (bytes) => (header = parseProxyHeader(bytes))));
    t.teardown(() => void server.close());
    server.listen(back, '127.0.0.1');
    const config = join(tempDir(t), 'haproxy.cfg');
    writeFileSync(
      config,
      `global\n maxconn 16\nlisten ssh\n bind 127.0.0.1:${front}\n server a 127.0.0.1:${back} ${option}\n`,
    );
    const haproxy = start(t, findProgram('haproxy'), ['-db', '-f', config]);
    const dial = () =>
      new Promise((resolve) => {
        const socket = connect(front, '127.0.0.1', () => resolve(socket)).on('error', () => resolve());
      });
    const client = await haproxy.until(dial, 'its port');
    await haproxy.until(() => header, 'the header');
    t.same(header.source, { address: client.localAddress, port: client.localPort });
    client.destroy();
  }
});
