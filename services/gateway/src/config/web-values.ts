// The kinds of value that the portal and sign-on take.
import { isUserName, normalizeHost } from '@sallyport/policy';
import type * as z from 'zod';
import { parsed } from './values.ts';

/** One item of `sso.groups`. Without `name`, `pattern` is a glob, and a group that fits it keeps its own name. */
export interface GroupChoice {
  readonly pattern: string;
  readonly name?: string;
}

export function isLoopback(host: string): boolean {
  const normal = normalizeHost(host.replace(/^\[(.*)\]$/, '$1'));
  return normal?.kind === 'ipv4' ? normal.host.startsWith('127.') : ['localhost', '::1'].includes(normal?.host ?? '');
}

/** Whether nobody on the network can read what is sent there. */
export function isProtected({ protocol, hostname }: URL): boolean {
  return protocol === 'https:' || (protocol === 'http:' && isLoopback(hostname));
}

function plainUrl(written: string): URL | undefined {
  const url = URL.parse(written);
  const isPlain = url && /^https?:$/.test(url.protocol) && !(url.username || url.password || url.search || url.hash);
  return isPlain ? url : undefined;
}

export function origin(): z.ZodType<string, string> {
  return parsed('url', 'a URL with http:// or https:// and without a path, such as https://gw.example', (written) => {
    const url = plainUrl(written);
    return url?.pathname === '/' ? url.origin : undefined;
  });
}

export function issuerUrl(): z.ZodType<string, string> {
  const expected =
    "the provider's issuer, such as https://id.example, without /.well-known. Only loopback may have http://";
  return parsed('url', expected, (written) => {
    const url = plainUrl(written);
    return url && isProtected(url) && !url.pathname.includes('/.well-known') ? url.href : undefined;
  });
}

export function groupChoice(): z.ZodType<GroupChoice, string> {
  const expected = 'a name or glob of letters, digits and the signs _ . @ -, or NAME=GROUP for any other group';
  return parsed('text', expected, (written): GroupChoice | undefined => {
    const [, name, pattern] = /^(.*?)\s*=\s*(.+)$/.exec(written) ?? [];
    if (name !== undefined) return isUserName(name) ? { name, pattern: pattern! } : undefined;
    return isUserName(written.replace(/[*?]/g, 'x')) ? { pattern: written } : undefined;
  });
}

export function claimValue(): z.ZodType<{ readonly claim: string; readonly value: string }, string> {
  return parsed('text', 'CLAIM=VALUE, such as groups=ssh-users or hd=example.com', (written) => {
    const [, claim, value] = /^(.+?)\s*=\s*(.+)$/.exec(written) ?? [];
    return claim && value ? { claim, value } : undefined;
  });
}
