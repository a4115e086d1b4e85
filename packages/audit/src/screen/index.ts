export { SCREEN_GAP_NOTICE } from './gap-notice.ts';
export type { CommandFinder, Screen, ScreenText } from './screens.ts';
export { SkipAhead, skipped, splitTail, stepOf, weightOfStep, type Step } from './skip-ahead.ts';

/** Loads the terminal emulator, which only the screen thread needs. */
export function loadScreens(): Promise<typeof import('./screens.ts')> {
  return import('./screens.ts');
}
