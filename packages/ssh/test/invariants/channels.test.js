// What a misbehaving peer cannot do to channels and requests, in either role.
import t from 'tap';
import { Close, Data, ExtendedData, GlobalFailure, GlobalRequest, GlobalSuccess } from '../../src/channel/messages.ts';
import { Open, OpenConfirmation, OpenFailure, Request, Success, WindowAdjust } from '../../src/channel/messages.ts';
import { payloads } from '../../src/index.ts';
import { NOTHING, facingRogue, openMessage, settle, verdictOf } from '../support/rogue.js';

const data = (length) => Data.encode({ channel: 0, data: Buffer.alloc(length) });
const globalRequest = (type, wantReply = true) => GlobalRequest.encode({ type, wantReply, data: NOTHING });

async function loggedIn(t, role, options) {
  const channels = [];
  const pair = facingRogue(t, role, { onChannel: (open) => channels.push(open.accept()), ...options });
  await pair.rogue.logIn();
  await pair.rogue.drain();
  return { ...pair, channels };
}

for (const role of ['server', 'client']) {
  t.test(role, async (t) => {
    t.test('a window cannot pass 2^32 − 1 (CVE-2025-54804)', async (t) => {
      const { ours, rogue } = await loggedIn(t, role);
      await rogue.open({ window: 2 ** 31 });
      rogue.send(WindowAdjust.encode({ channel: 0, bytesToAdd: 2 ** 31 - 1 }));
      t.equal(await verdictOf(ours), undefined);
      rogue.send(WindowAdjust.encode({ channel: 0, bytesToAdd: 1 }));
      t.has(await verdictOf(ours), { code: 'WINDOW_OVERFLOW' });
    });

    t.test('our window is enforced to the byte, stderr included', async (t) => {
      const { ours, rogue } = await loggedIn(t, role);
      const { window, maxPacket } = await rogue.open();
      rogue.send(...Array(window / maxPacket).fill(data(maxPacket)));
      t.equal(await verdictOf(ours), undefined);
      rogue.send(ExtendedData.encode({ channel: 0, dataType: 1, data: Buffer.of(0) }));
      t.has(await verdictOf(ours), { code: 'WINDOW_EXCEEDED' });
    });

    t.test("the peer's window and packet size are kept to, and a size of 0 is refused", async (t) => {
      const { ours, rogue, channels } = await loggedIn(t, role);
      await rogue.open({ window: 0, maxPacket: 3 });
      channels[0].send(Buffer.from('abcdefgh'));
      t.strictSame(await rogue.drain(), []);
      rogue.send(WindowAdjust.encode({ channel: 0, bytesToAdd: 7 }));
      t.strictSame(
        (await rogue.drain()).map((payload) => `${Data.decode(payload).data}`),
        ['abc', 'def', 'g'],
      );
      await rogue.open({ maxPacket: 2 ** 32 - 1 });
      channels[1].send(Buffer.alloc(40_000));
      t.equal(Data.decode(await rogue.expect(Data.number)).data.length, 32_768);
      rogue.send(openMessage({ maxPacket: 0 }));
      t.has(await verdictOf(ours), { code: 'MALFORMED' });
    });

    t.test('a reply that nobody asked for answers nothing later (CVE-2026-39830)', async (t) => {
      const { ours, rogue, channels } = await loggedIn(t, role);
      await rogue.open();
      const unasked = [GlobalSuccess.encode({ data: NOTHING }), Success.encode({ channel: 0 })];
      rogue.send(...Array(2000).fill(unasked).flat());
      await settle();
      const answers = Promise.all([ours.request('x'), channels[0].request('x')]);
      await rogue.expect(Request.number);
      rogue.send(GlobalFailure.encode({}), Buffer.of(100, 0, 0, 0, 0));
      t.strictSame(await answers, [undefined, false]);
    });

    t.test('channels are capped, and refused or closed ones are freed', async (t) => {
      const onChannel = (open) => (open.type === 'session' ? open.accept() : open.refuse('unknown-type', ''));
      const { rogue } = await loggedIn(t, role, { maxChannels: 2, onChannel });
      rogue.send(...Array(100).fill(openMessage({ type: 'other' })));
      t.strictSame(
        (await rogue.drain()).map((payload) => OpenFailure.decode(payload).reason),
        Array(100).fill(3),
      );
      const { sender } = await rogue.open();
      await rogue.open();
      rogue.send(openMessage());
      t.has(OpenFailure.decode(await rogue.expect(OpenFailure.number)), { reason: 4 });
      rogue.send(Close.encode({ channel: sender }));
      t.not((await rogue.open()).sender, sender, 'under a new number');
    });

    t.test('requests that wait are capped', async (t) => {
      const unanswered = await loggedIn(t, role, { onRequest() {} });
      unanswered.rogue.send(...Array(1025).fill(globalRequest('x')));
      t.has(await unanswered.ours.closed, { code: 'TOO_MANY_REQUESTS' });

      const { ours, rogue } = await loggedIn(t, role);
      await rogue.open();
      rogue.send(...Array(10_000).fill(Request.encode({ channel: 0, type: 'x', wantReply: false, data: NOTHING })));
      t.has(await ours.closed, { code: 'TOO_MANY_REQUESTS' });
    });

    t.test('nothing follows our CLOSE, not even a reply', async (t) => {
      const { ours, rogue, channels } = await loggedIn(t, role);
      await rogue.open();
      const replies = [];
      channels[0].stream({ onRequest: ({ reply }) => replies.push(reply) });
      const request = Request.encode({ channel: 0, type: 'x', wantReply: true, data: NOTHING });
      rogue.send(request);
      await settle();
      channels[0].close();
      rogue.send(request, data(1));
      replies[0](true);
      channels[0].send(Buffer.of(1));
      channels[0].notify('x');
      t.strictSame(
        (await rogue.drain()).map(([number]) => number),
        [100, Close.number],
      );
      t.equal(await verdictOf(ours), undefined);
    });

    t.test('an open that was given up is closed when it is confirmed', async (t) => {
      const { ours, rogue } = await loggedIn(t, role);
      const controller = new AbortController();
      const opening = ours.openChannel('x', NOTHING, controller);
      controller.abort(new Error('Given up'));
      await t.rejects(opening, { message: 'Given up' });
      const { sender: channel } = Open.decode(await rogue.expect(Open.number));
      rogue.send(OpenConfirmation.encode({ channel, sender: 9, window: 1, maxPacket: 1, data: NOTHING }));
      t.strictSame(Close.decode(await rogue.expect(Close.number)), { channel: 9 });
    });
  });
}

