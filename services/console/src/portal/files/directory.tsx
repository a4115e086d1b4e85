import { File, FileQuestion, FileSymlink, Folder } from 'lucide-react';
import { memo, type ReactNode } from 'react';
import { bytes, visible } from '../../ui/format.ts';
import { Empty, Notice } from '../../ui/states.tsx';
import { below, type Directory } from './listing.ts';

const ICONS = { file: File, directory: Folder, symlink: FileSymlink, other: FileQuestion };

interface EntriesProps {
  directory: Directory;
  open(path: string): void;
}

export const DirectoryEntries = memo(function DirectoryEntries({ directory, open }: EntriesProps): ReactNode {
  const { path, entries, isCut } = directory;
  if (entries.length === 0) return <Empty title="This directory is empty">Drop files here to upload them.</Empty>;
  return (
    <>
      {isCut && (
        <Notice tone="warning">
          Only {entries.length.toLocaleString('en')} entries are shown. Type a path to reach the others.
        </Notice>
      )}
      <ul aria-label="Directory">
        {entries.map(({ name, type, size }, index) => {
          const Icon = ICONS[type];
          return (
            <li key={index}>
              <button type="button" title={visible(name)} onClick={() => open(below(path, name))}>
                <Icon />
                <bdi>{visible(name)}</bdi>
              </button>
              {type === 'file' && size !== undefined && <small>{bytes(size)}</small>}
            </li>
          );
        })}
      </ul>
    </>
  );
});
