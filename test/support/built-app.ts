import { transformFileSync } from '@swc/core';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const ROOT = join(__dirname, '../..');

function compile(from: string, to: string) {
  cpSync(from, to, { recursive: true, filter: (path) => !path.endsWith('.ts') });
  for (const name of readdirSync(from, { recursive: true, encoding: 'utf8' })) {
    if (!name.endsWith('.ts') || name.endsWith('.spec.ts')) continue;
    const { code } = transformFileSync(join(from, name), {
      jsc: {
        target: 'es2022',
        parser: { syntax: 'typescript', decorators: true },
        transform: {
          legacyDecorator: true,
          decoratorMetadata: true,
          useDefineForClassFields: true,
        },
      },
    });
    mkdirSync(dirname(join(to, name)), { recursive: true });
    writeFileSync(join(to, name.replace(/\.ts$/, '.js')), code);
  }
}

/**
 * Builds the application in `source`, a path from the root, to run as a process. It gets a copy of
 * the package of its own, since other suites rebuild `dist`.
 */
export function buildApp(source: string) {
  mkdirSync(join(ROOT, 'build'), { recursive: true });
  const folder = mkdtempSync(join(ROOT, 'build/test-app-'));
  cpSync(join(ROOT, 'package.json'), join(folder, 'package.json'));
  compile(join(ROOT, 'libs'), join(folder, 'dist/esm'));
  compile(join(ROOT, source), join(folder, 'app'));
  return {
    main: join(folder, 'app/main.js'),
    remove: () => rmSync(folder, { recursive: true, force: true }),
  };
}
