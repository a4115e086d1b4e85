// Identities, leases and tickets, where two nodes race.
import { onBothEngines, pageThrough } from './engines.js';
import { LEASE, SIGN_IN } from './sample.js';

const TICKET = { kind: 'link', holder: 'key', expiresAt: LEASE.expiresAt, body: { n: 1 }, perHolder: 2 };
const HOLD_MS = 60_000;

onBothEngines((test) => {
  test('a search for identities folds letter case beyond ASCII', async (t, { open }) => {
    const { identities } = await open();
    for (const name of ['İzmir'.toLowerCase(), 'straße', 'strasse', 'élan', 'bob']) {
      await identities.signIn({ ...SIGN_IN, subject: name, name });
    }
    const find = async (q) =>
      (await pageThrough(identities.list, { q, limit: 1 })).map(({ subject }) => subject).sort();
    t.same(await find('STRASSE'), ['strasse', 'straße']);
    t.same(await find('IZMIR'), ['İzmir'.toLowerCase()]);
    t.same(await find('E\u0301LAN'), ['élan']);
  });

  test('of two people who ask for one name at once, one gets it', async (t, { open }) => {
    const nodes = [await open(), await open()];
    const answers = await Promise.all(
      nodes.map((node, at) => node.identities.signIn({ ...SIGN_IN, subject: `sub-${at}` })),
    );
    t.strictSame(answers.map(({ refusal }) => refusal === undefined).sort(), [false, true]);
    const refused = answers.find(({ refusal }) => refusal);
    await t.rejects(nodes[0].identities.lease({ ...LEASE, identity: refused.id }), { code: 'CONFLICT' });
    const elsewhere = await nodes[0].identities.signIn({
      ...SIGN_IN,
      subject: 'sub-0',
      issuer: 'https://other.example',
    });
    t.match(elsewhere.refusal, /another identity/, 'a subject counts only with its issuer');
  });

  test('one node gets a check, and its answer does not undo a later sign-in or sign-out', async (t, { open }) => {
    const nodes = [await open(), await open()];
    const { identities } = nodes[0];
    const { id } = await identities.signIn(SIGN_IN);
    const taken = (await Promise.all(nodes.map((node) => node.identities.takeChecks(9, HOLD_MS)))).flat();
    t.has(taken, { length: 1, 0: { id, secret: 'refresh' } });

    await identities.signIn({ ...SIGN_IN, check: { secret: 'newer', at: 0 } });
    await identities.lease({ ...LEASE, identity: id });
    await identities.finishCheck(taken[0], { refusal: 'invalid_grant' });
    t.has(await identities.get([id]), [
      { signedInUntil: SIGN_IN.checkUntil, leases: [{ expiresAt: LEASE.expiresAt }] },
    ]);

    const [newer] = await identities.takeChecks(9, HOLD_MS);
    await identities.endLeases(id, { reason: 'left' }, 'ann');
    await identities.finishCheck(newer, { secret: 'rotated', groups: ['admins'], nextAt: 0 });
    t.has(await identities.get([id]), [{ signedInUntil: null, isChecked: false, groups: [{ name: 'dev' }] }]);
    await t.rejects(identities.lease({ ...LEASE, identity: id }), /Sign in again/);
    t.has(await nodes[0].audit.verify(), { ok: true });
  });

  test('a refresh token is sealed, and is dropped when nothing rests on it', async (t, { open, sql }) => {
    const { identities } = await open();
    const { id } = await identities.signIn({ ...SIGN_IN, checkUntil: 1 });
    t.notMatch(JSON.stringify(await sql('select sealed, claimed from identities')), 'refresh');
    t.strictSame(await identities.takeChecks(9, HOLD_MS), []);
    t.has(await identities.get([id]), [{ isChecked: false }]);
  });

  test('an identity has a limited number of keys', async (t, { open }) => {
    const { identities } = await open();
    const { id: identity } = await identities.signIn(SIGN_IN);
    const lease = (number) => identities.lease({ ...LEASE, identity, fingerprint: `SHA256:${number}` });
    for (let number = 0; number < 20; number++) await lease(number);
    await t.rejects(lease(20), /may have 20 keys/);
    await t.resolves(lease(0), 'one of them is still renewed');
  });

  test('tickets are shared, used once, and limited', async (t, { open, sql }) => {
    const nodes = [await open(), await open()];
    const { tickets } = nodes[0];
    const share = { slot: 'here', until: '2098' };
    const [one, same] = await Promise.all(nodes.map((node) => node.tickets.issue({ ...TICKET, share })));
    t.strictSame(same, one);
    t.notMatch(JSON.stringify(await sql('select * from tickets')), one.secret);
    t.equal(await tickets.get('portal', one.secret), undefined, 'it is of one kind');
    const changed = await Promise.all(
      nodes.map((node) => node.tickets.replace('link', one.secret, { from: { n: 1 }, to: 2 })),
    );
    t.strictSame(changed.sort(), [false, true]);
    t.equal((await Promise.all(nodes.map((node) => node.tickets.take('link', one.secret)))).filter(Boolean).length, 1);

    for (const year of [2097, 2098, 2099]) await tickets.issue({ ...TICKET, expiresAt: `${year}` });
    t.strictSame(
      (await tickets.list('link', 'key')).map(({ expiresAt }) => expiresAt),
      ['2098', '2099'],
    );
    await t.rejects(tickets.issue({ ...TICKET, holder: 'other', inAll: 2 }), { code: 'CONFLICT' });
    const old = await tickets.issue({ ...TICKET, holder: 'other', expiresAt: '2001' });
    t.equal(await tickets.take('link', old.secret), undefined);
  });
});
