// How the running node is connected to PostgreSQL, whatever this host's configuration says.
import type { DatabaseStatus } from '@sallyport/admin';
import { isRefusal } from '../api/refusal.ts';
import type { Invocation } from '../invocation.ts';
import type { Finding } from './finding.ts';

const VERIFY = "sslmode=verify-full in the database's URL";
const PROTECTION = {
  none: 'plain text, without TLS',
  unverified: "TLS; the server's certificate is not verified",
  'verify-ca': "TLS; the certificate's issuer is verified, but not its host name",
  'verify-full': "TLS; the server's certificate and host name are verified",
};

export async function checkDatabase(run: Invocation): Promise<Finding[]> {
  const check = 'database';
  let status: DatabaseStatus;
  try {
    status = await run.get('/v1/database');
  } catch (error) {
    if (isRefusal(error, 404)) return [{ result: 'skip', check, detail: 'this node is too old to tell' }];
    throw error;
  }
  if (!status.connection) return [];
  const { server, address, tls, local } = status.connection;
  const detail = `PostgreSQL at ${server} (${address ?? 'a Unix socket'}): ${PROTECTION[tls]}`;
  if (local || tls === 'verify-full') return [{ result: 'ok', check, detail }];
  if (tls !== 'none') return [{ result: 'ok', check, detail, hint: `To verify the server, put ${VERIFY}.` }];
  const hint = `The network can read and change the audit and recordings. Turn on TLS at the server, and put ${VERIFY}.`;
  return [{ result: 'warn', check, detail, hint }];
}
