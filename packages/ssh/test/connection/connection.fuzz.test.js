// A whole conversation in each role, with some of the peer's messages damaged, dropped or repeated beneath the cipher.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { AuthBanner, AuthFailure, InfoRequest, InfoResponse, authRequest } from '../../src/auth/messages.ts';
import * as Channel from '../../src/channel/messages.ts';
import { SshError, acceptSession, payloads } from '../../src/index.ts';
import { Debug, Ping } from '../../src/transport/messages.ts';
import { strings } from '../keys/fixtures.js';
import { FUZZ, applyEdit, edit } from '../keys/fuzzing.js';
import { ManualClock } from '../support/clock.js';
import { hostKey, userKey } from '../support/pair.js';
import {
  NOTHING,
  facingRogue,
  interactiveRequest,
  keyQuery,
  openMessage,
  passwordRequest,
  settle,
} from '../support/rogue.js';

const channel = 0;
const text = Buffer.from('some text');
const size = { columns: 80, rows: 24, width: 0, height: 0 };
const request = (type, fields) =>
  Channel.Request.encode({ channel, type, wantReply: true, data: payloads[type].encode(fields) });
const globalRequest = (type, data) => Channel.GlobalRequest.encode({ type, wantReply: true, data });
const CHATTER = [
  Channel.WindowAdjust.encode({ channel, bytesToAdd: 100 }),
  Channel.Data.encode({ channel, data: text }),
  Channel.ExtendedData.encode({ channel, dataType: 1, data: text }),
  Ping.encode({ data: text }),
  Debug.encode({ alwaysDisplay: true, text: 'debug', language: '' }),
];
const ENDING = [Channel.Eof.encode({ channel }), Channel.Close.encode({ channel })];

const SCRIPTS = {
  server: {
    options: (seen) => ({
      auth: {
        publickey: ({ key }) => (key.equals(userKey.publicKey) ? 'accept' : 'reject'),
        password: () => 'reject',
        keyboardInteractive: (ask) => ask({ prompts: [{ text: '?', echo: false }] }).then(() => 'reject'),
      },
      onAuthenticated: () => (seen.loggedIn = true),
      onChannel: (open) =>
        acceptSession(open, {
          async exec(_command, { stdin, stdout }) {
            for await (const chunk of stdin) stdout.write(chunk);
            seen.finished = true;
          },
        }),
    }),
    async talk(rogue, _ours, seen) {
      await rogue.reachAuth();
      rogue.send(
        authRequest('alice', 'none', NOTHING),
        keyQuery(userKey),
        passwordRequest('wrong'),
        interactiveRequest(),
      );
      rogue.send(InfoResponse.encode({ answers: [text] }), (seen.proof = rogue.keyRequest()), openMessage());
      rogue.send(
        request('pty-req', { term: 'xterm', ...size, modes: new Map([[53, 1]]) }),
        request('env', { name: text, value: text }),
      );
      rogue.send(request('exec', { command: text }), request('window-change', size), ...CHATTER);
      rogue.send(globalRequest('hostkeys-prove-00@openssh.com', strings(hostKey.publicKey.blob)));
      await rogue.exchange();
      rogue.send(...ENDING);
    },
  },
  client: {
    options: () => ({
      auth: [{ keyboardInteractive: ({ prompts }) => prompts.map(() => 'x') }, userKey],
      onHostKeys() {},
    }),
    async talk(rogue, ours, seen) {
      await rogue.reachAuth();
      const failure = (method) => AuthFailure.encode({ methods: [method], partial: false });
      const prompts = [{ text: '?', echo: false }];
      rogue.send(AuthBanner.encode({ text: 'hello', language: '' }), failure('keyboard-interactive'));
      rogue.send(InfoRequest.encode({ name: '', instruction: '', language: '', prompts }), failure('publickey'));
      await rogue.finishLogin();
      seen.exec = ours.exec('x').then(
        ({ exitCode }) => void (seen.finished = exitCode === 3),
        (error) => error,
      );
      await rogue.expect(Channel.Open.number);
      rogue.send(Channel.OpenConfirmation.encode({ channel, sender: 1, window: 0, maxPacket: 100, data: NOTHING }));
      await rogue.expect(Channel.Request.number);
      rogue.send(Channel.Success.encode({ channel }), ...CHATTER, openMessage({ type: 'x11' }));
      rogue.send(
        globalRequest('hostkeys-00@openssh.com', strings(userKey.publicKey.blob)),
        Channel.GlobalSuccess.encode({ data: strings(text) }),
      );
      await rogue.exchange();
      rogue.send(request('exit-status', { code: 3 }), ...ENDING);
    },
  },
};

const MESSAGES_IN_A_SCRIPT = 26;
/** More turns of the event loop than a script takes. */
const TURNS = 6;
const HARMS = {
  edit: (payload, change) => [applyEdit(payload, change)],
  drop: () => [],
  repeat: (payload) => [payload, payload],
  renumber: (payload, { at }) => [Buffer.concat([Buffer.of(at % 101), payload.subarray(1)])],
};
const harm = fc.record({
  index: fc.noBias(fc.nat(MESSAGES_IN_A_SCRIPT)),
  kind: fc.noBias(fc.constantFrom('edit', 'edit', ...Object.keys(HARMS))),
  change: edit,
});

async function converse(role, harms) {
  const seen = {};
  const clock = new ManualClock();
  const { ours, rogue } = facingRogue(undefined, role, { clock, ...SCRIPTS[role].options(seen) });
  const sent = [];
  let count = 0;
  rogue.tamper = (payload) => {
    const { kind, change } = harms.find(({ index }) => index === count) ?? {};
    count++;
    const harmed = kind ? HARMS[kind](payload, change) : [payload];
    sent.push(...harmed);
    return harmed;
  };
  SCRIPTS[role].talk(rogue, ours, seen).catch(() => 'the rogue was thrown out');
  for (let turn = 0; turn < TURNS; turn++) await settle();
  rogue.stream.end();
  for (const error of [await ours.closed, await seen.exec].filter(Boolean)) {
    if (
      !(error instanceof SshError) ||
      (error.fault !== 'peer' && !['AUTH_FAILED', 'NOT_AUTHENTICATED'].includes(error.code))
    )
      throw error;
  }
  assert.equal(clock.pending, 0, 'no timer outlives the connection');
  if (seen.loggedIn)
    assert.ok(
      sent.some((payload) => payload.equals(seen.proof)),
      'only the whole proof logs in',
    );
  return { ...seen, count };
}

t.setTimeout(3_600_000);

for (const role of Object.keys(SCRIPTS)) {
  t.test(
    `our ${role} ends with a typed error that blames the peer, with seed ${FUZZ.seed}`,
    { timeout: 3_600_000 },
    async (t) => {
      const { finished, count } = await converse(role, []);
      t.ok(finished && count <= MESSAGES_IN_A_SCRIPT + 1, `unharmed, all ${count} messages have their effect`);
      const property = fc.asyncProperty(
        fc.array(harm, { minLength: 1, maxLength: 2 }),
        async (harms) => void (await converse(role, harms)),
      );
      await t.resolves(fc.assert(property, { ...FUZZ, includeErrorInReport: true }));
    },
  );
}
