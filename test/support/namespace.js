// For tests that need a disk, a network or a resolver of their own.
import { inCi } from './peers.js';
import { run } from './processes.js';

/** PostgreSQL refuses to run as root, and so as a user who is mapped to root. */
const AS_THIS_USER = process.getuid() === 0 ? [] : ['--map-current-user', '--keep-caps'];

/**
 * Runs the test's file again in new namespaces, such as `['mount', 'net']`, and calls `suite` there. `prepare()` gives
 * the shell `script` that sets them up, and a `path` that the script has as `$0` and the suite as its argument.
 */
export async function inNamespaces(t, kinds, prepare, suite) {
  const inside = process.env.SALLYPORT_TEST_NAMESPACE;
  if (inside) return suite(inside);
  const { script, path = 'sh' } = prepare();
  const flags = [...AS_THIS_USER, ...kinds.map((kind) => `--${kind}`)];
  const args = [...flags, 'sh', '-c', `(PATH=$PATH:/usr/sbin; ${script}) && exec "$@"`, path];
  const name = `own ${kinds.join(' and ')} namespace`;
  if ((await run('unshare', [...args, 'true']).catch(() => ({}))).code === 0) {
    const self = [process.execPath, '--conditions=sallyport-source', process.argv[1]];
    return t.spawn('unshare', [...args, ...self], { env: { ...process.env, SALLYPORT_TEST_NAMESPACE: path } }, name);
  }
  const lack = `needs namespaces: unshare ${flags.join(' ')}`;
  return inCi() ? t.fail(lack) : t.pass(name, { skip: lack });
}
