// A DNS server for a test's own network namespace.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import ipaddr from 'ipaddr.js';

const TYPE_A = 1;
const CODES = { ok: 0, failing: 2, absent: 3 };

const addressBytes = (address) => ipaddr.parse(address).toByteArray();

function readQuestion(query) {
  const labels = [];
  let at = 12;
  for (; query[at] !== 0; at += query[at] + 1) labels.push(query.toString('latin1', at + 1, at + 1 + query[at]));
  return { name: labels.join('.').toLowerCase(), type: query.readUInt16BE(at + 1), end: at + 5 };
}

/**
 * Answers on 127.0.0.1:53 from `zone`, in which a name has an address, or is `failing` (SERVFAIL) or `silent`; a pair
 * gives the answers for IPv4 and IPv6. Any other name does not exist. `asked` has every name that it was asked for.
 */
export async function startDns(t) {
  const [zone, asked] = [new Map(), new Set()];
  const socket = createSocket('udp4').on('message', (query, { port, address }) => {
    const { name, type, end } = readQuestion(query);
    const entry = [zone.get(name) ?? 'absent'].flat().at(type === TYPE_A ? 0 : -1);
    asked.add(name);
    if (entry === 'silent') return;
    const data = entry in CODES ? [] : addressBytes(entry);
    const hasRecord = data.length === (type === TYPE_A ? 4 : 16);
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
    const record = hasRecord ? [0xc0, 12, 0, type, 0, 1, 0, 0, 0, 0, 0, data.length, ...data] : [];
    socket.send(Buffer.from([...header, ...query.subarray(12, end), ...record]), port, address);
  });
  t.teardown(() => socket.close());
  await once(socket.bind(53, '127.0.0.1'), 'listening');
  return { zone, asked };
}
