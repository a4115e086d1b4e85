// What the tests of encryption share.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { decodeChunk, openExport } from '@sallyport/audit';
import { exportRecording, readRecording } from '@sallyport/store';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import { assembleStore } from '../src/assemble.ts';
import { connect } from '../src/database/connect.ts';
import { collect } from './engines.js';

export const IDENTITY = await generateIdentity();
export const recipients = [await identityToRecipient(IDENTITY)];

export const newSealingKey = () => randomBytes(32).toString('hex');

export async function rotate(store) {
  return store.sealing.rotate({ to: await store.sealing.prepare(), confirmed: [] }, 'ann');
}

async function linesIn(chunks) {
  const frames = (await collect(chunks)).flatMap(decodeChunk);
  return frames.map(({ data }) => data.toString().trimEnd());
}

/** The lines that `record` was given, as the gateway plays them. */
export const played = (store, id) => linesIn(readRecording(store, id));

/** The same, from an export that is opened with `IDENTITY`. */
export async function exported(store, id) {
  async function* lines() {
    for await (const line of exportRecording(store, await store.recordings.get(id))) yield line.trimEnd();
  }
  return linesIn((await openExport(lines(), IDENTITY)).chunks);
}

/** SQLite's file and log. Another process reads them, since closing them here would drop the store's locks. */
export function databaseBytes({ dataDir }) {
  return execFileSync('sh', ['-c', 'cat sallyport.db*'], { cwd: dataDir, maxBuffer: Infinity });
}

/** Opens a store with `change(database)` in place of some methods of its database. */
export async function openAltered(t, options, change) {
  const store = await assembleStore(options, undefined, async () => {
    const database = await connect(options);
    return { ...database, ...change(database) };
  });
  t.teardown(() => store.close());
  return store;
}

/** Opens a store for which someone forges rows while it reads them, and puts them back before it writes. */
export function openMisled(t, options, forge) {
  return openAltered(t, options, ({ read }) => ({
    read: read.withPlugin({
      transformQuery: ({ node }) => node,
      transformResult: async ({ result }) => ({ ...result, rows: result.rows.map(forge) }),
    }),
  }));
}

/** Runs `work` on a node that dies after its first commit that changes anything. Gives whether it got to its end. */
export async function untilFirstChange(t, options, work) {
  let isDead = false;
  const store = await openAltered(t, options, (database) => {
    const head = async () => (await database.read.selectFrom('chain').select('mac').executeTakeFirst()).mac;
    return {
      async write(transaction) {
        if (isDead) throw new Error('killed');
        const before = await head();
        const result = await database.write(transaction);
        isDead = (await head()) !== before;
        return result;
      },
    };
  });
  try {
    await work(store);
    return true;
  } catch (error) {
    if (!error.message.includes('killed')) throw error;
    return false;
  } finally {
    await store.close();
  }
}
