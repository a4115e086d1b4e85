// Our client and our server, joined in memory.
import { Duplex } from 'node:stream';
import { connect, generateKey, pinnedKeys, serve } from '../../src/index.ts';

export const hostKey = await generateKey();
export const userKey = await generateKey();

/** Two ends of one pipe, with backpressure. `split` cuts what is written into the chunks that the other end reads. */
export function streamPair({ split = (chunk) => [chunk] } = {}) {
  const ends = [0, 1].map((side) => {
    const other = () => ends[1 - side];
    return new Duplex({
      read() {
        const { blocked } = other();
        other().blocked = undefined;
        blocked?.();
      },
      write(chunk, _encoding, callback) {
        let room = true;
        for (const piece of split(Buffer.from(chunk))) room = other().push(piece);
        if (room || other().destroyed) callback();
        else this.blocked = callback;
      },
      final(callback) {
        other().push(null);
        callback();
      },
      destroy(error, callback) {
        other().destroy();
        callback(error);
      },
    });
  });
  return ends;
}

export const serverOptions = (options) => ({
  hostKeys: [hostKey],
  auth: { publickey: ({ key }) => (key.equals(userKey.publicKey) ? 'accept' : 'reject') },
  ...options,
});

export const clientOptions = (options) => ({
  host: 'test',
  user: 'alice',
  auth: [userKey],
  verifyHost: pinnedKeys(hostKey.publicKey),
  ...options,
});

/** Gives `{ client, server }`, logged in. */
export async function connectedPair(t, { client, server, ...pipe } = {}) {
  const [near, far] = streamPair(pipe);
  const served = serve(far, serverOptions(server));
  t?.teardown(() => served.close());
  return { server: served, client: await connect(clientOptions({ stream: near, ...client })) };
}
