// From the bytes of a configuration file to data, remembering where each key stood.
import { decodeText, printable } from '@sallyport/ssh';
import { causeOf, StartupError } from '../errors.ts';
import { readBoundedFile } from './bounded-file.ts';

const MAX_CONFIG_BYTES = 256 * 1024;
const MAX_ALIASES = 100;
/** What pasting brings in. The parser's own words for these name only an after-effect. */
const PASTED = [
  [/^```/m, 'remove this Markdown fence'],
  [/^ *\/\//m, 'a comment starts with #'],
  [/:\u00a0|^ *\u00a0/m, 'replace the no-break space with a plain one'],
] as const;

export interface ConfigFile {
  /** Every scalar is text as it was written. Keys without a value are left out. */
  readonly data: unknown;
  /** The file's name, and the line of a key or of the last one on the way to it. */
  locate(path: readonly PropertyKey[]): string;
}

export async function readConfigFile(file: string): Promise<ConfigFile> {
  const unreadable = (error: unknown): never => {
    throw new StartupError('config', printable(`Cannot read the configuration ${file}: ${causeOf(error)}`));
  };
  const [yaml, text] = await Promise.all([
    import('yaml'),
    readBoundedFile(file, MAX_CONFIG_BYTES).then(decodeText).catch(unreadable),
  ]);
  const lineCounter = new yaml.LineCounter();
  const document = yaml.parseDocument(text, { lineCounter, prettyErrors: false, stringKeys: true });
  const lineAt = (offset: number): string => `${file}, line ${lineCounter.linePos(offset).line}`;
  const [fault] = [...document.errors, ...document.warnings];
  if (fault) {
    const pasted = PASTED.find(([pattern]) => pattern.test(text));
    const [offset, cause] = pasted ? [text.search(pasted[0]), pasted[1]] : [fault.pos[0], fault.message];
    throw new StartupError('config', printable(`${lineAt(offset)}: ${cause}`));
  }

  function locate(path: readonly PropertyKey[]): string {
    let node: unknown = document.contents;
    let offset = document.contents?.range[0] ?? 0;
    for (const step of path) {
      const pair = yaml.isMap(node) ? node.items.find(({ key }) => String(key) === step) : undefined;
      const found = yaml.isSeq(node) ? node.get(step, true) : pair?.key;
      if (!yaml.isNode(found)) break;
      offset = found.range?.[0] ?? offset;
      node = pair?.value ?? found;
    }
    return lineAt(offset);
  }

  try {
    yaml.visit(document, {
      Scalar(_, node) {
        if (node.value !== null) node.value = node.source ?? node.value;
      },
    });
    const reviver = (_: unknown, value: unknown): unknown => value ?? undefined;
    return { data: document.toJS({ maxAliasCount: MAX_ALIASES, reviver }) ?? {}, locate };
  } catch (error) {
    return unreadable(error);
  }
}
