import { bytesToText } from '@sallyport/audit';
import { quoted, unquoted } from './scp-globs.ts';

export interface ScpProgram {
  protocol: 'scp';
  /** `upload` is `scp -t`, where the target receives. */
  direction: 'upload' | 'download';
  /** The operands, with a backslash before each character that quoting kept from the shell. */
  globs: string[];
  /** `-d`: the upload's path must be a directory. */
  intoDirectory: boolean;
  recursive: boolean;
}

/** A program that is known to speak a file transfer protocol and nothing else. */
export type TransferProgram = { protocol: 'sftp' } | ScpProgram;

const MAX_COMMAND_BYTES = 32 * 1024;

/**
 * One piece of a word that sh, bash, zsh, csh and fish all read as plain text, a pattern or a home directory. Anything
 * that could run, chain, redirect or substitute is left out, and so is whatever those shells quote differently.
 */
const PIECE = /([\w./:,@%+=~*?[\]{}\-\u0080-\u{10ffff}])|\\([ -~])|'([^'\\!\x00-\x1f]*)'|"([^"\\!$`\x00-\x1f]*)"/uy;

/** Bare, or in a directory that only root can write to. A program of the same name elsewhere may be anything. */
const SCP = /^(\/(usr\/(local\/)?)?bin\/)?scp$/;
const SFTP_SERVER = /^(internal-sftp|(\/usr\/(local\/)?(lib|lib64|libexec)\/((openssh|ssh|misc)\/)?)?sftp-server)$/;
const SFTP_SERVER_OPTIONS = /^( -[eR]| -[flu] ?\w+)*$/;
const SCP_FLAGS = /^-[tfrpdvq]+$/;

/** The words of a command as globs, or `undefined` if it has any other shell syntax. */
function plainWords(command: string): string[] | undefined {
  const words: string[] = [];
  let word: string | undefined;
  for (let offset = 0; offset <= command.length;) {
    if (offset === command.length || command[offset] === ' ') {
      if (word !== undefined) words.push(word);
      word = undefined;
      offset++;
      continue;
    }
    PIECE.lastIndex = offset;
    const piece = PIECE.exec(command);
    if (piece === null) return undefined;
    // A tilde that runs into quotes is no home directory.
    if (word === '~' && piece[1] === undefined) word = quoted(word);
    word = (word ?? '') + (piece[1] ?? quoted(piece[2] ?? piece[3] ?? piece[4]!));
    offset = PIECE.lastIndex;
  }
  return words;
}

function scpProgram(words: string[]): TransferProgram | undefined {
  const firstOther = words.findIndex((word) => !SCP_FLAGS.test(word));
  if (firstOther < 0) return undefined;
  const flags = words.slice(0, firstOther).join('');
  const optionsEnded = words[firstOther] === '--';
  const globs = words.slice(firstOther + Number(optionsEnded));
  const paths = globs.map(unquoted);
  const upload = flags.includes('t');
  if (upload === flags.includes('f') || paths.length === 0 || (upload && paths.length > 1)) return undefined;
  if (!optionsEnded && paths.some((path) => path.startsWith('-'))) return undefined;
  return {
    protocol: 'scp',
    direction: upload ? 'upload' : 'download',
    globs,
    intoDirectory: flags.includes('d'),
    recursive: flags.includes('r'),
  };
}

/** Tells whether a subsystem or command is a file transfer, judging by the whole of its text. */
export function transferProgram(
  kind: 'shell' | 'exec' | 'subsystem',
  command: Uint8Array | string = '',
): TransferProgram | undefined {
  if (kind === 'shell' || command.length > MAX_COMMAND_BYTES) return undefined;
  const text = typeof command === 'string' ? command : bytesToText(command);
  if (kind === 'subsystem') return text === 'sftp' ? { protocol: 'sftp' } : undefined;
  const [program = '', ...words] = plainWords(text) ?? [];
  if (SCP.test(program)) return scpProgram(words);
  if (!SFTP_SERVER.test(program)) return undefined;
  return SFTP_SERVER_OPTIONS.test(words.map((word) => ` ${word}`).join('')) ? { protocol: 'sftp' } : undefined;
}
