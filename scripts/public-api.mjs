// Compares the built package's types with the checked-in snapshot, or with --update rewrites it.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { posix } from 'node:path';
import ts from 'typescript';

const SNAPSHOT = 'test/packaging/public-api.txt';

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const entryPoints = Object.entries(manifest.exports)
  .filter(([, target]) => target.import)
  .map(([path, target]) => [posix.join(manifest.name, path), target.import.replace(/js$/, 'd.ts')]);
const files = entryPoints.map(([, file]) => file);
if (!files.every(existsSync)) throw new Error('The package is not built. Run: npm run build');

const program = ts.createProgram(files, { module: ts.ModuleKind.NodeNext, types: ['node'] });
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });

const original = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;

/** A symbol's top-level declarations in this package. */
const statementsOf = (symbol) =>
  (original(symbol).declarations ?? [])
    .map((node) => (ts.isVariableDeclaration(node) ? node.parent.parent : node))
    .filter((node) => node.parent && ts.isSourceFile(node.parent))
    .filter(({ parent }) => !parent.fileName.includes('/node_modules/'));

/** Nest calls the constructors, so their parameters are no part of the API. */
const isPublic = (member) =>
  !ts.isConstructorDeclaration(member) &&
  !(ts.getCombinedModifierFlags(member) & ts.ModifierFlags.NonPublicAccessibilityModifier);

function publicFormOf(node) {
  if (!ts.isClassDeclaration(node)) return node;
  const { modifiers, name, typeParameters, heritageClauses, members } = node;
  const parts = [modifiers, name, typeParameters, heritageClauses, members.filter(isPublic)];
  return ts.factory.updateClassDeclaration(node, ...parts);
}

/** Every declaration that a user's code can depend on, exported by name or not, with its text. */
const reached = new Map();

function reach(statement) {
  if (reached.has(statement)) return;
  const form = publicFormOf(statement);
  const text = printer.printNode(ts.EmitHint.Unspecified, form, statement.parent);
  reached.set(statement, text.replace(/^(export )?(declare )?/, ''));
  const visit = (node) => {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol) statementsOf(symbol).forEach(reach);
    ts.forEachChild(node, visit);
  };
  visit(form);
}

function describeEntryPoint([name, file]) {
  const exported = checker.getExportsOfModule(
    checker.getSymbolAtLocation(program.getSourceFile(file)),
  );
  exported.flatMap(statementsOf).forEach(reach);
  const isValue = (symbol) =>
    original(symbol).flags & ts.SymbolFlags.Value &&
    !symbol.declarations.some(ts.isTypeOnlyImportOrExportDeclaration);
  const lines = exported.map((symbol) => `${isValue(symbol) ? '' : 'type '}${symbol.name}`);
  return [`# ${name}`, ...lines.sort()].join('\n');
}

const sections = entryPoints.map(describeEntryPoint);
const current = `${[...sections, '# Declarations', ...[...reached.values()].sort()].join('\n\n')}\n`;

if (process.argv.includes('--update')) {
  writeFileSync(SNAPSHOT, current);
} else if (readFileSync(SNAPSHOT, 'utf8').replaceAll('\r\n', '\n') !== current) {
  spawnSync('diff', ['-u', SNAPSHOT, '-'], { input: current, stdio: ['pipe', 2, 2] });
  console.error(`The public API differs from ${SNAPSHOT}. If that is meant: npm run api:update`);
  process.exitCode = 1;
}
