import { bytes, counted, struct, type Field } from '../wire/message.ts';

/** What is known of a file, or is to be changed. Owner and group travel as a pair, and so do the two times. */
export interface SftpAttributes {
  size?: number;
  uid?: number;
  gid?: number;
  /** Permission bits, and in a reply the file type bits too. */
  mode?: number;
  /** Seconds since 1970. */
  atime?: number;
  /** Seconds since 1970. */
  mtime?: number;
}

/** Attributes, with the kind of file read from the mode. */
export interface SftpStats extends SftpAttributes {
  type: 'file' | 'directory' | 'symlink' | 'other';
}

const SIZE = 0x1;
const OWNER = 0x2;
const MODE = 0x4;
const TIMES = 0x8;
const EXTENDED = 0x80000000;
const MAX_EXTENDED_ATTRIBUTES = 256;
const extendedAttributes = counted(struct({ name: bytes, value: bytes }), MAX_EXTENDED_ATTRIBUTES);

const TYPE_BITS = 0o170000;
const TYPES: Record<number, SftpStats['type']> = { 0o100000: 'file', 0o040000: 'directory', 0o120000: 'symlink' };

/** A uint64 as a number, which is exact up to 8 PiB. */
export const quantity: Field<number> = {
  read: (reader) => reader.uint32() * 2 ** 32 + reader.uint32(),
  write: (writer, value) => writer.uint32(Math.floor(value / 2 ** 32)).uint32(value % 2 ** 32),
};

/** draft-ietf-secsh-filexfer-02 §5. As in OpenSSH, extended attributes and unknown flags are dropped. */
export const attributes: Field<SftpAttributes> = {
  read(reader) {
    const flags = reader.uint32();
    const values: SftpAttributes = {};
    if (flags & SIZE) values.size = quantity.read(reader);
    if (flags & OWNER) [values.uid, values.gid] = [reader.uint32(), reader.uint32()];
    if (flags & MODE) values.mode = reader.uint32();
    if (flags & TIMES) [values.atime, values.mtime] = [reader.uint32(), reader.uint32()];
    if (flags & EXTENDED) extendedAttributes.read(reader);
    return values;
  },
  write(writer, { size, uid, gid, mode, atime, mtime }) {
    const hasOwner = uid !== undefined && gid !== undefined;
    const hasTimes = atime !== undefined && mtime !== undefined;
    writer.uint32(
      (size === undefined ? 0 : SIZE) |
        (hasOwner ? OWNER : 0) |
        (mode === undefined ? 0 : MODE) |
        (hasTimes ? TIMES : 0),
    );
    if (size !== undefined) quantity.write(writer, size);
    if (hasOwner) writer.uint32(uid).uint32(gid);
    if (mode !== undefined) writer.uint32(mode);
    if (hasTimes) writer.uint32(atime).uint32(mtime);
  },
};

export function statsOf(values: SftpAttributes): SftpStats {
  return { type: TYPES[(values.mode ?? 0) & TYPE_BITS] ?? 'other', ...values };
}
