// The transport's features, between our two roles.
import { createHash, randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import t from 'tap';
import { GlobalRequest, GlobalSuccess } from '../../src/channel/messages.ts';
import { DISCONNECT_REASONS } from '../../src/errors.ts';
import { DisconnectError, connect, generateKey, serve } from '../../src/index.ts';
import { Unimplemented } from '../../src/transport/messages.ts';
import { algorithm, strings } from '../keys/fixtures.js';
import { ManualClock } from '../support/clock.js';
import { clientOptions, connectedPair, hostKey, serverOptions, streamPair } from '../support/pair.js';
import { facingRogue, settle, verdictOf } from '../support/rogue.js';

const digest = (data) => createHash('sha256').update(data).digest('hex');

function echoChannel(open) {
  const stream = open.accept().stream();
  stream.pipe(stream);
}

async function echoed(client, data) {
  const stream = (await client.openChannel('echo')).stream();
  const pieces = Array.from({ length: data.length / 50_000 }, (_, at) => data.subarray(at * 50_000, (at + 1) * 50_000));
  Readable.from(pieces).pipe(stream);
  return Buffer.concat(await stream.toArray());
}

for (const starters of [['client'], ['server'], ['client', 'server']]) {
  for (const compression of ['none', 'zlib@openssh.com']) {
    t.test(
      `rekeys by ${starters.join(' and ')} under load lose nothing, with compression ${compression}`,
      async (t) => {
        const reports = [];
        const options = {
          client: { onKex: (report) => reports.push(report), algorithms: { compression } },
          server: { onChannel: echoChannel },
        };
        for (const side of starters) options[side].rekey = { bytes: 100_000 };
        const { client } = await connectedPair(t, options);
        const { sessionId } = client.binding;
        const inputs = [1, 2, 3].map(() => randomBytes(1_500_000));
        const pings = Promise.all(Array.from({ length: 20 }, () => client.ping()));
        const outputs = await Promise.all(inputs.map((input) => echoed(client, input)));
        await pings;
        t.strictSame(outputs.map(digest), inputs.map(digest));
        t.ok(reports.length > 3, `${reports.length} exchanges`);
        t.strictSame(reports.map(({ first }) => first).lastIndexOf(true), 0);
        t.strictSame(client.binding.sessionId, sessionId);
      },
    );
  }
}

t.test('keys change by time, and when both sides ask at once', async (t) => {
  const clock = new ManualClock();
  let exchanges = 0;
  const { client, server } = await connectedPair(t, {
    server: { clock, rekey: { interval: 60_000 }, onKex: () => exchanges++ },
  });
  await clock.advance(59_999);
  t.equal(exchanges, 1);
  await clock.advance(60_001);
  t.equal(exchanges, 3);
  t.has(await Promise.all([client.rekey(), server.rekey(), client.rekey()]), [{ first: false }, { first: false }, {}]);
  t.equal(exchanges, 4);
});

t.test("a guess leaves before the server's offer, and a wrong one does no harm", async (t) => {
  const client = { guessKex: true, algorithms: { signature: 'ssh-ed25519' } };
  const { rogue } = facingRogue(t, 'client', client);
  await rogue.greet();
  await t.resolves(rogue.expect(30));

  const cases = [
    [undefined, 'mlkem768x25519-sha256'],
    ['ecdh-sha2-nistp256', 'ecdh-sha2-nistp256'],
    ['diffie-hellman-group-exchange-sha256', 'diffie-hellman-group-exchange-sha256'],
    // The guess is wrong even though its method is chosen.
    ['^curve25519-sha256', 'mlkem768x25519-sha256'],
  ];
  for (const [list, kex] of cases) {
    const pair = await connectedPair(t, { client, server: { algorithms: { kex: list } } });
    t.has([pair.client.kex, await pair.client.rekey()], [{ kex }, { kex }]);
  }
});

for (const role of ['client', 'server']) {
  t.test(`a ${role} gives up on a silent peer, and on no other`, async (t) => {
    const clock = new ManualClock();
    const keepalive = { interval: 1000, maxMissed: 2 };
    const alive = await connectedPair(t, { [role]: { clock, keepalive } });
    await clock.advance(20_000);
    t.equal(await verdictOf(alive[role]), undefined);
    alive[role].close();

    const { ours, rogue } = facingRogue(t, role, { clock, keepalive, announceHostKeys: false });
    await rogue.logIn();
    await clock.advance(2999);
    t.strictSame(
      (await rogue.drain()).map((payload) => GlobalRequest.decode(payload).type),
      Array(2).fill('keepalive@openssh.com'),
    );
    await clock.advance(1);
    t.has(await verdictOf(ours), { code: 'KEEPALIVE_TIMEOUT' });
    t.equal(clock.pending, 0);
  });

  t.test(`a ${role} keeps a silent peer for as long as it is excused`, async (t) => {
    const clock = new ManualClock();
    let isExcused = true;
    const keepalive = { interval: 1000, excuse: ({ hasAnswered }) => isExcused && !hasAnswered };
    const { ours, rogue } = facingRogue(t, role, { clock, keepalive, announceHostKeys: false });
    await rogue.logIn();
    await clock.advance(100_000);
    const probes = (await rogue.drain()).map((payload) => GlobalRequest.decode(payload));
    t.equal(probes.length, 100);
    t.equal(probes.filter(({ wantReply }) => wantReply).length, 1, 'and stops asking it for replies');
    const answer = ours.request('tcpip-forward');
    rogue.send(Buffer.of(81));
    t.ok(await answer, 'so that the next reply goes to the next request');
    isExcused = false;
    await clock.advance(3000);
    t.ok(GlobalRequest.decode((await rogue.drain()).at(-1)).wantReply, 'until it must answer');
    await clock.advance(5000);
    t.has(await verdictOf(ours), { code: 'KEEPALIVE_TIMEOUT' });
  });

  t.test(`a ${role} answers an unknown message with its sequence number`, async (t) => {
    const { rogue } = facingRogue(t, role);
    await rogue.logIn();
    await rogue.exchange();
    rogue.send(Buffer.of(2), Buffer.of(15), Buffer.of(200));
    t.strictSame(
      (await rogue.drain()).map((payload) => Unimplemented.decode(payload).sequence),
      [1, 2],
    );
  });
}

t.test('a ping is a transport ping where the peer has that, and can be given up', async (t) => {
  for (const [role, number] of [
    ['client', 192],
    ['server', GlobalRequest.number],
  ]) {
    const { ours, rogue } = facingRogue(t, role);
    await rogue.logIn();
    await rogue.drain();
    const controller = new AbortController();
    const [first, second] = [ours.ping(controller), ours.ping()];
    t.strictSame(
      (await rogue.drain()).map(([sent]) => sent),
      [number, number],
    );
    controller.abort();
    await t.rejects(first, { name: 'AbortError' });
    ours.close();
    await t.rejects(second, { code: 'CONNECTION_CLOSED' });
  }
});

t.test('DEBUG reaches the handler, and IGNORE nothing', async (t) => {
  const heard = [];
  const { client, server } = await connectedPair(t, { client: { onDebug: (...message) => heard.push(message) } });
  server.ignore(randomBytes(10));
  server.debug('hello', true);
  await client.ping();
  t.strictSame(heard, [['hello', true]]);
});

t.test('each disconnect reason arrives typed', async (t) => {
  for (const reason of DISCONNECT_REASONS) {
    const { client, server } = await connectedPair(t);
    server.close('Bye\x1b[0m', reason);
    const error = await client.closed;
    t.ok(error instanceof DisconnectError && error.reason === reason && error.message.endsWith('Bye\\x1b[0m'), reason);
  }
});

t.test('length-hiding padding makes short messages look alike', async (t) => {
  const sizes = async (padding) => {
    const seen = [];
    const { client } = await connectedPair(t, {
      client: { padding },
      split: (chunk) => (seen.push(chunk.length), [chunk]),
    });
    await settle();
    seen.length = 0;
    for (const length of [1, 20, 60, 100]) {
      client.ignore(Buffer.alloc(length));
      await settle();
    }
    return new Set(seen).size;
  };
  t.equal(await sizes('minimal'), 4);
  t.equal(await sizes('hide-length'), 1);
});

t.test('a client learns the host keys that are proven, and no others', async (t) => {
  const next = await Promise.all([generateKey(), generateKey('rsa', { bits: 2048 }), generateKey('ecdsa')]);
  const learnt = Promise.withResolvers();
  await connectedPair(t, { server: { hostKeys: [hostKey, ...next] }, client: { onHostKeys: learnt.resolve } });
  t.strictSame(
    (await learnt.promise).map(String),
    [hostKey, ...next].map(({ publicKey }) => `${publicKey}`),
  );

  const { ours, rogue } = facingRogue(t, 'client', { onHostKeys: () => t.fail('the proof was by another key') });
  await rogue.logIn();
  const { blob } = next[0].publicKey;
  rogue.send(GlobalRequest.encode({ type: 'hostkeys-00@openssh.com', wantReply: false, data: strings(blob) }));
  await rogue.expect(GlobalRequest.number);
  const proof = algorithm('ssh-ed25519').sign(
    hostKey,
    strings('hostkeys-prove-00@openssh.com', rogue.session.id, blob),
  );
  rogue.send(GlobalSuccess.encode({ data: strings(proof) }));
  t.equal(await verdictOf(ours), undefined);
});

t.test('a server proves only its own keys, once each', async (t) => {
  const { client } = await connectedPair(t);
  const prove = ({ publicKey }) => client.request('hostkeys-prove-00@openssh.com', strings(publicKey.blob));
  t.equal(await prove(await generateKey()), undefined);
  t.type(await prove(hostKey), Buffer);
  t.equal(await prove(hostKey), undefined);
});

t.test('the report gives the weakest part, lowered by the size of the key', async (t) => {
  const safetyWith = async (key, algorithms) => {
    const pair = await connectedPair(t, {
      server: { hostKeys: [key], algorithms },
      client: { verifyHost: () => true, algorithms },
    });
    t.equal(pair.server.kex.safety, pair.client.kex.safety);
    return pair.client.kex.safety;
  };
  const best = await safetyWith(hostKey);
  t.ok(best >= 50);
  t.ok((await safetyWith(hostKey, { cipher: '3des-cbc' })) < 26);
  t.ok((await safetyWith(await generateKey('rsa', { bits: 2048 }))) < Math.min(best, algorithm('rsa-sha2-512').safety));
  await t.rejects(safetyWith(await generateKey('rsa', { bits: 1024 })), { code: 'WEAK_HOST_KEY' });
});

t.test('SSH runs inside a channel of SSH', async (t) => {
  const onChannel = (open) => serve(open.accept().stream(), serverOptions({ onChannel: echoChannel }));
  const outer = await connectedPair(t, { server: { onChannel, rekey: { bytes: 300_000 } } });
  const inner = await connect(clientOptions({ via: outer.client }));
  const input = randomBytes(2_000_000);
  t.equal(digest(await echoed(inner, input)), digest(input));
  outer.server.close();
  t.has(await inner.closed, { code: 'CONNECTION_LOST' });
});

t.test('a bad option is named before anything is sent', async (t) => {
  const bad = [{ padding: 'x' }, { software: 'a\nb' }, { rekey: { bytes: 0 } }, { deadlines: { auth: 2 ** 31 } }];
  for (const options of [...bad, { keepalive: { interval: -1 } }, { maxChannels: NaN }, { maxAuthFailures: NaN }]) {
    t.throws(() => serve(streamPair()[0], serverOptions(options)), { code: 'INVALID_OPTION', fault: 'caller' });
  }
  await t.rejects(connect(clientOptions({ stream: streamPair()[0], verifyHost: undefined })), {
    message: /verifyHost/,
  });
});
