import { type Config, loadConfig } from '@sallyport/gateway';

export { adminTokenPath } from '@sallyport/gateway';

export function readSettings({ config: file, dataDir }: { config?: string; dataDir?: string }): Promise<Config> {
  return loadConfig({ file, env: { ...process.env, ...(dataDir && { SALLYPORT_DATA_DIR: dataDir }) } });
}
