import { randomBytes } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import {
  type Credential,
  type Target,
  bareKeyLine,
  formatHostPort,
  rememberedName,
  targetAcceptsAddress,
} from '@sallyport/policy';
import {
  type PrivateKey,
  SshError,
  checkCertificate,
  decodeText,
  issueCertificate,
  parsePublicKey,
} from '@sallyport/ssh';
import type { Hop, HopCredential, HopReport, Startup, UpstreamFault } from '../../link/protocol.ts';
import { Refusal, messageOf } from '../../link/refusal.ts';
import type { Route } from '../../link/reports.ts';
import { storeAway } from '../access/authority.ts';
import { type Pacer, serverAt } from '../startups/pacer.ts';
import type { Context } from '../state/context.ts';
import type { Registrations } from './registrations.ts';
import type { SessionRecord, ReachedHost } from '../state/session-record.ts';
import { isUnwritten, outsideNetworks, whyModeratedElsewhere, whyNotPatternHost } from './reached-hosts.ts';
import { principalsOf } from './target-certificate.ts';
import { UPSTREAM_KEY_ID } from '../login/user-keys.ts';

/** How far a target's clock may be behind ours. */
const CLOCK_SKEW_MS = 2 * 60_000;
const CERTIFIED_TYPES = [
  'ssh-ed25519-cert-v01@openssh.com',
  'ssh-mldsa44-ed25519-cert',
  'ssh-mldsa44-ed25519-cert-v01@openssh.com',
  'ecdsa-sha2-nistp256-cert-v01@openssh.com',
  'ecdsa-sha2-nistp384-cert-v01@openssh.com',
  'ecdsa-sha2-nistp521-cert-v01@openssh.com',
  'ssh-rsa-cert-v01@openssh.com',
];

/** A hop cannot even be tried. The user reads the message; `detail` is for the audit and for operators. */
export class PlanError extends Refusal {
  readonly report: Extract<HopReport, { ok: false }>;
  readonly summary: string;

  constructor(target: string, login: string, reason: UpstreamFault, summary: string, detail: string = summary) {
    super(
      `${target} ${reason === 'unreachable' ? 'is unreachable' : 'has no usable credential'}: ${summary}`,
      'connect-failed',
    );
    this.summary = summary;
    this.report = { ok: false, target, login, reason, detail };
  }
}

const typeOf = (line: string): string => line.slice(0, line.indexOf(' '));

/** The server as its limits see the gateway: a hop's connections come from that hop. */
function serverOf({ name, via }: Target, way: Hop['way']): string {
  if ('addresses' in way) return serverAt(way.addresses, way.port);
  return 'through' in way ? `${via!.target} ${formatHostPort(way.through.host, way.through.port)}` : name;
}

/** Says how a worker reaches a target and logs in, and whether the host key that it meets is the right one. */
export class UpstreamPlans {
  readonly #context: Context;
  readonly #registrations: Registrations;
  readonly #pacer: Pacer;

  constructor(context: Context, registrations: Registrations, pacer: Pacer) {
    this.#pacer = pacer;
    this.#context = context;
    this.#registrations = registrations;
  }

