module.exports = {
  testPathIgnorePatterns: ['/node_modules/', '<rootDir>/(dist|.cache)/'],
  modulePathIgnorePatterns: ['<rootDir>/(dist|.cache)/'],
  testMatch: ['**/*.test.ts'],
  transform: { '\\.[jt]s$': ['@swc/jest', { jsc: { target: 'es2023' } }] },
  // Node can require() these ES modules; Jest's loader cannot.
  transformIgnorePatterns: ['/node_modules/(?!@noble/)'],
  setupFiles: ['<rootDir>/tests/support/seed.ts'],
  testTimeout: 60_000,
  maxWorkers: 2,
};
