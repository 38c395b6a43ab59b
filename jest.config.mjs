// Nest 12 is ESM only, and Jest's own ESM mode cannot load its Fastify adapter. So these packages
// are compiled to CommonJS along with the tests.
const esmOnly = ['@nestjs/', 'path-to-regexp', 'cookie', 'content-disposition', 'file-type'];

export default {
  testEnvironment: 'node',
  roots: ['<rootDir>/libs', '<rootDir>/apps', '<rootDir>/test'],
  testRegex: '\\.(e2e-)?spec\\.ts$',
  modulePathIgnorePatterns: ['<rootDir>/test/packaging/fixtures'],
  testTimeout: 30_000,
  maxWorkers: 2,
  workerIdleMemoryLimit: '1500MB',
  setupFiles: ['reflect-metadata'],
  transform: {
    '\\.(ts|js|mjs)$': [
      '@swc/jest',
      {
        jsc: {
          target: 'es2022',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true, decoratorMetadata: true },
        },
        module: { type: 'commonjs' },
      },
    ],
  },
  transformIgnorePatterns: [`/node_modules/(?!(.*/node_modules/)?(${esmOnly.join('|')}))`],
  moduleNameMapper: {
    ...(process.env.IOREDIS === '5' && { '^ioredis$': 'ioredis5' }),
    '^nestjs-output-cache$': '<rootDir>/libs/cache/index.ts',
    '^nestjs-output-cache/(redis|sql|testing)$': '<rootDir>/libs/stores/$1/index.ts',
    '^nestjs-output-cache/(streaming|observability|postgres|swagger)$':
      '<rootDir>/libs/$1/index.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1.ts'],
  },
};
