import type { Duplex } from 'node:stream';
import { AgentFrameSplitter, type IncomingChannel, PublicKey } from '@sallyport/ssh';
import { decodeAgentMessage, encodeAgentMessage } from '@sallyport/ssh';
import { Refusal, messageOf } from '../../link/refusal.ts';
import type { ChannelScope } from '../channel-scope.ts';
import { AGENT_CHANNEL, auditSignature } from '../upstream/agent.ts';
import type { Upstream } from '../upstream/upstream.ts';

async function* framesOf(stream: Duplex): AsyncGenerator<Buffer, undefined> {
  const splitter = new AgentFrameSplitter();
  for await (const chunk of stream) yield* splitter.push(chunk);
}

function write(stream: Duplex, frame: Buffer): Promise<void> {
  return new Promise((resolve, reject) => stream.write(frame, (error) => (error ? reject(error) : resolve())));
}

/** Carries a target's requests to the user's agent, one at a time, and audits each signature. */
export async function relayAgent(channels: ChannelScope, upstream: Upstream, open: IncomingChannel): Promise<void> {
  const { scope, activities } = channels;
  const { account, client } = upstream;
  const activity = activities.open(await scope.ask('openBackChannel', 'agent', account), 'agent');
  const near = await activity.prepare((stopped) => scope.openToUser(AGENT_CHANNEL, undefined, stopped));
  const agent: Duplex = near.stream({ onClose: () => target.destroy() }).on('error', () => undefined);
  const target: Duplex = open
    .accept()
    .stream({ onClose: () => agent.destroy() })
    .on('error', () => undefined);
  const replies = framesOf(agent);
  const abort = (): void => [agent, target].forEach((stream) => stream.destroy());
  let reason = 'closed by the other end';
  void activity.run({ channel: near, abort });

  async function ask(frame: Buffer): Promise<Buffer> {
    await write(agent, frame);
    const { value } = await replies.next();
    if (!value) throw new Refusal('closed by the user');
    return value;
  }

  try {
    // Without this, the agent could not see the hop from the gateway to the target.
    const { hostKey, ...binding } = client.binding!;
    await ask(encodeAgentMessage({ type: 'bind', hostKey: hostKey.blob, ...binding, forwarding: true }));
    for await (const frame of framesOf(target)) {
      const request = decodeAgentMessage(frame);
      const key = request.type === 'sign' ? PublicKey.fromBlob(request.key) : undefined;
      const reply = await ask(frame);
      if (key)
        await auditSignature(scope, account, key, decodeAgentMessage(reply).type === 'signature', activity.number);
      activity.count(reply.length, frame.length);
      await write(target, reply);
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_STREAM_PREMATURE_CLOSE') reason = messageOf(error);
  }
  abort();
  activity.send({ type: 'end', reason });
}
