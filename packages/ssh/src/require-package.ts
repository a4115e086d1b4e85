import { createRequire } from 'node:module';

/** Loads an ES module of a dependency at once. It fails while an `import()` is loading a module that the two share. */
export function requirePackage<Module>(specifier: string): Module {
  return createRequire(import.meta.url)(specifier) as Module;
}
