// What a change of policy does to users, in words.
import type { Departure, PolicyChange, Reinstatement } from '@sallyport/admin';
import { counted, formatTime } from '../terminal/units.ts';

type ShutOut = PolicyChange['shutOut'];

/** Such as `password, 2 certificates (17, 40)`. Empty when there is nothing. */
export function describeHeld({ password, totp, certificates, tokens }: Departure['held']): string {
  const named = (names: string[], noun: string): string[] =>
    names.length > 0 ? [`${counted(names.length, noun)} (${names.join(', ')})`] : [];
  const secrets = [password ? 'password' : [], totp ? 'TOTP secret' : []].flat();
  return [...secrets, ...named(certificates, 'certificate'), ...named(tokens, 'token')].join(', ');
}

export function reinstatementLine({ user, restored }: Reinstatement): string {
  const held = describeHeld(restored);
  return held ? `${user} has back: ${held}.` : `${user} is reinstated, with no stored credential to bring back.`;
}

/** One line for each reason, with every user that it holds for. */
export function shutOutLines(shutOut: ShutOut, verb: string): string[] {
  return Array.from(
    Map.groupBy(shutOut, ({ reason }) => reason),
    ([reason, items]) => `${verb} ${items.map(({ user }) => user).join(', ')}: ${reason}`,
  );
}

/** A node of an earlier release answers without these lists. */
export function describeChange({
  departed = [],
  reinstated = [],
  dormant = [],
  shutOut = [],
}: Partial<PolicyChange>): Record<'lines' | 'warnings', string[]> {
  const ended = departed.flatMap(({ user, sessions, held, dormantUntil }) => {
    const stored = describeHeld(held);
    const kept = stored ? `Dormant until ${formatTime(dormantUntil)}: ${stored}.` : 'They had no stored credentials.';
    const who = reinstated.some((back) => back.user === user) ? `The ${user} who was added since` : user;
    return [`${who} has left. Ended ${counted(sessions.length, 'session')}. ${kept}`];
  });
  const gone = new Set(departed.map(({ user }) => user));
  const warnings = [
    ...shutOutLines(
      shutOut.filter(({ user }) => !gone.has(user)),
      'this shuts out',
    ),
    ...departed
      .filter(({ otherTokens }) => otherTokens.length > 0)
      .map(({ user, otherTokens }) => `these tokens still work, and ${user} may know them: ${otherTokens.join(', ')}`),
    ...dormant.map(({ user, state, held, leftAt, revision }) => {
      const stored = state === 'dormant' && describeHeld(held);
      const what = stored ? `These stay dormant: ${stored}` : 'Certificates that start before then are refused';
      return `an earlier ${user} left at ${formatTime(leftAt)}. ${what}. For the same person: sallyport user reinstate ${user} --revision ${revision}`;
    }),
  ];
  return { lines: [...ended, ...reinstated.map(reinstatementLine)], warnings };
}
