// The part of ssh_config(5) that describes hosts.
import { foldCase, globMatches } from '../values/glob.ts';

/** A line of an imported file. */
export interface Origin {
  readonly file: string;
  readonly line: number;
}

export interface Setting extends Origin {
  /** As written. */
  readonly keyword: string;
  readonly values: readonly string[];
}

export interface HostBlock extends Origin {
  /** In lower case. Empty for a `Match` block, which is never applied. */
  readonly patterns: readonly string[];
  readonly settings: Setting[];
}

/** A backslash escapes a quote, itself, and outside quotes a space. Any other stays, as in `CORP\jane`. */
function unquoted(word: string): string {
  return word.replace(
    /\\(["'\\ ])|"((?:\\.|[^"\\])*)"|'((?:\\.|[^'\\])*)'/g,
    (_all, escaped?: string, double?: string, single?: string) =>
      escaped ?? (double ?? single!).replace(/\\(["'\\])/g, '$1'),
  );
}

/** Splits at spaces outside quotes, up to a word that starts a comment. */
function words(text: string): string[] {
  const all = text.match(/(?:\\["'\\ ]|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[^\s"'])+/g) ?? [];
  const comment = all.findIndex((word) => word.startsWith('#'));
  return (comment < 0 ? all : all.slice(0, comment)).map(unquoted);
}

export function parseSshConfig(file: string, text: string): HostBlock[] {
  let block: HostBlock = { file, line: 1, patterns: ['*'], settings: [] };
  const blocks = [block];
  for (const [index, content] of text.split('\n').entries()) {
    const [, keyword, rest = ''] = /^([^\s=#][^\s=]*)\s*=?(.*)$/s.exec(content.trim()) ?? [];
    if (!keyword) continue;
    const origin = { file, line: index + 1 };
    const values = words(rest);
    const kind = foldCase(keyword);
    if (kind === 'host' || kind === 'match') {
      const patterns = kind === 'host' ? values.map(foldCase) : foldCase(values.join()) === 'all' ? ['*'] : [];
      blocks.push((block = { ...origin, patterns, settings: [] }));
    } else {
      block.settings.push({ ...origin, keyword, values });
    }
  }
  return blocks;
}

/** What `ssh` would use for a host, by lower-case keyword: the first value that it meets. */
export function settingsFor(blocks: readonly HostBlock[], host: string): Map<string, Setting> {
  const found = new Map<string, Setting>();
  for (const { patterns, settings } of blocks) {
    if (!patterns.some((pattern) => globMatches(pattern, host))) continue;
    if (patterns.some((pattern) => pattern.startsWith('!') && globMatches(pattern.slice(1), host))) continue;
    for (const setting of settings)
      if (!found.has(foldCase(setting.keyword))) found.set(foldCase(setting.keyword), setting);
  }
  return found;
}
