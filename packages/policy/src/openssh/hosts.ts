// From ssh_config and known_hosts to targets.
import type { KnownHost } from '@sallyport/ssh';
import { formatHostPort, parseHost, readHost, readPort, splitHostPort } from '../values/address.ts';
import { foldCase, isGlob } from '../values/glob.ts';
import { bareKeyLine } from '../values/key-lines.ts';
import { InvalidValue, quote } from '../problems.ts';
import { TARGET_NAME, type TargetEntry, targetSchema } from '../document/schema.ts';
import { isLogin } from '../rules/logins.ts';
import { targetKey } from '../rules/selectors.ts';
import { type HostBlock, type Origin, type Setting, settingsFor } from './ssh-config.ts';
import { MAX_VIA_HOPS } from '../directory/targets.ts';
import type { HostPort } from '../types.ts';

export type Note = (origin: Origin, message: string) => void;

export interface ImportedTarget {
  readonly origin: Origin;
  readonly entry: TargetEntry;
  /** The name under which known_hosts lists it. */
  readonly knownAs: HostPort;
  readonly login: string | undefined;
}

const ALGORITHM_KEYWORDS = [
  ['kex', 'kexalgorithms'],
  ['signature', 'hostkeyalgorithms'],
  ['cipher', 'ciphers'],
  ['mac', 'macs'],
] as const;

const CARRIED = new Set([
  ...'hostname port user proxyjump proxycommand identityfile hostkeyalias'.split(' '),
  ...ALGORITHM_KEYWORDS.map(([, keyword]) => keyword),
]);

function algorithmsOf(settings: ReadonlyMap<string, Setting>, note: Note): TargetEntry['algorithms'] {
  const algorithms: NonNullable<TargetEntry['algorithms']> = {};
  for (const [kind, keyword] of ALGORITHM_KEYWORDS) {
    const setting = settings.get(keyword);
    if (!setting) continue;
    const [, sign = '', names = ''] = /^([+^-]?)(.*)$/s.exec(setting.values.join(',')) ?? [];
    const list = names.split(',').map((name) => sign + name);
    if (targetSchema.safeParse({ algorithms: { [kind]: list } }).success) algorithms[kind] = list;
    else note(setting, `${setting.keyword} is not a list of algorithm names`);
  }
  return Object.keys(algorithms).length > 0 ? algorithms : undefined;
}

function credentialOf(setting: Setting | undefined, note: Note): TargetEntry['credential'] {
  const [keyFile = 'none'] = setting?.values ?? [];
  if (!setting || keyFile === 'none') return undefined;
  if (keyFile.startsWith('/') && !/[%$]/.test(keyFile) && targetSchema.safeParse({ credential: { keyFile } }).success) {
    return { keyFile };
  }
  note(setting, `IdentityFile ${quote(keyFile)} is not a full path, so the gateway's certificate is used instead`);
  return undefined;
}

