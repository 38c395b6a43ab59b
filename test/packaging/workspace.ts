import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

export const CHECKOUT = resolve(__dirname, '../..');
export const TIME_LIMIT = 300_000;

/** `npm run` describes this package in the environment, and a nested npm would believe it. */
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(package_|config_local_prefix)/.test(name)),
);
// It also puts the checkout's programs first, and http-cache-tests brings npm 6 among them.
env.PATH = env.PATH?.split(delimiter)
  .filter((folder) => !folder.endsWith(join('node_modules', '.bin')))
  .join(delimiter);

/** Resolves to all that the program printed, and rejects with it if the program fails. */
export function run(cwd: string, program: string, ...args: string[]) {
  return new Promise<string>((done, fail) => {
    const options = { cwd, env, timeout: TIME_LIMIT, maxBuffer: 2 ** 26 };
    execFile(program, args, options, (error, stdout, stderr) =>
      error ? fail(new Error(`${error.message}\n${stdout}`)) : done(stdout + stderr),
    );
  });
}

export const npmInstall = (folder: string, source: string) =>
  run(folder, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', source);

/** A temporary folder, out of reach of the checkout's node_modules. */
export class Workspace {
  private readonly root = mkdtempSync(join(tmpdir(), 'output-cache-package-'));
  private readonly repository = join(this.root, 'repository');

  /** Commits the working tree to a repository of its own, and gives the URL that npm takes. */
  async commit() {
    const files = await run(CHECKOUT, 'git', 'ls-files', '-zco', '--exclude-standard');
    for (const file of files.split('\0').filter(Boolean)) {
      if (existsSync(join(CHECKOUT, file)))
        cpSync(join(CHECKOUT, file), join(this.repository, file));
    }
    const settings = ['user.name=test', 'user.email=test@example.invalid', 'commit.gpgsign=false'];
    const git = (...args: string[]) =>
      run(this.repository, 'git', ...settings.flatMap((setting) => ['-c', setting]), ...args);
    await git('init');
    await git('add', '.');
    await git('commit', '-m', 'Working tree');
    return `git+${pathToFileURL(this.repository).href}`;
  }

  /** Packs that repository, because packing rebuilds dist/, which other tests may be reading. */
  async pack() {
    symlinkSync(join(CHECKOUT, 'node_modules'), join(this.repository, 'node_modules'), 'junction');
    const output = await run(this.repository, 'npm', 'pack', '--pack-destination', this.root);
    return join(this.root, /\S+\.tgz$/m.exec(output)![0]);
  }

  /** Makes an application from fixtures, named after the first, and installs the package in it. */
  async install(source: string, ...fixtures: string[]) {
    const folder = join(this.root, fixtures[0]!);
    for (const name of fixtures) {
      cpSync(join(__dirname, 'fixtures', name), folder, { recursive: true });
    }
    await npmInstall(folder, source);
    return folder;
  }

  remove() {
    rmSync(this.root, { recursive: true, force: true });
  }
}
