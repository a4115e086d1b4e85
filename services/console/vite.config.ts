import { readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { defineConfig, type Plugin } from 'vite';

const gateway = process.env.SALLYPORT_URL ?? 'http://127.0.0.1:8022';

/** Vite lists the licences of bundled code, but not those of fonts that a style sheet names. */
const fontLicenses: Plugin = {
  name: 'font-licenses',
  generateBundle() {
    const { resolve } = createRequire(import.meta.url);
    const files = ['inter', 'jetbrains-mono'].map((font) => resolve(`@fontsource-variable/${font}/LICENSE`));
    const source = files.map((file) => readFileSync(file, 'utf8')).join('\n\n');
    this.emitFile({ type: 'asset', fileName: 'font-licenses.txt', source });
  },
};

/** Tells scripts/bundle.js which files belong to this build. */
const fileList: Plugin = {
  name: 'file-list',
  writeBundle: {
    order: 'post',
    handler({ dir = 'dist' }) {
      const names = readdirSync(dir, { recursive: true, encoding: 'utf8' });
      const files = names.filter((name) => statSync(join(dir, name)).isFile());
      writeFileSync(join(dir, '.files.json'), JSON.stringify(files.sort()));
    },
  },
};

const XTERM_CHANGES: [from: RegExp, to: string][] = [
  // The content security policy forbids `<style>` elements and `style` attributes, but not the CSS object model.
  [/\.createElement\("style"\)/g, '.createElement("adopted-style")'],
  [/\.setAttribute\("style",(`[^`]*`)\)/g, '.style.cssText=$1'],
  // Erasing up to the screen's last cell looks for the row below, throws, and stops the terminal for good.
  [/(this\._activeBuffer\.lines\.get\(\w+\+1\))\.isWrapped=/g, '($1??{}).isWrapped='],
];

const adaptedXterm: Plugin = {
  name: 'adapted-xterm',
  transform: {
    filter: { id: /@xterm\/xterm\/lib\/xterm\.mjs$/ },
    handler(code) {
      for (const [from, to] of XTERM_CHANGES) {
        if (!code.match(from)) this.error(`xterm.js no longer has ${from}. Adapt or remove that change`);
        code = code.replace(from, to);
      }
      return { code, map: null };
    },
  },
};

export default defineConfig({
  plugins: [fontLicenses, fileList, adaptedXterm],
  build: {
    // The content security policy allows no data: URL.
    assetsInlineLimit: 0,
    license: { fileName: 'licenses.txt' },
    reportCompressedSize: false,
    rolldownOptions: { input: ['index.html', 'portal.html'], checks: { moduleLevelDirective: false } },
  },
  server: { proxy: { '/v1': gateway, '/metrics': gateway } },
});
