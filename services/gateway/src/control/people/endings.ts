/** A sign-out on another node is noticed within this time. */
const CHECK_MS = 2000;

type Listener = (reason: string) => void;

/**
 * Tells when a browser's session ends. The store drops one in many ways, and on any node, so each that has a listener
 * is read again and again.
 */
export class Endings {
  readonly #standing: (secret: string) => Promise<number | string>;
  readonly #expired: string;
  readonly #followed = new Map<string, { listeners: Set<Listener>; timer: NodeJS.Timeout }>();

  /** `standing` gives when a session expires, or why it is over. `expired` is the reason once that time has come. */
  constructor(standing: (secret: string) => Promise<number | string>, expired: string) {
    this.#standing = standing;
    this.#expired = expired;
  }

  listen(secret: string, listener: Listener): () => void {
    if (!this.#followed.has(secret)) this.#follow(secret);
    const { listeners, timer } = this.#followed.get(secret)!;
    listeners.add(listener);
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0) return;
      clearInterval(timer);
      this.#followed.delete(secret);
    };
  }

  tell(secret: string, reason: string): void {
    const followed = this.#followed.get(secret);
    if (!followed) return;
    const listeners = [...followed.listeners];
    followed.listeners.clear();
    clearInterval(followed.timer);
    this.#followed.delete(secret);
    for (const listener of listeners) listener(reason);
  }

  /** While the store is away, a session goes on until it expires, as one over SSH does. */
  #follow(secret: string): void {
    let expiresAt = Infinity;
    let isReading = false;
    const check = async (): Promise<void> => {
      if (Date.now() >= expiresAt) return this.tell(secret, this.#expired);
      if (isReading) return;
      isReading = true;
      const standing = await this.#standing(secret).catch(() => expiresAt);
      isReading = false;
      if (typeof standing === 'string') this.tell(secret, standing);
      else expiresAt = standing;
    };
    this.#followed.set(secret, { listeners: new Set(), timer: setInterval(check, CHECK_MS).unref() });
    void check();
  }
}
