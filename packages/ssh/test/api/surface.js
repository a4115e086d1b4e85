// The package's public surface as text: its exports, and every declaration that they lead to.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const DECLARATION = /^(?:export )?(?:declare )?(?:abstract )?(?:class|const|let|function|interface|type) ([\w$]+)/;
const LIST = /^(import|export) (?:type )?\{(.*)\}(?: from '(.*)')?;$/;
const STAR = /^export \*(?: as (\w+))? from '(.*)';$/;
const INLINE_IMPORT = /import\(["'](\.[^"']*)["']\)\.(\w+)/g;

const resolve = (file, specifier) => join(dirname(file), specifier.replace(/\.[jt]s$/, '.d.ts'));

/** The compiler starts each statement of a declaration file at the left margin. */
function readModule(file) {
  const module = { declarations: new Map(), links: new Map(), exports: [] };
  for (const statement of readFileSync(file, 'utf8')
    .trim()
    .split(/\n(?=[a-z])/)) {
    const [list, star, declared] = [LIST, STAR, DECLARATION].map((pattern) => pattern.exec(statement));
    if (list) {
      for (const [, original, name = original] of list[2].matchAll(/(?:type )?([\w$]+)(?: as ([\w$]+))?/g)) {
        if (list[3]?.startsWith('.')) module.links.set(name, [resolve(file, list[3]), original]);
        if (list[1] === 'export') module.exports.push(name);
      }
    } else if (star) {
      const target = resolve(file, star[2]);
      for (const original of readModule(target).exports) {
        const name = star[1] ? `${star[1]}.${original}` : original;
        module.links.set(name, [target, original]);
        module.exports.push(name);
      }
    } else if (declared) {
      const text = statement.replace(/^(export )?(declare )?/, '').replace(/^ +#private;\n/m, '');
      module.declarations.set(declared[1], [...(module.declarations.get(declared[1]) ?? []), text]);
      if (statement.startsWith('export')) module.exports.push(declared[1]);
    } else {
      throw new Error(`${file} has a statement that this reader does not know: ${statement}`);
    }
  }
  return module;
}

/** `index` is the entry among declaration files without comments. Where a declaration lives makes no difference. */
export function surfaceOf(index) {
  const modules = new Map();
  const seen = new Set();
  const found = [];
  function visit(file, name) {
    if (seen.has(`${file} ${name}`)) return;
    seen.add(`${file} ${name}`);
    if (!modules.has(file)) modules.set(file, readModule(file));
    const { declarations, links } = modules.get(file);
    if (links.has(name)) visit(...links.get(name));
    const text = declarations.get(name)?.join('\n');
    if (!text) return;
    found.push([name, text.replace(INLINE_IMPORT, '$2')]);
    for (const [, specifier, other] of text.matchAll(INLINE_IMPORT)) visit(resolve(file, specifier), other);
    // Not the names of members and parameters, which could match a declaration by chance.
    for (const [other] of text.matchAll(/\b[A-Z][\w$]*|(?<=typeof )[\w$]+/g)) visit(file, other);
  }
  const exports = [...new Set(readModule(index).exports)].sort();
  for (const name of exports) visit(index, name);
  const declarations = found.sort().map(([, text]) => text);
  return `${['// Exports', ...exports, '', '// Declarations', ...declarations].join('\n')}\n`;
}
