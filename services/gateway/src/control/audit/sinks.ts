// Where audit events go besides the store.
import { X509Certificate, createPrivateKey } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { hostname } from 'node:os';
import type { Writable } from 'node:stream';
import type { SecureContext } from 'node:tls';
import { promisify } from 'node:util';
import { type AuditEvent, jsonLine, syslogLine } from '@sallyport/audit';
import { readBoundedFile } from '../../config/bounded-file.ts';
import type { Config, SyslogAddress } from '../../config/schema.ts';
import { causeOf, StartupError } from '../../errors.ts';

/** To connect, and for a server to take a batch. */
const SYSLOG_TIMEOUT_MS = 30_000;
const TCP_KEEPALIVE_MS = 10_000;
/** RFC 5426 §3.2, for IPv4. */
const MAX_DATAGRAM_BYTES = 65_507;
const MAX_PEM_BYTES = 4 * 1024 * 1024;

export interface Sink {
  /**
   * Resolves when the operating system has them. A sink whose receiver answers calls `acknowledge` for each event that is
   * done with, which then is not sent again.
   */
  write(events: readonly AuditEvent[], acknowledge: (seq: number) => Promise<void>): Promise<void>;
  /** For a sink that tries again by itself, and so stays open while it fails. */
  isFailing?(): boolean;
  close(): void;
}

/** `broken` may be called at any time after this. `signal` gives up on connecting and on writing. */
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

function udpSyslog({ host, port }: SyslogAddress, maxBytes: number): OpenSink {
  return async (broken) => {
    const { address, family } = await lookup(host);
    const socket = createSocket(family === 6 ? 'udp6' : 'udp4').on('error', broken);
    socket.connect(port, address);
    await once(socket, 'connect').catch((error: unknown) => {
      socket.close();
      throw error;
    });
    const send = promisify<Buffer, number>(socket.send.bind(socket));
    const origin = { hostname: hostname(), maxBytes: Math.min(maxBytes, MAX_DATAGRAM_BYTES) };
    return {
      async write(events) {
        for (const event of events) await send(Buffer.from(syslogLine(event, origin)));
      },
      close: () => socket.close(),
    };
  };
}

/** Each message follows its length, as in RFC 5425 §4.3 and RFC 6587 §3.4.1. */
function streamSyslog(
  { host, port }: SyslogAddress,
  maxBytes: number,
  secureContext: SecureContext | undefined,
): OpenSink {
  return async (broken, signal) => {
    const tls = secureContext && (await import('node:tls'));
    const socket: Socket =
      tls?.connect({ host, port, secureContext, servername: isIP(host) ? undefined : host }) ?? connect(port, host);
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
    const origin = { hostname: hostname(), maxBytes };
    const framed = (line: string): string => `${Buffer.byteLength(line)} ${line}`;
    return {
      write: (events) => inTime(writeTo(socket, events.map((event) => framed(syslogLine(event, origin))).join(''))),
      close: () => socket.destroy(),
    };
  };
}

async function readPem(key: string, file: string | undefined, what: string): Promise<Buffer | undefined> {
  if (file === undefined) return undefined;
  try {
    const pem = await readBoundedFile(file, MAX_PEM_BYTES);
    if (!pem.includes(`${what.toUpperCase()}-----`)) throw new Error(`it holds no PEM ${what}`);
    return pem;
  } catch (error) {
    throw new StartupError('config', `audit.${key}: cannot use ${file}: ${causeOf(error)}`, { cause: error });
  }
}

/** Undefined unless the address is `tls://`. */
async function tlsContext({
  syslog,
  syslogCa,
  syslogCert,
  syslogKey,
}: Config['audit']): Promise<SecureContext | undefined> {
  const ca = await readPem('syslogCa', syslogCa, 'certificate');
  const cert = await readPem('syslogCert', syslogCert, 'certificate');
  const key = await readPem('syslogKey', syslogKey, 'private key');
  const isTls = syslog?.protocol === 'tls';
  if (!cert !== !key) throw new StartupError('config', 'audit.syslogCert and audit.syslogKey: give both, or neither');
  if (cert && !isTls) throw new StartupError('config', 'audit.syslogCert: audit.syslog must be a tls:// address');
  if (!isTls) return undefined;
  const { createSecureContext } = await import('node:tls');
  try {
    if (cert && !new X509Certificate(cert).checkPrivateKey(createPrivateKey(key!)))
      throw new Error('they do not match');
    return createSecureContext({ ca, cert, key });
  } catch (error) {
    const cause = key?.includes('ENCRYPTED') ? 'the key has a passphrase' : causeOf(error);
    throw new StartupError('config', `audit.syslogCert and audit.syslogKey: cannot use them: ${cause}`, {
      cause: error,
    });
  }
}

/** By the name under which the store keeps how far each has come. */
export async function configuredSinks(settings: Config['audit']): Promise<Map<string, OpenSink>> {
  const { stdout, syslog, syslogMaxSize: maxBytes } = settings;
  const sinks = new Map<string, OpenSink>();
  const context = await tlsContext(settings);
  if (stdout) sinks.set('stdout', openStdout);
  if (syslog?.protocol === 'udp') sinks.set('syslog', udpSyslog(syslog, maxBytes));
  else if (syslog) sinks.set('syslog', streamSyslog(syslog, maxBytes, context));
  return sinks;
}
