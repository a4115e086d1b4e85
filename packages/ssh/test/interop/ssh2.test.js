import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import ssh2 from 'ssh2';
import constants from 'ssh2/lib/protocol/constants.js';
import t from 'tap';
import { HOST, SECRETS } from './fixtures.js';
import { matrix } from './matrix.js';

const algorithms = {
  kex: constants.SUPPORTED_KEX,
  serverHostKey: constants.SUPPORTED_SERVER_HOST_KEY,
  cipher: constants.SUPPORTED_CIPHER,
  hmac: constants.SUPPORTED_MAC,
  compress: constants.SUPPORTED_COMPRESSION,
};
const logins = ['none', 'publickey', 'password', 'password-change', 'keyboard-interactive', 'hostbased', 'two-factors'];

async function visit({ port, login, hostKey, userKey, input }) {
  const client = new ssh2.Client();
  const failed = new Promise((_, reject) => client.on('error', reject).on('close', () => reject(new Error('Closed'))));
  const echoed = new Promise((resolve, reject) => {
    client.on('ready', () => {
      client.setNoDelay(true).exec('cat', (error, stream) => {
        if (error) return reject(error);
        const chunks = [];
        stream.on('data', (chunk) => chunks.push(chunk)).end(input);
        stream.on('close', (code) => resolve(code === 0 && Buffer.concat(chunks).toString()));
      });
    });
  });
  client.on('change password', (_prompt, done) => done(SECRETS.newPassword));
  client.on('keyboard-interactive', (_name, _instruction, _language, prompts, finish) => {
    finish(prompts.map(({ prompt }) => /Say (\w+)/.exec(prompt)[1]));
  });
  client.connect({
    host: HOST,
    port,
    algorithms,
    username: login,
    hostVerifier: (blob) => blob.equals(hostKey.signer.publicKey.blob),
    privateKey: readFileSync(userKey.file),
    password: SECRETS.password,
    tryKeyboard: true,
    localHostname: 'localhost',
    localUsername: 'local',
    authHandler: ['none', 'publickey', 'password', 'keyboard-interactive', 'hostbased'],
    readyTimeout: 90_000,
  });
  return Promise.race([echoed, failed]).finally(() => client.end());
}

/** Takes any key whose signature ssh2 verifies. */
function judge(context, state) {
  const { method, username } = context;
  const wanted =
    { 'password-change': 'password', 'two-factors': state.keyPassed ? 'password' : 'publickey' }[username] ?? username;
  const decide = (passed) => (passed ? context.accept() : context.reject([wanted]));
  if (method !== wanted || method === 'none') return decide(method === wanted);
  if (username === 'password-change')
    return context.requestChange('Expired', (given) => decide(given === SECRETS.newPassword));
  if (method === 'password') return decide(context.password === SECRETS.password);
  if (method === 'keyboard-interactive') {
    const prompts = SECRETS.answers.map((answer) => ({ prompt: `Say ${answer}: `, echo: false }));
    return context.prompt(prompts, (answers) => decide(String(answers) === String(SECRETS.answers)));
  }
  if (!context.signature) return context.accept();
  const verified =
    ssh2.utils.parseKey(context.key.data).verify(context.blob, context.signature, context.hashAlgo) === true;
  if (!verified || username !== 'two-factors') return decide(verified);
  state.keyPassed = true;
  return context.reject(['password'], true);
}

async function startServer(t, { host }) {
  const usable = Object.entries(host).filter(([type]) => algorithms.serverHostKey.includes(type));
  const server = new ssh2.Server(
    { hostKeys: usable.map(([, { file }]) => readFileSync(file)), algorithms },
    (connection) => {
      const state = {};
      connection.on('error', () => {}).on('authentication', (context) => judge(context, state));
      connection.setNoDelay(true).on('session', (acceptSession) => {
        acceptSession().on('exec', (accept) => {
          const stream = accept();
          stream.pipe(stream, { end: false });
          const exit = () => {
            stream.exit(0);
            stream.end();
          };
          stream.on('end', () => stream.write('', exit));
        });
      });
    },
  );
  await once(server.listen(0, HOST), 'listening');
  t.teardown(() => server.close());
  return { port: server.address().port };
}

const faults = {
  'diffie-hellman-group-exchange-sha256': 'its server offers this and then refuses it',
  'diffie-hellman-group-exchange-sha1': 'its server offers this and then refuses it',
  'guessed kex packet: right': 'it discards every guess',
};

matrix(t, { name: 'ssh2', client: { logins, start: () => visit }, server: { logins, faults, start: startServer } });