/** From OpenSSH 10 on, `User` may have tokens and variables, whose values only the client knows. */
function fixedLogin(user: string | undefined): string | undefined {
  return user !== undefined && isLogin(user) && !/%|\$\{/.test(user) ? user : undefined;
}

/** Turns the hosts of ssh_config into targets, each with the hops that it needs. */
class ConfigReader {
  readonly targets = new Map<string, ImportedTarget>();
  readonly #blocks: readonly HostBlock[];
  readonly #note: Note;

  constructor(blocks: readonly HostBlock[], note: Note) {
    this.#blocks = blocks;
    this.#note = note;
  }

  /** `hop` holds what a ProxyJump says of the host, which overrides its own block. */
  add(alias: string, origin: Origin, depth = 0, hop: { port?: string; jumps?: string[] } = {}): string {
    if (depth > MAX_VIA_HOPS) throw new InvalidValue(`its ProxyJump hops form a circle, or are over ${MAX_VIA_HOPS}`);
    if (!TARGET_NAME.test(alias) || isGlob(alias)) throw new InvalidValue(`${quote(alias)} cannot be a target's name`);
    const settings = settingsFor(this.#blocks, alias);
    const value = (keyword: string): string | undefined => settings.get(keyword)?.values[0];
    if ((value('proxycommand') ?? 'none') !== 'none') throw new InvalidValue('it is reached by a ProxyCommand');
    const { host } = readHost(value('hostname')?.replaceAll('%h', alias) ?? alias);
    const ownPort = readPort(value('port') ?? '22', 1);
    const port = hop.port === undefined ? ownPort : readPort(hop.port, 1);
    const jumps = hop.jumps?.length ? hop.jumps : (value('proxyjump')?.split(',') ?? []);
    const login = value('user');
    const keyAlias = value('hostkeyalias');
    const entry: TargetEntry = {
      address: formatHostPort(host, port),
      ...this.#via(alias, jumps, origin, depth),
      credential: credentialOf(settings.get('identityfile'), this.#note),
      algorithms: algorithmsOf(settings, this.#note),
    };
    const name = port === ownPort ? targetKey(alias) : `${targetKey(alias)}-${port}`;
    const earlier = this.targets.get(name)?.entry;
    if (earlier && (earlier.via !== entry.via || earlier.address !== entry.address)) {
      throw new InvalidValue(`${quote(name)} is reached in two different ways`);
    }
    const knownAs = keyAlias ? { host: foldCase(keyAlias), port: 22 } : { host, port };
    if (!earlier) this.targets.set(name, { origin, entry, knownAs, login: fixedLogin(login) });
    return name;
  }

  #via(alias: string, jumps: readonly string[], origin: Origin, depth: number): Pick<TargetEntry, 'via' | 'viaLogin'> {
    const last = jumps.at(-1)?.replace(/^ssh:\/\//, '');
    if (last === undefined || last === 'none') return {};
    const at = last.lastIndexOf('@');
    const [host, port] = splitHostPort(foldCase(last.slice(at + 1)));
    // `Host *` with a ProxyJump also catches the jump host itself.
    if (host === alias && jumps.length === 1) return {};
    const via = this.add(host, origin, depth + 1, { port, jumps: jumps.slice(0, -1) });
    const viaLogin = at < 0 ? this.targets.get(via)?.login : last.slice(0, at);
    if (viaLogin !== undefined && !fixedLogin(viaLogin)) throw new InvalidValue(`${quote(viaLogin)} is not a login`);
    return { via, viaLogin };
  }
}

export function targetsFromConfig(blocks: readonly HostBlock[], note: Note): Map<string, ImportedTarget> {
  const reader = new ConfigReader(blocks, note);
  for (const block of blocks) {
    if (block.patterns.length === 0) {
      note(block, 'a Match block depends on the client, and is left out with all that it sets');
      continue;
    }
    for (const setting of block.settings) {
      const keyword = foldCase(setting.keyword);
      if (keyword === 'include') note(setting, 'Include is not followed: import the files that it names as well');
      else if (!CARRIED.has(keyword)) note(setting, `${quote(setting.keyword)} has no counterpart in a policy`);
    }
    for (const alias of block.patterns.filter((pattern) => pattern !== '*' && !pattern.startsWith('!'))) {
      try {
        if (!isGlob(alias)) reader.add(alias, block);
        else note(block, `the pattern ${quote(alias)} applies to the hosts named here, but is no target itself`);
      } catch (error) {
        if (!(error instanceof InvalidValue)) throw error;
        note(block, `the host ${quote(alias)} is left out: ${error.message}`);
      }
    }
  }
  return reader.targets;
}

/** The hosts that a known_hosts line names outright. */
function namedHosts({ hosts }: KnownHost): HostPort[] {
  return hosts.flatMap((written) => {
    const [, name = written, port = '22'] = /^\[(.*)\]:(\d{1,5})$/.exec(written) ?? [];
    const host = parseHost(name)?.host;
    return host && Number(port) >= 1 && Number(port) <= 65_535 ? { host, port: Number(port) } : [];
  });
}

/** Gives each target its keys, and makes a target of each plainly named host that is not one yet. */
export function addKnownHosts(
  targets: Map<string, ImportedTarget>,
  lines: readonly (KnownHost & Origin)[],
  note: Note,
): void {
  const spelled = ({ host, port }: HostPort): string => formatHostPort(host, port);
  const byHost = Map.groupBy(targets.values(), ({ knownAs }) => spelled(knownAs));
  for (const line of lines) {
    const hosts = line.marker ? [] : namedHosts(line);
    const [first] = hosts;
    if (!first || hosts.some((host) => byHost.has(spelled(host)))) continue;
    const name = first.host.replaceAll(':', '_') + (first.port === 22 ? '' : `-${first.port}`);
    if (targets.has(name) || !TARGET_NAME.test(name)) continue;
    const target = { origin: line, entry: { address: spelled(first) }, knownAs: first, login: undefined };
    targets.set(name, target);
    byHost.set(spelled(first), [target]);
  }
  for (const line of lines) {
    const hosts = namedHosts(line);
    const matching =
      hosts.length > 0 && hosts.length === line.hosts.length
        ? hosts.flatMap((host) => byHost.get(spelled(host)) ?? [])
        : Array.from(targets.values()).filter(({ knownAs }) => line.matches(knownAs));
    const field = line.marker ? 'hostCas' : 'hostKeys';
    for (const { entry } of matching) entry[field] = Array.from(new Set(entry[field]).add(bareKeyLine(line.key)));
    if (matching.length > 0) continue;
    note(line, `this ${line.hosts.length === 0 ? 'hashed name' : 'line'} matches no imported host`);
  }
}
