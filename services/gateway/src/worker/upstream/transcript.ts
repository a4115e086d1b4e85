import { printable } from '@sallyport/ssh';
import type { HopReport } from '../../link/protocol.ts';

/** What one login may show the user, and what its event keeps of that: the end, where the reason for a refusal is. */
const MAX_SHOWN_LENGTH = 16_384;
const MAX_KEPT_LENGTH = 4000;
const MAX_KEPT_QUESTIONS = 16;
/** Of the words that a refusal quotes, and of a question in the audit. */
const MAX_QUOTED_LENGTH = 300;
/** A shorter answer, such as "yes" or "1", is no secret, and would blank out ordinary words. */
const MIN_SECRET_LENGTH = 4;

const tail = (text: string, length: number): string => (text.length > length ? `…${text.slice(1 - length)}` : text);

/** Several lines as one, for an error. */
export const quoted = (text: string): string => `"${tail(text.trim().replace(/\s+/g, ' '), MAX_QUOTED_LENGTH)}"`;

/** What a target says and asks during one login, made safe for a terminal and for the audit. */
export class Transcript {
  readonly #show: (text: string) => void;
  readonly #secrets = new Set<string>();
  readonly #questions = new Set<string>();
  #said = '';
  #shown = 0;

  constructor(show: (text: string) => void) {
    this.#show = show;
  }

  get facts(): Pick<HopReport, 'said' | 'questions'> {
    const questions = this.#questions.size > 0 ? [...this.#questions] : undefined;
    return { said: this.#said.trim().toWellFormed() || undefined, questions };
  }

  /** A target may repeat what it was sent. From now on, that is blanked out. */
  conceal(answer: string): string {
    if (answer.length >= MIN_SECRET_LENGTH) this.#secrets.add(answer);
    return answer;
  }

  /** All are looked for in the text as it came. Otherwise a user's answer could break up the stored password. */
  #blank(text: string): string {
    if (this.#secrets.size === 0) return text;
    const from = Math.max(0, text.length - MAX_SHOWN_LENGTH);
    const isSecret = new Uint8Array(text.length + 1);
    for (const secret of this.#secrets) {
      let at = text.indexOf(secret, from - secret.length);
      for (; at >= 0; at = text.indexOf(secret, at + secret.length)) isSecret.fill(1, at, at + secret.length);
    }
    let blanked = '';
    for (let at = from; at < text.length; at++) blanked += isSecret[at] ? (isSecret[at + 1] ? '' : '***') : text[at];
    return blanked;
  }

  /** Keeps line ends and tabs. Other control characters become escapes. */
  safe(text: string): string {
    const pieces = tail(this.#blank(text), MAX_SHOWN_LENGTH).split(/(\r?\n|\t)/);
    return pieces.map((piece, index) => (index % 2 === 1 ? piece : printable(piece, MAX_SHOWN_LENGTH))).join('');
  }

  /** Keeps words that the user gets together with a question. */
  note(text: string): string {
    if (text.trim() === '') return '';
    const lines = this.safe(text).replace(/(?<!\n)$/, '\n');
    this.#said = tail(this.#said + lines.replaceAll('\r\n', '\n'), MAX_KEPT_LENGTH);
    return lines;
  }

  say(text: string): void {
    const lines = this.note(text);
    if (lines === '' || this.#shown >= MAX_SHOWN_LENGTH) return;
    this.#shown += lines.length;
    this.#show(lines);
  }

  question(text: string): string {
    const safe = this.safe(text);
    if (this.#questions.size < MAX_KEPT_QUESTIONS) this.#questions.add(quoted(safe).slice(1, -1).toWellFormed());
    return safe;
  }
}
