// The changes that operators make to who may get in.
import { GatewayError } from '../errors.ts';
import type { Gateway } from '../gateway.ts';
import type { Config } from '../config/schema.ts';
import { certify } from './certificates.ts';
import { authorityOf, rotateKey } from './key-rings.ts';
import { checkedLock } from './locks.ts';
import { type SharedControlPlane, targetPasswordName } from './plane.ts';
import { compileDraft } from './policy-compiler.ts';
import type { PolicyFile } from './policy-file.ts';
import type { PolicyRevisions } from './policy-revisions.ts';
import { enrolTotp } from './totp.ts';
import { Semaphore } from '../semaphore.ts';

const MAX_WAITING_ROTATIONS = 16;
const MAX_WAITING_DRAFTS = 16;

export type Administration = Pick<Gateway, 'policy' | 'locks' | 'certificates' | 'keys' | 'credentials'>;

export function administration(
  config: Config,
  plane: SharedControlPlane,
  revisions: PolicyRevisions,
  file: PolicyFile | undefined,
): Administration {
  const { store } = plane;
  const rotations = new Semaphore('key rotations', { atOnce: 1, maxWaiting: MAX_WAITING_ROTATIONS });
  const drafts = new Semaphore('drafts', { atOnce: 1, maxWaiting: MAX_WAITING_DRAFTS });
  return {
    policy: {
      get current() {
        return plane.replicas.policy.value;
      },
      get fileProblem() {
        return file?.problem(this.current);
      },
      check: (source) => drafts.take(() => compileDraft({ source })),
      async change(rewrite, actor, comment) {
        if (file) throw new GatewayError('conflict', `The file ${config.policyFile} owns the policy: edit that file`);
        return plane.apply('policy', revisions.change(rewrite, actor, comment));
      },
    },
    locks: {
      create: async (lock, actor) => plane.apply('locks', store.locks.create(checkedLock(lock, plane.policy), actor)),
      delete: (id, actor) => plane.apply('locks', store.locks.delete(id, actor)),
    },
    certificates: {
      async issue(order, actor) {
        if (!plane.policy.user(order.user)) throw new GatewayError('not-found', `There is no user ${order.user}`);
        const { certificate, record } = certify(order, plane.keys.loginCa);
        return { ...(await store.certificates.record(record, actor)), certificate: certificate.toString() };
      },
      revoke: (serial, actor, reason) => plane.apply('certificates', store.certificates.revoke(serial, actor, reason)),
    },
    keys: {
      authority: async () => authorityOf(plane.keys, await store.audit.publicKey()),
      async rotate(kind, step, actor) {
        if (kind === 'hostKeys' && config.ssh.hostKeys.length > 0) {
          throw new GatewayError('conflict', 'The host keys are the files in ssh.hostKeys: change that list');
        }
        await rotations.take(() => plane.apply('secrets', rotateKey(store, kind, step, actor)));
      },
    },
    credentials: {
      setPassword: (user, password, actor) => plane.passwords.set(user, password, actor),
      enrolTotp: (user, secret, actor) => enrolTotp(store.totp, user, secret, actor),
      async setTargetPassword(target, password, actor) {
        if (password === undefined) return store.secrets.delete(targetPasswordName(target), actor);
        await store.secrets.set(targetPasswordName(target), password, actor);
        return true;
      },
    },
  };
}
