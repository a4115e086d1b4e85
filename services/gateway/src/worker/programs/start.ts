import { type Channel, payloads } from '@sallyport/ssh';
import type { Program, ProgramRoute } from '../../link/protocol.ts';
import { Refusal } from '../../link/refusal.ts';
import type { Activity } from '../activity/activity.ts';
import type { ChannelScope } from '../channel-scope.ts';
import type { ProgramRequest } from './machine.ts';
import type { Receivers } from './receivers.ts';
import { RunningProgram } from './running.ts';
import { lookUpScp } from './scp-lookup.ts';
import type { Settings } from './settings.ts';
import type { TargetChannel } from './target-channel.ts';

function requestFor(program: Program): [type: string, data?: Buffer] {
  if (program.kind === 'exec') return ['exec', payloads.exec.encode({ command: Buffer.from(program.command) })];
  return program.kind === 'shell' ? ['shell'] : ['subsystem', payloads.subsystem.encode(program)];
}

/** Without the terminal that it was taken to have, a program would not be recorded as it should. */
function stopIfRefused(activity: Activity, { lateRefusal, upstream }: TargetChannel): void {
  void lateRefusal?.then(() => {
    activity.send({ type: 'stop', reason: `${upstream.account.target} refused the terminal or the program` });
  });
}

export interface StartParts {
  readonly near: Channel;
  readonly target: TargetChannel;
  readonly settings: Settings;
}

/** A program that is allowed, and of which the target knows nothing yet. */
export interface GrantedProgram {
  readonly activity: Activity;
  readonly route: ProgramRoute;
  readonly program: Program;
}

export async function grantProgram(
  { scope, activities }: ChannelScope,
  { target, settings }: StartParts,
  { program: asked, commandGrant }: ProgramRequest,
): Promise<GrantedProgram> {
  const isSealed = commandGrant !== undefined;
  const terminal = !isSealed && settings.terminal !== undefined;
  const setup = { terminal, variables: isSealed ? [] : [...settings.variables], commandGrant };
  const route = await scope.ask('routeProgram', target.upstream.account, asked, setup);
  const program: Program = route.forced === undefined ? asked : { kind: 'exec', command: Buffer.from(route.forced) };
  return { activity: activities.open(route.channel, program.kind), route, program };
}

/** Has the target start it. `started` gets the receivers, for what has waited too. */
export async function startProgram(
  { scope }: ChannelScope,
  { near, target, settings }: StartParts,
  { program: asked, reply, commandGrant }: ProgramRequest,
  { activity, route, program }: GrantedProgram,
  started: (receivers: Receivers) => void,
): Promise<void> {
  const { upstream, far } = target;
  const { account } = upstream;
  const isSealed = commandGrant !== undefined;
  const terminal = isSealed ? undefined : settings.terminal;
  if (program !== asked && asked.kind !== 'shell' && !isSealed) {
    const value = Buffer.from(asked.kind === 'exec' ? asked.command : Buffer.from(asked.name));
    far.notify('env', payloads.env.encode({ name: Buffer.from('SSH_ORIGINAL_COMMAND'), value }));
  }
  target.early.hold(true);
  try {
    const survey = await activity.prepare(async (stopped) => {
      const found = await lookUpScp(scope.worker.clock, upstream, program, stopped);
      const request = requestFor(program);
      if (await target.ask(request, stopped)) return found;
      throw new Refusal(`${account.target} refused the ${request[0]} request`);
    });
    // A stop that came together with the target's yes has left it running, with no activity to record it under.
    if (activity.isFinished) far.abort();
    activity.throwIfFinished();
    reply(true);
    const parts = { activity, route, program, survey, terminal, target: account.target, near, far };
    const sealed = isSealed ? { atTerminal: settings.terminal !== undefined } : undefined;
    const running = new RunningProgram(scope, { ...parts, sealed, server: upstream.client.kex!.peerVersion });
    void activity.run(running);
    started(running.receivers);
    stopIfRefused(activity, target);
  } finally {
    target.early.hold(false);
  }
}
