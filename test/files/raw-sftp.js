import { sftpCodec } from '@sallyport/ssh';
import { ask, collector } from '../../services/gateway/test/evidence/sftp-session.js';
import { waitFor } from '../support/processes.js';

/** Sends a greeting and `packets` without waiting, in pieces of `size`, and gives their replies. Then it sends EOF. */
export async function pipeline(stream, packets, size = Infinity) {
  const replies = [];
  const framer = collector(sftpCodec.decodeReply, replies);
  stream.on('data', (data) => framer.push(data));
  const bytes = Buffer.concat([ask(3, 'init'), ...packets]);
  for (let start = 0; start < bytes.length; start += size) stream.write(bytes.subarray(start, start + size));
  await waitFor(() => replies.length > packets.length, 'the replies');
  stream.end();
  return replies.slice(1);
}
