export type { SftpAttributes, SftpStats } from './attributes.ts';
export { Sftp, type SftpEntry, type SftpOpenFlags, type SftpOptions, type SftpPath } from './client.ts';
/** SFTP version 3 packets in both directions, for programs that serve or relay the protocol. */
export * as sftpCodec from './codec.ts';
export { SftpError } from './error.ts';
export type { SftpStatus } from './packets.ts';
export type { SftpFile } from './remote-file.ts';
export type { SftpTransferOptions } from './transfer.ts';
