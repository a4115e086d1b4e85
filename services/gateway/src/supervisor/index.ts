export { sshCommand } from './ssh-command.ts';
export { startSupervisor } from './supervisor.ts';
export type * from './types.ts';
