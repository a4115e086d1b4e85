import { setImmediate as settle } from 'node:timers/promises';

/** A clock that moves only when told to. */
export class ManualClock {
  #now = 0;
  #timers = new Set();

  get pending() {
    return this.#timers.size;
  }

  setTimeout(callback, milliseconds) {
    const timer = { callback, at: this.#now + milliseconds };
    this.#timers.add(timer);
    return timer;
  }

  clearTimeout(timer) {
    this.#timers.delete(timer);
  }

  /** Fires the timers that fall due, in order, and lets connections in memory act on each. */
  async advance(milliseconds) {
    const end = this.#now + milliseconds;
    for (;;) {
      await settle();
      const [due] = [...this.#timers].filter(({ at }) => at <= end).sort((first, second) => first.at - second.at);
      this.#now = due?.at ?? end;
      if (!due) return;
      this.#timers.delete(due);
      due.callback();
    }
  }
}
