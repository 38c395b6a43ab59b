import js from '@eslint/js';
import tseslint from 'typescript-eslint';

// Lowest first. A library imports only from the layers below its own, and only through an index.
const layers = [
  ['common', 'options'],
  ['http', 'stores'],
  ['engine', 'platform'],
  ['compression', 'dependencies'],
  ['stored-responses', 'eviction'],
  ['tracking'],
  [
    'output-cache',
    'cache-headers',
    'validation',
    'gateway',
    'values',
    'streaming',
    'observability',
    'postgres',
    'swagger',
  ],
  ['cache'],
];

const restrictImports = (files, patterns) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns }] },
});

const layerRules = layers.flatMap((layer, level) =>
  layer.map((library) => {
    const others = (names) => names.filter((name) => name !== library).join('|') || '$^';
    return restrictImports(
      [`libs/${library}/**/*.ts`],
      [
        {
          regex: `^(\\.\\./)+(${others(layers.slice(level).flat())})/`,
          message: 'Imports point down only.',
        },
        {
          regex: `^(\\.\\./)+(${others(layers.flat())})/(?!index\\.js$)`,
          message: "Import through the library's index.",
        },
        ...(level < 2
          ? [{ regex: '^@nestjs/', message: 'This layer knows nothing of Nest.' }]
          : []),
      ],
    );
  }),
);

export default tseslint.config(
  { ignores: ['dist', 'build', 'coverage', 'test/packaging/fixtures'] },
  js.configs.recommended,
  {
    files: ['**/*.{mjs,cjs,js}'],
    languageOptions: { globals: { process: 'readonly', console: 'readonly', URL: 'readonly' } },
  },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: {
      parserOptions: { project: './tsconfig.json', tsconfigRootDir: import.meta.dirname },
    },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', varsIgnorePattern: '^_$', ignoreRestSiblings: true },
      ],
    },
  },
  ...layerRules,
  restrictImports(
    ['apps/**/*.ts'],
    [{ regex: '/libs/', message: 'Applications use the public entry points.' }],
  ),
  {
    // Tests carry no annotations, so the rules that depend on them do not apply.
    files: ['test/**/*.ts', '**/*.spec.ts'],
    rules: Object.fromEntries(
      [
        'explicit-module-boundary-types',
        'no-explicit-any',
        'no-unsafe-argument',
        'no-unsafe-assignment',
        'no-unsafe-call',
        'no-unsafe-member-access',
        'no-unsafe-return',
        'require-await',
      ].map((rule) => [`@typescript-eslint/${rule}`, 'off']),
    ),
  },
);
