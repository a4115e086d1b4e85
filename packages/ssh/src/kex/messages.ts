import { boolean, bytes, counted, fixed, message, mpint, nameList, struct, text, uint32 } from '../wire/message.ts';

/** RFC 4253 §7.1. `Up` is client to server. */
export const KexInit = message(20, {
  cookie: fixed(16),
  kex: nameList,
  hostKey: nameList,
  cipherUp: nameList,
  cipherDown: nameList,
  macUp: nameList,
  macDown: nameList,
  compressionUp: nameList,
  compressionDown: nameList,
  languageUp: nameList,
  languageDown: nameList,
  guessFollows: boolean,
  reserved: uint32,
});
export type KexLists = ReturnType<typeof KexInit.decode>;

/** RFC 4253 §7.3. */
export const NewKeysMessage = message(21, {});

/** RFC 4253 §8 and RFC 5656 §4. An mpint share is a string too. */
export const ShareInit = message(30, { share: bytes });
export const ShareReply = message(31, { hostKey: bytes, share: bytes, signature: bytes });

/** RFC 4419 §3 and §5. */
export const GroupRequestOld = message(30, { preferred: uint32 });
export const GroupRequest = message(34, { min: uint32, preferred: uint32, max: uint32 });
export const Group = message(31, { prime: mpint, generator: mpint });
export const GroupShareInit = message(32, { share: bytes });
export const GroupShareReply = message(33, { hostKey: bytes, share: bytes, signature: bytes });

/** RFC 4432 §4. */
export const RsaKey = message(30, { hostKey: bytes, transientKey: bytes });
export const RsaSecret = message(31, { ciphertext: bytes });
export const RsaDone = message(32, { signature: bytes });

const MAX_EXTENSIONS = 256;

/** RFC 8308 §2.3. */
export const ExtInfo = message(7, { extensions: counted(struct({ name: text, value: bytes }), MAX_EXTENSIONS) });
