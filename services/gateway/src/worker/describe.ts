import { type Connection, type KexReport, printable } from '@sallyport/ssh';
import type { Algorithms, LiveLeg } from '../link/reports.ts';

/** Peers nearly always use one algorithm both ways. Where they do not, both are named. */
export function describeAlgorithms(report: KexReport): Algorithms {
  const { kex, hostKeyAlgorithm, safety, clientToServer: up, serverToClient: down } = report;
  const both = (first = 'none', second = 'none'): string => (first === second ? first : `${first},${second}`);
  return {
    kex,
    hostKeyAlgorithm,
    cipher: both(up.cipher, down.cipher),
    mac: (up.mac ?? down.mac) && both(up.mac, down.mac),
    compression: both(up.compression, down.compression),
    safety,
  };
}

export function describeConnection({ kex, states }: Connection): LiveLeg {
  return { peerVersion: printable(kex!.peerVersion), ...describeAlgorithms(kex!), states };
}