t.test('a client refuses the channels that it did not ask for', async (t) => {
  const { ours, rogue } = await loggedIn(t, 'client', { onChannel: undefined });
  const listening = ours.listen({ host: 'localhost', port: 80 }, () => t.fail('no connection is for this listener'));
  await rogue.expect(GlobalRequest.number);
  rogue.send(GlobalSuccess.encode({ data: NOTHING }));
  await listening;
  const origin = { originHost: '', originPort: 0 };
  const opens = [
    { type: 'session' },
    { type: 'auth-agent@openssh.com' },
    { type: 'x11', data: payloads.x11.encode(origin) },
    { type: 'direct-tcpip', data: payloads['direct-tcpip'].encode({ host: 'localhost', port: 80, ...origin }) },
    { type: 'forwarded-tcpip', data: payloads['forwarded-tcpip'].encode({ host: 'localhost', port: 81, ...origin }) },
  ];
  rogue.send(...opens.map(openMessage));
  t.strictSame(
    (await rogue.drain()).map((payload) => OpenFailure.decode(payload).reason),
    Array(opens.length).fill(1),
  );
});

t.test('a session after no-more-sessions ends the connection', async (t) => {
  const { ours, rogue, channels } = await loggedIn(t, 'server');
  rogue.send(globalRequest('no-more-sessions@openssh.com', false), openMessage({ type: 'other' }), openMessage());
  t.has(await ours.closed, { code: 'UNEXPECTED_MESSAGE' });
  t.strictSame(
    channels.map(({ type }) => type),
    ['other'],
  );
});
