import { createHash } from 'node:crypto';
import { builtInAlgorithms } from '../../src/algorithms/built-in.ts';

export const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');
export const nameOf = (record) => record.names[0].name;
export const labelOf = (record) => `${nameOf(record)} (${record.implementation})`;

export function recordsOf(kind) {
  return builtInAlgorithms().filter((record) => record.kind === kind);
}

/** Every implementation of one name. It throws if there is none, so that no loop over them passes by being empty. */
export function implementationsOf(name) {
  const records = builtInAlgorithms().filter((record) => nameOf(record) === name);
  if (records.length === 0) throw new Error(`${name} is not built in`);
  return records;
}

/** A repeatable source of bytes. */
export function seeded(seed) {
  let calls = 0;
  return (length) => createHash('shake256', { outputLength: length }).update(`${seed} ${calls++}`).digest();
}
