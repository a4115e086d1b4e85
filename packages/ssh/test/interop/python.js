// Drives a Python peer: `SCRIPT client` answers each line of JSON with one, and `SCRIPT server JSON` prints its port.
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { PYTHON } from '../../../../test/support/peers.js';
import { start } from '../../../../test/support/processes.js';
import { SECRETS } from './fixtures.js';

const launch = (t, script, ...args) =>
  start(t, PYTHON, ['-B', '-u', '-W', 'ignore', join(import.meta.dirname, script), ...args]);

const plainData = ({ signer, ...files }) => ({
  ...files,
  type: signer.publicKey.plain.type,
  line: `${signer.publicKey.plain}`,
});

export function pythonClient(script) {
  return (t, { ca }) => {
    const peer = launch(t, script, 'client');
    const replies = createInterface({ input: peer.child.stdout })[Symbol.asyncIterator]();
    return async ({ hostKey, userKey, ours: _ours, ...job }) => {
      const keys = { hostKey: plainData(hostKey), userKey: plainData(userKey), ca: `${ca.publicKey}` };
      peer.stdin.write(`${JSON.stringify({ ...job, ...keys, ...SECRETS })}\n`);
      const { value, done } = await replies.next();
      const { output, error } = done ? { error: peer.stderr() } : JSON.parse(value);
      if (error) throw new Error(error);
      return output;
    };
  };
}

export function pythonServer(script) {
  return async (t, { host }, options) => {
    // Neither peer has ML-DSA, and asyncssh does not start with a key that it cannot read.
    const hostKeys = Object.values(host)
      .map(plainData)
      .filter(({ type }) => !type.includes('mldsa'));
    const settings = { ...options, ...SECRETS, hostKeys };
    const [, port] = await launch(t, script, 'server', JSON.stringify(settings)).waitForOutput(/^port (\d+)\n/m);
    return { port: Number(port) };
  };
}
