import { normalizeAddress } from '@sallyport/policy';
import { within } from '../link/deadline.ts';
import { Semaphore } from '../semaphore.ts';
import type { Answer, LookupProcess } from './lookup-process.ts';

const LOOKUP_TIMEOUT_MS = 10_000;
export const LOOKUPS_PER_QUEUE = 8;
const MAX_WAITING_PER_QUEUE = 1024;
const MAX_PROCESSES = 4;
/** Names that users chose may take this many of the 256 lookups that run at once. The rest is for targets. */
const MAX_CHOSEN_LOOKUPS = 128;
/** A name with more addresses is tried at these only. */
const MAX_ADDRESSES = 32;

/** What getaddrinfo says when the name, or every address of the family that was asked for, does not exist. */
const ABSENT = new Set(['ENOTFOUND', 'EAI_ADDRFAMILY']);

export interface Requester {
  /** Names the queue in which the lookup waits. */
  readonly queue: string;
  /** Whether a user chose the name. Otherwise it is a target's. */
  readonly isChosen: boolean;
}

export class LookupError extends Error {
  /** The resolver answered that there is no such name. After any other failure, nothing is known. */
  readonly isAbsent: boolean;

  constructor(message: string, isAbsent = false) {
    super(message);
    this.isAbsent = isAbsent;
  }
}

/** Resolves names so that nobody's slow lookups delay those of another. */
export class Lookups {
  readonly #running = new Map<string, Promise<Answer>>();
  readonly #queues = new Map<string, { readonly semaphore: Semaphore; size: number }>();
  readonly #processes: LookupProcess[] = [];
  #chosen = 0;
  #isClosed = false;

  /**
   * Gives a name's addresses in their one spelling, IPv4 first. An address gives itself.
   * @throws LookupError
   */
  async resolve(host: string, requester: Requester): Promise<string[]> {
    const literal = normalizeAddress(host);
    if (literal) return [literal];
    const found = this.#running.get(host) ?? this.#queue(host, requester);
    const answer = await within(LOOKUP_TIMEOUT_MS, found, `looking up ${host} took too long`).catch(
      ({ message }: Error) => Promise.reject(new LookupError(message)),
    );
    if ('code' in answer) {
      throw new LookupError(`the name ${host} does not resolve (${answer.code})`, ABSENT.has(answer.code));
    }
    const addresses = new Set(answer.addresses.flatMap((address) => normalizeAddress(address) ?? []));
    if (addresses.size === 0) throw new LookupError(`the name ${host} has no usable address`);
    return [...addresses].slice(0, MAX_ADDRESSES);
  }

  /** A lookup keeps its slot until it really ends, however long ago its requester gave up. */
  async #queue(host: string, requester: Requester): Promise<Answer> {
    const key = requester.queue;
    const limits = { atOnce: LOOKUPS_PER_QUEUE, maxWaiting: MAX_WAITING_PER_QUEUE };
    const queue = this.#queues.get(key) ?? { semaphore: new Semaphore('name lookups', limits), size: 0 };
    const deadline = performance.now() + LOOKUP_TIMEOUT_MS;
    this.#queues.set(key, queue);
    queue.size++;
    try {
      return await queue.semaphore.take(async () =>
        performance.now() > deadline ? { code: 'it waited too long' } : this.#run(host, requester),
      );
    } finally {
      if (--queue.size === 0) this.#queues.delete(key);
    }
  }

  async #run(host: string, requester: Requester): Promise<Answer> {
    const { LookupProcess } = await import('./lookup-process.ts');
    const shared = this.#running.get(host);
    if (shared) return shared;
    if (this.#isClosed) return { code: 'the gateway is stopping' };
    if (this.#processes.length < MAX_PROCESSES && this.#processes.every(({ isFull }) => isFull)) {
      this.#processes.push(new LookupProcess());
    }
    const free = this.#processes.find(({ isFull }) => !isFull);
    if (!free || (requester.isChosen && this.#chosen >= MAX_CHOSEN_LOOKUPS)) {
      return { code: 'too many lookups are under way' };
    }
    this.#chosen += Number(requester.isChosen);
    const answer = free.lookUp(host).finally(() => {
      this.#running.delete(host);
      this.#chosen -= Number(requester.isChosen);
    });
    this.#running.set(host, answer);
    return answer;
  }

  close(): void {
    this.#isClosed = true;
    for (const one of this.#processes) one.close();
  }
}
