// `ssh login@gw`: shows a link, and waits until the key that was used has a new lease.
import { Refusal } from '../../link/refusal.ts';
import { SIGN_IN_NAME, groupsOf, hasTotpSecret } from '../access/standing.ts';
import type { KnownIdentity } from '../identity.ts';
import type { Context } from '../state/context.ts';
import type { KeyAtDoor, SignInLink } from '../types.ts';
import { waitUntil } from '../wait-until.ts';
import { sshCommand } from '../ssh-command.ts';
import type { Terminal } from './dialogue.ts';

const MAX_WRONG_CODES = 3;
/** Empty ones too, so that a stream of lines comes to an end. */
const MAX_LINES = 20;

/** Resolves when there is no more to read, or a code was right. The portal may still bring the lease. */
async function takeCodes({ signOn }: Context, terminal: Terminal, link: SignInLink, prompt: string): Promise<void> {
  let wrong = 0;
  for (let lines = 0; lines < MAX_LINES; lines++) {
    const code = (await terminal.readLine(prompt))?.trim();
    if (code === undefined) return;
    if (code === '') continue;
    const outcome = await signOn.enterCode(link, code);
    if (outcome === 'right') return;
    if (outcome === 'early') terminal.note('Open the link and confirm first. The browser then shows the code.\n');
    else if (++wrong < MAX_WRONG_CODES) terminal.note('That is not the code.\n');
    else break;
  }
  await signOn.dropLink(link);
  throw new Refusal('too many wrong codes, so the link is void. Start again');
}

function welcome({ control, signOn }: Context, terminal: Terminal, owner: KnownIdentity, endsAt: number): void {
  const { name } = owner;
  const groups = groupsOf(control, owner);
  const expiresAt = new Date(endsAt).toISOString();
  const needsTotp = control.policy.user(name, groups)?.mfa && !hasTotpSecret(control, owner);
  const ssh = sshCommand(name, signOn.address);
  const next = needsTotp
    ? `You need one-time codes too. Enrol now: ${ssh} totp`
    : `See what you may reach: ${ssh} targets`;
  terminal.show({ name, groups, expiresAt }, `\nSigned in as ${name}. This key logs in until ${expiresAt}.\n${next}\n`);
}

export async function signIn(context: Context, terminal: Terminal, door: KeyAtDoor): Promise<void> {
  const { control, signOn } = context;
  const { fingerprint } = door.key;
  const before = control.identities.lease(fingerprint);
  const link = await signOn.newLink(door);
  const over = new AbortController();
  try {
    const { url, expiresAt } = link;
    const what = before ? `renew the key ${fingerprint}` : `enrol the key ${fingerprint}`;
    terminal.show(
      { url, expiresAt, fingerprint, needsCode: !before },
      `Open this link to ${what}:\n\n  ${url}\n\nIf the browser refuses you, press Ctrl-C here.\n`,
    );
    const isRenewed = (lease = control.identities.lease(fingerprint)): boolean =>
      lease !== undefined && lease.leasedAt !== before?.leasedAt && lease.endsAt > 0;
    const left = AbortSignal.any([terminal.left, over.signal]);
    const renewed = waitUntil(control.identities, isRenewed, { deadline: Date.parse(expiresAt), left });
    const codes = takeCodes(context, terminal, link, before ? '' : 'Code from the browser: ');
    if (!(await Promise.race([renewed, codes.then(() => renewed)]))) {
      throw new Refusal(`the link has expired. Run ${sshCommand(SIGN_IN_NAME, signOn.address)} again`);
    }
    const { owner, endsAt } = control.identities.lease(fingerprint)!;
    welcome(context, terminal, owner, endsAt);
  } finally {
    over.abort();
    // A stranger's link lives only while their connection counts against the limits. Else it expires by itself.
    if (!before) await signOn.dropLink(link).catch(() => undefined);
  }
}
