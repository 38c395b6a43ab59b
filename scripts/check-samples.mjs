// Compiles each ```ts sample of the manual as a module of its own, against the built package.
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';

const FENCE = /^( *)```(?:ts|typescript)\b.*\n([^]*?)^\1```/gm;
const SAMPLE_SUFFIX = /(?<=\.md)\.\d+\.ts/g;

/** Blank lines stand in for the prose above a sample, so an error has the page's line number. */
function samplesOf(page) {
  const text = readFileSync(page, 'utf8').replaceAll('\r\n', '\n');
  return [...text.matchAll(FENCE)].map((match) => {
    const line = text.slice(0, match.index).split('\n').length;
    return [resolve(`${page}.${line}.ts`), '\n'.repeat(line) + match[2]];
  });
}

const docs = readdirSync('docs').filter((name) => name.endsWith('.md'));
const pages = ['README.md', ...docs.map((name) => `docs/${name}`)].filter(existsSync);
const samples = new Map(pages.flatMap(samplesOf));

// Without `paths`, the package's name resolves through its own `exports`, as it does for a user.
const { config } = ts.readConfigFile('tsconfig.json', ts.sys.readFile);
const { options } = ts.convertCompilerOptionsFromJson(
  { ...config.compilerOptions, paths: undefined, moduleDetection: 'force' },
  '.',
);
const host = ts.createCompilerHost(options);
host.readFile = (name) => samples.get(resolve(name)) ?? ts.sys.readFile(name);

const errors = ts.getPreEmitDiagnostics(ts.createProgram([...samples.keys()], options, host));
process.stderr.write(ts.formatDiagnostics(errors, host).replace(SAMPLE_SUFFIX, ''));
console.log(`${samples.size} samples in ${pages.length} pages, ${errors.length} errors`);
process.exitCode = errors.length > 0 ? 1 : 0;
