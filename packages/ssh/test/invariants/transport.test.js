// What a misbehaving peer cannot do to the transport, in either role.
import t from 'tap';
import { AuthSuccess, ServiceRequest } from '../../src/auth/messages.ts';
import { GlobalRequest } from '../../src/channel/messages.ts';
import { AlgorithmRegistry, NegotiationError, generateKey } from '../../src/index.ts';
import { KexInit, ShareInit, ShareReply, ExtInfo } from '../../src/kex/messages.ts';
import { Disconnect, Ignore, Ping, Pong } from '../../src/transport/messages.ts';
import { Writer } from '../../src/wire/writer.ts';
import { ManualClock } from '../support/clock.js';
import { hostKey } from '../support/pair.js';
import { NOTHING, facingRogue, openMessage, passwordRequest, settle, verdictOf } from '../support/rogue.js';

const IGNORE = Ignore.encode({ data: NOTHING });
const PING = Ping.encode({ data: Buffer.from('ping') });
const REQUEST = GlobalRequest.encode({ type: 'x', wantReply: true, data: NOTHING });
const CHACHA = 'chacha20-poly1305@openssh.com';
const uint32 = (value) => new Writer().uint32(value).finish();

/** Runs `misbehave(rogue, ours)`, which may be cut short, and gives what ended our side. */
async function outcome(t, role, misbehave, options, rogueOptions) {
  const { ours, rogue } = facingRogue(t, role, options, rogueOptions);
  await misbehave(rogue, ours).catch((error) => {
    if (ours.states.transport !== 'closed') throw error;
  });
  return verdictOf(ours);
}

function inBothRoles(name, test) {
  for (const role of ['server', 'client']) t.test(`${name} (${role})`, (t) => test(t, role));
}

inBothRoles(
  'nothing of authentication is taken before encryption (CVE-2023-46445, CVE-2023-46446)',
  async (t, role) => {
    const early = [ExtInfo.encode({ extensions: [] }), ServiceRequest.encode({ service: 'ssh-userauth' })];
    for (const payload of [...early, passwordRequest('x'), AuthSuccess.encode({})]) {
      const misbehave = async (rogue) => {
        rogue.tamper = (each) => (each[0] === 21 ? [payload, each] : [each]);
        await rogue.logIn();
      };
      t.has(await outcome(t, role, misbehave, {}, { lax: true }), { code: 'UNEXPECTED_MESSAGE' }, `${payload[0]}`);
    }
  },
);

inBothRoles('strict kex lets no packet be slipped in (CVE-2023-48795)', async (t, role) => {
  const slipBefore = (number) => async (rogue) => {
    rogue.tamper = (payload) => (payload[0] === number ? [IGNORE, payload] : [payload]);
    await rogue.logIn();
  };
  t.has(await outcome(t, role, slipBefore(20)), { code: 'STRICT_KEX' });
  t.has(await outcome(t, role, slipBefore(21)), { code: 'UNEXPECTED_MESSAGE' });
  t.equal(await outcome(t, role, slipBefore(21), {}, { lax: true }), undefined, 'an old peer may send IGNORE');
});

inBothRoles('without strict kex, no truncatable cipher is used, in later exchanges either', async (t, role) => {
  const lax = (algorithms) => ({ lax: true, algorithms });
  const { ours, rogue } = facingRogue(t, role, { algorithms: { cipher: `^${CHACHA}` } }, lax({ cipher: `^${CHACHA}` }));
  await rogue.logIn();
  await rogue.exchange();
  await settle();
  t.has(ours.kex, { first: false, strict: false });
  t.not(ours.kex.clientToServer.cipher, CHACHA);

  const old = { cipher: 'aes128-cbc', mac: 'hmac-sha2-256-etm@openssh.com,hmac-sha2-256' };
  const second = facingRogue(t, role, { algorithms: old }, lax(old));
  await second.rogue.logIn();
  t.has(second.ours.kex.clientToServer, { cipher: 'aes128-cbc', mac: 'hmac-sha2-256' });

  const claimsStrict = { ...lax({ cipher: CHACHA }), software: 'OpenSSH_10.0' };
  t.has(await outcome(t, role, (rogue) => rogue.logIn(), {}, claimsStrict), { code: 'STRICT_KEX' });
});

inBothRoles('a peer that never finishes a rekey cannot pile up our replies (CVE-2025-22869)', async (t, role) => {
  const { ours, rogue } = facingRogue(t, role, { onChannel: (open) => (channel = open.accept()) });
  let channel;
  await rogue.logIn();
  await rogue.open();
  const rekeyed = ours.rekey().catch((error) => error);
  channel.send(Buffer.alloc(1000));
  t.equal(channel.queuedBytes, 1000, 'data waits in its channel, where its producer sees it');
  rogue.send(...Array(20_000).fill(REQUEST));
  t.has(await rekeyed, { code: 'BACKLOG' });
});

inBothRoles('a peer that never reads cannot pile up our replies', async (t, role) => {
  const { ours, rogue } = facingRogue(t, role);
  await rogue.logIn();
  rogue.stream.pause();
  for (let count = 0; count < 100; count++) rogue.send(Ping.encode({ data: Buffer.alloc(128 * 1024) }));
  t.has(await ours.closed, { code: 'BACKLOG' });
});

