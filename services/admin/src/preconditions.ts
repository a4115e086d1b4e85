import type { IncomingHttpHeaders } from 'node:http';
import { HttpError } from './problems.ts';

/** Quotes are optional, and a weak tag counts, since proxies that compress make tags weak. */
function lists(header: string, tags: readonly string[]): boolean {
  const given = header.split(',').map((tag) => tag.trim().replace(/^(?:W\/)?"(.*)"$/, '$1'));
  return tags.some((tag) => given.includes(tag) || given.includes('*'));
}

/** RFC 9110 §13.1. `tags` are those that the thing has now: none when it does not exist. */
export function checkPreconditions(headers: IncomingHttpHeaders, tags: readonly string[], what: string): void {
  const { 'if-match': match, 'if-none-match': noneMatch } = headers;
  if (match !== undefined && !lists(match, tags)) {
    throw new HttpError(412, `${what} has changed since you read it. Read it again, and repeat your change.`);
  }
  if (noneMatch !== undefined && lists(noneMatch, tags)) throw new HttpError(412, `${what} exists already`);
}
