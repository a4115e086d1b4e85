import { exportHeader, newRecordingKey, textKeyOf } from '@sallyport/audit';
import type { Encryption, RecordingProtection } from '../encryption-records.ts';
import { StoreError } from '../errors.ts';
import type { Journal } from '../journal/journal.ts';
import type { Recording } from '../recording-records.ts';
import { encryptPlainRecordings } from './conversion.ts';
import { offlineOnly, storedPage } from './decryption.ts';
import type { KeyKeeper } from './keys.ts';
import { plainRecordings } from './plain-recordings.ts';
import { rewrapKeys } from './rewrap.ts';
import type { SearchIndex } from './search-index.ts';

export function encryption(journal: Journal, keeper: KeyKeeper, index: SearchIndex): Encryption {
  /** It opens no key, so a recording whose key is damaged can still be shown and deleted. */
  async function protectionOf(id: string): Promise<RecordingProtection> {
    const hasChunks = (await journal.chunks.last(journal.read, [id])).size > 0;
    const select = journal.read.selectFrom('recordingKeys').selectAll().where('recording', '=', id);
    const row = await select.executeTakeFirst();
    const encrypted = row ? row.converting === null : !hasChunks;
    return {
      encrypted,
      playable: row?.chunkKey !== null,
      offlineKeys: encrypted && (Boolean(row?.offline) || keeper.settings.recipients.length > 0),
    };
  }

  async function headerOf(recording: Recording): Promise<string> {
    const { id } = recording;
    const entry = await keeper.get(journal.read, id);
    if (entry ? entry.converting : recording.chunks > 0) {
      const advice = 'Run "sallyport recordings encrypt" first.';
      throw new StoreError('CONFLICT', `The recording ${id} is not encrypted yet. ${advice}`);
    }
    if (entry?.offline) return exportHeader(recording, { offline: entry.offline, text: entry.text! });
    // It is from before there were offline keys, or it has no chunk and so no key.
    const key = entry ? entry.chunks : newRecordingKey();
    const offline = key && (await keeper.formsOf(key)).offline;
    if (offline) return exportHeader(recording, { offline, text: textKeyOf(key) });
    const advice = 'Set recordings.recipients to the public keys that may open exports.';
    throw new StoreError('CONFLICT', `The recording ${id} has no offline key. ${advice}`);
  }

  return {
    of: protectionOf,
    async status() {
      let plain = 0;
      for await (const _ of plainRecordings(journal)) plain++;
      return { plain, ...keeper.settings, search: index.isOn };
    },
    encryptAll: (actor) => encryptPlainRecordings({ journal, keeper, index }, actor),
    async requirePlayable(id) {
      if (!(await protectionOf(id)).playable) throw offlineOnly(id);
    },
    exportHeader: headerOf,
    chunks: (id, from, end) => storedPage(journal, id, from, end),
    rewrap: () => rewrapKeys(journal, keeper),
  };
}
