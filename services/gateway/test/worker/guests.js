// Terminals and their guests, on a stage.
import { MessageChannel } from 'node:worker_threads';
import { PortStream } from '../../src/link/port-stream.ts';
import { GuestStream } from '../../src/worker/sharing/guest-stream.ts';
import { ID, askForTerminal, exec, openSession, until } from './stage.js';

const MODERATOR = { user: 'lee', session: 'other', channel: 0, mode: 'watch', moderates: ['eyes'], terminalRules: [] };
const FLOOD_BYTES = 5 * 1024 * 1024;

export async function runTerminal(client) {
  const channel = await openSession(client);
  await askForTerminal(channel);
  await exec(channel);
  return channel;
}

export function runModerated(stage, client) {
  stage.moderated = [{ rule: 'eyes', by: ['lee'], count: 1 }];
  return runTerminal(client);
}

/** The stage's user is the guest. Nobody answers at the terminal's end. */
export function startWatching(stage, client) {
  stage.answers.commandStep = () => ({ kind: 'enter' });
  return runTerminal(client);
}

/** A guest's worker at the newest terminal. It reports that its client has taken output only if it `keepsUp`. */
export function knock(stage, { isMute, isStalled, lingers, keepsUp } = {}) {
  const { port1, port2 } = new MessageChannel();
  const stream = new GuestStream(new PortStream(port1), {
    take({ type, length = 0 }, weight) {
      stream.received = (stream.received ?? 0) + length;
      if (keepsUp) stream.send({ type: 'taken', weight });
      if (type === 'skip') stream.hasSkipped = true;
      if (type === 'redraw') stream.hasScreen = true;
      if (type === 'skip' && !isStalled) stream.send({ type: 'ready' });
      if (type === 'end') void until(() => !lingers || stage.heard('ended').length > 0).finally(() => stream.close());
    },
    closed() {},
  });
  stage.api.dial(ID, stage.granted.length - 1, port2);
  if (!isMute) stream.send({ type: 'hello', guest: MODERATOR });
  return stream;
}

export async function floodTerminal(stage, client, how) {
  await runTerminal(client);
  const guest = knock(stage, how);
  await until(() => guest.hasScreen);
  stage.targetChannels[0].send(Buffer.alloc(FLOOD_BYTES));
}
