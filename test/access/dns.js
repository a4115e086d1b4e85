// A DNS server for a test's own network namespace.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';

const TYPE_A = 1;
const CODES = { ok: 0, failing: 2, absent: 3 };

function readQuestion(query) {
  const labels = [];
  let at = 12;
  for (; query[at] !== 0; at += query[at] + 1) labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
  return { name: labels.join('.').toLowerCase(), type: query.readUInt16BE(at + 1), end: at + 5 };
}

/**
 * Answers on 127.0.0.1:53 from `zone`, in which a name has an IPv4 address, or is `failing` (SERVFAIL) or `silent`. Any
 * other name does not exist. `asked` has every name that it was asked for.
 */
export async function startDns(t) {
  const [zone, asked] = [new Map(), new Set()];
  const socket = createSocket('udp4').on('message', (query, { port, address }) => {
    const { name, type, end } = readQuestion(query);
    const entry = zone.get(name) ?? 'absent';
    asked.add(name);
    if (entry === 'silent') return;
    const hasRecord = !(entry in CODES) && type === TYPE_A;
    const header = [
      query[0],
      query[1],
      0x85,
      0x80 | (CODES[entry] ?? CODES.ok),
      0,
      1,
      0,
      Number(hasRecord),
      0,
      0,
      0,
      0,
    ];
    const record = hasRecord ? [0xc0, 12, 0, TYPE_A, 0, 1, 0, 0, 0, 0, 0, 4, ...entry.split('.').map(Number)] : [];
    socket.send(Buffer.from([...header, ...query.subarray(12, end), ...record]), port, address);
  });
  t.teardown(() => socket.close());
  await once(socket.bind(53, '127.0.0.1'), 'listening');
  return { zone, asked };
}
