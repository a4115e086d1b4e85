import type { ArchiveSettings } from '@sallyport/store';
import type * as z from 'zod';
import { choice, duration, flag, parsed, section } from './values.ts';
import { origin } from './web-values.ts';

const PATH = ['recordings', 'archive'];
const URL_FORM = /^(s3:\/\/[a-z0-9][a-z0-9.-]{1,61}[a-z0-9](?:\/(?!\.\.?(?:\/|$))[\w.=@+-]+)*)\/?$/;
/** A key may have 1,024 bytes, and the gateway adds some 120. */
const MAX_URL_LENGTH = 512;

export const archive = section({
  url: parsed('url', 's3://bucket or s3://bucket/prefix, with letters, digits and _ . - = @ + in the prefix', (url) =>
    url.length <= MAX_URL_LENGTH ? URL_FORM.exec(url)?.[1] : undefined,
  )
    .optional()
    .describe('Move finished recordings to [this bucket](archive.md), such as `s3://bucket/prefix`. Default: never.'),
  endpoint: origin().optional().describe('The address of an S3-compatible store. Default: AWS.'),
  region: parsed('text', 'a region such as eu-west-1', (name) => /^[\w-]{1,63}$/.exec(name)?.[0])
    .optional()
    .describe("The bucket's region. Default: `AWS_REGION`, or `us-east-1`."),
  pathStyle: flag()
    .optional()
    .describe("Put the bucket's name in the path of requests, not in the host. Default: true with an `endpoint`."),
  after: duration('0', '36500d').prefault('1h').describe('How long a recording stays in the database after its end.'),
  lock: section({
    mode: choice('governance', 'compliance')
      .optional()
      .describe("Lock each object with S3 Object Lock, in this mode. Default: as the bucket's own settings say."),
    duration: duration('1s', '36500d').optional().describe('How long each object is locked, from its upload.'),
  }),
});

type Written = z.output<typeof archive>;

/** Settings that make no sense without another, each with its path. */
export function archiveFaults({ url, endpoint, region, lock }: Written): [string[], string][] {
  if (url === undefined) {
    const isMeant = [endpoint, region, lock.mode, lock.duration].some((value) => value !== undefined);
    return isMeant ? [[PATH, 'set url too, such as s3://bucket/prefix']] : [];
  }
  return (lock.mode === undefined) === (lock.duration === undefined)
    ? []
    : [[[...PATH, 'lock'], 'set both mode and duration']];
}

export function archiveSettings({ url, after, lock, ...connection }: Written): ArchiveSettings | undefined {
  if (url === undefined) return undefined;
  return { url, ...connection, afterMs: after, lock: lock.mode && { mode: lock.mode, durationMs: lock.duration! } };
}
