// The second half of `npm run build`: bundles the command line, since loading the library file by
// file takes Node 20 five times as long as starting does. The library itself, and the server's
// workers, stay as tsc wrote them.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build, type Plugin } from 'esbuild';

const projectPath = (path: string): string => fileURLToPath(new URL(path || '.', import.meta.url));

const { bin, dependencies } = JSON.parse(readFileSync(projectPath('package.json'), 'utf8'));
const BIN = projectPath(bin.stunmux);
const CHUNKS = projectPath('dist/chunks');
/** Every look-up needs these. The other dependencies are loaded from node_modules, on demand. */
const INLINED = ['dgram-as-promised', 'ipaddr.js'];

const common = {
  absWorkingDir: projectPath(''),
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20',
  external: Object.keys(dependencies).filter((name) => !INLINED.includes(name)),
} as const;

/** A module finds its neighbours, such as the native addon, from where tsc put it. */
const keepModuleUrls: Plugin = {
  name: 'keep-module-urls',
  setup({ onLoad }) {
    onLoad({ filter: /\.ts$/ }, ({ path }) => {
      const compiled = projectPath(`dist/${relative(projectPath(''), path)}`).replace(/ts$/, 'js');
      const url = `new URL(${JSON.stringify(relative(dirname(BIN), compiled))}, import.meta.url).href`;
      return {
        contents: readFileSync(path, 'utf8').replaceAll('import.meta.url', url),
        loader: 'ts',
      };
    });
  },
};

/** In one file, an `import` of Node's modules would load all of them for every command. */
const requireBuiltins: Plugin = {
  name: 'require-builtins',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^node:/ }, ({ path, kind }) =>
      kind === 'import-statement' ? { path, namespace: 'builtin' } : { external: true },
    );
    onLoad({ filter: /^/, namespace: 'builtin' }, ({ path }) => ({
      contents: `module.exports = require('${path}');`,
    }));
  },
};

// CommonJS, which spares starting the ES module loader. These stand in for what a module has:
// its URL, `await` at the top level, and exit code 13 if that never ends.
const PROLOGUE = `'use strict';
const bundleUrl = require('node:url').pathToFileURL(__filename);
process.exitCode = 13;
(async () => {`;
const EPILOGUE = '})();';

/** In place of tsc's main.js, so that whatever runs that path runs the code that is shipped. */
const FORWARDER = `import { createRequire } from 'node:module';
createRequire(import.meta.url)('./${basename(BIN)}');
`;

const licences = INLINED.map((name) => {
  const licence = readFileSync(projectPath(`node_modules/${name}/LICENSE`), 'utf8');
  return `/*! ${name}\n\n${licence}*/`;
});

async function bundle(name: string, ...plugins: Plugin[]): Promise<void> {
  // Splitting finds what each command needs, which lib/index.ts hides by importing everything.
  // Joining the chunks again spares the files, and each still runs only when a command asks for it.
  await build({
    ...common,
    entryPoints: ['plugins/cli/main.ts'],
    splitting: true,
    outdir: CHUNKS,
    plugins: [keepModuleUrls, ...plugins],
  });
  await build({
    ...common,
    entryPoints: [`${CHUNKS}/main.js`],
    outfile: `${dirname(BIN)}/${name}`,
    external: [...common.external, './commands/*'],
    plugins: [requireBuiltins],
    define: { 'import.meta.url': 'bundleUrl' },
    // Less for Node to read. Names stay, for stack traces.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 100,
    banner: { js: PROLOGUE },
    // Dropping the chunks that a command reaches only through lib/index.ts is the very purpose.
    logOverride: { 'ignored-bare-import': 'silent' },
    footer: { js: [EPILOGUE, ...licences].join('\n') },
  });
  rmSync(CHUNKS, { recursive: true });
}

/**
 * Node parses all of a bundle before it starts, and keeps its text. Scripts run `externip` often
 * and wait for it, and `serve` should stay small, so each has a bundle of its own.
 */
const APART = ['externip', 'serve'];

const only = (command: string): Plugin => ({
  name: 'only-one-command',
  setup({ onResolve }) {
    onResolve({ filter: /^\.\/commands\// }, ({ path, kind }) =>
      kind === 'dynamic-import' && basename(path) !== `${command}.js`
        ? { external: true }
        : undefined,
    );
  },
});

const LAUNCHER = `#!/usr/bin/env node
const [, , command] = process.argv;
require(${JSON.stringify(APART)}.includes(command) ? \`./\${command}.cjs\` : './commands.cjs');
`;

await bundle('commands.cjs');
for (const command of APART) await bundle(`${command}.cjs`, only(command));
writeFileSync(BIN, LAUNCHER, { mode: 0o755 });
writeFileSync(projectPath('dist/plugins/cli/main.js'), FORWARDER);
