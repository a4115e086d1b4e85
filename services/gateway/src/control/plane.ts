import type { Policy } from '@sallyport/policy';
import type { PrivateKey } from '@sallyport/ssh';
import type { BusMessage, Lock } from '@sallyport/store';
import type { Logger } from 'pino';
import { causeOf } from '../errors.ts';
import type { PolicyInForce } from '../gateway.ts';
import type { StoreThread } from '../store-thread/index.ts';
import type { ControlPlane, LockSubject } from '../supervisor/types.ts';
import { KEY_SECRET_PREFIX, type KeyRings, loadKeyRings } from './key-rings.ts';
import { LockIndex } from './locks.ts';
import { Passwords } from './passwords.ts';
import type { PolicyRevisions } from './policy-revisions.ts';
import { Replica } from './replica.ts';
import { checkTotp } from './totp.ts';

export function targetPasswordName(target: string): string {
  return `target-password:${target.toLowerCase()}`;
}

/** Named for the topics on which the store tells of their changes. */
interface Shared {
  policy: PolicyInForce;
  locks: LockIndex;
  certificates: ReadonlySet<string>;
  secrets: KeyRings;
}
type Loaders = { readonly [Topic in keyof Shared]: () => Promise<Shared[Topic]> };
type Replicas = { readonly [Topic in keyof Shared]: Replica<Shared[Topic]> };

export interface PlaneParts {
  readonly store: StoreThread;
  readonly revisions: PolicyRevisions;
  readonly hostKeyFiles: readonly PrivateKey[];
  readonly log: Logger;
}

/** This node's copy of what all nodes share: the policy, locks, revocations and keys. */
export class SharedControlPlane implements ControlPlane {
  readonly store: StoreThread;
  readonly passwords: Passwords;
  readonly replicas: Replicas;
  readonly #all: readonly Replica<unknown>[];
  readonly #listeners: (() => void)[] = [];

  private constructor({ store, log }: PlaneParts, loaders: Loaders, first: Shared) {
    const replica = <Topic extends keyof Shared>(topic: Topic): Replica<Shared[Topic]> =>
      new Replica(first[topic], loaders[topic], {
        changed: () => {
          if (topic === 'policy')
            log.info({ revision: this.replicas.policy.value.revision }, 'A new policy is in force');
          for (const listener of this.#listeners) listener();
        },
        failed: (error) => log.error({ cause: causeOf(error) }, `Cannot load the ${topic}: new access is refused`),
      });
    this.store = store;
    this.passwords = new Passwords(store.passwords);
    this.replicas = {
      policy: replica('policy'),
      locks: replica('locks'),
      certificates: replica('certificates'),
      secrets: replica('secrets'),
    };
    this.#all = Object.values(this.replicas);
    store.on('message', (message) => this.#receive(message));
    store.on('health', ({ ok }) => ok && this.#catchUp());
  }

  static async open(parts: PlaneParts): Promise<SharedControlPlane> {
    const { store, revisions, hostKeyFiles } = parts;
    const loaders: Loaders = {
      policy: () => revisions.latest(),
      locks: async () => new LockIndex(await store.locks.active()),
      certificates: async () => new Set(await store.certificates.revoked()),
      secrets: () => loadKeyRings(store, hostKeyFiles),
    };
    const missed: BusMessage[] = [];
    const stopListening = store.on('message', (message) => missed.push(message));
    const [policy, locks, certificates, secrets] = await Promise.all([
      loaders.policy(),
      loaders.locks(),
      loaders.certificates(),
      loaders.secrets(),
    ]).finally(stopListening);
    const plane = new SharedControlPlane(parts, loaders, { policy, locks, certificates, secrets });
    for (const message of missed) plane.#receive(message);
    return plane;
  }

  #receive({ topic, body }: BusMessage): void {
    if (topic === 'resync') return this.#catchUp();
    if (topic === 'secrets' && !(body as { name: string }).name.startsWith(KEY_SECRET_PREFIX)) return;
    if (Object.hasOwn(this.replicas, topic)) void this.replicas[topic as keyof Shared].refresh();
  }

  #catchUp(): void {
    for (const replica of this.#all) replica.catchUp();
  }

  /** Makes a change in the store, and resolves when it is in force on this node. */
  async apply<Result>(topic: keyof Shared, change: Promise<Result>): Promise<Result> {
    const result = await change;
    await this.replicas[topic].refresh();
    return result;
  }

  get policy(): Policy {
    return this.replicas.policy.value.policy;
  }

  get keys(): KeyRings {
    return this.replicas.secrets.value;
  }

  get isCurrent(): boolean {
    return this.store.health.ok && this.#all.every((replica) => replica.isCurrent);
  }

  lockOn(subject: LockSubject, now: number): Lock | undefined {
    return this.replicas.locks.value.find(subject, now);
  }

  isCertificateRevoked(serial: bigint): boolean {
    return this.replicas.certificates.value.has(`${serial}`);
  }

  checkPassword(user: string, password: string): Promise<boolean> {
    return this.passwords.check(user, password);
  }

  async hasTotp(user: string): Promise<boolean> {
    return (await this.store.totp.get(user)) !== undefined;
  }

  checkTotp(user: string, code: string): Promise<boolean> {
    return checkTotp(this.store.totp, user, code, Date.now());
  }

  targetPassword(target: string): Promise<string | undefined> {
    return this.store.secrets.get(targetPasswordName(target));
  }

  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  close(): void {
    for (const replica of this.#all) replica.close();
  }
}
