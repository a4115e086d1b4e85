/** Where a node has its sealing keys. Give at most one; default: `secret.key` in `dataDir`, which the first start makes. */
export interface SealingKeyOptions {
  /** 64 hex digits. During a rotation: the key in use, a comma, and the new key. */
  secretKey?: string | undefined;
  /** A file with a key on each line, the newest last. It is never made or changed. */
  secretKeyFile?: string | undefined;
}

/** The sealing keys that one node has, by their ids. */
export interface HeldKeys {
  /** The key that seals the store. */
  current: string;
  /** Null when the keys come from the environment. */
  file: string | null;
  /** Whether a rotation makes the new key and writes it to that file. */
  makesKeys: boolean;
  /** As the file or variable has them now. A `next` key is one that the store can be rotated to. */
  keys: { id: string; state: 'old' | 'current' | 'next' }[];
}

export interface SealingRotation {
  from: string;
  to: string;
  /** How many values were sealed again. */
  values: number;
  /** Where the old key was put, if the node keeps its own key file. */
  oldKeyFile: string | null;
  /** What the operator has yet to do or know. The new key is in force in any case. */
  warnings: string[];
}

/** A rotation is `prepare` on one node, `confirm` on each of the others, and `rotate` on the first. */
export interface SealingKeys {
  held(): Promise<HeldKeys>;
  /** Gives the id of the key to rotate to: a new one if this node makes keys, and else the last that it was given. */
  prepare(): Promise<string>;
  /** Whether this node would follow a rotation to that key. If so, its key file is flushed to the disk. */
  confirm(id: string): Promise<boolean>;
  /**
   * Seals every value again in one transaction, and on SQLite erases the old ones. Rejects with `CONFLICT` if another
   * node runs that is not among `confirmed`. Event: `sealingkey.rotate`.
   */
  rotate(order: { to: string; confirmed: readonly string[] }, actor: string): Promise<SealingRotation>;
}
