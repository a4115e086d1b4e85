import { generateKey, issueCertificate } from '@sallyport/ssh';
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
