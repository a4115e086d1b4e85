/** The shortest start of a line that ends as prompts do: `ann@web1:~$ `, `web1% `, `db=# `, `>>> `. */
const PROMPT =
  /^(?:.{0,200}?(?:\S[$#>]|[^\s\d]%|[a-z]\d+%|\s[$❯]|[~/\w] %)|(?:[^\s@]{1,64}@\S{1,200} |\S{0,200}[~/])\S{0,200} #|[$#%>❯]) /u;
/** As a network device has it: `sw1(config)#`. */
const TIGHT_PROMPT = /^[\w.@:/()-]{2,80}[#>]$/;
/** A shell asks for the rest of a command: `> ` in bash, `for> ` in zsh. */
export const CONTINUATION = /^(?:[a-z]+(?: [a-z]+)*)?> /;
/** A prompt as short as `$ ` also begins lines of output. */
export const MIN_DISTINCT_PROMPT_CHARS = 4;
const DIRECTORY = /(@[\w.-]+[: ])\S*(?= ?[$#%>] $)/;
const MAX_KNOWN = 16;

export function promptOf(text: string): string | undefined {
  return PROMPT.exec(text)?.[0] ?? TIGHT_PROMPT.exec(text)?.[0];
}

/** What stays the same from one prompt to the next. */
const shapeOf = (prompt: string): string => prompt.replace(DIRECTORY, '$1').replace(/\d+/g, '0');

function addTo(known: Set<string>, text: string): void {
  known.delete(text);
  known.add(text);
  if (known.size > MAX_KNOWN) known.delete(known.values().next().value!);
}

/** The prompts that one terminal has shown. A row that begins with one begins a line, however full the row above is. */
export class KnownPrompts {
  readonly #shapes = new Set<string>();
  readonly #continuedRows = new Set<string>();

  /** The cursor waits on this line. */
  learn(line: string): void {
    const prompt = promptOf(`${line} `);
    if (prompt && prompt.length >= MIN_DISTINCT_PROMPT_CHARS && !CONTINUATION.test(prompt)) {
      addTo(this.#shapes, shapeOf(prompt));
    }
  }

  /** `> ` is also part of many commands, so it counts as a prompt only below a row that is named here. */
  learnContinued(row: string): void {
    addTo(this.#continuedRows, row);
  }

  /** `below` is the text that follows a full row. */
  divide(row: () => string, below: string): boolean {
    if (this.#continuedRows.size > 0 && CONTINUATION.test(below) && this.#continuedRows.has(row())) return true;
    const prompt = this.#shapes.size > 0 ? promptOf(below) : undefined;
    return prompt !== undefined && this.#shapes.has(shapeOf(prompt));
  }
}
