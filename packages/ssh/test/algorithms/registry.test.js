import t from 'tap';
import { AlgorithmRegistry, defaultRegistry, defineMac } from '../../src/algorithms/registry.ts';
import { safetyOfModulus, safetyRating } from '../../src/algorithms/safety.ts';
import { implementationsOf, nameOf } from './records.js';

const names = (offered) => [...offered.keys()];
const allNames = (offer) => Object.values(offer).flatMap(names);
const registryOf = (options) => new AlgorithmRegistry(options).addDefaults();
const ciphers = (cipher) => names(defaultRegistry().offer({ cipher }).cipher);
const callerError = (code, message) => ({ code, fault: 'caller', message });
const macFields = {
  safety: 60,
  keyLength: 32,
  tagLength: 32,
  encryptThenMac: true,
  create: () => () => Buffer.alloc(32),
};

const ON_REQUEST = `diffie-hellman-group1-sha1 diffie-hellman-group14-sha1 diffie-hellman-group-exchange-sha1 ssh-rsa
  ssh-dss aes128-cbc aes192-cbc aes256-cbc 3des-cbc hmac-sha1 hmac-sha1-96 hmac-md5 zlib`.split(/\s+/);

t.test('the default offer leads with the best and holds nothing weak', async (t) => {
  const offer = defaultRegistry().offer();
  t.same(names(offer.kex).slice(0, 3), ['mlkem768x25519-sha256', 'curve25519-sha256', 'curve25519-sha256@libssh.org']);
  t.ok(offer.kex.has('diffie-hellman-group14-sha256'), 'which RFC 9142 makes mandatory');
  t.same(names(offer.compression), ['none', 'zlib@openssh.com']);
  t.match(names(offer.mac).slice(0, 2), [/-etm@/, /-etm@/]);
  t.same(
    allNames(offer).filter((name) => ON_REQUEST.includes(name) || /sha1|md5|cbc|dss|^ssh-rsa/.test(name)),
    [],
  );
  for (const provider of ['auto', 'noble']) {
    const { kex, cipher } = registryOf({ provider }).offer();
    t.equal(names(kex)[0], 'mlkem768x25519-sha256');
    t.match([...cipher.values()].slice(0, 3), [{ aead: true }, { aead: true }, { aead: true }]);
  }
});

t.test('minSafety 0 offers everything, the weak last, in lists that Dropbear can read', async (t) => {
  const offer = registryOf({ minSafety: 0 }).offer();
  t.same(
    ON_REQUEST.filter((name) => !allNames(offer).includes(name)),
    [],
  );
  for (const [kind, offered] of Object.entries(offer)) {
    t.ok(offered.size <= 46, `${kind} has ${offered.size} names`);
    const defaults = names(defaultRegistry().offer()[kind]);
    t.same(names(offered).slice(0, defaults.length), defaults);
  }
});

t.test('minSafety filters the defaults, and not what is asked for by name', async (t) => {
  const registry = registryOf({ minSafety: 40 });
  t.ok(registry.offer().kex.has('diffie-hellman-group14-sha256'), 'at the limit');
  t.notOk(registry.offer().kex.has('rsa2048-sha256'));
  t.equal(names(registry.add('3des-cbc').offer().cipher).at(-1), '3des-cbc');
  t.throws(() => registryOf({ minSafety: 99 }).offer(), callerError('NO_ALGORITHMS', /no kex.*minSafety from 99/));
});

t.test('a registry starts empty, and a failed add changes nothing', async (t) => {
  const registry = new AlgorithmRegistry();
  t.throws(() => registry.add('aes128-ctr', 'rot13'), callerError('UNKNOWN_ALGORITHM', /"rot13"/));
  t.same(registry.list(), []);
  registry.add('aes128-ctr', 'curve25519-sha256@libssh.org', 'aes128-ctr');
  t.same(registry.list().map(nameOf), ['curve25519-sha256', 'aes128-ctr']);
  t.throws(() => registry.offer(), callerError('NO_ALGORITHMS', /no signature/));
});

t.test('the weight trades safety against speed', async (t) => {
  const safe = defineMac({ ...macFields, name: 'safe@example.com', safety: 90, speed: 10 });
  const fast = defineMac({ ...macFields, name: 'fast@example.com', safety: 30, speed: 100 });
  const first = (weight) => new AlgorithmRegistry({ weight }).add(safe, fast).list('mac')[0];
  // 60 × w passes 90 × (99 − w) between 59 and 60.
  t.same([0, 59, 60, 99].map(first).map(nameOf), [fast, fast, safe, safe].map(nameOf));
});

t.test('of several implementations, the one of highest priority is kept', async (t) => {
  const name = 'hmac-sha2-256';
  const kept = (...records) =>
    registryOf()
      .add(...records)
      .offer()
      .mac.get(name).implementation;
  t.equal(kept(), 'node');
  t.equal(kept(defineMac({ ...macFields, name })), 'custom');
  t.equal(kept(defineMac({ ...macFields, name, priority: 0 })), 'node');
  t.equal(new AlgorithmRegistry().add(defineMac({ ...macFields, name }), name).list('mac')[0].implementation, 'custom');
});

