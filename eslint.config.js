const js = require('@eslint/js');
const ts = require('typescript-eslint');

module.exports = [
  { ignores: ['dist', 'gen', '.cache'] },
  js.configs.recommended,
  {
    // Prettier leaves comments as they are, and cannot break a string.
    rules: {
      'max-len': [
        'error',
        { code: 110, ignoreStrings: true, ignoreTemplateLiterals: true, ignoreRegExpLiterals: true },
      ],
    },
  },
  {
    files: ['**/*.js'],
    languageOptions: { sourceType: 'commonjs', globals: { __dirname: 'readonly' } },
  },
  ...ts.configs.recommended.map((config) => ({ ...config, files: ['**/*.ts'] })),
  ...ts.configs.strictTypeChecked.map((config) => ({
    ...config,
    files: ['{cli,libs,services}/**/*.ts'],
    ignores: ['**/*.test.ts'],
  })),
  {
    files: ['{cli,libs,services}/**/*.ts'],
    ignores: ['**/*.test.ts'],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: __dirname } },
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^\\.\\./\\.\\./', message: 'Start with # and the top folder.' }] },
      ],
      'no-console': 'error',
      eqeqeq: 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
];
