import { type Config, loadConfig } from '@sallyport/gateway';
import type { GlobalOptions } from './invocation.ts';

export { adminTokenPath } from '@sallyport/gateway';

export function readSettings({ config: file, dataDir }: GlobalOptions): Promise<Config> {
  return loadConfig({ file, env: { ...process.env, ...(dataDir && { SALLYPORT_DATA_DIR: dataDir }) } });
}
