// CI jobs that trade a token for a lease.
import { createHmac } from 'node:crypto';
import t from 'tap';
import { NO_PENALTY, loggedNoError } from '../access/cast.js';
import { encode, newSigner, startIssuer } from '../support/issuer.js';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { PEERS, startCast } from './cast.js';

/** The order of the curve P-256. */
const ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n;

if (needs(t, ...PEERS)) {
  const [cast, issuer] = await Promise.all([startCast(t, { config: { limits: NO_PENALTY } }), startIssuer(t)]);
  const { bob, gateway, rule } = cast;
  const deploy = rule('deploy', { who: ['group:ci'], approval: undefined });
  const use = (more, rules = [deploy], parts) =>
    cast.use(rules, { workloads: { job: issuer.workload(more) }, ...parts });
  const newJob = async () => cast.clientOf('job', await cast.newKey());
  const trade = (job, token, ...more) => job.ssh(['login', 'token', ...more], { input: token });
  async function signedIn() {
    const job = await newJob();
    const { stdout } = await trade(job, `${issuer.token()}\n`, '--json');
    return { ...job, ...JSON.parse(stdout) };
  }

  await t.test('a token works once, for the key that brought it, on both routes', async (t) => {
    await use(undefined, undefined, { defaults: { mfa: true } });
    const [job, other, token] = [await newJob(), await newJob(), issuer.token({ run_id: '99' })];
    t.equal((await job.ssh(['proxied', 'true'])).code, 255);
    t.match(await trade(job, token), { code: 0, stdout: /logs in as job until/ });
    for (const host of ['proxied', 'web1']) t.match(await job.ssh([host, 'echo in']), { code: 0, stdout: 'in\n' });
    t.match(await trade(other, token), { code: 1, stderr: 'used already' });
    t.equal((await other.ssh(['proxied', 'true'])).code, 255);
    t.equal((await job.ssh(['-l', 'alice+web1', 'gw', 'true'])).code, 255);
    const [signIn] = await gateway.audit({ type: 'workload.sign-in' });
    t.match(JSON.parse(signIn.claims), { run_id: '99', repository_id: '4711' });
    t.match(await gateway.audit({ type: 'auth.success' }), [{ user: 'job', machineKey: signIn.key, groups: ['ci'] }]);
    t.ok(await gateway.waitForEvent({ type: 'auth.failure' }, ({ reason }) => /token was refused.*used/.test(reason)));
    const misplaced = issuer.token();
    t.match((await trade(other, misplaced, misplaced)).stderr, 'not as an argument');
    await job.ssh(['gw', 'token', misplaced]);
    await gateway.waitForEvent({ type: 'auth.failure' }, ({ reason }) => reason.includes('not as an argument'));
    const written = JSON.stringify(await gateway.audit()) + gateway.process.output();
    for (const secret of [token, misplaced]) t.notMatch(written, secret.split('.')[2]);
  });

  await t.test('wrong tokens are refused, each with its cause', async (t) => {
    await use();
    const now = Math.floor(Date.now() / 1000);
    const [{ jwk }] = issuer.signers;
    const unsigned = (alg) => `${encode({ alg, kid: jwk.kid })}.${encode(issuer.claims())}`;
    const hmac = unsigned('HS256');
    const [header, , signature] = issuer.token().split('.');
    const cases = [
      [issuer.token({ repository_id: '1' }), 'fits no workload, with repository_id=1'],
      [issuer.token({ ref: undefined }), 'ref=(none)'],
      [issuer.token({ aud: 'other' }), 'aud=other'],
      [issuer.token({ exp: now - 2 }), 'has expired'],
      [issuer.token({ exp: undefined }), 'no valid claim exp'],
      [issuer.token({ nbf: now + 600 }), 'no valid claim nbf'],
      [issuer.token({ iss: `${issuer.url}/other` }), 'which no workload of the policy has'],
      [newSigner('ES256').sign(issuer.claims()), "not signed with one of its issuer's keys"],
      [`${header}.${encode(issuer.claims())}.${signature}`, "not signed with one of its issuer's keys"],
      [`${unsigned('none')}.`, 'public-key algorithm'],
      [`${hmac}.${createHmac('sha256', jwk.n).update(hmac).digest('base64url')}`, 'public-key algorithm'],
      [JSON.stringify({ value: issuer.token() }), 'is not a JWT'],
      ['', 'send the token on standard input'],
      ['x'.repeat(40_000), 'may have 16384 characters'],
    ];
    const job = await newJob();
    for (const [token, cause] of cases) t.match(await trade(job, token), { code: 1, stderr: cause });
    t.equal((await job.ssh(['proxied', 'true'])).code, 255);
    t.match(await trade(bob, issuer.token()), { code: 1, stderr: 'logs in as a person' });
    t.notOk(issuer.asked.some((path) => path.includes('other')));
  });

  await t.test("an issuer's new key is found, and a second signature does not make a second token", async (t) => {
    await use();
    const signer = newSigner('ES256');
    issuer.signers.push(signer);
    const [job, token] = [await newJob(), issuer.token({ jti: undefined }, signer)];
    await waitFor(async () => (await trade(job, token)).code === 0, 'the new key');
    const signature = Buffer.from(token.split('.')[2], 'base64url');
    signature.write((ORDER - BigInt(`0x${signature.toString('hex', 32)}`)).toString(16).padStart(64, '0'), 32, 'hex');
    t.match((await trade(job, token.replace(/[^.]*$/, signature.toString('base64url')))).stderr, 'used already');
  });

  await t.test('an issuer that is wrong or down', async (t) => {
    const job = await newJob();
    const answers = {
      'answers 503': () => [503, {}],
      'answers 302': () => [302, {}, { location: `${issuer.url}/keys` }],
      'it calls itself': () => [200, { issuer: issuer.url, jwks_uri: `${issuer.url}/keys` }],
      'has over': () => [200, 'x'.repeat(600_000)],
    };
    for (const [cause, answer] of Object.entries(answers)) {
      const broken = Object.assign(await startIssuer(t), { answer });
      await use({ issuer: broken.url });
      t.match(await trade(job, broken.token()), { code: 1, stderr: new RegExp(`cannot be fetched: .*${cause}`) });
      broken.answer = undefined;
      if (cause === 'has over')
        t.ok(await waitFor(async () => (await trade(job, broken.token())).code === 0), 'it recovers');
    }
  });

  await t.test('a token that fits two workloads must name one', async (t) => {
    await cast.use([deploy], { workloads: { job: issuer.workload(), lint: issuer.workload({ groups: [] }) } });
    const [job, token] = [await newJob(), issuer.token()];
    t.match((await trade(job, token)).stderr, 'fits several workloads');
    t.match((await trade(job, token, 'job')).stdout, 'logs in as job');
  });

  const endings = {
    'its time': [() => use({ lease: '1s' }), /the key (has )?ended/],
    'other claims in the policy': [() => use({ claims: { repository_id: 1 } }), /no longer fits|has ended/],
    'an operator': [
      async ({ fingerprint }) => {
        const { items } = (await gateway.api('GET', '/v1/machine-keys?kind=workload')).body;
        await gateway.api('DELETE', `/v1/machine-keys/${items.find((one) => one.fingerprint === fingerprint).id}`);
      },
      'the key has ended',
    ],
  };
  for (const [what, [end, reason]] of Object.entries(endings)) {
    await t.test(`${what} ends a lease and what runs under it, for good`, async (t) => {
      await use();
      const [job, next] = [await signedIn(), await cast.fromNow()];
      const ssh = job.startSsh(t, ['proxied', 'echo up; cat']);
      await ssh.waitForOutput('up');
      await end(job);
      await ssh.exited;
      t.match((await next('session.kill')).reason, reason);
      await gateway.waitForEvent({ type: 'workload.end' }, ({ fingerprint }) => fingerprint === job.fingerprint);
      await use();
      t.equal((await job.ssh(['proxied', 'true'])).code, 255);
    });
  }

  await t.test('a job may ask for itself, and never decides or gets a browser', async (t) => {
    const parts = { roles: { admin: ['*'] }, agents: { who: ['*'] } };
    await use(undefined, [rule('prod', { who: ['*'], approval: { by: ['*'] } })], parts);
    const [job, other] = [await signedIn(), await signedIn()];
    const { id } = await cast.alice.json('request web1 --reason x');
    for (const line of [`approve ${id}`, `deny ${id}`, 'web', 'totp', 'add-agent a --target web1']) {
      t.match((await job.ssh(['gw', line])).stderr, 'no workload may run it', line);
    }
    await bob.json('approve', (await job.json('request web1 --reason release')).id);
    t.equal((await job.ssh(['proxied', 'true'])).code, 0);
    t.equal((await other.ssh(['proxied', 'true'])).code, 255);
  });

  loggedNoError(t, cast);
}
