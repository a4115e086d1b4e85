import { AlgorithmRegistry, type PrivateKey, SshError } from '@sallyport/ssh';
import { StartupError } from '../errors.ts';
import type { SessionSettings } from '../link/settings.ts';
import type { Config } from './schema.ts';
import { isSearchOn } from './search.ts';

export function sessionSettings({ ssh, workers, audit, recordings, limits }: Config): SessionSettings {
  const { loginTime, maxPenalty, connectTime, workerHeap, workerHang, ...counts } = limits;
  return {
    listen: ssh.listen,
    workers,
    algorithms: ssh.algorithms,
    banner: ssh.banner,
    software: ssh.software,
    proxyProtocolFrom: ssh.proxyProtocolFrom,
    keepaliveMs: { client: ssh.clientKeepalive ?? ssh.keepalive, target: ssh.targetKeepalive ?? ssh.keepalive },
    rekey: { bytes: ssh.rekey.bytes, intervalMs: ssh.rekey.interval },
    certificateMs: ssh.certificateLifetime,
    recordingBytes: audit.recordingLimit,
    search: isSearchOn(recordings),
    redactPatterns: recordings.redact,
    limits: {
      ...counts,
      loginMs: loginTime,
      maxPenaltyMs: maxPenalty,
      connectMs: connectTime,
      workerHeapMb: Math.floor(workerHeap / 2 ** 20),
      workerHangMs: workerHang,
    },
  };
}

/** Settings that leave a client nothing to agree on stop the start, rather than fail every connection. */
export function checkAlgorithms({ ssh }: Config, hostKeys: readonly PrivateKey[]): void {
  const { minSafety, weight, provider, ...lists } = ssh.algorithms;
  try {
    const offer = new AlgorithmRegistry({ minSafety, weight, provider }).addDefaults().offer(lists);
    const types = hostKeys.map(({ publicKey }) => publicKey.type);
    if ([...offer.signature.values()].some(({ keyType }) => types.includes(keyType))) return;
    const advice = 'Allow one that does, or name another key in ssh.hostKeys.';
    const message = `ssh.algorithms: no signature algorithm fits the host keys (${types.join(', ')}). ${advice}`;
    throw new StartupError('config', message);
  } catch (error) {
    throw error instanceof SshError ? new StartupError('config', `ssh.algorithms: ${error.message}`) : error;
  }
}
