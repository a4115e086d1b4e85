import type { Duplex } from 'node:stream';
import { Agent, AgentFrameSplitter, type IncomingChannel, PublicKey, type Signer } from '@sallyport/ssh';
import { decodeAgentMessage, encodeAgentMessage } from '@sallyport/ssh';
import type { Place } from '../../link/protocol.ts';
import { Refusal, messageOf } from '../../link/refusal.ts';
import { Activity } from '../activity/activity.ts';
import type { Leg } from '../leg.ts';
import type { Upstream } from '../upstream/upstream.ts';

export const AGENT_CHANNEL = 'auth-agent@openssh.com';

/** A signature is passed on only once its event is durable. */
async function audit(leg: Leg, place: Place, key: PublicKey, signed: boolean, channel?: number): Promise<void> {
  const { id, context } = leg.session;
  const { target, login } = place;
  const result = signed ? 'signed' : 'refused';
  if (await context.supervisor.call('agentSigned', id, { target, login }, key.toString(), result, channel)) return;
  throw new Refusal('the audit store is unavailable');
}

class AuditedAgent extends Agent {
  readonly #leg: Leg;
  readonly #place: Place;

  constructor(stream: Duplex, leg: Leg, place: Place) {
    super(stream);
    this.#leg = leg;
    this.#place = place;
  }

  override async signers(): Promise<Signer[]> {
    return (await super.signers()).map((signer) => ({
      publicKey: signer.publicKey,
      sign: async (data, algorithm) => {
        const signing = Promise.resolve(signer.sign(data, algorithm));
        const [{ status }] = await Promise.allSettled([signing]);
        await audit(this.#leg, this.#place, signer.publicKey, status === 'fulfilled');
        return signing;
      },
    }));
  }
}

/** The user's agent, on a channel of its own, for logging in to one target. */
export async function borrowAgent(leg: Leg, place: Place, signal: AbortSignal): Promise<Agent> {
  const channel = await leg.openChannel(AGENT_CHANNEL, undefined, signal);
  return new AuditedAgent(channel.stream(), leg, place);
}

async function* framesOf(stream: Duplex): AsyncGenerator<Buffer, undefined> {
  const splitter = new AgentFrameSplitter();
  for await (const chunk of stream) yield* splitter.push(chunk);
}

function write(stream: Duplex, frame: Buffer): Promise<void> {
  return new Promise((resolve, reject) => stream.write(frame, (error) => (error ? reject(error) : resolve())));
}

/** Carries a target's requests to the user's agent, one at a time, and audits each signature. */
export async function relayAgent({ leg, place, client }: Upstream, open: IncomingChannel): Promise<void> {
  const { id, context } = leg.session;
  const number = await context.supervisor.call('openBackChannel', id, 'agent', place);
  const activity = new Activity(leg, number, 'agent', leg.route);
  const near = await activity.prepare((signal) => leg.openChannel(AGENT_CHANNEL, undefined, signal));
  const agent: Duplex = near.stream({ onClose: () => target.destroy() }).on('error', () => undefined);
  const target: Duplex = open
    .accept()
    .stream({ onClose: () => agent.destroy() })
    .on('error', () => undefined);
  const replies = framesOf(agent);
  let reason: string | undefined;
  activity.channel = near;
  activity.onStop((why) => {
    reason = why;
    agent.destroy();
    target.destroy();
  });

  async function ask(frame: Buffer): Promise<Buffer> {
    await write(agent, frame);
    const { value } = await replies.next();
    if (!value) throw new Refusal('closed by the user');
    return value;
  }

  try {
    // Without this, the agent could not see the hop from the gateway to the target.
    const { hostKey, ...binding } = client!.binding!;
    await ask(encodeAgentMessage({ type: 'bind', hostKey: hostKey.blob, ...binding, forwarding: true }));
    for await (const frame of framesOf(target)) {
      const request = decodeAgentMessage(frame);
      const key = request.type === 'sign' ? PublicKey.fromBlob(request.key) : undefined;
      const reply = await ask(frame);
      if (key) await audit(leg, place, key, decodeAgentMessage(reply).type === 'signature', number);
      activity.count(reply.length, frame.length);
      await write(target, reply);
    }
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_STREAM_PREMATURE_CLOSE') reason ??= messageOf(error);
  }
  agent.destroy();
  target.destroy();
  activity.finish({ reason: reason ?? 'closed by the other end' });
}
