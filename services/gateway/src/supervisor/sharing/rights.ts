// What a guest may do in a terminal. Lists and admission both ask here, each with its own way to decide.
import type { Decision, Grant } from '@sallyport/policy';
import { type GuestMode, OWN_KEYS } from '../../link/sharing.ts';
import type { Access } from '../state/session-record.ts';
import type { FoundTerminal } from '../terminals.ts';

type Facts = Pick<FoundTerminal, 'user' | 'target' | 'login' | 'moderated' | 'invited' | 'record'>;
type Denial = Extract<Decision, { decision: 'deny' }>;

/** What must stay allowed for as long as the guest stays, or what was denied. */
export type Right =
  | { readonly accesses: readonly Access[]; readonly invited: GuestMode | undefined; readonly denied?: undefined }
  | { readonly denied: Access; readonly why: Denial; readonly accesses?: undefined };

export interface Rights {
  readonly watch: Right;
  readonly join: Right;
  /** One for each rule under which they are a moderator. */
  readonly moderates: readonly Access[];
}

export const MODERATES_ITSELF: Denial = {
  decision: 'deny',
  rule: null,
  reason: `your own shell there needs a moderator, and ${OWN_KEYS}`,
};

/** Whether a guest with these accesses is a moderator under a rule that covers their own `shell`. */
export function moderatesItself(shell: Grant, accesses: readonly Access[]): boolean {
  return (shell.moderated ?? []).some(({ rule }) => accesses.some(({ moderates }) => moderates === rule));
}

export function rightsIn(terminal: Facts, guest: string, decide: (access: Access) => Decision): Rights {
  const { target, login, moderated, record } = terminal;
  const invitation = terminal.invited.find(({ user }) => user === guest)?.mode;
  const terminalRules = moderated.map(({ rule }) => rule);
  const moderates = (guest === terminal.user ? [] : terminalRules)
    .map((rule): Access => ({ action: 'watch', target, login, moderates: rule }))
    .filter((access) => decide(access).decision === 'allow');

  function rightTo(action: GuestMode): Right {
    const access: Access = { action, target, login, terminalRules };
    const why = decide(access);
    if (why.decision === 'allow') return { accesses: [access], invited: undefined };
    if (invitation !== 'join' && invitation !== action) return { denied: access, why };
    const asInvited = { ...access, invited: true };
    const whyNot = decide(asInvited);
    return whyNot.decision === 'allow' ? { accesses: [asInvited], invited: action } : { denied: access, why: whyNot };
  }

  function rightToType(): Right {
    const join = rightTo('join');
    if (join.denied) return join;
    const shell: Access = { action: 'shell', target, login, terminal: true, typesInto: record };
    const why = decide(shell);
    if (why.decision === 'deny') return { denied: shell, why };
    if (moderatesItself(why.grant, moderates)) return { denied: shell, why: MODERATES_ITSELF };
    return { ...join, accesses: [...join.accesses, shell] };
  }

  return { watch: rightTo('watch'), join: rightToType(), moderates };
}
