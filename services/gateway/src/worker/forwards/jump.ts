import { type AuthProgress, type IncomingChannel, type Verdict, releasePacket } from '@sallyport/ssh';
import { Refusal } from '../../link/refusal.ts';
import type { Activity } from '../activity/activity.ts';
import type { Leg } from '../leg.ts';

/** Jumps inside jumps, as in `ssh -J gw,first,second third`. Each adds a layer of encryption for us to undo. */
const MAX_DEPTH = 4;

function depthOf({ jump }: Leg): number {
  return jump ? 1 + depthOf(jump.leg) : 0;
}

/** Answers the SSH connection inside a forward to a target, in that target's name. Resolves when it has ended. */
export async function inspectJump(
  activity: Activity,
  open: IncomingChannel,
  { target, hostCertificate }: { readonly target: string; readonly hostCertificate: string },
): Promise<void> {
  const { id, context } = activity.leg.session;
  if (depthOf(activity.leg) >= MAX_DEPTH) {
    const reason = `jumps may be nested ${MAX_DEPTH} deep`;
    activity.finish({ reason });
    throw new Refusal(reason);
  }
  const hostKeys = [context.hostKeys[0]!.withCertificate(hostCertificate), ...context.hostKeys];
  let login: string | undefined;
  let reason: string | undefined;

  /** The outer login has said who this is. All that is left to decide is the account, whatever the method. */
  async function admit({ user }: AuthProgress): Promise<Verdict> {
    try {
      login = await context.supervisor.call('chooseLogin', id, target, user);
      return 'accept';
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      inner.close((reason = error.message));
      return 'reject';
    }
  }

  const channel = open.accept();
  const stream = channel.stream();
  const inner: Leg = activity.leg.nest(stream, {
    jump: activity,
    hostKeys,
    auth: {
      none: admit,
      publickey: (_proof, progress) => admit(progress),
      password: (_attempt, progress) => admit(progress),
      keyboardInteractive: (_ask, progress) => admit(progress),
    },
    loggedIn: () => ({ target, login }),
  });
  stream.on('data', releasePacket);
  activity.channel = channel;
  activity.onStop((why) => inner.close((reason = why)));
  const error = await inner.connection.closed;
  activity.finish({ reason: reason ?? (error?.name === 'ProtocolError' ? error.message : 'closed by the user') });
}
