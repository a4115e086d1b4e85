/** sshd's words when it turns a connection away. Since 9.8 it does not say which limit was reached. */
const LIMITS: readonly (readonly [words: string, cause: string])[] = [
  ['Exceeded MaxStartups', 'too many logins are under way there (MaxStartups)'],
  [
    'Not allowed at this time',
    'its sshd turns the gateway away, after failed logins from its address (PerSourcePenalties; ' +
      'exempt it with PerSourcePenaltyExemptList) or with too many logins under way (MaxStartups)',
  ],
];
/** Any more is read and dropped. */
const MAX_KEPT_LENGTH = 16_384;

/** What a target sends on one connection before the key exchange. */
export class Greeting {
  version: string | undefined;
  words = '';

  take(line: string): void {
    if (line.startsWith('SSH-')) this.version = line;
    else if (this.words.length < MAX_KEPT_LENGTH) this.words += `${line}\n`;
  }

  /** The limit of sshd that it has named in place of its version. */
  get limit(): string | undefined {
    return this.version === undefined ? LIMITS.find(([words]) => this.words.includes(words))?.[1] : undefined;
  }
}
