import { decodeText, type KnownHost, parseAuthorizedKeys, parseKnownHosts, printable, SshError } from '@sallyport/ssh';
import { compilePolicy } from '../compile.ts';
import { VERSION_LAST } from '../editing/edit.ts';
import { addKnownHosts, type ImportedTarget, type Note, targetsFromConfig } from './hosts.ts';
import { bareKeyLine, readAuthorizedKey } from '../values/key-lines.ts';
import { InvalidValue, PolicyError, quote } from '../problems.ts';
import { readKeyOptions } from '../directory/key-restrictions.ts';
import { USER_NAME, type UserEntry, userSchema } from '../document/schema.ts';
import { loginItem, OWN_NAME } from '../rules/logins.ts';
import { type Origin, parseSshConfig } from './ssh-config.ts';
import { toYaml } from '../editing/yaml-nodes.ts';

export interface ImportFile {
  /** What to call the file in notes. */
  readonly name: string;
  readonly content: string | Uint8Array;
}

export interface OpenSshFiles {
  readonly authorizedKeys?: readonly (ImportFile & { readonly user: string })[] | undefined;
  readonly sshConfig?: readonly ImportFile[] | undefined;
  readonly knownHosts?: readonly ImportFile[] | undefined;
}

export interface ImportNote {
  readonly file: string;
  readonly line: number;
  readonly message: string;
}

export interface ImportResult {
  /** A policy that compiles. It allows nothing: rules are proposed in a comment, for the operator to choose from. */
  readonly text: string;
  readonly notCarried: readonly ImportNote[];
}

function readFile<T>({ name, content }: ImportFile, parse: (content: string | Uint8Array) => T): T {
  try {
    return parse(content);
  } catch (error) {
    throw error instanceof SshError ? new PolicyError(`${name}: ${error.message}`) : error;
  }
}

function importUsers(files: OpenSshFiles['authorizedKeys'] = [], note: Note): Record<string, UserEntry> {
  const users = new Map<string, Map<string, string>>();
  for (const file of files) {
    const at = (line: number): Origin => ({ file: file.name, line });
    if (!USER_NAME.test(file.user)) {
      note(at(1), `the whole file is left out: ${quote(file.user)} cannot be a user's name`);
      continue;
    }
    const keys = users.get(file.user) ?? new Map<string, string>();
    users.set(file.user, keys);
    const { entries, problems } = readFile(file, parseAuthorizedKeys);
    for (const { line, error } of problems) note(at(line), `the key is left out: ${error.message}`);
    for (const { line, text, key } of entries) {
      try {
        const { isAuthority } = readKeyOptions(readAuthorizedKey(text).options);
        const identity = isAuthority ? text : key.fingerprint;
        if (keys.has(identity)) throw new InvalidValue('an earlier line has the same key');
        if (!userSchema.safeParse({ keys: [text] }).success) throw new InvalidValue('the line is too long');
        keys.set(identity, text);
      } catch (error) {
        if (!(error instanceof InvalidValue)) throw error;
        note(at(line), `the key is left out: ${error.message}`);
      }
    }
  }
  return Object.fromEntries(Array.from(users, ([name, keys]) => [name, { keys: Array.from(keys.values()) }]));
}

function readKnownHosts(files: readonly ImportFile[] = [], note: Note): (KnownHost & Origin)[] {
  return files.flatMap((file) => {
    const { entries, problems } = readFile(file, parseKnownHosts);
    for (const { line, error } of problems) note({ file: file.name, line }, error.message);
    const lines = entries.map((entry) => ({ ...entry, file: file.name }));
    for (const line of lines) if (line.key.certificate) note(line, 'this is a certificate, where a plain key belongs');
    return lines.filter(({ key }) => !key.certificate);
  });
}

function proposedRules(targets: ReadonlyMap<string, ImportedTarget>): string {
  const byLogin = Map.groupBy(targets.keys(), (name) => targets.get(name)?.login);
  const rules = Array.from(byLogin, ([login, names]) => ({
    name: login === undefined ? 'as-themselves' : `as-${login}`,
    who: ['*'],
    targets: names,
    logins: [login === undefined ? OWN_NAME : loginItem(login)],
    allow: ['shell', 'exec', 'sftp'],
  }));
  const heading = '# These files do not say who may reach what, so nothing is allowed yet.\n';
  if (rules.length === 0) return heading;
  return `${heading}# To start from the logins in ssh_config:\n${toYaml({ rules }).replace(/^(?=.)/gm, '# ')}`;
}

/**
 * Turns OpenSSH's files into a policy. A key with an option that the gateway cannot enforce is left out whole.
 * @throws PolicyError if a file cannot be read at all.
 */
export function importOpenSsh(files: OpenSshFiles): ImportResult {
  const notes = new Map<string, ImportNote>();
  const note: Note = ({ file, line }, message) => {
    notes.set(`${file}:${line}:${message}`, { file, line, message: printable(message) });
  };
  const users = importUsers(files.authorizedKeys, note);
  const blocks = (files.sshConfig ?? []).flatMap((file) => parseSshConfig(file.name, readFile(file, decodeText)));
  const targets = targetsFromConfig(blocks, note);
  const { revoked = [], trusted = [] } = Object.groupBy(readKnownHosts(files.knownHosts, note), ({ marker }) =>
    marker === 'revoked' ? 'revoked' : 'trusted',
  );
  addKnownHosts(targets, trusted, note);
  for (const [name, { entry, origin }] of targets) {
    if (!entry.hostKeys && !entry.hostCas) note(origin, `no host key is known for ${name}: add one before it is used`);
  }

  const body = toYaml({
    users,
    revokedKeys: revoked.length > 0 ? Array.from(new Set(revoked.map(({ key }) => bareKeyLine(key)))) : undefined,
    targets: Object.fromEntries(Array.from(targets, ([name, { entry }]) => [name, entry])),
  });
  const { text } = compilePolicy(`${body}\n${proposedRules(targets)}\n${VERSION_LAST}`);
  const notCarried = Array.from(notes.values()).sort((a, b) => a.file.localeCompare(b.file) || a.line - b.line);
  return { text, notCarried };
}
