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

/**
 * xterm.js writes `<style>` elements and `style` attributes, which the content security policy forbids. This has it set
 * the same rules through the CSS object model, which the policy allows.
 */
const xtermWithoutInlineStyles: Plugin = {
  name: 'xterm-without-inline-styles',
  transform: {
    filter: { id: /@xterm\/xterm\/lib\/xterm\.mjs$/ },
    handler(source) {
      const code = source
        .replaceAll('.createElement("style")', '.createElement("adopted-style")')
        .replace(/\.setAttribute\("style",(`[^`]*`)\)/, '.style.cssText=$1');
      if (!code.includes('"adopted-style"') || code.includes('setAttribute("style"')) {
        this.error('xterm.js sets its styles in a new way. Adapt this plugin');
      }
      return { code, map: null };
    },
  },
};

export default defineConfig({
  plugins: [fontLicenses, fileList, xtermWithoutInlineStyles],
  build: {
    // The content security policy allows no data: URL.
    assetsInlineLimit: 0,
    license: { fileName: 'licenses.txt' },
    reportCompressedSize: false,
    rolldownOptions: { input: ['index.html', 'portal.html'], checks: { moduleLevelDirective: false } },
  },
  server: { proxy: { '/v1': gateway, '/metrics': gateway } },
});