  /** The hops in the order of dialling, which it adds to `hosts`. The caller has allowed the session into the last. */
  async plan(session: SessionRecord, name: string, login: string, hosts: ReachedHost[] = []): Promise<Hop[]> {
    const { policy, revision } = this.#context.control;
    const target = policy.target(name);
    if (!target) throw new PlanError(name, login, 'unreachable', 'the policy has no such target');
    const host: ReachedHost = { target, addresses: [] };
    hosts.push(host);
    const before = target.via ? await this.plan(session, target.via.target, target.via.login ?? login, hosts) : [];
    const way = await this.#way(session, target, login);
    if ('addresses' in way) host.addresses = way.addresses;
    // Nothing of the user's runs on a hop.
    const moderated = host === hosts[0] && (await whyModeratedElsewhere(this.#context, session, host, login));
    if (moderated) throw new PlanError(name, login, 'unreachable', moderated);
    const { credentials, unusable } = await this.#credentials(session, target, login);
    const learned = await this.#learnedKey(target);
    const hostKeyTypes = [
      ...(target.hostCas.length > 0 ? CERTIFIED_TYPES : []),
      ...[...target.hostKeys, ...(learned ? [learned] : [])].map(typeOf),
    ];
    const listed = target.hostKeys.map((line) => parsePublicKey(line).plain.fingerprint);
    const pinned = { revision, keys: listed.filter((fingerprint) => !policy.isRevoked(fingerprint)) };
    const { algorithms, prompts, keepaliveMs = this.#context.settings.keepaliveMs.target, maxStartups: limit } = target;
    const server = serverOf(target, way);
    const startup: Startup = { server, account: `${login}@${target.name}`, user: session.user, limit };
    const hasPassword = credentials.some(({ kind }) => kind === 'password' || kind === 'ask');
    const mayAsk = hasPassword || prompts !== undefined || this.#pacer.hasAsked(server);
    const how = { credentials, unusable, prompts, mayAsk, keepaliveMs, rekey: target.rekey, startup };
    return [...before, { target: target.name, login, way, hostKeyTypes, pinned, algorithms, ...how }];
  }

  /** One that cannot be had is left out, unless all are. */
  async #credentials(
    session: SessionRecord,
    target: Target,
    login: string,
  ): Promise<Pick<Hop, 'credentials' | 'unusable'>> {
    const credentials: HopCredential[] = [];
    const errors: PlanError[] = [];
    for (const credential of target.credentials) {
      try {
        credentials.push(await this.#credential(session, target, login, credential));
      } catch (error) {
        if (!(error instanceof PlanError)) throw error;
        errors.push(error);
      }
    }
    if (credentials.length === 0) throw errors[0];
    return { credentials, unusable: errors.map(({ summary }) => summary) };
  }

  async #learnedKey(target: Target): Promise<string | undefined> {
    return target.trustOnFirstUse
      ? this.#context.control.store.hostKeys.get(rememberedName(target)).catch(storeAway)
      : undefined;
  }

  async #way({ user }: SessionRecord, target: Target, login: string): Promise<Hop['way']> {
    const unreachable = (why: string): PlanError => new PlanError(target.name, login, 'unreachable', why);
    if (!target.address) {
      const absence =
        target.registeredBy === undefined
          ? 'name a host of this pattern'
          : await this.#registrations.whyAbsent(target.name);
      if (absence) throw unreachable(absence);
      return { registered: true };
    }
    const { names, control } = this.#context;
    const { host, port } = target.address;
    let addresses: string[] = [];
    if (!target.via) {
      const resolved = await (target.pattern ? names.resolve(host, user) : names.resolveTarget(host, user)).catch(
        (error) => Promise.reject(unreachable(messageOf(error))),
      );
      addresses = resolved.filter((address) => targetAcceptsAddress(target, address));
      if (addresses.length === 0) throw unreachable(outsideNetworks(target));
    }
    // The policy may change while names are resolved.
    for (let judged; isUnwritten(target) && judged !== control.policy;) {
      judged = control.policy;
      const obstacle = await whyNotPatternHost(this.#context, { target, addresses }, 'new');
      if (obstacle) throw unreachable(obstacle);
    }
    return target.via ? { through: target.address } : { addresses, port };
  }

  async #credential(
    session: SessionRecord,
    target: Target,
    login: string,
    credential: Credential,
  ): Promise<HopCredential> {
    const { control } = this.#context;
    const lacking = (why: string, detail?: string): PlanError =>
      new PlanError(target.name, login, 'credential', why, detail);
    switch (credential.kind) {
      case 'certificate':
        // Some versions of sshd would read the principal `x,root` as `root`.
        if (login.includes(',')) throw lacking('a certificate cannot name a login that has a comma');
        return this.certificate(session, login, control.keys.userCa);
      case 'clientKey':
        return { kind: 'clientKey', keys: control.keys.clientKeys.map((key) => key.export()) };
      case 'keyFile':
        try {
          return { kind: 'keyFile', keys: [decodeText(await readFile(credential.path))] };
        } catch (error) {
          throw lacking('the gateway cannot read its key file', messageOf(error));
        }
      case 'password': {
        const password = await control.targetPassword(target).catch(storeAway);
        if (password === undefined) throw lacking('no password is stored for it');
        return { kind: 'password', password };
      }
      case 'agent':
        if (!session.restrictions.agentForwarding)
          throw lacking('it needs your agent, and your key does not permit that');
        return { kind: 'agent', first: session.identity.key?.fingerprint };
      case 'ask':
      case 'none':
        return { kind: credential.kind };
    }
  }

  /** The gateway decides each channel itself, so the certificate permits all that a rule could. */
  certificate(session: SessionRecord, login: string, ca: PrivateKey): HopCredential {
    const { settings } = this.#context;
    const { agent } = session.identity;
    const serial = randomBytes(8).readBigUInt64BE() >> 1n;
    const certificate = issueCertificate({
      key: session.worker.publicKey!,
      ca,
      role: 'user',
      keyId: `${UPSTREAM_KEY_ID}${session.id} user ${session.user}${agent ? ` agent ${agent.agent}` : ''}`,
      principals: [login],
      serial,
      validAfter: new Date(Date.now() - CLOCK_SKEW_MS),
      validBefore: new Date(Date.now() + settings.certificateMs),
      extensions: {
        'permit-pty': true,
        'permit-port-forwarding': true,
        'permit-agent-forwarding': true,
        'permit-X11-forwarding': true,
        'permit-user-rc': session.restrictions.userRc,
      },
    });
    return { kind: 'certificate', certificate: certificate.toString(), serial: serial.toString() };
  }

  /** Rejects with what is wrong with the key. Gives the fingerprint of the authority, if the trust rests on one. */
  async checkHostKey(name: string, line: string): Promise<string | undefined> {
    const { policy, store } = this.#context.control;
    const target = policy.target(name);
    const key = parsePublicKey(line);
    const { plain, certificate } = key;
    const shown = `${plain.type} ${key.fingerprint}`;
    const isThisKey = (known: string): boolean => parsePublicKey(known).plain.equals(plain);
    if (!target) throw new Refusal('the policy no longer has this target');
    if (policy.isRevoked(plain.blob)) throw new Refusal(`it shows ${shown}, which is revoked`);
    if (target.hostKeys.some(isThisKey)) return undefined;
    const authorities = target.hostCas.map((authority) => parsePublicKey(authority));
    if (certificate && authorities.some((authority) => authority.equals(certificate.authority))) {
      try {
        checkCertificate(key, {
          role: 'host',
          principal: principalsOf(target, certificate.keyId),
          authorities,
        });
        return certificate.authority.fingerprint;
      } catch (error) {
        throw error instanceof SshError ? new Refusal(error.message) : error;
      }
    }
    if (target.trustOnFirstUse) {
      const first = await store.hostKeys.trust(rememberedName(target), bareKeyLine(plain)).catch(storeAway);
      if (isThisKey(first)) return undefined;
      throw new Refusal(`it shows ${shown}, and showed ${parsePublicKey(first).fingerprint} on first use`);
    }
    const trustsNone = target.hostKeys.length + authorities.length === 0;
    throw new Refusal(
      `it shows ${shown}, ${trustsNone ? 'and the policy trusts no key for it' : 'not a key that the policy trusts'}`,
    );
  }

  report(session: SessionRecord, report: HopReport, route?: Route): void {
    const { control, metrics, log } = this.#context;
    const { target, login, hostKey, said, questions, attempts } = report;
    const written = control.policy.target(target);
    const address = report.address ?? (written?.address && formatHostPort(written.address.host, written.address.port));
    const common = { ...session.stamp, target, login, address, hostKey };
    const conversation = { said, questions: questions && [...questions], attempts };
    if (report.ok) {
      const { credential, serial, server, durationMs, algorithms } = report;
      const details = { route, credential, serial, server, durationMs, via: written?.via?.target, ...algorithms };
      session.hostKeys.set(hostKey!, `the host key of ${target}`);
      if (report.hostAuthority) session.hostKeys.set(report.hostAuthority, `the host authority of ${target}`);
      metrics.upstreamSeconds.observe(durationMs / 1000);
      void control.store.appendClosing({ type: 'upstream.connect', ...common, ...details, ...conversation });
      return;
    }
    const { reason, detail } = report;
    metrics.upstreamFailures.inc({ reason });
    log.warn(
      { ...common, reason, detail: detail && this.#context.redactor.text(detail) },
      'Could not log in to a target',
    );
    void control.store.appendClosing({
      type: 'upstream.failure',
      ...common,
      reason,
      detail,
      kex: report.kex,
      ...conversation,
    });
  }
}
