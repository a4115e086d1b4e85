// A moderated rule does more than allow. Its other two effects are given as rules too, so that decisions, lists and
// reviews need no second way to match them.
import type { Action } from '../document/schema.ts';
import { actionBits, type Rule } from './rules.ts';

const REFUSED: readonly Action[] = ['sftp', 'subsystem', 'connect', 'listen', 'agent', 'x11'];
const EVERY_LOGIN = { included: [{ kind: 'glob', text: '*' }], excluded: [] } as const;

/** Only the rule's accounts and times are kept: its other conditions are in the user's own hands. */
function bare(rule: Rule, actions: readonly Action[]): Rule {
  const { name, who, targets, logins, validFrom, validUntil, hours } = rule.entry;
  return {
    ...rule,
    entry: { name, who, targets, logins, validFrom, validUntil, hours },
    actions,
    onTarget: actionBits(...actions),
    narrowed: 0,
    logins: logins && rule.logins,
    destinations: undefined,
    binds: undefined,
    commands: undefined,
    subsystems: undefined,
    readOnly: false,
    sources: undefined,
    mfa: false,
    approval: undefined,
    isStandIn: true,
  };
}

/** As a deny rule of what cannot have a terminal. Without `logins` it covers all, though the rule allows only one. */
export function restrictionOf(rule: Rule): Rule {
  return { ...bare(rule, REFUSED), denies: true };
}

/** As a rule that lets its moderators watch. */
export function moderatorsRightOf(rule: Rule): Rule {
  const right = bare(rule, ['watch']);
  return { ...right, who: rule.moderated!.by, logins: right.logins ?? EVERY_LOGIN };
}
