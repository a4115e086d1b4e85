export const PORTAL_SOFTWARE = 'Sallyport_portal';
export const TERMINAL_STATUS = 'terminal-status@sallyport';
export const END_TERMINAL = 'end-terminal@sallyport';

export interface GuestStatus {
  readonly cols: number;
  readonly rows: number;
  readonly state: 'running' | 'waiting' | 'paused';
  readonly owner: string;
  readonly target: string;
  readonly login: string;
  readonly mayType: boolean;
  readonly isModerator: boolean;
  readonly guests: readonly string[];
}
