import { type AuthProgress, type IncomingChannel, type Verdict, releasePacket } from '@sallyport/ssh';
import { Refusal } from '../../link/refusal.ts';
import type { Activity } from '../activity/activity.ts';
import type { ChannelScope, LoginMethod } from '../channel-scope.ts';

/** Jumps inside jumps, as in `ssh -J gw,first,second third`. Each adds a layer of encryption for us to undo. */
const MAX_DEPTH = 4;
const METHODS = ['publickey', 'keyboard-interactive', 'password'] as const;

/** The outer login has said who this is. All that is left to decide is the account, whatever the method. */
function asTarget(target: string, hostCertificate: string): LoginMethod {
  return (scope) => {
    async function admit({ user: login }: AuthProgress): Promise<Verdict> {
      try {
        await scope.ask('permit', 'login', { target, login });
        scope.send({ type: 'loggedIn', wanted: { target, login } });
        return 'accept';
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        scope.send({ type: 'close', reason: error.message });
        return 'reject';
      }
    }
    const { hostKeys } = scope.worker;
    const any = (_proof: unknown, progress: AuthProgress): Promise<Verdict> => admit(progress);
    return {
      hostKeys: [hostKeys[0]!.withCertificate(hostCertificate), ...hostKeys],
      auth: { methods: () => METHODS, none: admit, publickey: any, password: any, keyboardInteractive: any },
    };
  };
}

/** Answers the SSH connection inside a forward to a target, in that target's name. Resolves when it has ended. */
export function inspectJump(
  { depth, nest }: ChannelScope,
  activity: Activity,
  open: IncomingChannel,
  { target, hostCertificate }: { readonly target: string; readonly hostCertificate: string },
): Promise<void> {
  if (depth >= MAX_DEPTH) activity.send({ type: 'end', reason: `jumps may be nested ${MAX_DEPTH} deep` });
  activity.throwIfFinished();
  const channel = open.accept();
  const stream = channel.stream();
  const abort = nest(activity, stream, asTarget(target, hostCertificate));
  stream.on('data', releasePacket);
  return activity.run({ channel, abort });
}
