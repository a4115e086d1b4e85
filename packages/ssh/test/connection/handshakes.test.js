import t from 'tap';
import { connectedPair } from '../support/pair.js';

// A shared secret with a leading zero byte or a set top bit comes up once in a few hundred.
t.test('2,000 handshakes in a row all agree on their keys', async (t) => {
  const sessions = new Set();
  for (let count = 0; count < 2000; count++) {
    const { client, server } = await connectedPair(undefined, { client: { algorithms: { kex: 'curve25519-sha256' } } });
    if (client.binding.sessionId.equals(server.binding.sessionId))
      sessions.add(client.binding.sessionId.toString('hex'));
    client.close();
    await server.closed;
  }
  t.equal(sessions.size, 2000);
});

t.test('a login works when every byte arrives alone', async (t) => {
  const split = (chunk) => [...chunk].map((byte) => Buffer.of(byte));
  const { client } = await connectedPair(t, { split });
  t.match(await client.rekey(), { first: false, strict: true, kex: 'mlkem768x25519-sha256' });
  t.type(await client.ping(), 'number');
});