inBothRoles('a ping is neither answered nor kept before login or during a rekey (CVE-2025-26466)', async (t, role) => {
  const { ours, rogue } = facingRogue(t, role);
  const numbers = [];
  const expect = rogue.expect.bind(rogue);
  rogue.expect = async (...wanted) => {
    for (;;) {
      const payload = await expect(Pong.number, ...wanted);
      numbers.push(payload[0]);
      if (wanted.includes(payload[0])) return payload;
    }
  };
  await rogue.reachAuth();
  rogue.send(PING);
  await rogue.finishLogin();
  const rekeyed = ours.rekey();
  rogue.tamper = (payload) => [PING, payload];
  await rogue.exchange();
  await rekeyed;
  rogue.tamper = (payload) => [payload];
  rogue.send(Ping.encode({ data: Buffer.from('last') }));
  t.equal(`${Pong.decode(await rogue.expect(Pong.number)).data}`, 'last');
  t.equal(numbers.filter((number) => number === Pong.number).length, 1);
});

inBothRoles("between the peer's KEXINIT and NEWKEYS, nothing else is taken", async (t, role) => {
  for (const intruder of [
    () => REQUEST,
    () => openMessage(),
    () => Buffer.of(94, 0, 0, 0, 0, 0, 0, 0, 0),
    (offer) => offer,
  ]) {
    const misbehave = async (rogue) => {
      await rogue.logIn();
      await rogue.open();
      rogue.tamper = (payload) => (payload[0] === 20 ? [payload, intruder(payload)] : [payload]);
      await rogue.exchange();
    };
    t.has(await outcome(t, role, misbehave, { onChannel: (open) => open.accept() }), { code: 'UNEXPECTED_MESSAGE' });
  }
});

inBothRoles('a share that fixes the secret is refused (CVE-2023-28113)', async (t, role) => {
  const shares = [
    ['curve25519-sha256', Buffer.alloc(32)],
    ['curve448-sha512', Buffer.alloc(56)],
    ['ecdh-sha2-nistp256', Buffer.alloc(65, 4)],
    ['diffie-hellman-group14-sha256', NOTHING],
    ['diffie-hellman-group14-sha256', Buffer.of(1)],
    ['diffie-hellman-group14-sha256', Buffer.alloc(257, 1)],
    ['mlkem768x25519-sha256', Buffer.alloc(role === 'server' ? 1216 : 1120)],
  ];
  for (const [kex, share] of shares) {
    const { ours, rogue } = facingRogue(t, role, { algorithms: { kex } }, { algorithms: { kex } });
    const Message = role === 'server' ? ShareInit : ShareReply;
    rogue.tamper = (each) => [each[0] === Message.number ? Message.encode({ ...Message.decode(each), share }) : each];
    await t.rejects(rogue.logIn(), { message: /Disconnected/ }, kex);
    const error = await ours.closed;
    t.has(error, { fault: 'peer', reason: 'key-exchange-failed' });
    t.not(error.code, 'BAD_HOST_SIGNATURE', 'the share itself was the cause');
  }
});

inBothRoles('inflation is capped (CVE-2026-46702)', async (t, role) => {
  const options = { algorithms: { compression: 'zlib@openssh.com' } };
  const bomb = async (rogue) => {
    await rogue.logIn();
    rogue.send(IGNORE);
    // Our writer takes no such payload, so the next one is swapped beneath it.
    swell = true;
    rogue.send(IGNORE);
  };
  let swell = false;
  const zlib = new AlgorithmRegistry().addDefaults().offer().compression.get('zlib@openssh.com');
  const deflater = () => {
    const real = zlib.deflater();
    return {
      process: (payload) => real.process(swell ? Buffer.alloc(2 ** 24, 2) : payload),
      close: () => real.close(),
    };
  };
  const registry = new AlgorithmRegistry().addDefaults().add({ ...zlib, priority: zlib.priority + 1, deflater });
  t.has(await outcome(t, role, bomb, options, { ...options, registry }), { reason: 'compression-error' });
});

inBothRoles('lengths, counts and padding are checked first (CVE-2024-43410, CVE-2021-43565)', async (t, role) => {
  const packet = (length, padding) => Buffer.concat([uint32(length), Buffer.of(padding), Buffer.alloc(length - 1, 2)]);
  const raw = {
    'a length of 4 GiB': uint32(2 ** 32 - 4),
    'a length just over the limit': uint32(256 * 1024 + 4),
    'a length off the block': packet(13, 4),
    'padding under 4': packet(12, 3),
    'padding past the end': packet(12, 200),
    'an empty payload': packet(12, 11),
  };
  for (const [name, bytes] of Object.entries(raw)) {
    const misbehave = (rogue) => rogue.greet().then(() => rogue.stream.write(bytes));
    t.has(await outcome(t, role, misbehave), { code: 'BAD_PACKET' }, name);
  }
  const manyExtensions = async (rogue) => {
    await rogue.greet();
    rogue.tamper = (payload) => (payload[0] === ExtInfo.number ? [] : [payload]);
    await rogue.exchange();
    rogue.stream.write(rogue.seal(Buffer.of(7, 255, 255, 255, 255)));
  };
  t.has(await outcome(t, role, manyExtensions), { code: 'MALFORMED' });
});

