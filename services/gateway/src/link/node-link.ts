// A node link carries one byte stream to a target behind NAT or to a shared terminal, between the node that holds it and
// the node that the user is on. It is an SSH connection with one channel. The user's node asks, and the holder dials.
import type { MessagePort } from 'node:worker_threads';
import type { Place } from './sharing.ts';

export const NODE_LINK_CHANNEL = 'node-link@sallyport';

/** What the user's node sends to the holder. It travels on the bus, so fields may only be added. It holds no secret. */
export interface LinkRequest {
  readonly target: string;
  /** The link leads to this terminal on the target, and not to its registration. */
  readonly terminal?: Place | undefined;
  /** The SSH user name for this one link. */
  readonly name: string;
  /** Where the user's node listens: one name, or IP addresses. */
  readonly hosts: readonly string[];
  readonly port: number;
  /** The fingerprints of its host keys. */
  readonly hostKeys: readonly string[];
  readonly proxyProtocolFrom: readonly string[];
  readonly timeoutMs: number;
}

/** A request as the holder's supervisor passes it on. The certificate is for the worker's own key. */
export interface LinkOrder extends Omit<LinkRequest, 'target' | 'terminal' | 'hosts'> {
  readonly addresses: readonly string[];
  readonly certificate: string;
}

export interface LinkWorkerApi {
  /** On the holder. Resolves when the link is open, and `linkClosed` then follows once. */
  openLink(session: string, channel: number, order: LinkOrder): Promise<void>;
  /** On the user's node. This connection is a link, whose channel belongs to `port`. Sent before its login succeeds. */
  acceptLink(session: string, port: MessagePort): void;
  /** Whether the session's client answers in this time. */
  probe(session: string, timeoutMs: number): Promise<boolean>;
}
