import { randomInt } from 'node:crypto';

/** People read and type these, so none can be taken for another. Ten of them are 49 bits. */
const SIGNS = 'abcdefghjkmnpqrstvwxyz23456789';
const LENGTH = 10;

/** At random, so that a slip of the finger does not approve a neighbour. */
export function newId(): string {
  return Array.from({ length: LENGTH }, () => SIGNS[randomInt(SIGNS.length)]).join('');
}
