// Where audit events go besides the store.
import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { hostname } from 'node:os';
import type { Writable } from 'node:stream';
import { promisify } from 'node:util';
import { type AuditEvent, jsonLine, syslogLine } from '@sallyport/audit';
import { readBoundedFile } from '../config/bounded-file.ts';
import type { Config, SyslogAddress } from '../config/schema.ts';
import { causeOf, StartupError } from '../errors.ts';

/** To connect, and for a server to take a batch. */
const SYSLOG_TIMEOUT_MS = 30_000;
const TCP_KEEPALIVE_MS = 10_000;
/** What common syslog servers take. A longer message is cut, as RFC 5426 §3.1 allows. */
const MAX_DATAGRAM_BYTES = 8192;
const MAX_CA_BYTES = 4 * 1024 * 1024;

export interface Sink {
  /** Resolves when the operating system has them. */
  write(events: readonly AuditEvent[]): Promise<void>;
  close(): void;
}

/** `broken` may be called at any time after this. `signal` gives up on connecting. */
export type OpenSink = (broken: (error: unknown) => void, signal: AbortSignal) => Promise<Sink>;

function writeTo(stream: Writable, text: string): Promise<void> {
  return new Promise((resolve, reject) => stream.write(text, (error) => (error ? reject(error) : resolve())));
}

const openStdout: OpenSink = async (broken) => {
  const { stdout } = process;
  stdout.on('error', broken);
  return {
    write: (events) => writeTo(stdout, events.map(jsonLine).join('')),
    close: () => stdout.off('error', broken),
  };
};

function udpSyslog({ host, port }: SyslogAddress): OpenSink {
  return async (broken) => {
    const { address, family } = await lookup(host);
    const socket = createSocket(family === 6 ? 'udp6' : 'udp4').on('error', broken);
    socket.connect(port, address);
    await once(socket, 'connect').catch((error: unknown) => {
      socket.close();
      throw error;
    });
    const send = promisify<Buffer, number>(socket.send.bind(socket));
    const origin = { hostname: hostname() };
    return {
      async write(events) {
        for (const event of events) await send(Buffer.from(syslogLine(event, origin)).subarray(0, MAX_DATAGRAM_BYTES));
      },
      close: () => socket.close(),
    };
  };
}

/** Each message follows its length, as in RFC 5425 §4.3 and RFC 6587 §3.4.1. */
function streamSyslog({ protocol, host, port }: SyslogAddress, ca: Buffer | undefined): OpenSink {
  return async (broken, signal) => {
    const tls = protocol === 'tls' ? await import('node:tls') : undefined;
    const socket: Socket =
      tls?.connect({ host, port, ca, servername: isIP(host) ? undefined : host }) ?? connect(port, host);
    socket.on('error', broken).on('close', () => broken(new Error('the server closed the connection')));
    socket.setKeepAlive(true, TCP_KEEPALIVE_MS).resume();
    async function inTime(work: Promise<unknown>): Promise<void> {
      const timer = setTimeout(() => socket.destroy(new Error('the server does not answer')), SYSLOG_TIMEOUT_MS);
      await work.finally(() => clearTimeout(timer));
    }
    await inTime(once(socket, tls ? 'secureConnect' : 'connect', { signal })).catch((error: unknown) => {
      socket.destroy();
      throw error;
    });
    const origin = { hostname: hostname() };
    const framed = (line: string): string => `${Buffer.byteLength(line)} ${line}`;
    return {
      write: (events) => inTime(writeTo(socket, events.map((event) => framed(syslogLine(event, origin))).join(''))),
      close: () => socket.destroy(),
    };
  };
}

async function readAuthorities(file: string): Promise<Buffer> {
  try {
    const pem = await readBoundedFile(file, MAX_CA_BYTES);
    if (!pem.includes('-----BEGIN CERTIFICATE-----')) throw new Error('it holds no PEM certificate');
    return pem;
  } catch (error) {
    throw new StartupError('config', `audit.syslogCa: cannot use ${file}: ${causeOf(error)}`, { cause: error });
  }
}

/** By the name under which the store keeps how far each has come. */
export async function configuredSinks({ stdout, syslog, syslogCa }: Config['audit']): Promise<Map<string, OpenSink>> {
  const sinks = new Map<string, OpenSink>();
  const ca = syslogCa === undefined ? undefined : await readAuthorities(syslogCa);
  if (stdout) sinks.set('stdout', openStdout);
  if (syslog) sinks.set('syslog', syslog.protocol === 'udp' ? udpSyslog(syslog) : streamSyslog(syslog, ca));
  return sinks;
}