t.test('the provider decides between noble and node:crypto', async (t) => {
  for (const record of registryOf({ provider: 'noble', minSafety: 0 }).list()) {
    const covered = implementationsOf(nameOf(record)).some(({ implementation }) => implementation === 'noble');
    t.equal(record.implementation, covered ? 'noble' : 'node', nameOf(record));
  }
  t.equal(
    registryOf({ provider: 'noble' }).offer({ cipher: 'aes128-cbc' }).cipher.get('aes128-cbc').implementation,
    'noble',
  );

  // A probe that fails by mistake would only cost speed, so nothing else would show it.
  const major = Number.parseInt(process.versions.node);
  const notNative = registryOf({ minSafety: 0 })
    .list()
    .filter(({ implementation }) => implementation !== 'node');
  if (major >= 26) t.same(notNative.map(nameOf), []);
  else {
    const others = notNative.filter((record) => !nameOf(record).includes('mldsa'));
    t.same(new Set(others.map(({ implementation }) => implementation)), new Set(['node+noble']));
  }
});

t.test('the whole offer is made once, until something is added', async (t) => {
  const registry = registryOf();
  const offer = registry.offer();
  t.equal(registry.offer({ kex: undefined }), offer);
  registry.offer({ mac: '+hmac-md5' });
  t.equal(registry.offer(), offer);
  t.notOk(offer.mac.has('hmac-md5'), "one connection's list changes nothing for the next");
  t.ok(registry.add('hmac-md5').offer().mac.has('hmac-md5'));
  t.notOk(offer.mac.has('hmac-md5'));
  t.equal(defaultRegistry(), defaultRegistry());
});

t.test("lists take OpenSSH's +, - and ^", async (t) => {
  const all = ciphers(undefined);
  const without = (pattern) => all.filter((name) => !pattern.test(name));
  t.same(ciphers('aes128-ctr, aes256-cbc,aes128-ctr'), ['aes128-ctr', 'aes256-cbc']);
  t.same(ciphers(['aes256-ctr', 'aes128-ctr']), ['aes256-ctr', 'aes128-ctr']);
  t.same(ciphers('+3des-cbc,aes128-cbc'), [...all, '3des-cbc', 'aes128-cbc']);
  t.same(ciphers(`+${all[0]}`), all);
  t.same(ciphers('^aes128-ctr,3des-cbc'), ['aes128-ctr', '3des-cbc', ...without(/^aes128-ctr/)]);
  t.same(ciphers(['^aes128-ctr', '^3des-cbc']), ciphers('^aes128-ctr,3des-cbc'));
  t.same(ciphers('-aes???-ctr,chacha*'), without(/ctr|chacha/));
  t.same(ciphers('-*-cbc'), all);
  t.same(ciphers(['+aes128-cbc', '-*@openssh.com']), [...without(/@/), 'aes128-cbc']);
  t.same(ciphers('aes128-*'), ['aes128-gcm@openssh.com', 'aes128-ctr'], 'a wildcard brings in nothing weak');
});

t.test('a bad list is named as such', async (t) => {
  for (const list of ['aes', '+aes', '-aes', '^aes', '-aes*x', '-aes128.ctr', '-(', '+', 'hmac-sha1']) {
    t.throws(() => ciphers(list), callerError('UNKNOWN_ALGORITHM', /Unknown cipher.*Choose from: .*aes128-ctr/), list);
  }
  t.throws(() => ciphers('+*-cbc'), callerError('UNKNOWN_ALGORITHM', /Name in full.*3des-cbc/));
  for (const list of ['', [], '-*']) t.throws(() => ciphers(list), callerError('NO_ALGORITHMS', /no cipher/));
  for (const list of [7, null, [7]]) t.throws(() => ciphers(list), callerError('INVALID_OPTION', /cipher list/));
  t.throws(() => defaultRegistry().offer({ ciphers: 'aes128-ctr' }), callerError('INVALID_OPTION', /"ciphers"/));
});

t.test('options and records are checked', async (t) => {
  for (const options of [
    { minSafety: -1 },
    { minSafety: NaN },
    { weight: 100 },
    { weight: '5' },
    { provider: 'gpu' },
  ]) {
    t.throws(() => new AlgorithmRegistry(options), callerError('INVALID_OPTION', new RegExp(Object.keys(options)[0])));
  }
  for (const name of [undefined, '', 'a,b', 'a b', '+a', 'a*', 'é', 'a'.repeat(65), 'ext-info-c']) {
    t.throws(() => defineMac({ ...macFields, name }), callerError('INVALID_ALGORITHM', /name/));
  }
  t.throws(() => defineMac({ ...macFields, name: 'a', safety: 100 }), { message: /safety of a/ });
  t.throws(() => new AlgorithmRegistry().add({ kind: 'hash' }), callerError('INVALID_ALGORITHM', /kind/));
  t.same(defineMac({ ...macFields, name: 'a@example.com' }).names, [{ name: 'a@example.com', status: 'private' }]);
});

t.test('safety in words, and of a modulus', async (t) => {
  t.equal([0, 19, 20, 25, 26, 49, 50].map(safetyRating).join(), 'broken,broken,weak,weak,medium,medium,strong');
  const ratings = [512, 1024, 1536, 2046, 2047, 2048, 3072, 16384].map((bits) => safetyRating(safetyOfModulus(bits)));
  t.equal(ratings.join(), 'broken,broken,weak,weak,medium,medium,strong,strong');
});
