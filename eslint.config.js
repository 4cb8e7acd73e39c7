const path = require('node:path');
const js = require('@eslint/js');
const ts = require('typescript-eslint');

/** The layers that each layer may import. A service may also import itself. */
const MAY_IMPORT = {
  libs: ['libs', 'gen'],
  services: ['libs', 'gen'],
  cli: ['cli', 'services', 'libs', 'gen'],
};

const importDirection = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const partsOf = (file) => path.relative(__dirname, file).split(path.sep);
    const [layer, part] = partsOf(context.filename);
    function check({ source }) {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
      const [toLayer, toPart] = partsOf(path.resolve(path.dirname(context.filename), source.value));
      if (MAY_IMPORT[layer].includes(toLayer) || (toLayer === layer && toPart === part)) return;
      context.report({ node: source, message: `${layer}/${part} may not import ${toLayer}/${toPart}` });
    }
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};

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
    plugins: { layout: { rules: { 'import-direction': importDirection } } },
    rules: {
      'layout/import-direction': 'error',
      'no-console': 'error',
      eqeqeq: 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
];
