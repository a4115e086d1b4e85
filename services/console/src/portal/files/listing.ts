import type { FileEntry } from '@sallyport/admin';
import type { FileLink } from './link.ts';

const byName = new Intl.Collator(undefined, { numeric: true }).compare;

export interface Directory {
  readonly path: string;
  readonly entries: readonly FileEntry[];
  readonly isCut: boolean;
}

export const below = (directory: string, name: string): string => `${directory.replace(/\/$/, '')}/${name}`;

/** The node keeps one listing, so the last call must have ended. */
export async function readDirectory(link: FileLink, path: string): Promise<Directory> {
  let part = await link.call('list', { path });
  const { entries } = part;
  while (part.hasMore) entries.push(...(part = await link.call('listMore', {})).entries);
  const rank = ({ type }: FileEntry): number => (type === 'directory' ? 0 : 1);
  entries.sort((one, other) => rank(one) - rank(other) || byName(one.name, other.name));
  return { path: part.path, entries, isCut: part.isCut };
}
