// The ways in which a relay between two SSH connections can break a client.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { acceptSession, generateKey, payloads } from '@sallyport/ssh';
import t from 'tap';
import { needs } from '../support/peers.js';
import { waitFor } from '../support/processes.js';
import { exchange, startScene } from '../support/scene.js';
import { ROUTES, call, clientOn, loggedNoError, startMockTarget, withPolicy } from './cast.js';

const ECHO_MODE = 53;
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

if (needs(t, 'openssh-client', 'openssh-server')) {
  const scene = await startScene(t, {
    config: { ssh: { rekey: { bytes: '2MiB' } } },
    sshd: { config: { AcceptEnv: 'COLOUR', RekeyLimit: '700K' } },
  });
  const { ssh, sshd } = scene;

  /** A client on a scripted target. */
  async function onMock(t, route, options, clientOptions) {
    const mock = await startMockTarget(t, options);
    await withPolicy(t, scene, (policy) => (policy.targets.mock = mock.entry));
    return { mock, client: await clientOn(t, scene, route, 'mock', clientOptions) };
  }

  for (const [route, host] of ROUTES) {
    await t.test(`${route}: a terminal's type, modes, size and resizes reach the target`, async (t) => {
      const client = await clientOn(t, scene, route);
      const pty = { term: 'vt220', columns: 100, rows: 30, modes: new Map([[ECHO_MODE, 0]]) };
      const shell = await client.shell({ pty, env: { COLOUR: 'teal' } });
      shell.write('echo "$TERM $COLOUR $(stty size) $(stty -a | grep -ow -- -echo)"\n');
      await shell.waitFor('vt220 teal 30 100 -echo');
      shell.resize({ columns: 132, rows: 43 });
      shell.write('stty size\n');
      await shell.waitFor('43 132');
      shell.write('exit 4\n');
      t.has(await shell.exited, { exitCode: 4 });
    });

    await t.test(`${route}: signals go to the program, and the one that ended it comes back`, async (t) => {
      // sshd passes no signal to a program of root, so the target is a scripted one.
      const exec = (_command, session) =>
        new Promise((resolve) => (session.onSignal = (signal) => resolve(signal === 'USR1' ? 9 : { signal })));
      const { client } = await onMock(t, route, { onChannel: (open) => acceptSession(open, { exec }) });
      const [trapping, plain] = await Promise.all([client.spawn('trapping'), client.spawn('plain')]);
      trapping.kill('USR1');
      plain.kill('INT');
      t.same(await trapping.exited, { exitCode: 9, signal: null });
      t.same(await plain.exited, { exitCode: null, signal: 'INT' });
    });

    await t.test(`${route}: every request is answered, in order, and an unknown one ends nothing`, async (t) => {
      const client = await clientOn(t, scene, route);
      const channel = await client.openChannel('session');
      const stream = channel.stream();
      const pty = { term: 'xterm', columns: 80, rows: 24, width: 0, height: 0, modes: new Map() };
      const env = (name) => payloads.env.encode({ name: Buffer.from(name), value: Buffer.from('1') });
      const answers = [
        channel.request('simple@putty.projects.tartarus.org'),
        channel.request('pty-req', payloads['pty-req'].encode(pty)),
        channel.request('env', env('NOT_ACCEPTED')),
        channel.request('env', env('COLOUR')),
        channel.request('shell'),
        channel.request('winadj@putty.projects.tartarus.org'),
        channel.request('shell'),
      ];
      t.same(await Promise.all(answers), [false, true, false, true, true, false, false]);
      t.equal(await client.request('unknown@example.com'), undefined);
      await t.rejects(client.openChannel('tun@openssh.com'), { reason: 'unknown-type' });
      await t.rejects(client.subsystem('absent'), { code: 'REQUEST_REFUSED' });
      stream.write('echo $((6 * 7))x; exit\n');
      t.match((await stream.toArray()).join(''), '42x');
    });

    await t.test(`${route}: input and EOF that come before the program are kept, and commands are bytes`, async (t) => {
      const client = await clientOn(t, scene, route);
      const channel = await client.openChannel('session');
      const stream = channel.stream();
      stream.write('early');
      const command = Buffer.from('cat; printf \xff\xfe', 'latin1');
      channel.notify('exec', payloads.exec.encode({ command }));
      stream.end();
      t.equal(Buffer.concat(await stream.toArray()).toString('latin1'), 'early\xff\xfe');
    });

    await t.test(`${route}: each leg changes keys on its own, in the middle of a transfer`, async (t) => {
      const input = randomBytes(8 << 20);
      const options = { input, encoding: 'buffer' };
      const { code, stdout, stderr } = await ssh(['-v', '-o', 'RekeyLimit=3M', host, 'cat'], options);
      t.same([code, sha256(stdout)], [0, sha256(input)]);
      t.ok(`${stderr}`.split('SSH2_MSG_NEWKEYS received').length > 5, 'keys were changed');
    });

    await t.test(`${route}: pings and the target's host keys stay on their leg`, async (t) => {
      const hostKeys = [await generateKey('ed25519'), await generateKey('ecdsa')];
      const crossed = [];
      const onRequest = ({ type, reply }) => (crossed.push(type), reply(false));
      const { client, mock } = await onMock(t, route, { hostKeys, onRequest }, { onRequest });
      await client.exec('first');
      await Promise.all([client.ping(), mock.connections[0].ping(), mock.connections[0].request('hello@example.com')]);
      await Promise.all([client.request('keepalive@openssh.com'), client.rekey(), mock.connections[0].rekey()]);
      t.has(await client.exec('second'), { stdout: 'mock ran second' });
      t.same(crossed, []);
    });

    await t.test(
      `${route}: the target's refusal of a channel is passed on, and a slow open holds up no other`,
      async (t) => {
        const pending = Promise.withResolvers();
        const onChannel = (open) => {
          if (open.type === 'session') return open.refuse('resource-shortage', 'no more sessions');
          const { port } = payloads['direct-tcpip'].decode(open.data);
          if (port === 1) return pending.resolve(open);
          open.accept().stream().end('speaks first').resume();
        };
        const { client } = await onMock(t, route, { onChannel });
        await t.rejects(client.exec('x'), { reason: 'resource-shortage', description: 'no more sessions' });
        const slow = client.dial({ host: '127.0.0.1', port: 1 });
        const open = await pending.promise;
        t.equal(await exchange(await client.dial({ host: '127.0.0.1', port: 2 }), ''), 'speaks first');
        open.refuse('connect-failed', 'gave up');
        await t.rejects(slow, { reason: 'connect-failed', description: 'gave up' });
      },
    );

    await t.test(`${route}: a client that does not read slows its program, and no other channel`, async (t) => {
      let written = 0;
      let output;
      async function exec(command, { stdout, signal }) {
        if (command !== 'flood') return (stdout.write('x'.repeat(1 << 18)), 0);
        for (output = stdout; written < 1 << 28; written += 1 << 16) {
          if (!stdout.write(Buffer.alloc(1 << 16))) await once(stdout, 'drain', { signal });
        }
      }
      const { client } = await onMock(t, route, { onChannel: (open) => acceptSession(open, { exec }) });
      await client.spawn('flood');
      await waitFor(() => output?.writableNeedDrain, 'the program to block');
      for (let n = 0; n < 20; n++) await client.exec('other');
      t.ok(written < 16 << 20, `the gateway and the client took ${written} bytes`);
    });

    await t.test(`${route}: no exit status is invented, and the loss of a target is told`, async (t) => {
      const exec = (command, { stdout, signal }) => {
        stdout.write('output');
        return command === 'hang' ? once(signal, 'abort') : undefined;
      };
      const { client, mock } = await onMock(t, route, { onChannel: (open) => acceptSession(open, { exec }) });
      t.has(await client.exec('quiet'), { stdout: 'output', exitCode: null });
      const hanging = await client.spawn('hang');
      await once(hanging.stdout, 'data');
      mock.connections[0].close();
      t.match((await hanging.stderr.toArray()).join(''), 'the connection to mock was lost');
      t.has(await hanging.exited, { exitCode: null });
      t.has(await client.exec('again'), { stdout: 'output' }, 'the next command logs in anew');
    });

    await t.test(`${route}: a target cannot open channels that the user has not asked for`, async (t) => {
      const reached = [];
      const onChannel = (open) => (reached.push(open.type), open.accept().close());
      const { client, mock } = await onMock(t, route, {}, { onChannel });
      await client.exec('first');
      const tcp = { host: '127.0.0.1', port: sshd.port, originHost: '127.0.0.1', originPort: 1 };
      const opens = {
        session: undefined,
        'auth-agent@openssh.com': undefined,
        x11: payloads.x11.encode(tcp),
        'direct-tcpip': payloads['direct-tcpip'].encode(tcp),
        'forwarded-tcpip': payloads['forwarded-tcpip'].encode(tcp),
        'forwarded-streamlocal@openssh.com': payloads['forwarded-streamlocal@openssh.com'].encode({
          path: `${scene.dir}/none`,
          reserved: Buffer.alloc(4),
        }),
      };
      for (const [type, data] of Object.entries(opens)) {
        await t.rejects(mock.connections[0].openChannel(type, data), { reason: 'prohibited' }, type);
      }
      t.same(reached, []);
    });
  }

  await t.test("a client that learns host keys learns the gateway's, and never the target's", async (t) => {
    const config = scene.configFor({ knownHosts: scene.knownHosts.slice(0, 1), options: { UpdateHostKeys: 'yes' } });
    t.has(await ssh(['proxied', 'true'], { config }), { code: 0, stderr: '' });
    const learned = readFileSync(/UserKnownHostsFile (.*)/.exec(readFileSync(config, 'utf8'))[1], 'utf8');
    const blobs = (text) => text.match(/AAAA\S+/g).sort();
    t.same(blobs(learned), blobs(scene.authority.trusted.hostKeys.join(' ')));
  });

  await t.test('the opening probe of a login is no failure, and nothing stays open', async (t) => {
    t.same(await scene.gateway.audit({ type: 'auth.failure' }), []);
    const active = async (what) => (await call(scene, 'GET', `/v1/${what}?state=active`)).items.length;
    await waitFor(async () => (await active('sessions')) + (await active('channels')) === 0, 'all to have ended');
  });

  loggedNoError(t, scene);
}
