// All that needs the emulator. `loadScreens` gives it.
export { CommandFinder } from './commands.ts';
export { Screen } from './screen.ts';
export { ScreenText } from './screen-text.ts';
