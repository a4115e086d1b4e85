// Tells a peer that is dead or frozen from one that is only idle, and does not answer probes.
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from '@sallyport/ssh';
import { isAcknowledged } from './tcp-state.ts';

/** Servers that answer every request, unless they are frozen. Network devices leave some unanswered. */
export const ANSWERS_ALL = /^SSH-[\d.]+-(?:OpenSSH|dropbear|Sallyport)/;
/** Clients that always read their socket. */
const ALWAYS_READS = /^SSH-[\d.]+-(?:OpenSSH|dropbear|Sallyport|PuTTY|paramiko|JSCH|Go\b)/;
/** Libraries that read it only while their program is inside a call. */
const READS_IN_CALLS = /Net::SSH|libssh|phpseclib/;
/** Without probes, TCP's own keepalive finds a dead peer after this long, as with OpenSSH. */
const TCP_KEEPALIVE_MS = 2 * 3_600_000;

type Keepalive = ConnectionOptions['keepalive'];
type Peer = { readonly version: string; readonly hasAnswered: boolean };

/** A peer that need not answer stays while its TCP lives. Inside another connection, that one is watched instead. */
function keepalive(interval: number, stream: Duplex, mustAnswer: (peer: Peer) => boolean): Keepalive {
  if (interval === 0) return void (stream instanceof Socket && stream.setKeepAlive(true, TCP_KEEPALIVE_MS));
  return {
    interval,
    excuse: (peer) => !mustAnswer(peer) && (!(stream instanceof Socket) || isAcknowledged(stream, interval / 2)),
  };
}

/** A client with a listener must answer: it cannot serve without reading, and its successor needs the port. */
export function clientKeepalive(
  interval: number,
  stream: Duplex,
  client: { readonly hasListener: boolean },
): Keepalive {
  return keepalive(
    interval,
    stream,
    ({ version, hasAnswered }) =>
      client.hasListener || ALWAYS_READS.test(version) || (hasAnswered && !READS_IN_CALLS.test(version)),
  );
}

const targetMustAnswer = ({ version, hasAnswered }: Peer): boolean => hasAnswered || ANSWERS_ALL.test(version);

export function targetKeepalive(interval: number, stream: Duplex): Keepalive {
  return keepalive(interval, stream, targetMustAnswer);
}
