// A target whose SFTP server a test can change, for the portal's Files panel.
import { createHash } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SFTP_SERVER } from '../../packages/ssh/test/sftp/servers.js';
import { tempDir } from '../support/processes.js';

export { SFTP_SERVER };
export const hashOf = (content) => createHash('sha256').update(content).digest('hex');

/** Give `sshd` to a scene. Each new SFTP channel then starts in `dir`, and runs the last script given to `serve`. */
export function sftpTarget(t) {
  const root = tempDir(t);
  const script = join(root, 'sftp.sh');
  let made = 0;
  const target = {
    sshd: { config: { Subsystem: `sftp /bin/sh ${script}` } },
    dir: '',
    at: (name) => join(target.dir, name),
    names: () => readdirSync(target.dir).sort(),
    text: (name) => readFileSync(target.at(name), 'utf8'),
    /** Starts over in a new directory that holds `files`. */
    serve(files = {}, command = `exec ${SFTP_SERVER}`) {
      mkdirSync((target.dir = join(root, `files-${++made}`)));
      for (const [name, content] of Object.entries(files)) writeFileSync(target.at(name), content);
      writeFileSync(script, `cd ${target.dir}\n${command}\n`);
    },
  };
  target.serve();
  return target;
}
