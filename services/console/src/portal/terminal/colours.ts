import type { ITheme } from '@xterm/xterm';

const DARK: ITheme = {
  background: '#0d1117',
  foreground: '#d9e0e8',
  cursor: '#d9e0e8',
  selectionBackground: '#2f4f78',
  black: '#30363d',
  red: '#f47d75',
  green: '#62c991',
  yellow: '#e5b455',
  blue: '#7db1f7',
  magenta: '#c49bf5',
  cyan: '#4fd0c0',
  white: '#d9e0e8',
  brightBlack: '#7d8896',
};

const LIGHT: ITheme = {
  background: '#ffffff',
  foreground: '#1a212b',
  cursor: '#1a212b',
  cursorAccent: '#ffffff',
  selectionBackground: '#b9d3f7',
  black: '#1a212b',
  red: '#b3261e',
  green: '#15703f',
  yellow: '#875500',
  blue: '#1f5fbf',
  magenta: '#7b3fbf',
  cyan: '#0b6e75',
  white: '#c4cad3',
  brightBlack: '#5a6573',
};

/** Calls back with the colours for the page's theme, now and at each change, until `signal` aborts. */
export function followTheme(apply: (colours: ITheme) => void, signal: AbortSignal): void {
  const root = document.documentElement;
  const system = matchMedia('(prefers-color-scheme: dark)');
  function update(): void {
    const { theme } = root.dataset;
    apply(theme === 'dark' || (theme !== 'light' && system.matches) ? DARK : LIGHT);
  }
  const observer = new MutationObserver(update);
  observer.observe(root, { attributeFilter: ['data-theme'] });
  signal.addEventListener('abort', () => observer.disconnect());
  system.addEventListener('change', update, { signal });
  update();
}
