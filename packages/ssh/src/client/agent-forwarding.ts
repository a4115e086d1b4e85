import type { Socket } from 'node:net';
import { agentAddress } from '../agent/agent.ts';
import { encodeAgentMessage } from '../agent/messages.ts';
import type { Connection } from '../connection/connection.ts';
import type { IncomingChannel } from '../connection/multiplexer.ts';
import { SshError } from '../errors.ts';
import { malformed } from '../wire/reader.ts';
import { dialSocket, splice } from './dial.ts';
import type { Invitations } from './invitations.ts';
import { readExactly } from './read-exactly.ts';

/** The answer to a bind is one byte. */
const MAX_BIND_REPLY_BYTES = 1024;

/** The agent hears of this hop before the server speaks, so that it can enforce `ssh-add -h` limits. */
async function carry(open: IncomingChannel, path: string, connection: Connection): Promise<void> {
  const { hostKey, sessionId, signature } = connection.binding!;
  let socket: Socket | undefined;
  try {
    socket = (await dialSocket({ path })).on('error', () => {});
    socket.write(encodeAgentMessage({ type: 'bind', hostKey: hostKey.blob, sessionId, signature, forwarding: true }));
    const length = (await readExactly(socket, 4)).readUInt32BE(0);
    if (length > MAX_BIND_REPLY_BYTES) throw malformed("the agent's answer is too long");
    // An agent that refuses knows no binds, and so has no limits to enforce.
    await readExactly(socket, length);
  } catch {
    socket?.destroy();
    return open.refuse('connect-failed', 'The agent cannot be reached');
  }
  splice(socket, open.accept().stream());
}

/** Lets the server reach a local agent until the returned function is called. */
export function inviteAgent(connection: Connection, invitations: Invitations, which: true | string): () => void {
  const path = agentAddress(which === true ? process.env['SSH_AUTH_SOCK'] : which);
  const agent = (invitations.agent ??= { path, sessions: 0 });
  // An agent channel does not say which session it is for.
  if (agent.path !== path) throw new SshError('INVALID_ARGUMENT', 'caller', 'A client forwards one agent at a time');
  agent.sessions++;
  const withdraw = invitations.add((open) => {
    if (open.type !== 'auth-agent@openssh.com') return false;
    void carry(open, path, connection);
    return true;
  });
  return () => {
    withdraw();
    if (--agent.sessions === 0) invitations.agent = undefined;
  };
}