inBothRoles('a changed bit ends the connection', async (t, role) => {
  for (const cipher of ['aes256-gcm@openssh.com', CHACHA, 'aes128-ctr']) {
    const misbehave = async (rogue) => {
      await rogue.logIn();
      const bytes = rogue.seal(PING);
      bytes[9] ^= 1;
      rogue.stream.write(bytes);
    };
    t.has(await outcome(t, role, misbehave, {}, { algorithms: { cipher } }), { reason: 'mac-error' }, cipher);
  }
});

t.test('what comes before the version is bounded (CVE-2026-48108)', async (t) => {
  const says = (role, text) => outcome(t, role, async (rogue) => rogue.stream.write(text));
  t.equal(await says('client', `${'hello\r\n'.repeat(1024)}SSH-1.99-Old\n`), undefined);
  t.has(await says('client', 'hello\r\n'.repeat(1025)), { code: 'NOT_SSH' });
  t.has(await says('client', 'x'.repeat(8192)), { code: 'NOT_SSH' });
  t.has(await says('server', 'GET'), { code: 'NOT_SSH' }, 'a client may send no other line');
  t.has(await says('server', `SSH-2.0-${'x'.repeat(300)}`), { code: 'NOT_SSH' });
  t.match(await says('server', 'SSH-1.5-\x1b[2J\n'), { code: 'NOT_SSH', message: '\\x1b[2J' });
});

t.test('a client sends nothing more to a host that fails to prove a trusted key', async (t) => {
  const other = await generateKey();
  const impostors = {
    HOST_KEY_CHANGED: other,
    BAD_HOST_SIGNATURE: {
      publicKey: hostKey.publicKey,
      sign: () => new Writer().text('ssh-ed25519').bytes(Buffer.alloc(64)).finish(),
    },
  };
  for (const [code, key] of Object.entries(impostors)) {
    const { ours, rogue } = facingRogue(t, 'client', {}, { hostKeys: [key] });
    await rogue.greet();
    await t.rejects(rogue.exchange(), { message: /Disconnected/ }, 'not even NEWKEYS');
    t.has(await ours.closed, { code });
  }
  const swap = async (rogue) => {
    await rogue.logIn();
    rogue.identity.keys = [other];
    await rogue.exchange();
  };
  t.has(await outcome(t, 'client', swap, { verifyHost: () => true }), { code: 'HOST_KEY_SWAPPED' });
  for (const answer of [false, undefined, 'yes']) {
    t.has(await outcome(t, 'client', (rogue) => rogue.logIn(), { verifyHost: () => answer }), {
      code: 'HOST_KEY_REFUSED',
    });
  }
});

inBothRoles('a rekey before login is borne twice', async (t, role) => {
  const { ours, rogue } = facingRogue(t, role);
  await rogue.greet();
  for (let count = 0; count < 3; count++) await rogue.exchange();
  t.equal(await verdictOf(ours), undefined);
  await t.rejects(rogue.exchange());
  t.has(await ours.closed, { code: 'TOO_MANY_REKEYS' });
});

inBothRoles('a marker is never a method, and a failed negotiation shows both lists', async (t, role) => {
  const { ours, rogue } = facingRogue(t, role, { algorithms: { kex: 'curve25519-sha256' } });
  const kex = ['ext-info-c', 'ext-info-s', 'kex-strict-c', 'kex-strict-s', 'odd\n'];
  rogue.tamper = (payload) => [KexInit.encode({ ...KexInit.decode(payload), kex })];
  await rogue.greet();
  await rogue.exchanging().next();
  const error = await ours.closed;
  t.type(error, NegotiationError);
  t.strictSame(error[role === 'server' ? 'client' : 'server'], kex);
  t.equal(error[role][0], 'curve25519-sha256');
  t.match(Disconnect.decode(await rogue.expect(1)), { reason: 3, description: /odd\\x0a/ });
});

inBothRoles('every phase has a deadline', async (t, role) => {
  const deadlines = { greeting: 5000, kex: 7000, auth: 9000 };
  const phases = [
    [5000, 'version exchange', async () => {}],
    [7000, 'key exchange', (rogue) => rogue.greet()],
    [9000, 'authentication', (rogue) => rogue.reachAuth()],
    [7000, 'key exchange', (rogue) => rogue.logIn().then(() => rogue.exchanging().next())],
  ];
  for (const [milliseconds, phase, reach] of phases) {
    const clock = new ManualClock();
    const { ours, rogue } = facingRogue(t, role, { clock, deadlines });
    await reach(rogue);
    await clock.advance(milliseconds - 1);
    t.equal(await verdictOf(ours), undefined);
    await clock.advance(1);
    t.match(await verdictOf(ours), { code: 'TIMEOUT', message: phase });
    t.equal(clock.pending, 0, 'no timer is left');
  }
});
