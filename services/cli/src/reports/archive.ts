import type { Verdict } from '@sallyport/admin';
import { counted } from '../terminal/units.ts';

export function otherStoreLines(stores: readonly string[]): string[] {
  if (stores.length === 0) return [];
  return [
    `Other stores have written to the archive: ${stores.join(', ')}. This store may have replaced one of them.`,
    '  If you know why, run "sallyport archive acknowledge".',
  ];
}

export function archiveLines({ archive }: Verdict): string[] {
  if (!archive) return [];
  const compared = `The log matches the archive's ${counted(archive.checkpoints, 'checkpoint')}.`;
  return [compared, ...otherStoreLines(archive.otherStores)];
}
