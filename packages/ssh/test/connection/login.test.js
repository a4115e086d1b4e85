// How our client goes through its credentials.
import t from 'tap';
import { AuthBanner, AuthFailure } from '../../src/auth/messages.ts';
import { AuthenticationError, generateKey } from '../../src/index.ts';
import { connectedPair, userKey } from '../support/pair.js';
import { facingRogue } from '../support/rogue.js';

const stranger = await generateKey();
const isUserKey = (key) => key.equals(userKey.publicKey);

/** A server that wants these methods passed in this order. */
function requiring(...order) {
  const next = ({ passed }) => (passed.length + 1 === order.length ? 'accept' : 'partial');
  return {
    methods: ({ passed }) => [order[passed.length]],
    acceptsKey: isUserKey,
    publickey: ({ key }, progress) => (isUserKey(key) ? next(progress) : 'reject'),
    password: ({ password }, progress) => (password === 'right' ? next(progress) : 'reject'),
  };
}

const logIn = (t, auth, credentials, client) =>
  connectedPair(t, { server: { auth }, client: { auth: credentials, ...client } });

t.test('factors pass in the order of the server, whatever the order of the credentials', async (t) => {
  const credentials = [userKey, { password: 'right' }];
  for (const order of [
    ['publickey', 'password'],
    ['password', 'publickey'],
  ]) {
    await t.resolves(logIn(t, requiring(...order), credentials));
    await t.resolves(logIn(t, requiring(...order), credentials.toReversed()));
  }
});

t.test('a password goes only to a server that asks for one', async (t) => {
  const password = () => t.fail('the password was read');
  const error = await logIn(t, requiring('publickey'), [{ password }, stranger]).catch((thrown) => thrown);
  t.type(error, AuthenticationError);
  t.has(error, { code: 'AUTH_FAILED', methods: ['publickey'] });
});

t.test('a signer is not asked to sign for a key that the server would not take', async (t) => {
  const signer = { publicKey: stranger.publicKey, sign: () => t.fail('it was asked') };
  await t.resolves(logIn(t, requiring('publickey'), [signer, { password: 'right' }, userKey]));
});

t.test('the banner comes once, and the server hears of each failure', async (t) => {
  const [banners, failures] = [[], []];
  const auth = {
    ...requiring('password'),
    banner: ({ user }) => `Hello ${user}`,
    failed: (method) => failures.push(method),
  };
  await logIn(t, auth, [{ password: 'wrong' }, { password: async () => 'right' }], {
    onBanner: (text) => banners.push(text),
  });
  t.strictSame({ banners, failures }, { banners: ['Hello alice'], failures: ['password'] });
});

t.test('a prompt that is given up leads to the next credential', async (t) => {
  const auth = {
    keyboardInteractive: (ask) => ask({ prompts: [{ text: '?', echo: true }] }),
    password: () => 'accept',
  };
  await t.resolves(logIn(t, auth, [{ keyboardInteractive() {} }, { password: 'any' }]));
});

t.test('a server cannot keep a client trying for ever', async (t) => {
  const chatty = facingRogue(t, 'client');
  await chatty.rogue.reachAuth();
  chatty.rogue.send(...Array(257).fill(AuthBanner.encode({ text: 'x', language: '' })));
  t.has(await chatty.ours.closed, { code: 'TOO_MANY_ATTEMPTS' });

  const { ours, rogue } = facingRogue(t, 'client');
  await rogue.reachAuth();
  rogue.send(...Array(10).fill(AuthFailure.encode({ methods: ['publickey'], partial: true })));
  t.has(await ours.closed, { code: 'AUTH_FAILED' });
});

t.test('a function chooses each credential, once none is refused', async (t) => {
  const credentials = [stranger, userKey, { password: () => undefined }, { password: 'right' }];
  const states = [];
  const choose = ({ methods, passed }) => (states.push(`${methods} ${passed}`), credentials.shift());
  await logIn(t, requiring('publickey', 'password'), choose);
  t.strictSame(states, ['publickey 0', 'publickey 0', 'password 1', 'password 1']);
  await t.resolves(logIn(t, { none: () => 'accept' }, () => t.fail('it was asked')));
  await t.rejects(
    logIn(t, requiring('password'), () => undefined),
    { code: 'AUTH_FAILED' },
  );
  await t.rejects(
    logIn(t, requiring('password'), () => ({ password: () => undefined })),
    { code: 'AUTH_FAILED' },
    'not for ever',
  );
});
