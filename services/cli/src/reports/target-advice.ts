// What an operator must do so that the gateway can log in to a target.
import type { Authority, Target, TargetTest } from '@sallyport/admin';
import { CommandError } from '../errors.ts';
import { shellWord } from '../terminal/escape.ts';

const CA_FILE = '/etc/ssh/sallyport_ca.pub';

export function credentialOf({ credential = 'certificate' }: Target): string {
  return typeof credential === 'string' ? credential : credential.keyFile;
}

export function trustSteps(target: Target, { trusted }: Authority): string[] {
  const { credential = 'certificate' } = target;
  const name = shellWord(target.name);
  const authorize = (lines: string[]): string[] => [
    '',
    '  mkdir -p -m 700 ~/.ssh',
    ...lines.map((line) => `  echo ${shellWord(line)} >> ~/.ssh/authorized_keys`),
    '',
  ];
  const check = `Then check it: sallyport target test ${name} --login ACCOUNT`;
  if (credential === 'agent') return ['Users log in to it with their own keys, and need "ssh -A".'];
  if (credential === 'password') return [`Store its password: sallyport target password ${name}`, check];
  if (typeof credential === 'object') return [`It must accept the key in ${credential.keyFile}.`, check];
  if (credential === 'clientKey') {
    return ['To let the gateway in, run this on the target as the account:', ...authorize(trusted.clientKey), check];
  }
  return [
    'To let the gateway in to one account, run this on the target as that account:',
    ...authorize(trusted.userCa.map((key) => `cert-authority ${key}`)),
    `Or, for every account: save what "sallyport keys show userCa" prints as ${CA_FILE},`,
    `add "TrustedUserCAKeys ${CA_FILE}" to sshd_config, and reload sshd.`,
    check,
  ];
}

export function testFailure(target: string, { reason, detail }: Extract<TargetTest, { ok: false }>): CommandError {
  const name = shellWord(target);
  const hints = {
    unreachable: 'Check its address, that sshd runs there, and that the gateway can reach it.',
    'host-key': `If the key changed for a good reason: "sallyport target set ${name} --rescan", or "target forget" for one trusted on first use.`,
    credential: `Check that the account exists. "sallyport target trust ${name}" says how to let the gateway in.`,
    protocol: 'Check that it is an SSH server. An old one may need "algorithms" in its policy entry.',
  };
  return new CommandError(`${target} failed the test (${reason}): ${detail}`, { hint: hints[reason] });
}
