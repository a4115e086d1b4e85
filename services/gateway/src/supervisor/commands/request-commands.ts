// Asking for access, and deciding what others ask, with `ssh gw COMMAND`.
import { ACTIONS, type Action } from '@sallyport/policy';
import { printable } from '@sallyport/ssh';
import { Refusal } from '../../link/refusal.ts';
import type { RequestView } from '../approvals.ts';
import { durationIn, listIn } from './arguments.ts';
import type { Command, CommandCall } from './command.ts';
import { describeRequest } from './request-text.ts';

const isOfUse = ({ context }: CommandCall): boolean =>
  context.control.policy.hasApprovals || context.control.policy.document.agents !== undefined;

function show({ terminal }: CommandCall, request: RequestView, after = ''): void {
  terminal.show(request, describeRequest(request) + (after && `${printable(after)}\n`));
}

function actionsIn(call: CommandCall): Action[] | undefined {
  const actions = listIn(call, 'action');
  if (actions?.every((action): action is Action => ACTIONS.includes(action as Action)) ?? true)
    return actions as Action[];
  throw new Refusal(`--action takes ${ACTIONS.join(', ')}`);
}

async function request(call: CommandCall): Promise<void> {
  const { context, session, terminal, words, options } = call;
  const { requests } = context.approvals;
  // Lists and the menu write LOGIN@TARGET.
  const [, named, target] = /^(?:(.+)@)?(.*)$/s.exec(words[0]!)!;
  if (named && options.has('login')) throw new Refusal('the login is given twice');
  const [login = named, rule, reason] = ['login', 'rule', 'reason'].map((name) => options.get(name)?.[0]);
  if (reason === undefined) throw new Refusal('say why you need it, with --reason TEXT');
  const wish = {
    target: target!,
    login,
    rule,
    actions: actionsIn(call),
    durationMs: durationIn(call, 'for'),
    reason,
  };
  const { isNew, ...asked } = await requests.ask(session.caller, wish);
  const advice = asked.reason === reason ? '' : ` Its reason stands: for another, first run "end ${asked.id}".`;
  if (!isNew && !terminal.json) terminal.note(`You have asked for this already.${advice}\n`);
  const waits = options.has('wait') && asked.state === 'pending';
  if (waits) terminal.note(`Waiting for the request ${asked.id} to be approved.\n`);
  const made = waits ? await requests.granted(session.caller, asked.id, terminal.left) : asked;
  show(
    call,
    made,
    made.connect ? `${made.state === 'active' ? 'To use it' : 'Once it is approved'}: ${made.connect}` : '',
  );
}

async function list(call: CommandCall): Promise<void> {
  const { context, session, terminal, words } = call;
  if (words[0]) return show(call, await context.approvals.requests.getFor(session.caller, words[0]));
  const items = await context.approvals.requests.listFor(session.caller);
  // The newest is last, where the eye is.
  const blocks = items
    .toReversed()
    .map((one) => describeRequest(one) + (one.can.approve ? `  you may: approve ${one.id}, or deny ${one.id}\n` : ''));
  terminal.show({ items }, blocks.join('\n'));
  if (items.length === 0 && !terminal.json)
    terminal.note('You have no requests, and there are none for you to decide.\n');
}

/** For a command that takes the id of a request, and prints what it has become. */
function onRequest(
  act: (call: CommandCall, id: string) => Promise<RequestView>,
): Pick<Command, 'words' | 'isOfUse' | 'run'> {
  return { words: [1, 1], isOfUse, run: async (call) => show(call, await act(call, call.words[0]!)) };
}

export const REQUEST_COMMANDS: Record<string, Command> = {
  request: {
    usage: 'TARGET [--login NAME] [--for 1h] [--action A,B] [--rule NAME] [--wait] --reason TEXT',
    words: [1, 1],
    options: { login: 'word', for: 'word', action: 'repeated word', rule: 'text', wait: 'flag', reason: 'text' },
    about: 'Ask for access to a target, or for a tunnel to HOST:PORT',
    alsoFor: ['workload'],
    isOfUse,
    run: request,
  },
  requests: {
    usage: '[ID]',
    words: [0, 1],
    about: 'List your requests, and those that you may decide',
    alsoFor: ['workload'],
    isOfUse,
    run: list,
  },
  approve: {
    usage: 'ID [--for 30m]',
    options: { for: 'word' },
    about: 'Approve a request, if you like for a shorter time',
    ...onRequest((call, id) =>
      call.context.approvals.requests.approve(call.session.caller, id, durationIn(call, 'for')),
    ),
  },
  deny: {
    usage: 'ID [--reason TEXT]',
    options: { reason: 'text' },
    about: 'Deny a request',
    ...onRequest(({ context, session, options }, id) =>
      context.approvals.requests.deny(session.caller, id, options.get('reason')?.[0]),
    ),
  },
  end: {
    usage: 'ID [--in 10m]',
    options: { in: 'word' },
    about: 'Withdraw a request, or end a grant now or sooner',
    alsoFor: ['workload'],
    ...onRequest((call, id) => call.context.approvals.requests.endFor(call.session.caller, id, durationIn(call, 'in'))),
  },
};
