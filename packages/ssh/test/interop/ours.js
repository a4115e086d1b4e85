// Our two roles in the matrix. Each runs one case, and tells what was negotiated and how the login went.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { AuthenticationError, acceptSession, checkCertificate, connect, serve } from '../../src/index.ts';
import { HOST, SECRETS, registry } from './fixtures.js';

const METHODS = {
  publickey: ['publickey'],
  password: ['password'],
  'password-change': ['password'],
  'keyboard-interactive': ['keyboard-interactive'],
  hostbased: ['hostbased'],
  'two-factors': ['publickey', 'password'],
};
const verdict = (passed) => (passed ? 'accept' : 'reject');

function handlers(keys, { userKey }, seen) {
  return {
    methods: ({ user, passed }) => METHODS[user]?.slice(passed.length, passed.length + 1) ?? [],
    none: ({ user }) => verdict(user === 'none'),
    acceptsKey: (key) => key.equals(userKey.signer.publicKey),
    publickey({ key, algorithm }, { user }) {
      if (!key.equals(userKey.signer.publicKey)) return 'reject';
      if (key.certificate) checkCertificate(key, { role: 'user', principal: user, authorities: [keys.ca.publicKey] });
      seen.userAlgorithm = algorithm;
      return user === 'two-factors' ? 'partial' : 'accept';
    },
    password({ password, newPassword }, { user }) {
      if (password !== SECRETS.password) return 'reject';
      if (user !== 'password-change') return 'accept';
      return newPassword === undefined ? { changePrompt: 'Expired' } : verdict(newPassword === SECRETS.newPassword);
    },
    async keyboardInteractive(ask) {
      await ask({ instruction: 'A round without prompts', prompts: [] });
      for (const answer of SECRETS.answers) {
        const [given] = await ask({ prompts: [{ text: `Say ${answer}: `, echo: false }] });
        if (given !== answer) return 'reject';
      }
      return 'accept';
    },
    hostbased: ({ key, user }) => verdict(key.equals(userKey.signer.publicKey) && user === 'local'),
  };
}

export async function listening(accept) {
  const server = createServer({ noDelay: true }, accept);
  await once(server.listen(0, HOST), 'listening');
  return server;
}

async function echo(_command, { stdin, stdout }) {
  await pipeline(stdin, stdout);
  return 0;
}

/** `visit(port)` has the peer's client log in, and gives what it got back. */
export async function asServer(keys, job, visit) {
  const seen = { reports: [] };
  let connection;
  const server = await listening((socket) => {
    connection = serve(socket, {
      registry,
      ...job.ours,
      hostKeys: [job.hostKey.signer],
      auth: handlers(keys, job, seen),
      onKex: (report) => seen.reports.push(report),
      onAuthenticated: ({ passed }) => (seen.methods = passed.map(({ method }) => method)),
      onChannel: (open) => acceptSession(open, { exec: echo }),
    });
  });
  try {
    return { output: await visit(server.address().port), ...seen };
  } catch (error) {
    connection?.close();
    throw new Error(`${error.message}\nOur side: ${(await connection?.closed)?.message}`, { cause: error });
  } finally {
    connection?.close();
    server.close();
  }
}

function credentials({ login, userKey: { signer } }, seen) {
  const password = { password: SECRETS.password, change: () => SECRETS.newPassword };
  const keyboardInteractive = ({ prompts }) => prompts.map(({ text }) => /Say (\w+)/.exec(text)[1]);
  const watched = {
    publicKey: signer.publicKey,
    sign(data, name) {
      const record = registry
        .list('signature')
        .find((each) => each.keyType === signer.publicKey.type && each.signatureName === name);
      seen.userAlgorithm = record.names[0].name;
      return signer.sign?.(data) ?? record.sign(signer, data);
    },
  };
  return {
    none: [],
    publickey: [watched],
    password: [password],
    'password-change': [password],
    'keyboard-interactive': [{ keyboardInteractive }],
    hostbased: [{ hostbased: { key: signer, host: 'localhost.', user: 'local' } }],
    'two-factors': [password, signer],
  }[login];
}

/** With `refusesLogin`, the server's encrypted refusal is all that can be had, and shows that the keys agree. */
export async function asClient(job, { port, user = job.login, refusesLogin }) {
  const seen = { reports: [] };
  const { publicKey } = job.hostKey.signer;
  const options = {
    host: HOST,
    port,
    user,
    registry,
    ...job.ours,
    auth: credentials(job, seen),
    verifyHost: Object.assign((key) => key.equals(publicKey), { keyTypes: () => [publicKey.type] }),
    onKex: (report) => seen.reports.push(report),
  };
  let client;
  try {
    client = await connect(options);
    const { stdout, exitCode } = await client.exec('cat', { input: job.input });
    if (exitCode !== 0) throw new Error(`cat ended with ${exitCode}`);
    return { output: stdout, ...seen };
  } catch (error) {
    if (!refusesLogin || !(error instanceof AuthenticationError)) throw error;
    return { refusal: error.methods, ...seen };
  } finally {
    client?.close();
  }
}
