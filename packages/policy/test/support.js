import { createHash, randomBytes } from 'node:crypto';
import { compilePolicy, PolicyError } from '@sallyport/policy';

/** A Wednesday. */
export const NOON = Date.parse('2030-01-02T12:00:00Z');

/** A well-formed Ed25519 public key that nobody holds. */
export function newKey() {
  const blob = Buffer.concat([Buffer.from('\0\0\0\x0bssh-ed25519\0\0\0\x20', 'latin1'), randomBytes(32)]);
  const fingerprint = `SHA256:${createHash('sha256').update(blob).digest('base64').replace(/=+$/, '')}`;
  return { blob, line: `ssh-ed25519 ${blob.toString('base64')}`, fingerprint };
}

export const HOST_KEY = newKey();

/** Compiles a policy with the users alice (ops) and bob, the targets web1 (prod) and db1, and these parts. */
export function policyOf(parts) {
  const hostKeys = [HOST_KEY.line];
  const base = {
    version: 1,
    users: { alice: { groups: ['ops'] }, bob: {} },
    targets: {
      web1: { address: '192.0.2.10', labels: { env: 'prod', role: 'web' }, hostKeys },
      db1: { address: 'db1.example:2200', labels: { env: 'test' }, hostKeys },
    },
  };
  return compilePolicy(JSON.stringify({ ...base, ...parts }, null, 2));
}

/** As `policyOf`, with rules that are for alice and named r0, r1… unless they say otherwise. */
export function withRules(...rules) {
  return policyOf({ rules: rules.map((rule, index) => ({ name: `r${index}`, who: ['alice'], ...rule })) });
}

export function ask(policy, request, now = NOON) {
  return policy.decide({ user: 'alice', source: '203.0.113.5', ...request }, now);
}

export function allows(policy, request, now = NOON) {
  return ask(policy, request, now).decision === 'allow';
}

/** The PolicyError that `action` throws. */
export function errorOf(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof PolicyError) return error;
    throw error;
  }
  throw new Error('Expected a PolicyError');
}

export function examplePolicy(userKey) {
  return `version: 1
users:
  alice: { groups: [ops], keys: ["${userKey.line}"] }       # authorized_keys lines, options included
targets:
  web1:
    address: 192.0.2.10:22
    labels: { env: prod }
    hostKeys: ["${HOST_KEY.line}"]
    credential: { keyFile: /etc/sallyport/web }               # default: a short-lived certificate
rules:
  - name: ops-prod
    who: [group:ops]                                          # user names and group:NAME
    targets: [env=prod]
    logins: [deploy]
    allow: [shell, exec, sftp, connect]
    destinations: ["127.0.0.1:5432"]
  # Without targets, forwards leave from the gateway.
  - name: ops-tunnels
    who: [group:ops]
    allow: [connect, listen]
    destinations: ["198.51.100.0/24:5432", "*.db.example:5000-6000"]
    binds: ["127.0.0.1:*"]
  - { name: no-root, who: ["*"], targets: ["*"], logins: [root], deny: [shell, exec, sftp] }
tests:                                                        # a policy whose tests fail is not accepted
  - { user: alice, action: shell, target: web1, login: root, expect: deny }
`;
}
