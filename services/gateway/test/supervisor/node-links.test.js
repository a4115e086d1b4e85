import { generateKey, issueCertificate } from '@sallyport/ssh';
import { setImmediate as settle } from 'node:timers/promises';
import t from 'tap';
import { NodeLinks, defaultHosts, linkCertificate } from '../../src/supervisor/routes/node-links.ts';

t.test('the address that a node gives without a setting', async (t) => {
  const own = ['::1', '127.0.0.1', 'fe80::1', '2001:db8::7', '169.254.0.9', '192.0.2.7', '198.51.100.7'];
  t.strictSame(defaultHosts('192.0.2.7', own), ['192.0.2.7']);
  t.strictSame(defaultHosts('127.0.0.1', own), ['127.0.0.1']);
  t.strictSame(defaultHosts('0.0.0.0', own), ['192.0.2.7', '198.51.100.7']);
  t.strictSame(defaultHosts('::', own), ['192.0.2.7', '198.51.100.7', '2001:db8::7']);
  t.strictSame(defaultHosts('0.0.0.0', own.slice(0, 5)), ['127.0.0.1']);
});

t.test("only the host CA's certificate for this very link comes from a node", async (t) => {
  const [hostCa, userCa, { publicKey: key }] = await Promise.all([1, 2, 3].map(() => generateKey('ed25519')));
  const keys = { trustedHostCas: [hostCa.publicKey], trustedUserCas: [userCa.publicKey] };
  const links = new NodeLinks({ control: { keys } });
  const name = 'node-link:1';
  const ofJump = { key, ca: hostCa, role: 'host', keyId: 'jump', principals: ['*'], validBefore: 'forever' };
  t.equal(links.isFromNode(name, linkCertificate(key, hostCa, name)), true);
  t.equal(links.isFromNode(name, linkCertificate(key, hostCa, 'node-link:2')), false, 'another link');
  t.equal(links.isFromNode(name, linkCertificate(key, userCa, name)), false, 'a user CA');
  t.equal(links.isFromNode(name, issueCertificate(ofJump).toString()), false, 'a host certificate');
  t.equal(links.isFromNode(name, hostCa.publicKey.toString()), false, 'a plain key');
  t.equal(links.isFromNode('alice', linkCertificate(key, hostCa, 'alice')), false, "a user's name");
});

t.test('a holder that hangs delays no link from another', async (t) => {
  const context = {
    settings: { limits: { connectMs: 60_000 }, proxyProtocolFrom: [] },
    control: { keys: { hostKeys: [] } },
    log: { warn() {} },
  };
  const asked = [];
  const link = (holder, _request, fail) => (asked.push({ holder, fail }), () => {});
  const links = new NodeLinks(context, Promise.resolve({ link }), () => ({ host: '127.0.0.1', port: 2222 }));
  const join = (holder) => links.join('web9', [holder], new MessageChannel().port1);
  const joins = [...Array.from({ length: 130 }, () => join('hung')), join('sound')];
  await settle();
  t.strictSame(
    Object.values(Object.groupBy(asked, ({ holder }) => holder)).map(({ length }) => length),
    [128, 1],
  );
  while (asked.length > 0) {
    for (const { fail } of asked.splice(0)) fail('the test is over');
    await settle();
  }
  await Promise.all(joins);
});
