import { type Clock, Sftp, payloads } from '@sallyport/ssh';
import { type ScpSurvey, needsSurvey, surveyTarget, transferProgram } from '../../evidence/index.ts';
import type { Program } from '../../link/protocol.ts';
import { withDeadline } from '../deadline.ts';
import type { Upstream } from '../upstream/upstream.ts';

/** The longest that an scp command waits for the target's answers. */
const LOOKUP_MS = 3000;
/** Of those answers: the listing of some 30,000 files. */
const MAX_LOOKUP_BYTES = 4 * 1024 * 1024;
/** Servers known to refuse a second session in peace. Some network devices drop the connection instead. */
const TAKES_SECOND_SESSION = /OpenSSH|dropbear/;

async function withSftp<Value>(
  upstream: Upstream,
  signal: AbortSignal,
  use: (sftp: Sftp) => Promise<Value>,
): Promise<Value> {
  const channel = await upstream.open('session', undefined, signal);
  const stream = channel.stream().on('error', () => {});
  const close = (): void => void stream.destroy();
  signal.addEventListener('abort', close);
  try {
    stream.stderr.resume();
    const started = await channel.request('subsystem', payloads.subsystem.encode({ name: 'sftp' }), { signal });
    if (!started) throw new Error('the target has no SFTP');
    const sftp = await Sftp.open(stream, { signal });
    let bytes = 0;
    stream.on('data', (data: Buffer) => (bytes += data.length) > MAX_LOOKUP_BYTES && close());
    return await use(sftp);
  } finally {
    close();
  }
}

/**
 * Asks the target about the operands of an scp command, over an SFTP channel of the gateway's own. Gives nothing if there
 * is no need, or no answer; the file events then say what is inferred. Rejects only when `stopped` aborts.
 */
export async function lookUpScp(
  clock: Clock,
  upstream: Upstream,
  program: Program,
  stopped: AbortSignal,
): Promise<ScpSurvey | undefined> {
  const scp = program.kind === 'exec' ? transferProgram('exec', program.command) : undefined;
  if (scp?.protocol !== 'scp' || !needsSurvey(scp)) return undefined;
  if (!TAKES_SECOND_SESSION.test(upstream.client.kex!.peerVersion)) return undefined;
  const late = (): Error => new Error('the target did not answer in time');
  return withDeadline(clock, LOOKUP_MS, late, stopped, (signal) =>
    withSftp(upstream, signal, (sftp) => surveyTarget(scp, sftp)),
  ).catch(() => void stopped.throwIfAborted());
}
