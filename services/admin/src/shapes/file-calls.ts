// What the portal's Files panel asks of the node, on the terminal's WebSocket.
//
// A frame is two bytes that give the length of a JSON head, that head, and then any file content. A request's head has
// `id`, `call` and the call's fields. Its reply has the same `id`, and `result` or `error`. Paths are text as in file
// events, with stand-ins for bytes that are not UTF-8.

export interface FileEntry {
  name: string;
  type: 'file' | 'directory' | 'symlink' | 'other';
  size?: number | undefined;
}

/** A listing comes in parts, so that it does not queue in front of the terminal's output. */
export interface ListingPart {
  path: string;
  entries: FileEntry[];
  /** `listMore` gives the next part. */
  hasMore: boolean;
  /** The directory has more entries than the whole listing. */
  isCut: boolean;
}

/** Each call with its fields and its result. A transfer's blocks follow each other, so none names its position. */
export interface FileCalls {
  list: [{ path: string }, ListingPart];
  listMore: [object, ListingPart];
  stat: [{ path: string }, { isDirectory: boolean; size: number }];
  download: [{ path: string }, { transfer: number; size: number }];
  /** The reply's content is shorter than `length` only at the end of the file. */
  read: [{ transfer: number; length: number }, object];
  /** `existing` asks for another call, with `replace`. Until `finish`, the content is in the file `part`. */
  upload: [{ path: string; replace: boolean }, { transfer: number; part: string } | { existing: string; size: number }];
  write: [{ transfer: number }, object];
  /** `size` is what the page has sent or received. */
  finish: [{ transfer: number; size: number }, { warning?: string | undefined }];
  /** Ends a transfer that has failed or is not wanted. It succeeds only if nothing of it is left on the target. */
  cancel: [{ transfer: number }, object];
}

export type FileRequest = {
  [Call in keyof FileCalls]: { id: number; call: Call } & FileCalls[Call][0];
}[keyof FileCalls];

/** With `isUnsure`, the target did not answer, and so may have done what was asked. */
export type FileReply = { id: number; result: object } | { id: number; error: string; isUnsure: boolean };

/** The page and the node each declare these, and the type keeps them equal. */
export interface FileFlowLimits {
  blockBytes: 65_536;
  bytesInFlight: 1_048_576;
}
