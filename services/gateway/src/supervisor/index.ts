export { startSupervisor } from './supervisor.ts';
export type * from './types.ts';
